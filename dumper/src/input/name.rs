//! What volumes are called.

use std::fmt;
use std::path::{Path, PathBuf};

use fsaudit_formats::host::{name_bytes, name_from_bytes};
use fsaudit_formats::{Escaped, unescape};

/// The way from a region into one inside it. Wrappers take no step.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    /// A partition, numbered as Linux numbers it.
    Partition(u32),
    /// A logical volume of LVM, shown as `GROUP/VOLUME`.
    LogicalVolume {
        /// The name of the volume's group.
        group: String,
        /// The volume's own name.
        volume: String,
    },
    /// The path of a member of an archive that holds several images.
    Member(Vec<u8>),
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Partition(number) => number.fmt(f),
            Self::LogicalVolume { group, volume } => {
                let [group, volume] = [group, volume].map(|name| Escaped(name.as_bytes()));
                write!(f, "{group}/{volume}")
            }
            Self::Member(path) => Escaped(path).fmt(f),
        }
    }
}

/// An input's path, and then `#` and each step into it, as in `disk#2`. It is shown escaped, and
/// [`open`](crate::open) takes it as it is shown.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct VolumeName {
    path: PathBuf,
    steps: Vec<Step>,
}

impl VolumeName {
    /// The name of a whole input.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self {
            path: path.into(),
            steps: Vec::new(),
        }
    }

    /// The file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// None for a whole input.
    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    /// What follows the path and its `#`.
    pub fn within(&self) -> String {
        let steps: Vec<_> = self.steps.iter().map(Step::to_string).collect();
        steps.join("#")
    }

    pub(super) fn then(&self, step: Step) -> Self {
        let mut name = self.clone();
        name.steps.push(step);
        name
    }

    /// The file that `name` starts with, and what follows its `#`. A file that has the whole name
    /// wins, and so does the whole name if no file has any part of it.
    pub fn split(name: &Path) -> (PathBuf, Option<String>) {
        let bytes = name_bytes(name);
        if !bytes.contains(&b'#') && !bytes.contains(&b'\\') {
            return (name.to_owned(), None);
        }
        let marks = (0..bytes.len()).rev().filter(|&at| bytes[at] == b'#');
        for end in [bytes.len()].into_iter().chain(marks) {
            if let Some(path) = existing_file(&bytes[..end]) {
                let within = bytes.get(end + 1..).map(String::from_utf8_lossy);
                return (path, within.map(String::from));
            }
        }
        (name.to_owned(), None)
    }
}

/// The file that is called `name`, or that is shown so.
fn existing_file(name: &[u8]) -> Option<PathBuf> {
    let mut unescaped = Vec::new();
    unescape(name, &mut unescaped);
    let paths = [name.to_vec(), unescaped].map(|bytes| PathBuf::from(name_from_bytes(bytes)));
    paths
        .into_iter()
        .find(|path| path.symlink_metadata().is_ok())
}

impl fmt::Display for VolumeName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", Escaped::path(&self.path))?;
        self.steps.iter().try_for_each(|step| write!(f, "#{step}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Splits `name` in a folder that has `files`.
    fn split(files: &[&str], name: &str) -> (String, Option<String>) {
        let folder = tempfile::tempdir().unwrap();
        for file in files {
            std::fs::write(folder.path().join(file), "").unwrap();
        }
        let (path, within) = VolumeName::split(&folder.path().join(name));
        (
            path.strip_prefix(&folder).unwrap().display().to_string(),
            within,
        )
    }

    #[test]
    fn the_longest_name_that_a_file_has_wins() {
        assert_eq!(split(&["a", "a#2"], "a#2"), ("a#2".into(), None));
        assert_eq!(
            split(&["a", "a#2"], "a#2#1"),
            ("a#2".into(), Some("1".into()))
        );
        assert_eq!(
            split(&["a"], "a#2#vg/root"),
            ("a".into(), Some("2#vg/root".into()))
        );
    }

    #[test]
    fn a_name_is_taken_as_it_is_shown() {
        assert_eq!(
            split(&["a\tb"], "a\\x09b#1"),
            ("a\tb".into(), Some("1".into()))
        );
    }

    #[test]
    fn a_name_that_no_file_has_stays_whole() {
        assert_eq!(split(&[], "a#2"), ("a#2".into(), None));
    }
}
