//! Replays fast commits in memory.
//!
//! Fast commits log operations, not blocks. So the inodes that they touch are read into a model, the
//! operations change that, and the model is written to blocks that overlay the image. What Linux
//! allocates during its own replay is not logged, so directories and extent trees end up in other
//! blocks than after a mount. Names and content are the same.

mod allocation;
mod operations;
mod touched;
mod write;

use fsaudit_formats::Overlay;
use fsaudit_formats::ext::fast_commit::Operation;
use fsaudit_formats::rows::{Features, Volume};

use super::inodes::ExtInodes;
use crate::Result;
use touched::Stop;

/// The blocks that `operations` change; none if they cannot be replayed on this image.
pub(super) fn replay(
    inodes: &ExtInodes<'_>,
    volume: &Volume,
    operations: &[Operation],
) -> Result<Option<Overlay<'static>>> {
    // To rewrite a damaged structure would hide the damage.
    let is_intact = volume.checksums.is_empty()
        && volume.unreadable.is_empty()
        && volume.replaced_groups.is_empty()
        && inodes.disk.present_blocks >= inodes.disk.layout.blocks;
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
