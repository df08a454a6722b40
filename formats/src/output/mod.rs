//! Makes every output file.
//!
//! An output is never one of the inputs, replaces only what its job may replace, and appears whole
//! or not at all. It keeps the owner, mode and attributes of a file that it replaces, as far as that
//! lets nobody read it who may not read the images that it is made from.

mod access;
mod draft;
#[cfg(test)]
mod tests;

use std::fs::{File, Metadata};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::{fs, io};

use crate::{Convert, Device, Escaped, FileDevice, host};
use access::{Access, narrow};

pub use access::NotKept;
pub use draft::Draft;

/// How much of an old file is shown to [`Replace::Own`].
const HEAD_BYTES: usize = 4096;

/// What an output may take the place of.
#[derive(Clone, Copy)]
pub enum Replace<'a> {
    /// The name must be free.
    Nothing,
    /// A file that is empty, all zeros, or all ones like erased flash.
    Blank,
    /// A blank file, or one whose first bytes show that the same command wrote it.
    Own(&'a dyn Fn(&[u8]) -> bool),
    Anything,
}

impl Replace<'_> {
    /// What a job may replace, with or without being forced.
    pub fn by_force(force: bool) -> Self {
        if force { Self::Anything } else { Self::Blank }
    }
}

/// Why an output file is not written.
#[derive(Debug, thiserror::Error)]
pub enum OutputError {
    /// The output is the input that is given.
    #[error("it is the input {}, which must stay as it is; name another file", Escaped::path(.0))]
    IsInput(PathBuf),
    /// The file holds something, and the job was not told to replace that.
    #[error("it exists and is not blank")]
    NotBlank,
    /// The file has the name of one of the command's own files, but other content.
    #[error("it exists, and this command did not write it; move it away, or name another folder")]
    Foreign,
    /// The file cannot be replaced by a rename.
    #[error("it exists and is read-only or no regular file; choose another name")]
    NotReplaceable,
    /// The output is named `-`.
    #[error("it cannot go to standard output; name a file")]
    ToStream,
    /// The host refuses.
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// A name that an output may take.
pub struct Output<'a> {
    /// The name as the user has given it.
    pub name: PathBuf,
    path: PathBuf,
    inputs: &'a Inputs,
    old: Option<Metadata>,
    /// Whether to leave alone a file that takes the name in the meantime.
    is_wary: bool,
}

impl<'a> Output<'a> {
    /// Refuses a name that must not be written. Nothing is made yet.
    pub fn claim(
        path: &Path,
        inputs: &'a Inputs,
        replace: Replace<'_>,
    ) -> Result<Self, OutputError> {
        if path == Path::new("-") {
            return Err(OutputError::ToStream);
        }
        if matches!(replace, Replace::Nothing) && path.symlink_metadata().is_ok() {
            return Err(io::Error::from(ErrorKind::AlreadyExists).into());
        }
        let old = match fs::metadata(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            old => Some(old?),
        };
        // Root could replace a read-only file, but the missing permission says what its owner wants.
        let is_fixed = |old: &Metadata| !old.is_file() || old.permissions().readonly();
        inputs.require_apart_from(path)?;
        if old.as_ref().is_some_and(is_fixed) {
            return Err(OutputError::NotReplaceable);
        }
        if old.is_some() {
            require_dispensable(path, replace)?;
        }
        Ok(Self {
            name: path.to_owned(),
            // Renaming onto a symbolic link would replace the link and leave its target as it was.
            path: host::behind_links(path)?,
            inputs,
            old,
            is_wary: matches!(replace, Replace::Nothing | Replace::Blank),
        })
    }

    /// Where the file will lie.
    pub fn path(&self) -> &Path {
        &self.path
    }
}

