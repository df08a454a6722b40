//! An ext image being damaged. No victim is picked twice, so that one fault does not hide another.

use std::sync::Arc;

use foldhash::HashSet;
use fsaudit_dumper::{Image, OpenOptions};
use fsaudit_formats::ext::descriptor::Bitmap;
use fsaudit_formats::ext::{RawInode, refmap};
use fsaudit_formats::rows::{
    FileKind, FileSystem, Group, Inode, InodeRows, RowSource, Storage, Volume, each_inode,
};
use fsaudit_formats::{
    BlockNo, Convert, FileMap, GroupNo, InodeNo, Layout, LogicalBlock, Overlay, Run, RunSet,
    Structures, Unit, bitmap, ext,
};

use super::fault::{Attempt, Injector, Miss, Subject};
use crate::error::Result;
use crate::{Original, Plan};

/// A block or an inode is picked among so many of the first that suit.
const CANDIDATE_UNITS: usize = 1000;

pub(super) struct ExtInjector {
    pub image: Image<'static>,
    pub disk: Structures<'static>,
    pub random: fastrand::Rng,
    /// What has been picked, by subject and number.
    taken: HashSet<(Subject, u64)>,
    /// Checksums are corrupted last, since other faults compute them afresh.
    pub corrupted_bitmaps: Vec<(GroupNo, Bitmap)>,
    corrupted_bytes: Vec<u64>,
}

impl Injector for ExtInjector {
    fn open(original: &Original, seed: u64) -> Result<Self> {
        let image = Image::open(Arc::clone(&original.device), &OpenOptions::default())?;
        let layout = image.layout()?.clone();
        let overlay = Overlay::new(Arc::clone(&original.device), layout.block_size);
        let mut injector = Self {
            disk: Structures::new(overlay, layout, image.volume().groups.clone())?,
            image,
            random: fastrand::Rng::with_seed(seed),
            taken: HashSet::default(),
            corrupted_bitmaps: Vec::new(),
            corrupted_bytes: Vec::new(),
        };
        if let Ok(counters) = original.rows_at(refmap::FILE_NAME) {
            injector.claim(Subject::Inode, counters.number.index());
        }
        Ok(injector)
    }

    fn finish(mut self) -> Result<Plan> {
        for (group, which) in self.corrupted_bitmaps {
            self.disk.update_descriptor(group, |raw| {
                raw.set_bitmap_checksum(which, raw.bitmap_checksum(which) ^ 1)
            })?;
        }
        for offset in self.corrupted_bytes {
            self.disk.overlay.bytes(offset, 1)?[0] ^= 1;
        }
        Ok(self.disk.overlay.into())
    }
}

impl ExtInjector {
    pub fn volume(&self) -> &Volume {
        self.image.volume()
    }

    pub fn layout(&self) -> &Layout {
        &self.disk.layout
    }

    /// Has a bit flipped at the end, in the byte so far `within` the structure at `start`.
    pub fn flip_later(&mut self, start: u64, within: usize) {
        self.corrupted_bytes.push(start + within.to_u64());
    }

    pub fn update_inode(
        &mut self,
        inode: InodeNo,
        change: impl FnOnce(&mut RawInode),
    ) -> Attempt<()> {
        Ok(self.disk.update_inode(inode, change)?)
    }

    pub fn is_ext2s(&self) -> bool {
        self.disk.superblock.file_system() == FileSystem::Ext2s
    }

    /// Some file whose inode points to its first block itself, and that block.
    pub fn pick_first_block(&mut self) -> Attempt<(InodeRows, BlockNo)> {
        let (rows, _) = self.pick(FileKind::File, |rows, _| first_block(rows).is_some())?;
        let block = first_block(&rows).ok_or(Miss::NoVictim)?;
        Ok((rows, block))
    }

    /// The block that holds the byte at `offset` of a file.
    pub fn block_at(&self, rows: &InodeRows, offset: u64) -> Attempt<BlockNo> {
        let layout = &self.disk.layout;
        let logical = LogicalBlock(offset / layout.block_bytes());
        let block = FileMap::of(rows, layout).block(logical);
        block.ok_or(Miss::NoVictim)
    }

    /// Claims a victim, and says whether no fault has claimed it before.
    pub fn claim(&mut self, subject: Subject, number: u64) -> bool {
        self.taken.insert((subject, number))
    }

    pub fn is_spare(&self, inode: InodeNo) -> bool {
        !self.taken.contains(&(Subject::Inode, inode.index()))
    }

