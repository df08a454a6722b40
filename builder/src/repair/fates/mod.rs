//! What a repair does to each file, found by comparing the files before and after it.

mod content;
mod names;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Display};

use fsaudit_base::convert::Convert;
use fsaudit_dumper::files::NameIndex;
use fsaudit_formats::RunSet;
use fsaudit_formats::name::Escaped;

use super::state::State;
use super::witness::Witness;
use crate::conservation::Change;
use crate::error::Result;

/// What becomes of a file that does not come through whole, from the gravest to the mildest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Fate {
    /// The path leads to nothing any more.
    Lost,
    /// Some of its bytes, entries or attributes are missing.
    Partial,
    /// It is there, but nothing proves that its name, its content or its fields are right.
    Doubtful,
    /// It is whole, under another path.
    Moved,
}

impl Display for Fate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Lost => "lost",
            Self::Partial => "partial",
            Self::Doubtful => "doubtful",
            Self::Moved => "moved",
        })
    }
}

/// A file that does not come through a repair whole. Its text is safe to print.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AffectedFile {
    /// Its path after the repair. A lost file without a known name is its inode, as in `<12>`.
    pub path: String,
    /// The gravest thing that becomes of it.
    pub fate: Fate,
    /// Why.
    pub reason: String,
    /// Where it was, if it has moved and that is known.
    pub old_path: Option<String>,
}

/// A fate, and the reason for it.
type Verdict = (Fate, String);

/// Both sides of the comparison.
struct Sides<'a> {
    before: &'a State,
    after: &'a State,
    old_names: &'a NameIndex,
    new_names: &'a NameIndex,
    change: &'a Change<'a>,
    witness: Witness,
}

/// One fate for each path.
struct Ledger<'a> {
    state: &'a State,
    files: BTreeMap<String, AffectedFile>,
    held_bytes: u64,
}

impl Ledger<'_> {
    fn note(&mut self, path: &[u8], (fate, reason): Verdict) -> Result<&mut AffectedFile> {
        let path = Escaped(path).to_string();
        self.held_bytes += (size_of::<AffectedFile>() + 2 * path.len() + reason.len()).to_u64();
        self.state.may_hold(self.held_bytes)?;
        let new = AffectedFile {
            path: path.clone(),
            fate,
            reason,
            old_path: None,
        };
        let file = self.files.entry(path).or_insert_with(|| new.clone());
        if new.fate < file.fate {
            (file.fate, file.reason) = (new.fate, new.reason);
        }
        Ok(file)
    }
}

/// The files that `after` does not have as `before` was meant to, in the order of their paths.
/// `doubts` are about all of them, and stand under the root.
pub(super) fn compare(
    before: &State,
    after: &State,
    doubts: &BTreeSet<&str>,
) -> Result<Vec<AffectedFile>> {
    let mut ledger = Ledger {
        state: after,
        files: BTreeMap::new(),
        held_bytes: 0,
    };
    if let Some(change) = Change::new(
        &before.image,
        &after.image,
        &after.overlay,
        RunSet::default(),
    )? {
        let sides = Sides {
            before,
            after,
            old_names: &NameIndex::of(&before.image)?,
            new_names: &NameIndex::of(&after.image)?,
            change: &change,
            witness: Witness::of(before)?,
        };
        names::compare(&sides, &mut ledger)?;
        content::compare(&sides, &mut ledger)?;
    } else if after.volume().superblock.is_some() {
        let why = "the inodes are found elsewhere than before, so the files cannot be compared";
        ledger.note(b"/", (Fate::Doubtful, why.to_owned()))?;
    }
    for &doubt in doubts {
        let root = ledger.note(b"/", (Fate::Doubtful, doubt.to_owned()))?;
        if root.reason != doubt {
            root.reason = format!("{}; {doubt}", root.reason);
        }
    }
    Ok(ledger.files.into_values().collect())
}
