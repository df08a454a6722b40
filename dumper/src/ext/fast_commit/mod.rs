//! Replays fast commits in memory.
//!
//! They log operations, not blocks. So the inodes that they touch are read into a model, the
//! operations change that, and the model is written to blocks that overlay the image. What Linux
//! allocates during its own replay is not logged, so directories and extent trees end up in other
//! blocks than after a mount. Names and content are the same.

mod allocation;
mod entries;
mod extent_map;
mod operations;
mod overlay;
mod touched;
mod write;

use std::io;

use fsaudit_formats::Limit;
use fsaudit_formats::ext::fast_commit::Operation;
use fsaudit_formats::rows::{Features, Volume};

pub(super) use overlay::{Overlaid, Overlay};

use super::inodes::ExtInodes;
use crate::Error;

/// The blocks that `operations` change; none if they cannot be replayed on this image.
pub(super) fn replay(
    inodes: &ExtInodes<'_>,
    volume: &Volume,
    operations: &[Operation],
) -> Result<Option<Overlay>, Error> {
    // To rewrite a damaged structure would hide the damage.
    let is_intact = volume.checksums.is_empty()
        && volume.unreadable.is_empty()
        && volume.replaced_groups.is_empty();
    if !is_intact || !inodes.disk.layout.has(Features::EXTENT) {
        return Ok(None);
    }
    let model = operations::apply(inodes, volume, operations);
    match model.and_then(|touched| write::write(&inodes.disk, volume, touched)) {
        Ok(overlay) => Ok(Some(overlay)),
        Err(Stop::Unreplayable) => Ok(None),
        Err(Stop::Failed(error)) => Err(error),
    }
}

/// Why a replay ends early.
enum Stop {
    /// An operation is impossible, or touches something that is damaged or that the model lacks.
    Unreplayable,
    Failed(Error),
}

fn require(holds: bool) -> Result<(), Stop> {
    if holds {
        Ok(())
    } else {
        Err(Stop::Unreplayable)
    }
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Self {
        Self::Failed(error.into())
    }
}

impl From<Limit> for Stop {
    fn from(limit: Limit) -> Self {
        Self::Failed(limit.into())
    }
}
