//! What ext2s adds to ext2: for every group, a counter for each bit of its block bitmap.

use crate::rows::Group;
use crate::{BlockNo, Layout, Run};

/// The minor revision that marks ext2s.
pub const MINOR_REVISION: u16 = 334;
/// The length of a group's counters.
pub const BLOCKS: u64 = 32;
/// The file in the root whose content is the counters of all groups.
pub const FILE_NAME: &[u8] = b".block_refmap";
pub const FILE_MODE: u16 = 0o100_400;

pub fn blocks(group: &Group) -> Run<BlockNo> {
    Run::new(group.refmap, BLOCKS)
}

/// The counters of the last group that lie past the last block. Each is 1, as if it were metadata.
pub fn padding(layout: &Layout) -> Run<BlockNo> {
    Run::between(layout.blocks, layout.group_span(layout.last_group()).end())
}
