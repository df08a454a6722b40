//! What one student has handed in, and how it becomes a folder to build in.

use std::path::{Path, PathBuf};
use std::{fs, io};

use super::assignment::Assignment;
use super::error::Failure;
use super::files::{Quota, after_name, copy, unpack};
use super::students::{entries, is_named_like_archive, name_of};

/// So many folders and archives may lie around the files.
const WRAPPINGS: usize = 8;
/// The endings of a report, which may lie beside an archive.
const DOCUMENTS: [&str; 4] = ["pdf", "docx", "odt", "html"];

pub struct Submission {
    /// The student's name, which is safe to print and to name a folder by, and unique in its class.
    pub student: String,
    pub work: Work,
}

pub enum Work {
    Folder(PathBuf),
    Files(Vec<LooseFile>),
    /// Why the submission cannot be used.
    Unusable(String),
}

pub struct LooseFile {
    pub path: PathBuf,
    /// What the student called the file.
    pub name: String,
}

impl Submission {
    /// Copies or unpacks the work under `scratch`, and returns the folder that has its files.
    pub fn stage(&self, assignment: &Assignment, scratch: &Path) -> Result<PathBuf, Failure> {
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
    let add = |file: &LooseFile| copy(&file.path, &folder.join(&file.name), &mut quota);
    files.iter().try_for_each(add)
}

/// The folder inside, if `found` is only a top folder, or an archive with at most a report beside it.
fn unwrap(
    found: &[PathBuf],
    assignment: &Assignment,
    unpacked: &Path,
    limit: u64,
) -> io::Result<Option<PathBuf>> {
    let is_document = |path: &Path| {
        let ending = path.extension().unwrap_or_default();
        DOCUMENTS.iter().any(|it| ending.eq_ignore_ascii_case(it))
    };
    let mut others = found.iter().filter(|path| !is_document(path));
    let (Some(only), None) = (others.next(), others.next()) else {
        return Ok(None);
    };
    let (name, kind) = (name_of(only), fs::symlink_metadata(only)?);
    if kind.is_dir() {
        return Ok((!assignment.mentions(&String::from_utf8_lossy(name))).then(|| only.clone()));
    }
    if !kind.is_file() || !is_named_like_archive(only) {
        return Ok(None);
    }
    let failed = unpack(only, unpacked, limit).map_err(|error| after_name(name, error))?;
    match failed.into_iter().next() {
        Some((_, error)) => Err(after_name(name, error)),
        None => Ok(Some(unpacked.to_owned())),
    }
}
