//! Gathers each student's files into a submission, and gives every submission a name of its own.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};
use std::{fs, io};

use fsaudit_formats::host::with_path;
use fsaudit_formats::{Escaped, UNPACK_LIMIT};

use super::error::{Error, Result};
use super::files::{Scratch, unpack};
use super::students::{ClassSource, Label, name_of, without_attempt};
use super::submission::{LooseFile, Submission, Work};

/// No student's folder of results may have these names.
const RESERVED_NAMES: [&str; 4] = ["", ".", "..", "index.html"];
/// Leaves room in a folder's name for what tells it from another.
const LONGEST_NAME: usize = 50;
const NOT_FOLLOWED: &str = "the submission is a link or a device, which is not followed";

/// Whose work a file or a folder is.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Student {
    name: String,
    id: String,
    /// The folder that the work was found in.
    place: PathBuf,
}

#[derive(Default)]
pub struct Class {
    /// The submissions, in the order of their students' names.
    pub submissions: Vec<Submission>,
    /// Where the submissions lie, so that a sandbox can hide them.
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
            let shown = path.file_name().map_or(&real, |_| path);
            roll.add(shown, fs::metadata(&real)?.file_type());
            found.places.push(real);
        }
        if let Some(class) = class {
            let real = fs::canonicalize(class).map_err(with_path(class))?;
            found.places.push(real);
            let refuse = |why| Error::Unusable(class.to_owned(), why);
            let before = roll.0.len();
            if class.is_dir() {
                roll.add_each(class, ClassSource::Folder)
                    .map_err(with_path(class))?;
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
        let name = Escaped(name_of(path)).to_string();
        let label = match kind.is_dir() {
            true => Label::of_folder(&name),
            false => Label::of_file(&name),
        };
        let student = Student {
            name: label.student.chars().take(LONGEST_NAME).collect(),
            id: if kind.is_dir() { &name } else { label.id }.to_owned(),
            place: path.parent().unwrap_or(path).to_owned(),
        };
        let (path, name) = (path.to_owned(), label.file.unwrap_or(&name).to_owned());
        let work = self.0.entry(student.clone());
        match work.or_insert(Work::Files(Vec::new())) {
            work if kind.is_dir() => *work = Work::Folder(path),
            Work::Files(files) if kind.is_file() => files.push(LooseFile { path, name }),
            work => *work = Work::Unusable(NOT_FOLLOWED.to_owned()),
        }
        student
    }

    /// Adds the students in `root`, and returns the folder that has them.
    fn add_each(&mut self, root: &Path, source: ClassSource<'_>) -> io::Result<PathBuf> {
        let (top, students) = source.students_in(root)?;
        for path in students {
            self.add(&path, fs::symlink_metadata(&path)?.file_type());
        }
        Ok(top)
    }

    /// A member that cannot be unpacked costs only the student whose it is.
    fn add_archive(&mut self, file: &Path, to: &Path) -> io::Result<()> {
        let failed = unpack(file, to, UNPACK_LIMIT)?;
        let top = self.add_each(to, ClassSource::Unpacked)?;
        for (path, error) in failed {
            let path = to.join(path);
            let first = path.strip_prefix(&top).into_iter().flatten().next();
            let Some(first) = first.filter(|_| error.kind() != io::ErrorKind::StorageFull) else {
                return Err(error);
            };
            let entry = top.join(first);
            let metadata = fs::symlink_metadata(&entry).or_else(|_| fs::metadata(file))?;
            let student = self.add(&entry, metadata.file_type());
            let why = format!("the submission cannot be unpacked: {error}");
            self.0.insert(student, Work::Unusable(why));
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

/// Files whose names would then be alike were meant to differ, as `test-1` and `test-2` are.
fn drop_attempts(files: &mut [LooseFile]) {
    let plain = Vec::from_iter(files.iter().map(|file| without_attempt(&file.name)));
    for (file, name) in files.iter_mut().zip(&plain) {
        let is_from_platform = !file.path.ends_with(&file.name);
        if is_from_platform && plain.iter().filter(|other| *other == name).count() == 1 {
            file.name.clone_from(name);
        }
    }
}
