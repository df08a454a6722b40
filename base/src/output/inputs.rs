//! The files that a job reads.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::{fs, io};

use super::access::{Access, narrow};
use super::{NotKept, OutputError};
use crate::host;

/// The files that a job reads, none of which may be its output.
#[derive(Clone, Debug, Default)]
pub struct Inputs {
    paths: Vec<PathBuf>,
    /// Who may read each image among the inputs.
    pub(super) images: Vec<Access>,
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
