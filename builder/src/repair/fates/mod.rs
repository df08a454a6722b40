//! What a repair does to each file, found by comparing the files before and after it.

mod content;
mod names;

use std::collections::BTreeMap;

use fsaudit_dumper::files::NameIndex;
use fsaudit_formats::RunSet;

use super::recall::Recall;
use super::state::State;
use super::step::Steps;
use super::witness::BitmapEvidence;
use crate::conservation::ImageChange;
use crate::error::Result;
use names::{Ledger, Sides};

pub use names::{AffectedFile, Fate};

/// The files that `after` does not have as `before` was meant to, in the order of their paths.
/// The doubts of `steps` that are about all of them stand under the root.
pub(super) fn compare(before: &State, after: &State, steps: &Steps) -> Result<Vec<AffectedFile>> {
    let mut ledger = Ledger {
        state: after,
        files: BTreeMap::new(),
        held_bytes: 0,
    };
    if let Some(change) = ImageChange::new(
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
            witness: BitmapEvidence::of(before)?,
        };
        names::compare(&sides, &mut ledger)?;
        for (&inode, recall) in &steps.recalls {
            let Recall::Doubtful(why) = recall else {
                continue;
            };
            for path in sides.new_names.paths(inode) {
                ledger.note(&path, (Fate::Doubtful, why.clone()))?;
            }
        }
        content::compare(&sides, &mut ledger)?;
    } else if after.volume().superblock.is_some() {
        let why = "the inodes are found elsewhere than before, so the files cannot be compared";
        ledger.note(b"/", (Fate::Doubtful, why.to_owned()))?;
    }
    for &doubt in &steps.doubts {
        let root = ledger.note(b"/", (Fate::Doubtful, doubt.to_owned()))?;
        if root.reason != doubt {
            root.reason = format!("{}; {doubt}", root.reason);
        }
    }
    Ok(ledger.files.into_values().collect())
}
