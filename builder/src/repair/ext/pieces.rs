//! A map as a list of pieces, whichever kind it is.

use std::ops::Range;

use foldhash::HashMap;
use fsaudit_base::convert::Convert;
use fsaudit_formats::ext::extent::{EXT_INIT_MAX_LEN, EXT4_EXT_MAGIC, LOGICAL_BLOCKS, RawExtent};
use fsaudit_formats::layout::{Layout, POINTER_SIZE, SECTOR_SIZE};
use fsaudit_formats::rows::{FileKind, Indirect, InodeFlags, InodeRows, Level, NodeId, Storage};
use fsaudit_formats::{BlockNo, DataRuns, InodeNo, LogicalBlock, Run, RunSet};

use super::Workshop;
use crate::error::Result;

/// The pointers of an inode that lead to indirect blocks.
const INDIRECT_SLOTS: Range<usize> = 12..15;

/// Consecutive blocks of a file that are consecutive on disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Piece {
    pub logical: LogicalBlock,
    pub blocks: Run<BlockNo>,
    pub is_unwritten: bool,
}

impl Piece {
    pub fn written(logical: LogicalBlock, blocks: Run<BlockNo>) -> Self {
        Self {
            logical,
            blocks,
            is_unwritten: false,
        }
    }

    pub fn all_of(runs: &DataRuns) -> Vec<Self> {
        runs.runs()
            .map(|(logical, blocks)| Self::written(logical, blocks))
            .collect()
    }

    pub fn logical_run(&self) -> Run<LogicalBlock> {
        Run::new(self.logical, self.blocks.len())
    }

    /// The part that lies in `blocks`, which are some of its own.
    pub fn at(self, blocks: Run<BlockNo>) -> Self {
        Self {
            logical: self.logical + (blocks.start() - self.blocks.start()),
            blocks,
            ..self
        }
    }

    /// The part that holds any of `logical`.
    pub fn part(self, logical: Run<LogicalBlock>) -> Option<Self> {
        let own = self.logical_run().clip(logical);
        (!own.is_empty()).then(|| {
            self.at(Run::new(
                self.blocks.first() + (own.start() - self.logical.0),
                own.len(),
            ))
        })
    }
}

/// What can be read of a map.
#[derive(Default)]
pub(super) struct Map {
    /// Within the file system, in ascending order, and without overlap in the file.
    pub pieces: Vec<Piece>,
    /// What has a pointer or a node that leads nowhere.
    pub holes: Vec<Run<LogicalBlock>>,
    /// Blocks for offsets that an earlier extent has already.
    pub shadowed: Vec<Piece>,
    /// Its indirect blocks, or the nodes of its extent tree.
    pub tree: Vec<BlockNo>,
}

pub(super) fn read(rows: &InodeRows, layout: &Layout) -> Map {
    let has_extents = rows
        .inode
        .as_ref()
        .is_some_and(|fields| fields.storage == Storage::Extents);
    let is_directory = rows.kind() == Some(FileKind::Directory);
    let valid = Run::between(layout.first_data_block.0.max(1), layout.blocks);
    let size = rows.inode.as_ref().map_or(0, |fields| fields.size);
    let within_size = Run::between(0, layout.blocks_for(size));
    let mut map = Map::default();
    let mut stated = Vec::new();
    let mut holes = Vec::new();
    let noise = under_noise(rows, layout);
    holes.extend(noise.runs());
    rows.each_mapped(layout.block_size, |mapped| {
        let blocks = mapped.blocks().unwrap_or_default();
        let usable = blocks.clip(valid);
        if mapped.level == Level::Data {
            let piece = Piece {
                logical: mapped.logical,
                blocks,
                is_unwritten: mapped.unwritten && !is_directory,
            };
            // The length of an extent that leaves the file system is in doubt.
            let believed = if usable == blocks {
                piece.logical_run()
            } else {
                within_size
            };
            if !usable.is_empty() {
                let parts = noise.gaps(believed.clip(piece.logical_run()));
                stated.extend(parts.filter_map(|part| piece.at(usable).part(part)));
            }
            holes.push(Run::new(mapped.logical, mapped.count.max(1)));
        } else if !usable.is_empty() {
            map.tree.push(usable.first());
        } else if !has_extents {
            holes.push(Run::new(
                mapped.logical,
                mapped.level.span(layout.pointers_per_block()),
            ));
        }
    });
    stated.sort_by_key(|piece| piece.logical);
    let mut end = 0;
    for piece in stated {
        map.shadowed.extend(piece.part(Run::between(0, end)));
        // Linux cannot reach the very last offset.
        if let Some(rest) = piece.part(Run::between(end, LOGICAL_BLOCKS - 1)) {
            end = rest.logical_run().end();
            map.pieces.push(rest);
        }
    }
    holes.extend(under_broken_nodes(rows, &map.pieces, layout));
    let mapped: RunSet<_> = map.pieces.iter().map(Piece::logical_run).collect();
    map.holes = holes
        .into_iter()
        .collect::<RunSet<_>>()
        .minus(&mapped)
        .runs()
        .collect();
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
    spans
        .map(|span| Run::between(span.start, span.end))
        .collect()
}

