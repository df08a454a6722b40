//! An ext file system being changed. Bitmaps, counts and counters are worked out once, at the end.

use std::collections::{BTreeMap, BTreeSet};
use std::mem::offset_of;
use std::sync::Arc;

use fsaudit_formats::ext::{EXT4_GOOD_OLD_INODE_SIZE, EXT4_GOOD_OLD_REV, RawInode, encode_time};
use fsaudit_formats::rows::{
    ExtSuperblock, Features, FileKind, FileSystem, Group, InodeRows, RowSource,
};
use fsaudit_formats::{
    BlockNo, FileTime, GroupNo, InodeNo, Layout, Overlay, Run, RunSet, Structures, Timestamp, Uuid,
};
use fsaudit_tree::NodeId;
use zerocopy::little_endian::U32;

use super::allocator::Allocator;
use crate::error::{Result, Shortage, Uneditable, Unstorable};
use crate::plan::NewData;
use crate::{Clock, Original, Plan};

/// Features whose bookkeeping the editor does not do.
const UNSUPPORTED: Features = Features::BIGALLOC
    .union(Features::SHARED_BLOCKS)
    .union(Features::READ_ONLY);

pub struct Editor {
    pub disk: Structures<'static>,
    pub data: NewData,
    pub ext: ExtSuperblock,
    pub blocks: Allocator<BlockNo>,
    pub inodes: Allocator<InodeNo>,
    pub clock: Clock,
    /// For the next tree that is written.
    pub placed: Option<Placed>,
    /// Groups whose block bitmap must be written even if no bit changed.
    pub(super) unwritten_block_bitmaps: BTreeSet<GroupNo>,
    /// Groups whose inode bitmap must be written even if no bit changed.
    pub(super) unwritten_inode_bitmaps: BTreeSet<GroupNo>,
    /// Features that must not be switched on for the sake of a file.
    pub(super) declined: Features,
    /// Whether extent trees must fit in the inode, as COS needs.
    pub(super) is_shallow: bool,
    pub(super) free_before: FreeSpace,
    /// Whether the label, the UUID or the size has changed, which the backups hold too.
    pub(super) has_stale_backups: bool,
    /// The UUID that the file system gets at the end.
    pub(super) new_uuid: Option<Uuid>,
    /// The inodes that this edit has made for values of attributes, with those values, by their hashes.
    pub(super) new_values: BTreeMap<u32, (InodeNo, Vec<u8>)>,
    /// Whether the edit ends by erasing all that no file holds.
    pub(super) trims: bool,
}

/// A file that takes blocks which are already allocated, in place of its content.
pub struct Placed {
    pub node: NodeId,
    pub blocks: Vec<Run<BlockNo>>,
}

pub struct FreeSpace {
    pub blocks: RunSet<BlockNo>,
    pub inodes: RunSet<InodeNo>,
}

impl Editor {
    pub fn open(original: &Original) -> Result<Self> {
        let volume = original.image.volume();
        let ext = volume.ext.clone().ok_or(Uneditable::NotExt)?;
        if ext.features.intersects(UNSUPPORTED) {
            return Err(Uneditable::Features(ext.features & UNSUPPORTED).into());
        }
        let layout = original.image.layout()?.clone();
        let overlay = Overlay::new(Arc::clone(&original.device), layout.block_size);
        let disk = Structures::new(overlay, layout, volume.groups.clone())?;
        let free = FreeSpace {
            blocks: volume.free_blocks.clone(),
            inodes: volume.free_inodes.clone(),
        };
        Ok(Self::new(disk, ext, free, Clock::read()?))
    }

    pub fn new(
        disk: Structures<'static>,
        ext: ExtSuperblock,
        free: FreeSpace,
        clock: Clock,
    ) -> Self {
        Self {
            data: NewData::beside(&disk.overlay),
            disk,
            ext,
            blocks: Allocator::new(&free.blocks, Shortage::Blocks),
            inodes: Allocator::new(&free.inodes, Shortage::Inodes),
            clock,
            placed: None,
            unwritten_block_bitmaps: BTreeSet::new(),
            unwritten_inode_bitmaps: BTreeSet::new(),
            declined: Features::empty(),
            is_shallow: false,
            free_before: free,
            has_stale_backups: false,
            new_uuid: None,
            new_values: BTreeMap::new(),
            trims: false,
        }
    }

    pub fn layout(&self) -> &Layout {
        &self.disk.layout
    }

