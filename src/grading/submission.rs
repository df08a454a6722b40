//! What one student has handed in, and how it becomes a folder to build in.

use std::path::{Path, PathBuf};
use std::{fs, io};

use fsaudit_dumper::containers::names::archive_stem;
use fsaudit_formats::Escaped;
use fsaudit_formats::host::name_bytes;

use super::assignment::Assignment;
use super::error::Failure;
use super::files::{Quota, copy, entries, unpack};

/// So many folders and archives may lie around the files.
const WRAPPINGS: usize = 8;

pub struct Submission {
    /// It is safe to print, and to name a folder by. No two of a class are alike.
    pub student: String,
    pub(crate) work: Work,
}

pub(crate) enum Work {
    Folder(PathBuf),
    Files(Vec<LooseFile>),
    /// With the reason.
    Unusable(String),
}

pub(crate) struct LooseFile {
    pub path: PathBuf,
    /// What the student called it.
    pub name: String,
}

impl Submission {
    /// Copies or unpacks it under `scratch`, and returns the folder that has its files.
    pub(crate) fn stage(
        &self,
        assignment: &Assignment,
        scratch: &Path,
    ) -> Result<PathBuf, Failure> {
        let limit = assignment.limits(None).files;
        let unusable = |error| Failure::of_reading("the submission cannot be used", error);
        let mut folder = scratch.join("0");
        match &self.work {
            Work::Folder(from) => copy(from, &folder, &mut Quota::new(limit)).map_err(unusable)?,
            Work::Files(files) => gather(files, &folder, limit).map_err(unusable)?,
            Work::Unusable(why) => return Err(Failure::Student(why.clone())),
        }
        for wrapping in 1..=WRAPPINGS {
            let found = entries(&folder).map_err(unusable)?;
            if found.is_empty() {
                return Err(Failure::Student("the submission is empty".to_owned()));
            }
            let unpacked = scratch.join(wrapping.to_string());
            match unwrap(&found, assignment, &unpacked, limit).map_err(unusable)? {
                Some(inner) => folder = inner,
                None => break,
            }
        }
        Ok(folder)
    }
}

fn gather(files: &[LooseFile], folder: &Path, limit: u64) -> io::Result<()> {
    fs::create_dir(folder)?;
    let mut quota = Quota::new(limit);
    files
        .iter()
        .try_for_each(|file| copy(&file.path, &folder.join(&file.name), &mut quota))
}

/// The folder inside, if `found` is only a top folder, or an archive with at most a report beside it.
fn unwrap(
    found: &[fs::DirEntry],
    assignment: &Assignment,
    unpacked: &Path,
    limit: u64,
) -> io::Result<Option<PathBuf>> {
    let is_document = |entry: &&fs::DirEntry| {
        let ending = entry
            .path()
            .extension()
            .map(|ending| ending.to_ascii_lowercase());
        ending.is_some_and(|ending| {
            ["pdf", "docx", "odt", "html"]
                .iter()
                .any(|known| ending == *known)
        })
    };
    let mut others = found.iter().filter(|entry| !is_document(entry));
    let (Some(only), None) = (others.next(), others.next()) else {
        return Ok(None);
    };
    let (name, kind) = (only.file_name(), only.file_type()?);
    if kind.is_dir() {
        return Ok((!assignment.mentions(&name.to_string_lossy())).then(|| only.path()));
    }
    if !kind.is_file() || archive_stem(name_bytes(&name)).is_none() {
        return Ok(None);
    }
    let named = |error: io::Error| {
        io::Error::new(
            error.kind(),
            format!("{}: {error}", Escaped(name_bytes(&name))),
        )
    };
    match unpack(&only.path(), unpacked, limit)
        .map_err(named)?
        .into_iter()
        .next()
    {
        Some((_, error)) => Err(named(error)),
        None => Ok(Some(unpacked.to_owned())),
    }
}