/// From the key of each node that has given no entries up to the next piece, or to the file's end.
fn under_broken_nodes(
    rows: &InodeRows,
    pieces: &[Piece],
    layout: &Layout,
) -> Vec<Run<LogicalBlock>> {
    let file_end = layout.blocks_for(rows.inode.as_ref().map_or(0, |fields| fields.size));
    let is_followed = |node: NodeId| {
        rows.extents
            .binary_search_by_key(&node, |extent| extent.node)
            .is_ok()
            || rows
                .extent_nodes
                .get(node.0.to_usize() + 1)
                .is_some_and(|next| next.parent == node)
    };
    let is_empty_leaf = |node: &fsaudit_formats::rows::ExtentNode| {
        node.magic.0 == EXT4_EXT_MAGIC.into() && node.entries == 0
    };
    let broken = rows
        .extent_nodes
        .iter()
        .filter(|node| !is_followed(node.node) && !is_empty_leaf(node));
    let span = |key: LogicalBlock| {
        let next = pieces.get(pieces.partition_point(|piece| piece.logical < key));
        Run::between(key.0, next.map_or(file_end, |piece| piece.logical.0))
    };
    broken.map(|node| span(node.key)).collect()
}

/// Gives an inode a new map of the kind that its flags call for. `pieces` are in ascending order.
pub(super) fn write(shop: &mut Workshop<'_>, inode: InodeNo, pieces: &[Piece]) -> Result<()> {
    let mut raw = shop.raw(inode)?;
    raw.i_block = Default::default();
    if raw.flags().contains(InodeFlags::EXTENTS) {
        shop.editor
            .write_extent_tree(inode, &mut raw, &extents_of(pieces))?;
    } else {
        let mut runs = DataRuns::default();
        for piece in pieces {
            runs.push(piece.logical, piece.blocks);
        }
        shop.editor.write_block_map(&mut raw, &runs)?;
    }
    shop.update(inode, |old| *old = raw)
}

fn extents_of(pieces: &[Piece]) -> Vec<RawExtent> {
    let mut joined: Vec<Piece> = Vec::new();
    for &piece in pieces {
        let follows = |last: &&mut Piece| {
            last.is_unwritten == piece.is_unwritten && last.logical_run().end() == piece.logical.0
        };
        if !joined
            .last_mut()
            .filter(follows)
            .is_some_and(|last| last.blocks.absorb(piece.blocks))
        {
            joined.push(piece);
        }
    }
    let mut extents = Vec::new();
    for piece in joined {
        let longest = EXT_INIT_MAX_LEN - u16::from(piece.is_unwritten);
        for part in piece
            .blocks
            .pieces(longest.into())
            .map(|blocks| piece.at(blocks))
        {
            let extent = RawExtent::new(
                part.logical.0.to_u32(),
                part.blocks.first(),
                part.blocks.len().to_u16(),
            );
            extents.push(if part.is_unwritten {
                extent.unwritten()
            } else {
                extent
            });
        }
    }
    extents
}
