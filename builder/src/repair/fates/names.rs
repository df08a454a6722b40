//! The fates of files and their ledger, and which names a repair takes, gives and moves.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};
use fsaudit_dumper::files::{IndexedName, NameIndex, stand_in};
use fsaudit_formats::{Convert, Escaped, InodeNo};

use crate::conservation::{ImageChange, UserFiles};
use crate::error::Result;
use crate::ext::LOST_AND_FOUND;
use crate::repair::evidence::BitmapEvidence;
use crate::repair::names::by_number;
use crate::repair::state::State;

pub(super) fn compare(sides: &BeforeAndAfter<'_>, ledger: &mut FateLedger<'_>) -> Result<()> {
    let only_old = only_in(sides.old_names, sides.new_names);
    let only_new = only_in(sides.new_names, sides.old_names);
    let mut taken = Taken::default();
    for entry in sides.old_names.entries().filter(|it| only_old.contains(it)) {
        taken.entry(entry.inode).or_default().push(entry);
    }
    let mut given = HashSet::default();
    let mut has_moved = HashMap::default();
    for entry in sides.new_names.entries() {
        let directory = entry.directory;
        let is_elsewhere = || is_elsewhere(sides, directory);
        if only_new.contains(&entry) {
            given.insert((directory, entry.name));
            note_given(sides, entry, &mut taken, ledger)?;
        } else if *has_moved.entry(directory).or_insert_with(is_elsewhere) {
            note_moved(sides, entry, Some(entry), "its directory has moved", ledger)?;
        }
    }
    for entry in taken.into_values().flatten() {
        if !given.contains(&(entry.directory, entry.name)) {
            note_taken(sides, entry, ledger)?;
        }
    }
    note_nameless(sides, ledger)
}

/// The entries that `other` lacks. Both list theirs in one order, so few need to be looked up.
fn only_in<'a>(names: &'a NameIndex, other: &'a NameIndex) -> HashSet<IndexedName<'a>> {
    let place = |entry: &IndexedName<'_>| (entry.inode, entry.directory);
    let mut others = other.entries().peekable();
    let mut unmatched = HashSet::default();
    for entry in names.entries() {
        while others.next_if(|it| place(it) < place(&entry)).is_some() {}
        if others.next_if_eq(&entry).is_none() {
            unmatched.insert(entry);
        }
    }
    // The names of one file in one directory may be in any order, and may repeat.
    for entry in other.entries() {
        unmatched.remove(&entry);
    }
    unmatched
}

/// A directory that had no path has not moved if it is joined to its parent again.
fn is_elsewhere(sides: &BeforeAndAfter<'_>, directory: InodeNo) -> bool {
    let old = sides.old_names.any_path(directory);
    let new = sides.new_names.any_path(directory);
    let is_adopted = new.starts_with(&[b"/", LOST_AND_FOUND, b"/"].concat());
    old != new && (old.starts_with(b"/") || is_adopted)
}

/// The entries that are gone, by the inodes that they named.
type Taken<'a> = HashMap<InodeNo, Vec<IndexedName<'a>>>;

fn note_given(
    sides: &BeforeAndAfter<'_>,
    entry: IndexedName<'_>,
    taken: &mut Taken<'_>,
    ledger: &mut FateLedger<'_>,
) -> Result<()> {
    if entry.directory == sides.after.image.root() && entry.name == LOST_AND_FOUND {
        return Ok(());
    }
    if let Some(old) = taken.get_mut(&entry.inode).and_then(Vec::pop) {
        return note_moved(sides, entry, Some(old), "its old name cannot stay", ledger);
    }
    if entry.name.starts_with(&by_number(entry.inode)) {
        return note_moved(sides, entry, None, "its name is lost", ledger);
    }
    let path = sides.new_names.path_in(entry.directory, entry.name);
    let why = "its name comes from a damaged entry, and nothing proves that it is its own";
    ledger.note(&path, Fate::Doubtful, why)?;
    Ok(())
}

