//! Turns a blueprint into a plan that has passed both gates.

use std::sync::Arc;

use fsaudit_dumper::containers::Window;
use fsaudit_formats::ext::{EXT4_RESIZE_INO, RawSuperblock};
use fsaudit_formats::rows::{EXT4_DIND_BLOCK, Features, RowSource};
use fsaudit_formats::{
    BlockNo, Convert, Device, GroupNo, InodeNo, Overlay, Resized, Run, RunSet, Structures, ext,
    store,
};

use super::blueprint::Blueprint;
use crate::conservation::{Proposal, verify_relocation};
use crate::error::{Result, Shortage};
use crate::ext::{Allocator, Editor, FreeSpace};
use crate::plan::each_in_use;
use crate::{Clock, Plan};

/// After so many inodes, the blocks that they have changed are packed.
const INODES_BETWEEN_PACKING: u32 = 1 << 15;

impl Blueprint<'_> {
    pub fn plan(&self) -> Result<Plan> {
        let image = &self.original.image;
        let mut editor = self.editor()?;
        self.write_descriptors(&mut editor)?;
        let only_adds = self.blocks.iter().len() == 0 && !self.trims;
        if !only_adds {
            let mut count = 0u32;
            each_in_use(image, |rows| {
                count += 1;
                if count.is_multiple_of(INODES_BETWEEN_PACKING) {
                    editor.disk.overlay.pack_all();
                }
                match rows.number {
                    EXT4_RESIZE_INO => Ok(()),
                    _ => self.relocate(&mut editor, rows),
                }
            })?;
        }
        self.follow_system_files(&mut editor)?;
        let plan = editor.finish()?.plan;
        let proposal = Proposal::without_effect(plan);
        // The gate of an edit reads only the files whose blocks are written to.
        match only_adds {
            true => proposal.verify_edit(image)?,
            false => verify_relocation(&proposal.plan, image, &self.blocks, &self.inodes)?,
        }
        Ok(proposal.plan)
    }

    /// The old file system at its new length, with each block that moves in its new place too.
    fn moved_bytes(&self) -> Arc<dyn Device> {
        let (layout, size) = (&self.new.layout, self.size());
        let device = Window::new(Arc::clone(&self.original.device), 0, self.original.size());
        let both = Resized {
            size: size.max(device.size()),
            device,
        };
        let mut device = Overlay::new(Arc::new(both), layout.block_size);
        for (from, to) in self.blocks.iter() {
            let bytes = layout.offset(to)..layout.offset(to + from.len());
            device.redirect(bytes, layout.offset(from.first()));
        }
        Arc::new(Resized { device, size })
    }

    fn editor(&self) -> Result<Editor> {
        let (old, layout) = (&self.old.layout, &self.new.layout);
        let mut overlay = Overlay::new(self.moved_bytes(), layout.block_size);
        let headers = layout.all_headers();
        // Blocks that become a part of a header lose what they held.
        let taken = headers.minus(&old.all_headers());
        let zeros: Arc<[u8]> = vec![0; layout.block_len()].into();
        for block in taken.within(old.all_blocks()).flat_map(Run::iter) {
            overlay.put(block, Arc::clone(&zeros));
        }
        let place = overlay.bytes(ext::SUPERBLOCK_OFFSET, size_of::<RawSuperblock>())?;
        store(place, &self.new.raw);

        let volume = self.original.image.volume();
        let added = RunSet::from(Run::between(old.blocks, layout.blocks)).minus(&headers);
        let added_inodes = Run::between(old.all_inodes().end(), layout.all_inodes().end());
        let free_before = FreeSpace {
            blocks: volume.free_blocks.union(&added),
            inodes: volume.free_inodes.union(&added_inodes.into()),
        };
        let disk = Structures::new(overlay, layout.clone(), self.groups.clone())?;
        let mut editor = Editor::new(disk, self.new.ext.clone(), free_before, Clock::read()?);
        editor.blocks = Allocator::new(&self.free.blocks, Shortage::Blocks);
        editor.inodes = Allocator::new(&self.free.inodes, Shortage::Inodes);
        (editor.has_stale_backups, editor.trims) = (true, self.trims);
        let overlay = &editor.disk.overlay;
        editor.data.moved = overlay.bytes_of_all(&self.blocks.destinations());
        if self.trims {
            editor.data.spare = overlay.bytes_of_all(&volume.free_blocks);
        }
        Ok(editor)
    }

    /// Writes the whole table again, since its blocks may have other places now.
    fn write_descriptors(&self, editor: &mut Editor) -> Result<()> {
        let (old, layout) = (&self.old.layout, &self.new.layout);
        let length = layout.descriptor_size.to_usize();
        for group in &self.groups {
            let (index, disk) = (group.index, &mut editor.disk);
            if index.0.is_multiple_of(layout.descriptors_per_block()) {
                (disk.overlay).put(layout.descriptor_block(index), vec![0; layout.block_len()]);
            }
            if index.0 < old.group_count {
                let bytes = (self.old.overlay).read_up_to(old.descriptor_offset(index), length)?;
                disk.descriptor(index)?.copy_from_slice(&bytes);
            } else if !layout.has_group_checksums() {
                (disk.overlay).erase(Run::new(group.inode_table, layout.table_blocks()));
            }
            disk.update_descriptor(index, |raw| raw.set(group))?;
            // No bit need change where a file takes over from a table, yet the bitmap must exist.
            if index == old.last_group() || self.vacated.overlaps(layout.group_blocks(index)) {
                editor.unwritten_block_bitmaps.insert(index);
            }
        }
        editor.note_new_groups(GroupNo(old.group_count));
        Ok(())
    }

    /// Mends what the superblock says of inodes and blocks, and makes the resize inode again.
    fn follow_system_files(&self, editor: &mut Editor) -> Result<()> {
        let (raw, ext) = (&mut editor.disk.superblock, &self.new.ext);
        for field in [
            &mut raw.s_usr_quota_inum,
            &mut raw.s_grp_quota_inum,
            &mut raw.s_prj_quota_inum,
            &mut raw.s_orphan_file_inum,
            &mut raw.s_lpf_ino,
        ] {
            field.set(self.inodes.of(InodeNo(field.get())).0);
        }
        if ext.has(Features::MMP) {
            raw.s_mmp_block.set(self.blocks.of(ext.mmp_block).0);
        }
        if ext.has(Features::HAS_JOURNAL) && ext.journal_inode != InodeNo::NONE {
            editor.record_journal(self.inodes.of(ext.journal_inode))?;
        }
        if self.old.layout.has(Features::RESIZE_INODE) {
            let pointer = self.old.inode(EXT4_RESIZE_INO)?.i_block[EXT4_DIND_BLOCK];
            let top = self.blocks.of(BlockNo(pointer.get().into()));
            if ext.has(Features::RESIZE_INODE) {
                return editor.make_resize_inode(Some(top));
            }
            editor.free(Run::one(top));
            (editor.disk).update_slot(EXT4_RESIZE_INO, |slot| slot.fill(0))?;
        }
        Ok(())
    }
}
