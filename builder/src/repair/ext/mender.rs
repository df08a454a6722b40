//! What a stage for ext works with, and the questions about inodes and findings that several stages
//! ask.

use std::fmt::Display;
use std::io;

use fsaudit_auditor::Finding;
use fsaudit_formats::ext::extent::{EXT4_EXT_MAGIC, RawExtent, RawHeader};
use fsaudit_formats::ext::{BlockChecksum, RawInode, RawSuperblock, Seed};
use fsaudit_formats::rows::{
    EntryType, Features, FileKind, Hex, Inode, InodeFlags, InodeRows, Volume,
};
use fsaudit_formats::{
    BlockNo, Convert, Device, FileMap, InodeNo, Layout, Run, RunSet, Structures, load,
};
use zerocopy::IntoBytes;

use crate::Clock;
use crate::error::{Result, Shortage, Uneditable};
use crate::ext::{Allocator, Editor, FreeSpace};
use crate::repair::state::{InUse, StagePlan, State, is_about_pointer, is_any};
use crate::repair::step::{Step, Steps};

/// With fewer blocks than this that the bitmaps too call free, the others are handed out as well.
const COMFORTABLE_BLOCKS: u64 = 64;

/// Rows and findings are those from before the stage, and the editor has its changes.
pub(super) struct Mender<'a> {
    pub state: &'a State,
    pub usage: &'a InUse,
    pub volume: &'a Volume,
    pub layout: &'a Layout,
    pub metadata: RunSet<BlockNo>,
    pub editor: Editor,
    pub steps: Steps,
}

impl<'a> Mender<'a> {
    pub fn run(state: &'a State, work: fn(&mut Self) -> Result<()>) -> Result<StagePlan> {
        let volume = state.volume();
        let layout = state.layout()?;
        let ext = volume.ext.clone().ok_or(Uneditable::NotExt)?;
        let StagePlan { overlay, steps, .. } = state.draft(layout.block_size);
        let disk = Structures::new(overlay, layout.clone(), volume.groups.clone())?;
        let usage = state.usage()?;
        let free = FreeSpace {
            blocks: RunSet::default(),
            inodes: RunSet::from(layout.all_inodes()).minus(&usage.inodes),
        };
        let mut mender = Self {
            state,
            volume,
            usage,
            metadata: layout.all_metadata(&volume.groups),
            layout,
            editor: Editor::new(disk, ext, free, Clock::read()?),
            steps,
        };
        mender.offer_blocks(&RunSet::default());
        work(&mut mender)?;
        Ok(StagePlan {
            overlay: mender.editor.disk.overlay,
            steps: mender.steps,
            size: None,
        })
    }

    /// The blocks that nothing holds.
    pub fn unheld(&self) -> RunSet<BlockNo> {
        RunSet::from(self.layout.all_blocks()).minus(&self.usage.blocks)
    }

    /// Lets the editor allocate what nothing holds, but for `spared`. A block that only the bitmap
    /// calls used may be lost data, and is taken last. Returns how many there are.
    pub fn offer_blocks(&mut self, spared: &RunSet<BlockNo>) -> u64 {
        let unheld = self.unheld().minus(spared);
        let undisputed = unheld.intersection(&self.volume.free_blocks);
        let is_short = undisputed.count() < COMFORTABLE_BLOCKS && self.usage.is_complete;
        let offered = if is_short { unheld } else { undisputed };
        self.editor.blocks = Allocator::new(&offered, Shortage::Blocks)
            .in_clusters_of(self.layout.blocks_per_cluster);
        offered.count()
    }

    /// Lists `step`, which changes `field` from `old` to `new`.
    pub fn log(&mut self, step: Step, field: impl Display, old: impl Display, new: impl Display) {
        self.steps.add(step.change(field, old, new));
    }

