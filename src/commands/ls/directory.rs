//! Lists one directory, and on other threads some of those that will be needed next.

use std::collections::{HashSet, VecDeque};
use std::fmt::Write as _;
use std::sync::{Mutex, PoisonError};

use anyhow::Result;
use fsaudit_dumper::Image;
use fsaudit_dumper::files::{EntryState, Location, Metadata};
use fsaudit_formats::rows::FileKind;
use fsaudit_formats::{Allowance, Convert, Escaped, InodeNo, ReadError};
use rayon::prelude::*;

use super::lines::Lines;

/// Past this, a path starts again from its directory's inode, so that deep nesting cannot multiply
/// the output.
const PATH_BYTES: usize = 1024;
/// How far one reading ahead goes: in text, among the entries of a directory, and down.
const AHEAD_BYTES: u64 = 4 << 20;
const AHEAD_NEIGHBOURS: usize = 256;
const AHEAD_LEVELS: usize = 16;

pub struct DirLines {
    pub lines: Lines,
    pub subdirectories: VecDeque<Subdirectory>,
    pub has_encrypted_entry: bool,
}

pub struct Subdirectory {
    pub inode: InodeNo,
    pub location: Location<'static>,
    pub is_deleted: bool,
    /// Where the line feed of the subdirectory's own line is.
    pub line_end: usize,
    /// What comes before the names in the subdirectory.
    pub prefix: String,
    /// The subdirectory's lines, if they have been read ahead.
    pub listed: Option<Result<DirLines>>,
}

pub struct Lister<'a> {
    pub image: &'a Image<'a>,
    pub is_long: bool,
    pub with_deleted: bool,
    /// On a damaged image, any number of names may lead to one directory.
    pub taken_ahead: Mutex<HashSet<InodeNo>>,
}

impl Lister<'_> {
    /// `shown` is the directory's path in a message.
    pub fn list(&self, directory: Location<'_>, prefix: &str, shown: &str) -> Result<DirLines> {
        let mut listed = DirLines {
            lines: Lines::new(self.is_long),
            subdirectories: VecDeque::new(),
            has_encrypted_entry: false,
        };
        let mut path = prefix.to_owned();
        let walk = self.image.walk(directory).max_depth(1);
        for entry in walk.with_deleted(self.with_deleted) {
            let entry = match entry {
                Ok(entry) => entry,
                Err(ReadError::File(error)) => {
                    let problem = format!("{shown}: {}", error.kind);
                    listed.lines.problems.push(problem);
                    continue;
                }
                Err(error) => return Err(error.into()),
            };
            path.truncate(prefix.len());
            write!(path, "{}", Escaped(entry.name()))?;
            listed.lines.add_entry(&entry, &path)?;
            listed.has_encrypted_entry |= entry.metadata().is_some_and(Metadata::is_encrypted);
            let is_its_own = matches!(entry.state(), EntryState::Live | EntryState::Deleted);
            if entry.kind() == FileKind::Directory && is_its_own {
                listed.subdirectories.push_back(Subdirectory {
                    inode: entry.inode(),
                    location: (&entry).into(),
                    is_deleted: entry.state() == EntryState::Deleted,
                    line_end: listed.lines.text.len() - 1,
                    prefix: match path.len() < PATH_BYTES {
                        true => format!("{path}/"),
                        false => format!("<{}>/", entry.inode()),
                    },
                    listed: None,
                });
            }
        }
        Ok(listed)
    }

    /// Lists the first of `pending`, and some under them. Which ones has no bearing on the output.
    pub fn read_ahead(&self, pending: &mut VecDeque<Subdirectory>) {
        self.read_within(pending, &Allowance::new(AHEAD_BYTES), AHEAD_LEVELS);
    }

    fn read_within(
        &self,
        pending: &mut VecDeque<Subdirectory>,
        allowance: &Allowance,
        levels: usize,
    ) {
        let first = pending.par_iter_mut().take(AHEAD_NEIGHBOURS);
        first.for_each(|directory| {
            if levels == 0 || !allowance.spend(0) || !self.take_ahead(directory.inode) {
                return;
            }
            let mut listed = self.list(directory.location, &directory.prefix, &directory.prefix);
            if let Ok(listed) = &mut listed
                && allowance.spend(listed.lines.text.len().to_u64())
            {
                self.read_within(&mut listed.subdirectories, allowance, levels - 1);
            }
            directory.listed = Some(listed);
        });
    }

    fn take_ahead(&self, directory: InodeNo) -> bool {
        let taken = self.taken_ahead.lock();
        let mut taken = taken.unwrap_or_else(PoisonError::into_inner);
        taken.insert(directory)
    }
}
