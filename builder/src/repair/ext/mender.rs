//! What a stage works with.

use std::io;

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{
    BlockDuplicate, BlockInvalid, BlockReserved, DirectoryHole, DirectoryMalformed,
    DirectoryNoChecksum, DotMissing, EntryDuplicate, EntryName, ExtentInvalid, ExtentNodeWrong,
    HtreeInvalid, HtreeMisplaced, InodeBlockMap,
};
use fsaudit_formats::ext::RawInode;
use fsaudit_formats::ext::extent::{EXT4_EXT_MAGIC, RawHeader};
use fsaudit_formats::rows::{Features, Hex, InodeFlags, InodeRows};
use fsaudit_formats::{
    BlockNo, Convert, Device, FileMap, InodeNo, Layout, Run, RunSet, Structures, load,
};
use zerocopy::IntoBytes;

use crate::Clock;
use crate::error::{Result, Shortage, Uneditable};
use crate::ext::{Allocator, Editor, FreeSpace};
use crate::repair::state::{Draft, State, Usage};
use crate::repair::step::{Step, Steps};

/// With fewer blocks than this that the bitmaps too call free, the others are handed out as well.
const COMFORTABLE_BLOCKS: u64 = 64;

/// Rows and findings are those from before the stage, and the editor has its changes.
pub(super) struct Mender<'a> {
    pub state: &'a State,
    pub usage: &'a Usage,
    pub layout: Layout,
    pub metadata: RunSet<BlockNo>,
    pub editor: Editor,
    pub steps: Steps,
}

impl<'a> Mender<'a> {
    pub fn run(state: &'a State, work: fn(&mut Self) -> Result<()>) -> Result<Draft> {
        let volume = state.volume();
        let layout = state.layout()?;
        let ext = volume.ext.clone().ok_or(Uneditable::NotExt)?;
        let disk = Structures::new(
            state.draft(layout.block_size).overlay,
            layout.clone(),
            volume.groups.clone(),
        )?;
        let usage = state.usage()?;
        let free = FreeSpace {
            blocks: RunSet::default(),
            inodes: RunSet::from(layout.all_inodes()).minus(&usage.inodes),
        };
        let mut mender = Self {
            state,
            usage,
            metadata: layout.all_metadata(&volume.groups),
            layout,
            editor: Editor::new(disk, ext, free, Clock::read()?),
            steps: Steps::default(),
        };
        mender.offer_blocks(&RunSet::default());
        work(&mut mender)?;
        Ok(Draft {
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
        let undisputed = unheld.intersection(&self.state.volume().free_blocks);
        let is_short = undisputed.count() < COMFORTABLE_BLOCKS && self.usage.is_complete;
        let offered = if is_short { unheld } else { undisputed };
        self.editor.blocks = Allocator::new(&offered, Shortage::Blocks)
            .in_clusters_of(self.layout.blocks_per_cluster);
        offered.count()
    }

    pub fn log(&mut self, step: Step) {
        self.steps.add(step);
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
        map.write(
            &mut self.editor.disk,
            inode,
            &mut raw,
            &mut self.editor.blocks,
        )?;
        self.update(inode, |old| *old = raw)
    }

    /// Makes it as if it had never been used.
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
        self.state
            .overlay
            .read_at(self.layout.offset(block), &mut bytes)?;
        Ok(bytes)
    }

    /// How many bytes a block has before the zeros at its end.
    pub fn data_length(&self, block: BlockNo) -> io::Result<u64> {
        let bytes = self.old_block(block)?;
        Ok(bytes
            .iter()
            .rposition(|&byte| byte != 0)
            .map_or(0, |last| last + 1)
            .to_u64())
    }

    /// Whether a file may hold them.
    pub fn may_hold(&self, blocks: Run<BlockNo>) -> bool {
        self.layout.may_point_to(blocks) && !self.metadata.overlaps(blocks)
    }

    pub fn set_feature(&mut self, feature: Features, is_on: bool) -> Result<()> {
        Ok(self.editor.disk.update_superblock(|raw| {
            let mut features = raw.features();
            features.set(feature, is_on);
            raw.set_features(features);
        })?)
    }
}

pub(super) fn has_extent_header(raw: &RawInode) -> bool {
    load::<RawHeader>(raw.i_block.as_bytes()).eh_magic == EXT4_EXT_MAGIC
}

pub(super) fn clear_flag(
    mender: &mut Mender<'_>,
    step: Step,
    inode: InodeNo,
    flag: InodeFlags,
) -> Result<()> {
    let flags = mender.raw(inode)?.flags() - flag;
    set_flags(mender, step, inode, flags)
}

pub(super) fn set_flags(
    mender: &mut Mender<'_>,
    step: Step,
    inode: InodeNo,
    flags: InodeFlags,
) -> Result<()> {
    let old = mender.raw(inode)?.flags();
    if old != flags {
        mender.update(inode, |raw| raw.i_flags.set(flags.bits()))?;
        mender.log(step.change("i_flags", Hex(old.bits()), Hex(flags.bits())));
    }
    Ok(())
}

pub(super) fn is_about_map(finding: &Finding) -> bool {
    let of_pointer = finding.is::<BlockInvalid>()
        || finding.is::<BlockReserved>()
        || finding.is::<BlockDuplicate>();
    of_pointer
        || finding.is::<ExtentInvalid>()
        || finding.is::<ExtentNodeWrong>()
        || finding.is::<InodeBlockMap>()
}

pub(super) fn is_about_content(finding: &Finding) -> bool {
    let of_blocks = finding.is::<DirectoryMalformed>()
        || finding.is::<DirectoryNoChecksum>()
        || finding.is::<DirectoryHole>();
    let of_names =
        finding.is::<DotMissing>() || finding.is::<EntryName>() || finding.is::<EntryDuplicate>();
    of_blocks || of_names || finding.is::<HtreeInvalid>() || finding.is::<HtreeMisplaced>()
}
