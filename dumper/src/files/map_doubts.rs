//! Works out from an inode's rows which of its blocks its map gives reliably.
//!
//! The auditor says what is wrong with a map. This says only what that does to the content.

use std::collections::BTreeMap;

use foldhash::HashSet;
use fsaudit_formats::ext::extent::{self, LOGICAL_BLOCKS};
use fsaudit_formats::rows::{
    Features, FileKind, FileSystem, Inode, InodeFlags, InodeRows, Mapped, Part, Storage, Volume,
};
use fsaudit_formats::{BlockNo, Cause, InodeNo, Layout, LogicalBlock, Run, RunSet};

/// What a map is held against.
pub(super) struct Bounds<'a> {
    pub layout: &'a Layout,
    metadata: &'a RunSet<BlockNo>,
    present_blocks: u64,
    /// Only there is an indirect block followed more than once.
    is_ext2s: bool,
}

impl<'a> Bounds<'a> {
    pub fn new(volume: &Volume, layout: &'a Layout, metadata: &'a RunSet<BlockNo>) -> Self {
        let image_bytes = volume.header.as_ref().map(|header| header.image_bytes);
        Self {
            layout,
            metadata,
            present_blocks: image_bytes.map_or(u64::MAX, |bytes| bytes / layout.block_bytes()),
            is_ext2s: volume.file_system() == FileSystem::Ext2s,
        }
    }
}

/// For each cause, the logical blocks that it puts in doubt.
pub(super) type MapDoubts = BTreeMap<Cause, RunSet<LogicalBlock>>;

pub(super) fn find(rows: &InodeRows, inode: &Inode, bounds: &Bounds<'_>) -> MapDoubts {
    let mut finder = DoubtFinder {
        rows,
        bounds,
        doubts: BTreeMap::new(),
        mapped: Vec::new(),
        held_blocks: 0,
        hole_cause: None,
        followed: HashSet::default(),
    };
    rows.each_mapped(bounds.layout.block_size, |it| finder.look_at(inode, it));
    finder.check_tree();
    finder.check_inode(inode);

    let mapped: RunSet<_> = std::mem::take(&mut finder.mapped).into_iter().collect();
    if let Some(cause) = finder.hole_cause
        && inode.storage != Storage::Inline
    {
        let explained: RunSet<_> = finder.doubts.values().flatten().copied().collect();
        for hole in mapped.union(&explained).gaps(everything()) {
            finder.doubt(cause, hole);
        }
    }
    let as_set = |(cause, runs)| (cause, RunSet::from_iter(runs));
    finder.doubts.into_iter().map(as_set).collect()
}

fn everything() -> Run<LogicalBlock> {
    Run::between(0, u64::MAX)
}

struct DoubtFinder<'a> {
    rows: &'a InodeRows,
    bounds: &'a Bounds<'a>,
    doubts: BTreeMap<Cause, Vec<Run<LogicalBlock>>>,
    /// The logical blocks that have data, written or not.
    mapped: Vec<Run<LogicalBlock>>,
    /// At least as many blocks as the map holds.
    held_blocks: u64,
    /// Set if a fault of unknown reach may have turned data into holes.
    hole_cause: Option<Cause>,
    /// The blocks of the map that have been met.
    followed: HashSet<BlockNo>,
}

