//! The resize inode, which holds the blocks that are reserved for more group descriptors.

use fsaudit_base::convert::Convert;
use fsaudit_formats::ext::inode::{EXT4_RESIZE_INO, LARGE_FILE_SIZE};
use fsaudit_formats::raw::store;
use fsaudit_formats::rows::{EXT4_DIND_BLOCK, EXT4_TIND_BLOCK, Features, InodeFlags, Level};
use fsaudit_formats::{BlockNo, GroupNo};
use fsaudit_tree::Node;
use zerocopy::little_endian::U32;

use super::editor::Editor;
use crate::error::Result;

const PERMISSIONS: u16 = 0o600;

impl Editor {
    /// Its double indirect block lists the reserved blocks of group 0, and each of those its backups.
    /// That block is `top`, or else a new one.
    pub fn make_resize_inode(&mut self, top: Option<BlockNo>) -> Result<()> {
        let layout = self.layout().clone();
        let per_block = layout.pointers_per_block();
        let backup_groups: Vec<_> = layout.backup_groups().take(per_block.to_usize()).collect();
        let pointer = |block: BlockNo| U32::new(block.0.to_u32());
        let top = top.map_or_else(|| self.blocks.take_one(), Ok)?;
        self.disk.overlay.put(top, vec![0; layout.block_len()]);
        let reserved = layout.header(GroupNo(0)).reserved_gdt;
        for (position, block) in (u64::from(layout.descriptor_blocks())..).zip(reserved.iter()) {
            let slot = (position % per_block).to_usize() * size_of::<U32>();
            store(&mut self.disk.overlay.block(top)?[slot..], &pointer(block));
            let backup_in = |group: &GroupNo| {
                pointer(block + u64::from(group.0) * u64::from(layout.blocks_per_group))
            };
            let backups: Vec<_> = backup_groups.iter().map(backup_in).collect();
            let mut bytes = vec![0; layout.block_len()];
            store(&mut bytes, &backups[..]);
            self.disk.overlay.put(block, bytes);
        }
        let mut raw = self.blank_inode(&Node::file(PERMISSIONS, self.clock.now, Vec::new()));
        raw.set_flag(InodeFlags::EXTENTS, false);
        raw.i_links_count.set(1);
        raw.i_block[EXT4_DIND_BLOCK] = pointer(top);
        let (_, end) = Level::of_slot(EXT4_TIND_BLOCK, per_block);
        raw.set_size(layout.bytes_in(end.0));
        if raw.size() >= LARGE_FILE_SIZE && !layout.has(Features::LARGE_FILE) {
            self.require(Features::LARGE_FILE)?;
        }
        let blocks = 1 + reserved.len() * (1 + backup_groups.len().to_u64());
        self.add_sectors(&mut raw, blocks.to_i64())?;
        Ok(self.disk.replace_inode(EXT4_RESIZE_INO, &raw)?)
    }
}