fn note_moved(
    sides: &BeforeAndAfter<'_>,
    new: IndexedName<'_>,
    old: Option<IndexedName<'_>>,
    why: &str,
    ledger: &mut FateLedger<'_>,
) -> Result<()> {
    let path = sides.new_names.path_in(new.directory, new.name);
    let old_path = old.map(|old| sides.old_names.path_in(old.directory, old.name));
    let old_path = old_path.filter(|path| path.starts_with(b"/"));
    let file = ledger.note(&path, Fate::Moved, why)?;
    file.old_path = old_path.map(|path| Escaped(&path).to_string());
    Ok(())
}

/// A lost entry is named by the path that it would have now, if its directory is still there.
fn note_taken(
    sides: &BeforeAndAfter<'_>,
    entry: IndexedName<'_>,
    ledger: &mut FateLedger<'_>,
) -> Result<()> {
    let names = match sides.after.usage()?.inodes.contains(entry.directory) {
        true => sides.new_names,
        false => sides.old_names,
    };
    let why = match sides.after.usage()?.inodes.contains(entry.inode) {
        true => "the inode that it names has, or may have, another owner",
        false => "its inode is missing or unusable",
    };
    let path = names.path_in(entry.directory, entry.name);
    ledger.note(&path, Fate::Lost, why)?;
    Ok(())
}

/// Of a file that has lost both its inode and its name, only its bit in the bitmap is left.
fn note_nameless(sides: &BeforeAndAfter<'_>, ledger: &mut FateLedger<'_>) -> Result<()> {
    let user_files = UserFiles::of(&sides.before.image)?;
    let surviving = &sides.after.usage()?.inodes;
    let gone = sides.evidence.used_inodes.minus(surviving);
    let mut named = sides.old_names.entries().map(|it| it.inode).peekable();
    for inode in gone.units() {
        let file = sides.before.file(inode)?;
        let was_deleted = file.is_some_and(|file| file.is_deleted());
        while named.next_if(|&named| named < inode).is_some() {}
        let is_named = named.peek() == Some(&inode);
        if user_files.contains(inode) && !is_named && !was_deleted {
            let why = "the bitmap shows a file whose inode and name are both gone";
            ledger.note(&stand_in(inode), Fate::Lost, why)?;
        }
    }
    Ok(())
}

/// What becomes of a file that does not come through whole, from the gravest to the mildest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub enum Fate {
    /// The path leads to nothing any more.
    #[error("lost")]
    Lost,
    /// Some of the file's bytes, entries or attributes are missing.
    #[error("partial")]
    Partial,
    /// The file is there, but nothing proves that its name, its content or its fields are right.
    #[error("doubtful")]
    Doubtful,
    /// The file is whole, under another path.
    #[error("moved")]
    Moved,
}

/// A file that does not come through a repair whole. Its text is safe to print.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AffectedFile {
    /// The file's path after the repair. A lost file without a known name is its inode, as in
    /// `<12>`.
    pub path: String,
    /// The gravest thing that becomes of the file.
    pub fate: Fate,
    /// The reason for the fate.
    pub reason: String,
    /// Where the file was, if it has moved and that is known.
    pub old_path: Option<String>,
}

/// Both sides of the comparison.
pub(super) struct BeforeAndAfter<'a> {
    pub before: &'a State,
    pub after: &'a State,
    pub old_names: &'a NameIndex,
    pub new_names: &'a NameIndex,
    pub change: &'a ImageChange<'a>,
    pub evidence: BitmapEvidence,
}

/// The gravest fate so far of each path.
pub(super) struct FateLedger<'a> {
    pub state: &'a State,
    pub files: BTreeMap<String, AffectedFile>,
    pub held_bytes: u64,
}

impl FateLedger<'_> {
    pub fn note(&mut self, path: &[u8], fate: Fate, reason: &str) -> Result<&mut AffectedFile> {
        let path = Escaped(path).to_string();
        self.held_bytes += (size_of::<AffectedFile>() + 2 * path.len() + reason.len()).to_u64();
        self.state.may_hold(self.held_bytes)?;
        let file = self.files.entry(path.clone()).or_insert(AffectedFile {
            path,
            fate,
            reason: reason.to_owned(),
            old_path: None,
        });
        if fate < file.fate {
            (file.fate, file.reason) = (fate, reason.to_owned());
        }
        Ok(file)
    }
}