impl DoubtFinder<'_> {
    fn doubt(&mut self, cause: Cause, blocks: Run<LogicalBlock>) {
        if !blocks.is_empty() {
            blocks.append_to(self.doubts.entry(cause).or_default());
        }
    }

    fn doubt_holes(&mut self, cause: Cause) {
        self.hole_cause.get_or_insert(cause);
    }

    fn look_at(&mut self, inode: &Inode, mapped: Mapped) {
        let layout = self.bounds.layout;
        let blocks = mapped.blocks().unwrap_or_default();
        let held = layout.whole_clusters(blocks).len();
        self.held_blocks = self.held_blocks.saturating_add(held);
        // The resize inode rightly holds metadata.
        let may_hold_metadata =
            self.rows.number < layout.first_inode && inode.kind() != FileKind::Directory;
        let is_reserved = !may_hold_metadata && self.bounds.metadata.overlaps(blocks);
        let is_valid = layout.may_point_to(blocks) && !is_reserved;
        let present = self.bounds.present_blocks.saturating_sub(blocks.start());

        if let Some(data) = mapped.data() {
            self.mapped.push(data);
            if !is_valid {
                self.doubt(Cause::InvalidPointer, data);
            } else if !mapped.unwritten {
                let lost = Run::between(data.start().saturating_add(present), data.end());
                self.doubt(Cause::PastTheEnd, lost);
            }
            return;
        }
        let is_repeat = !self.followed.insert(blocks.first());
        let cause = if !is_valid {
            Cause::InvalidPointer
        } else if present == 0 {
            Cause::PastTheEnd
        } else if is_repeat && !self.bounds.is_ext2s {
            Cause::MalformedMap
        } else {
            return;
        };
        if inode.storage == Storage::Extents {
            self.doubt_holes(cause);
        } else {
            let span = mapped.level.span(layout.pointers_per_block());
            self.doubt(cause, Run::new(mapped.logical, span));
        }
    }

    fn check_tree(&mut self) {
        let (rows, block_len) = (self.rows, self.bounds.layout.block_len());
        let mut read_nodes = rows.extent_nodes.iter().filter(|node| node.read);
        if read_nodes.any(|node| extent::defect_of(rows, node, block_len).is_some()) {
            self.doubt_holes(Cause::MalformedMap);
        }
        let mut end = 0;
        for extent in &rows.extents {
            let data = Run::new(extent.logical, extent.count.into());
            if data.is_empty() || data.start() < end {
                // The extent may belong anywhere, and what it overlaps may be its own.
                self.doubt(Cause::MalformedMap, data);
                self.doubt_holes(Cause::MalformedMap);
            }
            end = end.max(data.end());
        }
    }

    fn check_inode(&mut self, inode: &Inode) {
        let layout = self.bounds.layout;
        let is_about_map = |part| matches!(part, Part::Inode | Part::MapBlock);
        // A wrong checksum in MiniVSFS is a builder's slip, and no driver reads them.
        if !layout.is_mini() && self.rows.checksums.iter().any(|row| is_about_map(row.part)) {
            self.doubt(Cause::WrongChecksum, everything());
        }
        if inode.flagged(InodeFlags::INLINE_DATA) && inode.storage != Storage::Inline {
            // The inode's pointers are probably text.
            self.doubt(Cause::MalformedMap, everything());
        }
        let reach = if inode.storage == Storage::Extents {
            LOGICAL_BLOCKS
        } else {
            layout.mappable_blocks()
        };
        self.doubt(Cause::MissingBlocks, Run::between(reach, u64::MAX));

        let may_have_holes = match inode.kind() {
            _ if layout.is_mini() => false,
            FileKind::Directory => layout.has(Features::LARGE_DIR),
            FileKind::Symlink => false,
            _ => true,
        };
        let held = self
            .attribute_blocks(inode)
            .saturating_add(self.held_blocks);
        if !may_have_holes || inode.sectors > held.saturating_mul(layout.sectors_per_block()) {
            self.doubt_holes(Cause::MissingBlocks);
        }
    }

    /// What else counts among an inode's sectors.
    fn attribute_blocks(&self, inode: &Inode) -> u64 {
        let layout = self.bounds.layout;
        let attributes = self.rows.xattrs.iter();
        let values = attributes.filter(|row| row.value_inode != InodeNo::NONE);
        let value_blocks = values.map(|row| layout.allocation_for(row.value_size.into()));
        let own_blocks = u64::from(inode.xattr_block != BlockNo::NONE)
            + u64::from(self.rows.translator.is_some());
        value_blocks.sum::<u64>() + own_blocks * u64::from(layout.blocks_per_cluster)
    }
}