    pub fn is_ext2s(&self) -> bool {
        self.disk.superblock.file_system() == FileSystem::Ext2s
    }

    /// Switches on a feature that a file needs, as Linux does.
    pub(super) fn require(&mut self, feature: Features) -> Result<()> {
        if self.declined.intersects(feature) || self.ext.revision == EXT4_GOOD_OLD_REV {
            return Err(Unstorable::NeedsFeature(feature).into());
        }
        self.disk.layout.features |= feature;
        Ok(())
    }

    /// Allocates a block and fills it with zeros.
    pub fn new_block(&mut self) -> Result<BlockNo> {
        let block = self.blocks.take_one()?;
        self.disk
            .overlay
            .put(block, vec![0; self.layout().block_len()]);
        Ok(block)
    }

    /// Gives up a reference to `blocks`. On ext2s, the count at the end shows whether it was the
    /// last. A cluster may have other blocks in use, so only a repair's count frees it.
    pub fn release(&mut self, blocks: Run<BlockNo>) {
        if !self.is_ext2s() && self.layout().blocks_per_cluster == 1 {
            self.free(blocks);
        }
    }

    pub(super) fn free(&mut self, blocks: Run<BlockNo>) {
        self.disk.overlay.forget(blocks);
        self.data.forget(blocks);
        self.blocks.give(blocks);
    }

    /// Frees an inode and the blocks that it maps. It keeps its size and pointers.
    pub(super) fn free_inode(&mut self, rows: &InodeRows, raw: &mut RawInode) {
        raw.i_links_count.set(0);
        // A smaller number would pass for a link of the orphan list.
        raw.i_dtime
            .set(self.clock.seconds().max(self.layout().inodes));
        rows.each_mapped(self.layout().block_size, |mapped| {
            self.release(mapped.blocks().unwrap_or_default());
        });
        if raw.mode().kind() == FileKind::Directory {
            self.group_of(rows.number).directories -= 1;
        }
        self.inodes.give(Run::one(rows.number));
    }

    /// The groups from `first` on have no bitmaps yet. With checksums, most can go on without.
    pub(super) fn note_new_groups(&mut self, first: GroupNo) {
        let layout = self.layout().clone();
        // The last bitmap has padding, which Linux would not work out.
        self.unwritten_block_bitmaps.insert(layout.last_group());
        if !layout.has_group_checksums() {
            let groups = || layout.groups().skip(first.position());
            self.unwritten_block_bitmaps.extend(groups());
            self.unwritten_inode_bitmaps.extend(groups());
        }
    }

    pub(super) fn into_plan(self) -> Plan {
        Plan {
            overlay: self.disk.overlay,
            data: self.data,
        }
    }

    pub(super) fn group_of(&mut self, inode: InodeNo) -> &mut Group {
        let index = self.layout().group_of_inode(inode);
        // Its counts may change though no bit does, if an inode is freed and taken again.
        self.unwritten_inode_bitmaps.insert(index);
        &mut self.disk.groups[index.position()]
    }

    /// A time's field and its `_extra` field. Without that, times end in 2038.
    pub fn encode_time(&self, time: FileTime) -> (U32, U32) {
        let is_large = self.layout().inode_len() > EXT4_GOOD_OLD_INODE_SIZE;
        encode_time(if is_large { time } else { without_extra(time) })
    }

    /// The time to give an inode that exists, which may be too small for all of it.
    pub(super) fn time_for(&self, raw: &RawInode, time: FileTime) -> (U32, U32) {
        const EXTRA_TIMES_END: usize =
            offset_of!(RawInode, i_atime_extra) - EXT4_GOOD_OLD_INODE_SIZE;
        let has_room = usize::from(raw.i_extra_isize.get()) >= EXTRA_TIMES_END;
        encode_time(if has_room { time } else { without_extra(time) })
    }

    /// Sets the change time.
    pub fn mark_changed(&self, raw: &mut RawInode) {
        (raw.i_ctime, raw.i_ctime_extra) = self.time_for(raw, self.clock.now);
    }

    /// Sets the modification time and the change time.
    pub fn mark_modified(&self, raw: &mut RawInode) {
        self.mark_changed(raw);
        (raw.i_mtime, raw.i_mtime_extra) = self.time_for(raw, self.clock.now);
    }
}

fn without_extra(time: FileTime) -> FileTime {
    Timestamp(time.seconds.0.min(i32::MAX.into())).into()
}
