//! What can be believed of a damaged map, whichever kind it is.

use std::ops::Range;

use foldhash::HashMap;
use fsaudit_auditor::Finding;
use fsaudit_formats::ext::extent::{self, LOGICAL_BLOCKS, NodeDefect};
use fsaudit_formats::rows::{ExtentNode, FileKind, Indirect, InodeRows, Level, Storage};
use fsaudit_formats::{
    BlockNo, Layout, LogicalBlock, Mapping, POINTER_SIZE, Run, RunSet, SECTOR_SIZE,
};

use super::mender::fields_of;

/// The pointers of an inode that lead to indirect blocks.
const INDIRECT_SLOTS: Range<usize> = 12..15;

/// What can be read of a map.
#[derive(Default)]
pub(super) struct ReadableMap {
    /// Within the file system, in ascending order, and without overlap in the file.
    pub mappings: Vec<Mapping>,
    /// What has a pointer or a node that leads nowhere.
    pub holes: Vec<Run<LogicalBlock>>,
    /// Blocks for offsets that an earlier extent has already.
    pub shadowed: Vec<Mapping>,
    /// The file's indirect blocks, or the nodes of its extent tree.
    pub tree: Vec<BlockNo>,
}

pub(super) fn read(rows: &InodeRows, layout: &Layout) -> ReadableMap {
    let fields = fields_of(rows);
    let is_directory = rows.kind() == Some(FileKind::Directory);
    let valid = Run::between(layout.first_data_block.0.max(1), layout.blocks);

    let within_size = Run::between(0, layout.blocks_for(fields.size));
    let mut map = ReadableMap::default();
    let mut stated = Vec::new();
    let noise = under_noise(rows, layout);
    let mut holes: Vec<_> = noise.runs().collect();
    rows.each_mapped(layout.block_size, |mapped| {
        let blocks = mapped.blocks().unwrap_or_default();
        let usable = blocks.clip(valid);
        if mapped.level == Level::Data {
            let mapping = Mapping {
                logical: mapped.logical,
                blocks,
                is_unwritten: mapped.unwritten && !is_directory,
            };
            // The length of an extent that leaves the file system is in doubt.
            let believed = match usable == blocks {
                true => mapping.logical_run(),
                false => within_size.clip(mapping.logical_run()),
            };
            if !usable.is_empty() {
                let parts = noise.gaps(believed);
                stated.extend(parts.filter_map(|part| mapping.at(usable).part(part)));
            }
            holes.push(Run::new(mapped.logical, mapped.count.max(1)));
        } else if !usable.is_empty() {
            map.tree.push(usable.first());
        } else if fields.storage != Storage::Extents {
            let span = mapped.level.span(layout.pointers_per_block());
            holes.push(Run::new(mapped.logical, span));
        }
    });
    stated.sort_by_key(|mapping| mapping.logical);
    let mut end = 0;
    for mapping in stated {
        map.shadowed.extend(mapping.part(Run::between(0, end)));
        // Linux cannot reach the very last offset.
        if let Some(rest) = mapping.part(Run::between(end, LOGICAL_BLOCKS - 1)) {
            end = rest.logical_run().end();
            map.mappings.push(rest);
        }
    }
    holes.extend(under_broken_nodes(rows, &map.mappings, layout));
    let mapped: RunSet<_> = map.mappings.iter().map(Mapping::logical_run).collect();
    map.holes = RunSet::from_vec(holes).minus(&mapped).runs().collect();
    map
}

/// What lies under the sectors of indirect blocks in which most pointers lead nowhere. The others
/// there are within the file system only by chance, and lead to somebody else's data.
fn under_noise(rows: &InodeRows, layout: &Layout) -> RunSet<LogicalBlock> {
    const POINTERS_PER_SECTOR: u64 = SECTOR_SIZE / POINTER_SIZE;
    let is_wild = |row: &&Indirect| {
        let target = row.target.block().unwrap_or_default();
        !layout.may_point_to(Run::one(target))
    };
    let per_block = layout.pointers_per_block();
    let tree_starts = INDIRECT_SLOTS.map(|slot| Level::of_slot(slot, per_block).1);
    let span_of_sector = |row: &Indirect| {
        let length = row.level.below().span(per_block) * POINTERS_PER_SECTOR;
        let tree_start = tree_starts.clone().rfind(|&start| start <= row.logical);
        let within_tree = row.logical.0 - tree_start.unwrap_or_default().0;
        let start = row.logical.0 - within_tree % length;
        start..start + length
    };
    let mut wild_pointers: HashMap<Range<u64>, u64> = HashMap::default();
    for row in rows.indirects.iter().filter(is_wild) {
        *wild_pointers.entry(span_of_sector(row)).or_default() += row.count();
    }
    wild_pointers.retain(|_, count| *count > POINTERS_PER_SECTOR / 2);
    let spans = wild_pointers.into_keys();
    spans.map(|it| Run::between(it.start, it.end)).collect()
}

/// From the key of each node that has given no entries up to the next mapping, or to the file's end.
fn under_broken_nodes(
    rows: &InodeRows,
    mappings: &[Mapping],
    layout: &Layout,
) -> Vec<Run<LogicalBlock>> {
    let file_end = layout.blocks_for(fields_of(rows).size);
    let is_broken = |node: &&ExtentNode| {
        let defect = extent::defect_of(rows, node, layout.block_len());
        !node.read || defect.is_some_and(|defect| defect != NodeDefect::Empty)
    };
    let broken = rows.extent_nodes.iter().filter(is_broken);
    let span = |key: LogicalBlock| {
        let next = mappings.get(mappings.partition_point(|mapping| mapping.logical < key));
        Run::between(key.0, next.map_or(file_end, |mapping| mapping.logical.0))
    };
    broken.map(|node| span(node.key)).collect()
}

/// One inode's map on its way to being sound.
pub(super) struct MapDraft<'a> {
    pub findings: Vec<&'a Finding>,
    pub rows: InodeRows,
    pub sound: Vec<Mapping>,
    /// The mappings whose blocks something else holds too.
    pub doubted: Vec<Mapping>,
    /// What had a pointer that leads nowhere.
    pub holes: Vec<Run<LogicalBlock>>,
    pub shadowed: Vec<Mapping>,
    pub tree: Vec<BlockNo>,
    pub has_changed: bool,
}
