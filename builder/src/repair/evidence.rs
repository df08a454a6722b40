//! The bitmaps as evidence of what was in use before the damage.

use fsaudit_formats::rows::Part;
use fsaudit_formats::{BlockNo, InodeNo, Run, RunSet};

use super::state::State;
use crate::error::Result;

/// What the bitmaps say that can be believed: those that agree with their checksums, and with the
/// counts in their descriptors. MiniVSFS has neither, so its bitmaps prove nothing.
#[derive(Default)]
pub(crate) struct BitmapEvidence {
    pub used_inodes: RunSet<InodeNo>,
    pub free_inodes: RunSet<InodeNo>,
    pub used_blocks: RunSet<BlockNo>,
    pub free_blocks: RunSet<BlockNo>,
    /// The blocks of the bitmaps that can be believed.
    pub bitmaps: RunSet<BlockNo>,
}

impl BitmapEvidence {
    pub fn of(state: &State) -> Result<Self> {
        let layout = state.layout()?;
        if layout.is_mini() {
            return Ok(Self::default());
        }
        let volume = state.volume();
        let groups = volume.groups.iter();
        let groups = groups.filter(|group| !state.fails_checksum(Part::Descriptor, group.index));
        let mut inodes = Vec::new();
        let mut blocks = Vec::new();
        let mut bitmaps = Vec::new();
        for group in groups {
            let is_proven = |part| !state.fails_checksum(part, group.index);
            let own = layout.group_inodes(group.index);
            let free = volume.free_inodes.count_within(own);
            if free == u64::from(group.free_inodes) && is_proven(Part::InodeBitmap) {
                inodes.push(own);
                bitmaps.push(Run::one(group.inode_bitmap));
            }
            let own = layout.group_blocks(group.index);
            let free = volume.free_blocks.count_within(own);
            let free = free.div_ceil(layout.blocks_per_cluster.into());
            if free == u64::from(group.free_blocks) && is_proven(Part::BlockBitmap) {
                blocks.push(own);
                bitmaps.push(Run::one(group.block_bitmap));
            }
        }
        let (inodes, blocks) = (RunSet::from_vec(inodes), RunSet::from_vec(blocks));
        Ok(Self {
            used_inodes: inodes.minus(&volume.free_inodes),
            free_inodes: inodes.intersection(&volume.free_inodes),
            used_blocks: blocks.minus(&volume.free_blocks),
            free_blocks: blocks.intersection(&volume.free_blocks),
            bitmaps: RunSet::from_vec(bitmaps),
        })
    }
}
