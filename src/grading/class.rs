//! Finds the submissions in a folder or in the archive that a learning platform exports.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};
use std::{fs, io};

use fsaudit_dumper::containers::names::archive_stem;
use fsaudit_formats::host::{name_bytes, with_path};
use fsaudit_formats::{Escaped, UNPACK_LIMIT};

use super::error::{Error, Result};
use super::files::{Scratch, Unpacked, entries, unpack};
use super::names::{Label, without_attempt};
use super::submission::{LooseFile, Submission, Work};

/// No student's folder of results may have these names.
const RESERVED_NAMES: [&str; 4] = ["", ".", "..", "index.html"];
/// Leaves room in a folder's name for what tells it from another.
const LONGEST_NAME: usize = 50;

/// Whose work a file or a folder is.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Student {
    name: String,
    id: String,
    /// The folder that it was found in.
    place: PathBuf,
}

#[derive(Default)]
pub struct Class {
    /// In the order of their names.
    pub submissions: Vec<Submission>,
    /// Where they lie, so that a sandbox can hide that.
    pub places: Vec<PathBuf>,
    unpacked: Option<Scratch>,
}

impl Class {
    /// The submissions that are `named`, and each in the folder or archive `class`.
    pub fn find(named: &[PathBuf], class: Option<&Path>) -> Result<Self> {
        let mut found = Self::default();
        let mut roll = Roll::default();
        for path in named {
            let real = fs::canonicalize(path).map_err(with_path(path))?;
            let has_name = path.file_name().is_some();
            roll.add(
                if has_name { path } else { &real },
                fs::metadata(&real)?.file_type(),
            );
            found.places.push(real);
        }
        if let Some(class) = class {
            found
                .places
                .push(fs::canonicalize(class).map_err(with_path(class))?);
            let refuse = |why: String| Error::Class {
                file: class.to_owned(),
                why,
            };
            let before = roll.0.len();
            if class.is_dir() {
                roll.add_each(class).map_err(with_path(class))?;
            } else {
                let scratch = found.unpacked.insert(Scratch::new()?);
                roll.add_archive(class, &scratch.path().join("class"))
                    .map_err(|error| refuse(error.to_string()))?;
            }
            if roll.0.len() == before {
                return Err(refuse("it holds no submission".to_owned()));
            }
        }
        found.submissions = roll.into_submissions();
        Ok(found)
    }
}

#[derive(Default)]
struct Roll(BTreeMap<Student, Work>);

impl Roll {
    fn add(&mut self, path: &Path, kind: fs::FileType) -> Student {
        let name = Escaped(name_bytes(path.file_name().unwrap_or_default())).to_string();
        let label = if kind.is_dir() {
            Label::of_folder(&name)
        } else {
            Label::of_file(&name)
        };
        let student = Student {
            name: label.student.chars().take(LONGEST_NAME).collect(),
            id: if kind.is_dir() {
                name.clone()
            } else {
                label.id.to_owned()
            },
            place: path.parent().unwrap_or(path).to_owned(),
        };
        let work = self
            .0
            .entry(student.clone())
            .or_insert(Work::Files(Vec::new()));
        match work {
            _ if kind.is_dir() => *work = Work::Folder(path.to_owned()),
            Work::Files(files) if kind.is_file() => {
                let name = label.file.unwrap_or(&name).to_owned();
                files.push(LooseFile {
                    path: path.to_owned(),
                    name,
                });
            }
            _ => {
                *work = Work::Unusable(
                    "the submission is a link or a device, which is not followed".to_owned(),
                )
            }
        }
        student
    }

    fn add_each(&mut self, folder: &Path) -> io::Result<()> {
        for entry in entries(folder)? {
            self.add(&entry.path(), entry.file_type()?);
        }
        Ok(())
    }

    /// A member that cannot be unpacked costs only the student whose it is.
    fn add_archive(&mut self, file: &Path, to: &Path) -> io::Result<()> {
        let failed: Unpacked = unpack(file, to, UNPACK_LIMIT)?;
        let top = top_folder(to)?;
        self.add_each(&top)?;
        for (path, error) in failed {
            let path = to.join(path);
            let first = path
                .strip_prefix(&top)
                .ok()
                .and_then(|within| within.iter().next());
            let Some(first) = first.filter(|_| error.kind() != io::ErrorKind::StorageFull) else {
                return Err(error);
            };
            let entry = top.join(first);
            let kind = fs::symlink_metadata(&entry)
                .or_else(|_| fs::metadata(file))?
                .file_type();
            let student = self.add(&entry, kind);
            self.0.insert(
                student,
                Work::Unusable(format!("the submission cannot be unpacked: {error}")),
            );
        }
        Ok(())
    }

    fn into_submissions(self) -> Vec<Submission> {
        let mut counts: BTreeMap<String, usize> = BTreeMap::new();
        for student in self.0.keys() {
            *counts.entry(student.name.clone()).or_default() += 1;
        }
        let mut taken = HashSet::from(RESERVED_NAMES.map(str::to_owned));
        let submission = |(Student { name, id, .. }, mut work): (Student, Work)| {
            let id: String = id.chars().take(LONGEST_NAME).collect();
            let wanted = match counts[&name] {
                1 => name,
                _ if id.starts_with(&name) => id,
                _ => format!("{name}_{id}"),
            };
            let mut student = wanted.clone();
            for serial in 2.. {
                if taken.insert(student.clone()) {
                    break;
                }
                student = format!("{wanted} ({serial})");
            }
            if let Work::Files(files) = &mut work {
                drop_attempts(files);
            }
            Submission { student, work }
        };
        self.0.into_iter().map(submission).collect()
    }
}

/// An archive of a class may have one folder around the submissions.
fn top_folder(unpacked: &Path) -> io::Result<PathBuf> {
    let [only] = &entries(unpacked)?[..] else {
        return Ok(unpacked.to_owned());
    };
    if !only.file_type()?.is_dir() {
        return Ok(unpacked.to_owned());
    }
    let is_submission = |entry: &&fs::DirEntry| {
        let name = entry.file_name().to_string_lossy().into_owned();
        let is_labelled = Label::of_file(&name).id != name;
        entry.path().is_dir() || is_labelled || archive_stem(name.as_bytes()).is_some()
    };
    let inside = entries(&only.path())?;
    let is_class = 2 * inside.iter().filter(is_submission).count() > inside.len();
    Ok(if is_class {
        only.path()
    } else {
        unpacked.to_owned()
    })
}

/// Files whose names would then be alike were meant to differ, as `test-1` and `test-2` are.
fn drop_attempts(files: &mut [LooseFile]) {
    let plain: Vec<_> = files
        .iter()
        .map(|file| without_attempt(&file.name))
        .collect();
    for (file, name) in files.iter_mut().zip(&plain) {
        let is_from_platform = !file.path.ends_with(&file.name);
        if is_from_platform && plain.iter().filter(|other| *other == name).count() == 1 {
            file.name.clone_from(name);
        }
    }
}