    /// Picks at random among the choices that `offer` makes for each named inode.
    pub fn choose<T>(
        &mut self,
        offer: impl Fn(&Self, &InodeRows, &Inode, &mut dyn FnMut(T)),
    ) -> Attempt<T> {
        let mut chosen = None;
        let mut seen = 0;
        let mut random = self.random.fork();
        let system = self.volume().ext.as_ref().map(ext::system_files);
        let system = system.unwrap_or_default();
        let is_named = |rows: &InodeRows| match rows.number >= self.disk.layout.first_inode {
            true => rows.ea_inode.is_none() && !system.contains(&rows.number),
            false => rows.number == self.image.root(),
        };
        each_inode(&self.image, |rows| {
            let Some(inode) = rows.inode.as_ref().filter(|_| is_named(rows)) else {
                return;
            };
            offer(self, rows, inode, &mut |choice| {
                // Each offer so far ends up with the same chance, and none has to be kept.
                seen += 1;
                if random.u64(..seen) == 0 {
                    chosen = Some(choice);
                }
            });
        })?;
        chosen.ok_or(Miss::NoVictim)
    }

    pub fn pick(
        &mut self,
        kind: FileKind,
        suits: impl Fn(&InodeRows, &Inode) -> bool,
    ) -> Attempt<(InodeRows, Inode)> {
        let number = self.choose(|injector, rows, inode, offer| {
            if inode.kind() == kind && injector.is_spare(rows.number) && suits(rows, inode) {
                offer(rows.number);
            }
        })?;
        self.take(number)
    }

    pub fn take(&mut self, number: InodeNo) -> Attempt<(InodeRows, Inode)> {
        self.claim(Subject::Inode, number.index());
        let rows = self.image.inode(number)?;
        let inode = rows.inode.clone().ok_or(Miss::NoVictim)?;
        Ok((rows, inode))
    }

    pub fn pick_group(
        &mut self,
        subject: Subject,
        suits: impl Fn(&Layout, &Group) -> bool,
    ) -> Attempt<Group> {
        let groups = self.disk.groups.iter().filter(|group| {
            suits(&self.disk.layout, group)
                && !self.taken.contains(&(subject, group.index.0.into()))
        });
        let groups: Vec<_> = groups.cloned().collect();
        let group = self.random.choice(groups).ok_or(Miss::NoVictim)?;
        self.claim(subject, group.index.0.into());
        Ok(group)
    }

    /// One of `units` in a group whose bitmap has been written.
    fn pick_unit<T: Unit>(
        &mut self,
        subject: Subject,
        which: Bitmap,
        units: &RunSet<T>,
        of_group: fn(&Layout, GroupNo) -> Run<T>,
    ) -> Attempt<T> {
        let (layout, groups) = (self.layout(), self.disk.groups.iter());
        let written = groups.filter(|group| !group.flags.contains(which.uninit()));
        let units = units.intersection(&written.map(|it| of_group(layout, it.index)).collect());
        let step = match which {
            Bitmap::Blocks => layout.blocks_per_cluster.to_usize(),
            Bitmap::Inodes => 1,
        };
        let is_spare = |unit: &T| !self.taken.contains(&(subject, unit.index()));
        let spare = units.units().step_by(step).filter(is_spare);
        let nearby: Vec<_> = spare.take(CANDIDATE_UNITS).collect();
        let unit = self.random.choice(nearby).ok_or(Miss::NoVictim)?;
        self.claim(subject, unit.index());
        Ok(unit)
    }

    pub fn pick_block(&mut self, among: &RunSet<BlockNo>) -> Attempt<BlockNo> {
        self.pick_unit(Subject::Block, Bitmap::Blocks, among, Layout::group_blocks)
    }

    pub fn free_inode(&mut self) -> Attempt<InodeNo> {
        let free = self.volume().free_inodes.clone();
        self.pick_unit(Subject::Inode, Bitmap::Inodes, &free, Layout::group_inodes)
    }

    pub fn mark_block(&mut self, block: BlockNo, is_used: bool) -> Attempt<()> {
        let layout = &self.disk.layout;
        let group = self.disk.layout.group_of_block(block);
        let bit =
            (block.0 - layout.group_span(group).start()) / u64::from(layout.blocks_per_cluster);
        Ok(self.disk.update_bitmap(group, Bitmap::Blocks, |bits| {
            bitmap::set(bits, bit, is_used)
        })?)
    }

    pub fn mark_inode(&mut self, inode: InodeNo, is_used: bool) -> Attempt<()> {
        let group = self.disk.layout.group_of_inode(inode);
        let bit = inode.index() - self.disk.layout.group_inodes(group).start();
        Ok(self.disk.update_bitmap(group, Bitmap::Inodes, |bits| {
            bitmap::set(bits, bit, is_used)
        })?)
    }
}

pub(super) fn has_extents_in_root(rows: &InodeRows) -> bool {
    !rows.extents.is_empty() && rows.extent_nodes.is_empty()
}

fn first_block(rows: &InodeRows) -> Option<BlockNo> {
    let inode = rows.inode.as_ref()?;
    if inode.storage == Storage::Blocks {
        return inode.pointers[0].block();
    }
    let extent = rows.extents.first()?;
    (extent.logical.0 == 0 && has_extents_in_root(rows)).then_some(extent.block)
}
