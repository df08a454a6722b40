//! The fates that a comparison has found so far.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use fsaudit_base::convert::Convert;
use fsaudit_dumper::files::NameIndex;
use fsaudit_editor::conservation::Change;
use fsaudit_editor::error::Result;
use fsaudit_formats::name::Escaped;

use crate::state::State;
use crate::witness::Witness;

/// What becomes of a file that does not come through whole, from the gravest to the mildest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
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
pub(super) type Harm = (Fate, String);

/// Both sides of the comparison.
pub(super) struct Sides<'a> {
    pub before: &'a State,
    pub after: &'a State,
    pub old_names: &'a NameIndex,
    pub new_names: &'a NameIndex,
    pub change: &'a Change<'a>,
    pub witness: Witness,
}

/// One fate for each path.
pub(super) struct Ledger<'a> {
    pub state: &'a State,
    pub files: BTreeMap<String, AffectedFile>,
    pub held_bytes: u64,
}

impl Ledger<'_> {
    pub fn note(&mut self, path: &[u8], (fate, reason): Harm) -> Result<&mut AffectedFile> {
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
