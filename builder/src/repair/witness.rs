//! The bitmaps as evidence of what was in use before the damage.

use fsaudit_formats::rows::{Group, Part};
use fsaudit_formats::{BlockNo, InodeNo, Layout, Run, RunSet};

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
    /// Where those bitmaps are.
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
            if has_sound_inode_bitmap(state, &layout, group) {
                inodes.push(layout.group_inodes(group.index));
                bitmaps.push(Run::one(group.inode_bitmap));
            }
            if has_sound_block_bitmap(state, &layout, group) {
                blocks.push(layout.group_blocks(group.index));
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

fn has_sound_inode_bitmap(state: &State, layout: &Layout, group: &Group) -> bool {
    let free = state
        .volume()
        .free_inodes
        .count_within(layout.group_inodes(group.index));
    free == u64::from(group.free_inodes) && !state.fails_checksum(Part::InodeBitmap, group.index)
}

fn has_sound_block_bitmap(state: &State, layout: &Layout, group: &Group) -> bool {
    let free = state
        .volume()
        .free_blocks
        .count_within(layout.group_blocks(group.index));
    let free = free.div_ceil(layout.blocks_per_cluster.into());
    free == u64::from(group.free_blocks) && !state.fails_checksum(Part::BlockBitmap, group.index)
}