/// Refuses the content of a file or a block device, unless it may be replaced.
pub fn require_dispensable(path: &Path, replace: Replace<'_>) -> Result<(), OutputError> {
    if matches!(replace, Replace::Anything) {
        return Ok(());
    }
    let old = FileDevice::open(path)?;
    match replace {
        _ if is_blank(&old)? => Ok(()),
        Replace::Own(is_own) if is_own(&old.read_up_to(0, HEAD_BYTES)?) => Ok(()),
        Replace::Own(_) => Err(OutputError::Foreign),
        _ => Err(OutputError::NotBlank),
    }
}

/// Whether `device` is all zeros, or all ones like erased flash.
pub fn is_blank(device: &dyn Device) -> io::Result<bool> {
    const PIECE: usize = 1 << 20;
    let first = device.read_up_to(0, 1)?.pop().unwrap_or_default();
    let blank = vec![first; PIECE.min(device.size().to_usize())];
    for offset in (0..device.size()).step_by(PIECE) {
        if first == 0 && device.is_hole(offset..device.size()) {
            break;
        }
        if !blank.starts_with(&device.read_up_to(offset, PIECE)?) {
            return Ok(false);
        }
    }
    Ok(matches!(first, 0 | u8::MAX))
}

/// The files that a job reads, none of which may be its output.
#[derive(Clone, Debug, Default)]
pub struct Inputs {
    paths: Vec<PathBuf>,
    /// Who may read each image among the inputs.
    images: Vec<Access>,
}

impl Inputs {
    /// Adds a file whose content is no secret, such as a rescue map. `-` is standard input.
    pub fn add(&mut self, path: &Path) {
        self.paths.push(host::file_or_stdin(path).to_owned());
    }

    /// Adds a file whose content or metadata goes into the output. Nothing says who may read what
    /// comes through a pipe, so the output is then private.
    pub fn add_image(&mut self, path: &Path) {
        self.add(path);
        let path = host::file_or_stdin(path);
        let access = host::is_seekable(path).then(|| Access::at(path));
        self.images
            .push(access.and_then(Result::ok).unwrap_or_default());
    }

    /// Adds a folder, an archive or a stream of files. An archive that is a file counts as an image.
    pub fn add_source(&mut self, path: &Path) {
        match host::file_or_stdin(path).is_file() {
            true => self.add_image(path),
            false => self.add(path),
        }
    }

    /// The inputs of a job that reads one image.
    pub fn of_image(path: &Path) -> Self {
        let mut inputs = Self::default();
        inputs.add_image(path);
        inputs
    }

    /// Refuses an output that is an input under any name, or shares a disk's bytes with one.
    pub fn require_apart_from(&self, output: &Path) -> Result<(), OutputError> {
        match self.paths.iter().find(|it| host::share_bytes(it, output)) {
            Some(input) => Err(OutputError::IsInput(input.clone())),
            None => Ok(()),
        }
    }

    /// Keeps an output from those, too, who may not read the images of `other`.
    pub fn as_private_as(mut self, other: &Self) -> Self {
        let private = other.images.iter().filter(|image| !image.is_public());
        self.images.extend(private.cloned());
        self
    }

    /// Closes a file that is written in place to those who may not read the images.
    pub fn close_file(&self, file: &File, path: &Path) -> io::Result<Option<NotKept>> {
        let has_changed = file.metadata()?.is_file() && narrow(file, &self.images)?;
        Ok(has_changed.then(|| NotKept::Mode(path.to_owned())))
    }

    /// If not everyone may read the images, makes `folder` if need be, and closes it to the others.
    /// A folder that holds anything is left as it is.
    pub fn close_folder(&self, folder: &Path) -> io::Result<()> {
        if self.images.iter().all(Access::is_public) {
            return Ok(());
        }
        fs::create_dir_all(folder)?;
        if !Access::at(folder)?.has_owner_who_may_read(&self.images) {
            let why = "its owner may not read the image; name another folder";
            return Err(io::Error::other(why));
        }
        if fs::read_dir(folder)?.next().is_none() {
            narrow(&File::open(folder)?, &self.images)?;
        }
        Ok(())
    }
}
