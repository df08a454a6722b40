//! Erases all that no file holds.
//!
//! Blocks that nothing reads become holes. A flasher such as bmaptool skips holes, so the free inodes
//! that Linux and e2fsck do read get zeros instead.

use fsaudit_formats::directory::rewrite_records;
use fsaudit_formats::ext::descriptor::Bitmap;
use fsaudit_formats::ext::dirent::{HEADER_SIZE, record_size};
use fsaudit_formats::ext::htree::{KEY_SIZE, RawCountLimit};
use fsaudit_formats::ext::{RawSuperblock, dirent};
use fsaudit_formats::rows::{ExtSuperblock, Features, FileKind, InodeFlags, InodeRows};
use fsaudit_formats::{
    BlockNo, Convert, Device, FileMap, GroupNo, InodeNo, Run, RunSet, is_zero, load,
};

use super::editor::Editor;
use crate::Warning;
use crate::error::Result;
use crate::plan::{each_in_use, image_of};
use crate::warning::Listener;

/// The two hashes that follow a name in a directory that is both encrypted and casefolded.
const HASHES_SIZE: usize = 8;

pub fn warn_of_external_journal(ext: &ExtSuperblock, listener: &Listener) {
    if ext.has(Features::HAS_JOURNAL) && ext.journal_inode == InodeNo::NONE {
        listener.warn(Warning::JournalNotErased);
    }
}

impl Editor {
    /// Has the edit end with a trim. Blocks that were free before it are then written without a log.
    pub fn request_trim(&mut self) {
        self.trims = true;
        self.data.spare = self.disk.overlay.bytes_of_all(&self.free_before.blocks);
    }

    /// Erases all that no file holds. No block can be taken afterwards.
    pub(super) fn trim(&mut self) -> Result<()> {
        let layout = self.layout().clone();
        let planned = self.disk.overlay.clone();
        let image = image_of(&planned)?;
        let has_journal = layout.has(Features::HAS_JOURNAL);
        let journal = InodeNo(self.disk.superblock.s_journal_inum.get());
        let mut unread = Vec::new();
        each_in_use(&image, |rows| {
            rows.each_mapped(layout.block_size, |mapped| {
                let blocks = mapped.blocks().unwrap_or_default();
                if has_journal && rows.number == journal && mapped.data().is_some() {
                    // The journal's first block is its superblock, which says that the rest is empty.
                    let kept = u64::from(mapped.logical.0 == 0);
                    unread.push(Run::between(blocks.start() + kept, blocks.end()));
                } else if mapped.unwritten {
                    unread.push(blocks);
                }
            });
            self.erase_removed_names(rows)
        })?;
        drop(image);
        drop(planned);

        let free_inodes = self.inodes.free();
        for index in layout.groups() {
            unread.push(self.trim_table(index, &free_inodes)?);
            let group = &self.disk.groups[index.position()];
            for which in [Bitmap::Blocks, Bitmap::Inodes] {
                if layout.has_group_checksums() && group.flags.contains(which.uninit()) {
                    unread.push(Run::one(which.block(group)));
                }
            }
        }
        // Only in group 0 do the reserved blocks hold pointers, or may boot code follow the superblock.
        for header in layout.backup_groups().map(|it| layout.header(it)) {
            unread.push(header.reserved_gdt.clip(layout.all_blocks()));
            if let Some(block) = header.superblock {
                self.disk.overlay.block(block)?[size_of::<RawSuperblock>()..].fill(0);
            }
        }
        for blocks in self.blocks.free().union(&RunSet::from_vec(unread)).runs() {
            self.disk.overlay.erase(blocks);
        }
        Ok(())
    }

    fn erase_removed_names(&mut self, rows: &InodeRows) -> Result<()> {
        let Some(inode) = (rows.inode.as_ref()).filter(|it| it.kind() == FileKind::Directory)
        else {
            return Ok(());
        };
        let has_hashes = (inode.flags).contains(InodeFlags::ENCRYPT | InodeFlags::CASEFOLD);
        let block_size = self.layout().block_len();
        let erase = |area: &mut [u8], keys_at: Option<usize>| match keys_at {
            // The root of a hash tree was once a block of entries.
            Some(keys_at) => {
                let RawCountLimit { limit, count } = load(&area[keys_at..]);
                let keys = area[keys_at..]
                    .chunks_mut(KEY_SIZE)
                    .take(limit.get().into());
                keys.skip(count.get().into()).for_each(|key| key.fill(0));
            }
            None => dirent::change_records(area, block_size, |raw, record| {
                if raw.inode == 0 {
                    (raw.name_len, raw.file_type) = (0, 0);
                }
                let name = usize::from(raw.name_len);
                let kept = match has_hashes && name > 0 {
                    true => record_size(name) + HASHES_SIZE,
                    false => HEADER_SIZE + name,
                };
                record.get_mut(kept..).unwrap_or_default().fill(0);
            }),
        };
        let map = FileMap::of(rows, self.layout());
        rewrite_records(&mut self.disk, rows, rows.number, &map, erase)?;
        Ok(())
    }

    /// Gives a group's free inodes zeros, and returns the blocks at the end of its table that are
    /// marked as unused instead.
    fn trim_table(&mut self, index: GroupNo, free: &RunSet<InodeNo>) -> Result<Run<BlockNo>> {
        let layout = self.layout().clone();
        let inodes = layout.group_inodes(index);
        let at_end = free.run_at(inodes.last());
        let at_end = at_end.filter(|_| layout.has_group_checksums());
        let unused = at_end.map_or(0, |it| it.clip(inodes).len());
        let group = &mut self.disk.groups[index.position()];
        let table = Run::new(group.inode_table, layout.table_blocks());
        if unused > group.unused_inodes.into() {
            group.unused_inodes = unused.to_u32();
            let group = group.clone();
            self.disk.update_descriptor(index, |raw| raw.set(&group))?;
        }
        let per_block = u64::from(layout.inodes_per_block());
        let read = Run::new(table.first(), (inodes.len() - unused).div_ceil(per_block));
        for (block, own) in read.iter().zip(inodes.pieces(per_block)) {
            let offset = layout.offset(block);
            if !free.overlaps(own) || self.disk.overlay.is_hole(offset..layout.offset(block + 1)) {
                continue;
            }
            let mut bytes = self.disk.overlay.read(block)?;
            let mut has_changed = false;
            for (inode, slot) in own.iter().zip(bytes.chunks_mut(layout.inode_len())) {
                if !is_zero(slot) && free.contains(inode) {
                    slot.fill(0);
                    has_changed = true;
                }
            }
            if has_changed {
                self.disk.overlay.put(block, bytes);
                self.disk.overlay.pack(block);
            }
        }
        Ok(Run::between(read.end(), table.end()))
    }
}
