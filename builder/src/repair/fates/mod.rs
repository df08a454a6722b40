//! What a repair does to each file, found by comparing the files before and after it.

mod content;
mod names;

use std::collections::BTreeMap;

use fsaudit_dumper::files::NameIndex;
use fsaudit_formats::RunSet;

use super::evidence::BitmapEvidence;
use super::state::State;
use super::step::{Recall, Steps};
use crate::conservation::ImageChange;
use crate::error::Result;
use names::{BeforeAndAfter, FateLedger};

pub use names::{AffectedFile, Fate};

/// The files that `after` does not have as `before` was meant to, in the order of their paths.
/// The doubts of `steps` that are about all files stand under the root.
pub(super) fn compare(before: &State, after: &State, steps: &Steps) -> Result<Vec<AffectedFile>> {
    let mut ledger = FateLedger {
        state: after,
        files: BTreeMap::new(),
        held_bytes: 0,
    };
    let overlay = &after.overlay;
    let change = ImageChange::new(&before.image, &after.image, overlay, RunSet::default())?;
    if let Some(change) = change {
        let sides = BeforeAndAfter {
            before,
            after,
            old_names: &NameIndex::of(&before.image)?,
            new_names: &NameIndex::of(&after.image)?,
            change: &change,
            evidence: BitmapEvidence::of(before)?,
        };
        names::compare(&sides, &mut ledger)?;
        for (&inode, recall) in &steps.recalls {
            if let Recall::Doubtful(why) = recall {
                for path in sides.new_names.paths(inode) {
                    ledger.note(&path, Fate::Doubtful, why)?;
                }
            }
        }
        content::compare(&sides, &mut ledger)?;
    } else if after.volume().superblock.is_some() {
        let why = "the inodes are found elsewhere than before, so the files cannot be compared";
        ledger.note(b"/", Fate::Doubtful, why)?;
    }
    for &doubt in &steps.doubts {
        let root = ledger.note(b"/", Fate::Doubtful, doubt)?;
        if root.reason != doubt {
            root.reason = format!("{}; {doubt}", root.reason);
        }
    }
    Ok(ledger.files.into_values().collect())
}
