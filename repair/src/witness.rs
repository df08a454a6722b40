//! The bitmaps as evidence of what was in use before the damage.

use fsaudit_editor::error::Result;
use fsaudit_formats::layout::Layout;
use fsaudit_formats::rows::{Group, Part};
use fsaudit_formats::{BlockNo, InodeNo, RunSet};

use crate::state::State;

/// What the bitmaps say that can be believed: those that agree with their checksums, and with the
/// counts in their descriptors. MiniVSFS has neither, so its bitmaps prove nothing.
#[derive(Default)]
pub(crate) struct Witness {
    pub used_inodes: RunSet<InodeNo>,
    pub free_inodes: RunSet<InodeNo>,
    pub free_blocks: RunSet<BlockNo>,
}

impl Witness {
    pub fn of(state: &State) -> Result<Self> {
        let layout = state.layout()?;
        if layout.is_mini() {
            return Ok(Self::default());
        }
        let volume = state.volume();
        let groups = || volume.groups.iter();
        let inodes = groups().filter(|group| has_sound_inode_bitmap(state, &layout, group));
        let inodes: RunSet<_> = inodes
            .map(|group| layout.group_inodes(group.index))
            .collect();
        let blocks = groups().filter(|group| has_sound_block_bitmap(state, &layout, group));
        let blocks = blocks.map(|group| layout.group_blocks(group.index));
        Ok(Self {
            used_inodes: inodes.minus(&volume.free_inodes),
            free_inodes: inodes.intersection(&volume.free_inodes),
            free_blocks: volume.free_blocks.within_each(blocks),
        })
    }
}

fn has_sound_inode_bitmap(state: &State, layout: &Layout, group: &Group) -> bool {
    let free = state
        .volume()
        .free_inodes
        .count_within(layout.group_inodes(group.index));
    free == group.free_inodes.into() && !state.fails_checksum(Part::InodeBitmap, group.index)
}

fn has_sound_block_bitmap(state: &State, layout: &Layout, group: &Group) -> bool {
    let free = state
        .volume()
        .free_blocks
        .count_within(layout.group_blocks(group.index));
    let free = free.div_ceil(layout.blocks_per_cluster.into());
    free == group.free_blocks.into() && !state.fails_checksum(Part::BlockBitmap, group.index)
}
