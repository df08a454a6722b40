//! The resize inode, the orphan file and the quota files of a new file system.

use fsaudit_formats::ext::orphan::{EXT4_ORPHAN_BLOCK_MAGIC, RawTail};
use fsaudit_formats::ext::{
    EXT4_GRP_QUOTA_INO, EXT4_RESIZE_INO, EXT4_USR_QUOTA_INO, LARGE_FILE_SIZE, orphan,
};
use fsaudit_formats::rows::{
    EXT4_DIND_BLOCK, EXT4_TIND_BLOCK, Features, InodeFlags, Level, QuotaKind,
};
use fsaudit_formats::{BlockNo, Convert, GroupNo, store, update};
use zerocopy::little_endian::U32;

use super::editor::Editor;
use super::parameters::Parameters;
use crate::error::{BadOptions, Result, refuse_if};

/// mke2fs gives the orphan file one block for so many, within these bounds.
const BLOCKS_PER_ORPHAN_BLOCK: u64 = 4096;
const FEWEST_ORPHAN_BLOCKS: u64 = 32;
const MOST_ORPHAN_BLOCKS: u64 = 512;

impl Editor {
    pub(super) fn make_system_files(&mut self, parameters: &Parameters<'_>) -> Result<()> {
        if self.layout().has(Features::ORPHAN_FILE) {
            self.make_orphan_file(parameters.options.tuning.orphan_file_blocks)?;
        }
        for &kind in &parameters.quotas {
            let raw = &mut self.disk.superblock;
            let (field, number) = match kind {
                QuotaKind::User => (&mut raw.s_usr_quota_inum, EXT4_USR_QUOTA_INO),
                QuotaKind::Group => (&mut raw.s_grp_quota_inum, EXT4_GRP_QUOTA_INO),
                _ => (&mut raw.s_prj_quota_inum, self.inodes.take_one()?),
            };
            field.set(number.0);
            self.make_quota_file(kind, number)?;
        }
        Ok(())
    }

    fn make_orphan_file(&mut self, asked_for: Option<u64>) -> Result<()> {
        let number = self.inodes.take_one()?;
        let usual = self.layout().blocks / BLOCKS_PER_ORPHAN_BLOCK;
        let length = asked_for.unwrap_or(usual.clamp(FEWEST_ORPHAN_BLOCKS, MOST_ORPHAN_BLOCKS));
        let most = orphan::largest_file(self.layout()) / self.layout().block_bytes();
        refuse_if(length > most, BadOptions::OrphanFileSize(most))?;
        let mut raw = self.system_inode(self.clock.now);
        raw.set_size(self.layout().bytes_in(length));
        let map = self.give_blocks(number, &mut raw, length)?;
        for (_, place) in map.blocks() {
            let mut block = vec![0; self.layout().block_len()];
            let tail_at = block.len() - size_of::<RawTail>();
            update(&mut block[tail_at..], |tail: &mut RawTail| {
                tail.ob_magic.set(EXT4_ORPHAN_BLOCK_MAGIC)
            });
            self.disk.overlay.put(place, block);
        }
        self.sign_orphan_file(self.disk.seed(number, &raw), &map)?;
        self.disk.superblock.s_orphan_file_inum.set(number.0);
        Ok(self.disk.replace_inode(number, &raw)?)
    }

    /// Writes the resize inode. Its double indirect block lists the reserved blocks of group 0, and
    /// each of those lists its backups. The double indirect block is `top`, or else a new one.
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
        let mut raw = self.system_inode(self.clock.now);
        raw.set_flag(InodeFlags::EXTENTS, false);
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