    pub fn disk(&mut self) -> &mut Structures<'static> {
        &mut self.editor.disk
    }

    pub fn rows(&self, inode: InodeNo) -> Result<InodeRows> {
        Ok(self.state.image.inode(inode)?)
    }

    pub fn exists(&self, inode: InodeNo) -> bool {
        self.layout.all_inodes().contains(inode)
    }

    pub fn raw(&self, inode: InodeNo) -> io::Result<RawInode> {
        self.editor.disk.inode(inode)
    }

    pub fn update(&mut self, inode: InodeNo, change: impl FnOnce(&mut RawInode)) -> Result<()> {
        Ok(self.editor.disk.update_inode(inode, change)?)
    }

    /// Gives an inode a new map, of the kind that its flags call for.
    pub fn write_map(&mut self, inode: InodeNo, map: &FileMap) -> Result<()> {
        let mut raw = self.raw(inode)?;
        let Editor { disk, blocks, .. } = &mut self.editor;
        map.write(disk, inode, &mut raw, blocks)?;
        self.update(inode, |old| *old = raw)
    }

    /// Makes an inode as if it had never been used.
    pub fn blank(&mut self, inode: InodeNo) -> Result<()> {
        self.editor.disk.slot(inode)?.fill(0);
        Ok(())
    }

    /// A smaller number would pass for a link of the orphan list.
    pub fn deletion_time(&self) -> u32 {
        self.editor.clock.seconds().max(self.layout.inodes)
    }

    /// A block as it was before the stage.
    pub fn old_block(&self, block: BlockNo) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; self.layout.block_len()];
        let offset = self.layout.offset(block);
        self.state.overlay.read_at(offset, &mut bytes)?;
        Ok(bytes)
    }

    /// How many bytes a block has before the zeros at its end.
    pub fn data_length(&self, block: BlockNo) -> io::Result<u64> {
        let last = self.old_block(block)?.iter().rposition(|&byte| byte != 0);
        Ok(last.map_or(0, |last| last + 1).to_u64())
    }

    /// Whether a file may hold `blocks`.
    pub fn may_hold(&self, blocks: Run<BlockNo>) -> bool {
        self.layout.may_point_to(blocks) && !self.metadata.overlaps(blocks)
    }

    pub fn may_hold_block(&self, block: BlockNo) -> bool {
        self.may_hold(Run::one(block))
    }

    pub fn kind(&self, inode: InodeNo) -> io::Result<FileKind> {
        Ok(self.raw(inode)?.mode().kind())
    }

    /// The type that an entry for `inode` should have.
    pub fn entry_type(&self, inode: InodeNo) -> io::Result<EntryType> {
        Ok(self.layout.entry_type(self.kind(inode)?))
    }

    /// The map of `inode` as it was before the stage.
    pub fn old_map(&self, inode: InodeNo) -> Result<FileMap> {
        Ok(FileMap::of(&self.rows(inode)?, self.layout))
    }

    /// The file system's seed, if metadata has checksums.
    pub fn checksums(&self) -> Option<Seed> {
        self.editor.disk.superblock.checksums()
    }

    /// The seed for the checksums of the blocks of `inode`.
    pub fn seed(&self, inode: InodeNo) -> io::Result<Option<Seed>> {
        Ok(self.editor.disk.seed(inode, &self.raw(inode)?))
    }

    pub fn update_superblock(&mut self, change: impl FnOnce(&mut RawSuperblock)) -> Result<()> {
        Ok(self.editor.disk.update_superblock(change)?)
    }

    pub fn set_feature(&mut self, feature: Features, is_on: bool) -> Result<()> {
        self.update_superblock(|raw| {
            let mut features = raw.features();
            features.set(feature, is_on);
            raw.set_features(features);
        })
    }

    /// Switches a feature, as the change of `step`.
    pub fn switch(&mut self, step: Step, feature: Features, is_on: bool) -> Result<()> {
        let word = |is_on| if is_on { "on" } else { "off" };
        if self.disk().superblock.features().contains(feature) != is_on {
            self.set_feature(feature, is_on)?;
            self.log(step, feature, word(!is_on), word(is_on));
        }
        Ok(())
    }

    /// Clears a flag of an inode, as the change of `step`.
    pub fn clear_flag(&mut self, step: Step, inode: InodeNo, flag: InodeFlags) -> Result<()> {
        self.set_flags(step, inode, self.raw(inode)?.flags() - flag)
    }

    /// Gives an inode other flags, as the change of `step`.
    pub fn set_flags(&mut self, step: Step, inode: InodeNo, flags: InodeFlags) -> Result<()> {
        let old = self.raw(inode)?.flags();
        if old != flags {
            self.update(inode, |raw| raw.i_flags.set(flags.bits()))?;
            self.log(step, "i_flags", Hex(old.bits()), Hex(flags.bits()));
        }
        Ok(())
    }
}

/// The fields of an inode, which are all 0 if the inode is not in use.
pub(super) fn fields_of(rows: &InodeRows) -> Inode {
    rows.inode.clone().unwrap_or_default()
}

/// Whether `block` has a checksum, and the right one.
pub(super) fn fits(block: &[u8], checksum: Option<BlockChecksum>) -> bool {
    checksum.is_some_and(|sum| sum.stored(block) == sum.computed)
}

pub(super) fn has_extent_header(raw: &RawInode) -> bool {
    load::<RawHeader>(raw.i_block.as_bytes()).eh_magic == EXT4_EXT_MAGIC
}

/// Where the first extent or the first pointer of an inode leads.
pub(super) fn first_block(raw: &RawInode, has_extents: bool) -> BlockNo {
    match has_extents {
        true => load::<RawExtent>(&raw.i_block.as_bytes()[size_of::<RawHeader>()..]).start(),
        false => BlockNo(raw.i_block[0].get().into()),
    }
}

pub(super) fn is_about_map(finding: &Finding) -> bool {
    is_about_pointer(finding) || is_any!(finding, ExtentInvalid | ExtentNodeWrong | InodeBlockMap)
}

pub(super) fn is_about_content(finding: &Finding) -> bool {
    is_any!(
        finding,
        DirectoryMalformed | DirectoryNoChecksum | DirectoryHole
    ) || is_any!(finding, DotMissing | EntryName | EntryDuplicate)
        || is_any!(finding, HtreeInvalid | HtreeMisplaced)
}
