//! An ext file system being changed, and how its inodes take and give up blocks. Bitmaps, counts
//! and counters are worked out once, at the end.

use std::collections::{BTreeMap, BTreeSet};
use std::mem::offset_of;
use std::sync::Arc;

use fsaudit_formats::ext::extent::ROOT_CAPACITY;
use fsaudit_formats::ext::{EXT4_GOOD_OLD_INODE_SIZE, EXT4_GOOD_OLD_REV, RawInode, encode_time};
use fsaudit_formats::rows::{
    ExtSuperblock, Features, FileKind, FileSystem, Group, InodeRows, RowSource,
};
use fsaudit_formats::{
    BlockNo, Convert, FileMap, FileTime, GroupNo, InodeNo, Layout, LogicalBlock, Overlay, Run,
    RunSet, Structures, Timestamp, Uuid,
};
use fsaudit_tree::NodeId;
use zerocopy::little_endian::U32;

use super::allocator::Allocator;
use crate::error::{Result, Shortage, Uneditable, Unstorable, refuse_if};
use crate::plan::NewData;
use crate::{Clock, Original};

/// Features whose bookkeeping the editor does not do.
const UNSUPPORTED: Features = Features::BIGALLOC
    .union(Features::SHARED_BLOCKS)
    .union(Features::READ_ONLY);

const MOST_SECTORS: u64 = (1 << 32) - 1;
const MOST_SECTORS_WITH_HUGE_FILE: u64 = (1 << 48) - 1;

pub struct Editor {
    pub disk: Structures<'static>,
    pub data: NewData,
    pub ext: ExtSuperblock,
    pub blocks: Allocator<BlockNo>,
    pub inodes: Allocator<InodeNo>,
    pub clock: Clock,
    /// A file of the next tree that is written, and the allocated blocks that the file takes in
    /// place of its content.
    pub placed: Option<(NodeId, FileMap)>,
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

    /// Gives up a reference to `blocks`. On ext2s, the count at the end shows whether it was the
    /// last. A cluster may have other blocks in use, so only a repair's count frees it.
    pub fn release(&mut self, blocks: Run<BlockNo>) {
        if !self.is_ext2s() && self.layout().blocks_per_cluster == 1 {
            self.free(blocks);
        }
    }

    /// Gives up all the blocks that an inode maps, and those of its map.
    pub(super) fn release_mapped(&mut self, rows: &InodeRows) {
        rows.each_mapped(self.layout().block_size, |mapped| {
            self.release(mapped.blocks().unwrap_or_default());
        });
    }

    /// Writes the fields of an inode, and leaves the attributes in its slot as they are.
    pub(super) fn put_inode(&mut self, inode: InodeNo, raw: RawInode) -> Result<()> {
        Ok(self.disk.update_inode(inode, |old| *old = raw)?)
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
        self.release_mapped(rows);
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

    pub(super) fn group_of(&mut self, inode: InodeNo) -> &mut Group {
        let index = self.layout().group_of_inode(inode);
        // The group's counts may change though no bit does, if an inode is freed and taken again.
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

    /// Allocates blocks for `logical`, and appends them to `runs`.
    pub fn allocate(&mut self, logical: Run<LogicalBlock>, runs: &mut FileMap) -> Result<()> {
        Ok(runs.allocate(logical, &mut self.blocks)?)
    }

    /// Counts `blocks` more among an inode's sectors, or fewer if it is negative.
    pub(super) fn add_sectors(&self, raw: &mut RawInode, blocks: i64) -> Result<()> {
        let layout = self.layout();
        let change = blocks * layout.sectors_per_block().to_i64();
        let sectors = raw.sectors(layout).saturating_add_signed(change);
        let limit = if layout.has(Features::HUGE_FILE) {
            MOST_SECTORS_WITH_HUGE_FILE
        } else {
            MOST_SECTORS
        };
        refuse_if(sectors > limit, Unstorable::Sectors)?;
        raw.set_sectors(sectors);
        Ok(())
    }

    /// Gives an inode without blocks its content in the overlay, where the audit can read it.
    pub(super) fn write_bytes(
        &mut self,
        number: InodeNo,
        raw: &mut RawInode,
        bytes: &[u8],
    ) -> Result<()> {
        raw.set_size(bytes.len().to_u64());
        let block_len = self.layout().block_len();
        let runs = self.give_blocks(number, raw, self.layout().blocks_for(raw.size()))?;
        for ((_, block), part) in runs.blocks().zip(bytes.chunks(block_len)) {
            let mut padded = part.to_vec();
            padded.resize(block_len, 0);
            self.disk.overlay.put(block, padded);
        }
        Ok(())
    }

    /// Gives an inode that has no blocks `length` new ones, without a hole.
    pub(super) fn give_blocks(
        &mut self,
        number: InodeNo,
        raw: &mut RawInode,
        length: u64,
    ) -> Result<FileMap> {
        let mut runs = FileMap::default();
        self.allocate(Run::between(0, length), &mut runs)?;
        self.map(number, raw, &runs).map(|()| runs)
    }

    /// Gives an inode that has no blocks the data in `runs`.
    pub(super) fn map(
        &mut self,
        number: InodeNo,
        raw: &mut RawInode,
        runs: &FileMap,
    ) -> Result<()> {
        if self.is_shallow && runs.extents().len() > ROOT_CAPACITY.into() {
            return Err(Unstorable::Extents(runs.extents().len()).into());
        }
        let map_blocks = runs.write(&mut self.disk, number, raw, &mut self.blocks)?;
        self.add_sectors(raw, (runs.count() + map_blocks).to_i64())
    }
}

fn without_extra(time: FileTime) -> FileTime {
    Timestamp(time.seconds.0.min(i32::MAX.into())).into()
}

/// Refuses to change `inode` if it `uses` a feature that the editor cannot keep right.
pub(super) fn refuse_feature(uses: bool, inode: InodeNo, feature: Features) -> Result<()> {
    refuse_if(uses, Uneditable::InodeFeature { inode, feature })
}
