//! Decides where each table, block and inode lies in a file system of another size.

use std::cmp::Reverse;
use std::sync::Arc;

use fsaudit_formats::ext::extent::tree_blocks;
use fsaudit_formats::ext::{Decoded, EXT4_BAD_INO};
use fsaudit_formats::rows::{
    Features, FileSystem, Group, InodeRows, NodeId, RowSource, Scratch, fold_batches,
};
use fsaudit_formats::{
    BlockNo, Convert, FileMap, InodeNo, Layout, Run, RunSet, Structures, high32,
};
use itertools::Itertools;

use super::geometry::resized;
use crate::error::{Result, Shortage, Uneditable, refuse_if};
use crate::ext::geometry::{decode, new_group, place_tables, places_of};
use crate::ext::{Allocator, Editor, FreeSpace, warn_of_external_journal};
use crate::moves::Moves;
use crate::warning::Listener;
use crate::{Original, Warning};

/// With extents, Linux keeps a fiftieth of all blocks from every writer, but at most so many.
const MOST_BLOCKS_OF_LINUX: u64 = 4096;
/// What Linux sets aside beyond the maps for a write, and for the entry of a new file.
const BLOCKS_FOR_A_WRITE: u64 = 16;

/// The file system that is resized.
pub(super) struct OldFileSystem<'a> {
    pub original: &'a Original,
    pub disk: Arc<Structures<'static>>,
    pub old: Decoded,
    /// The inodes in use.
    pub inodes: RunSet<InodeNo>,
    metadata: RunSet<BlockNo>,
    /// The blocks that are listed as bad, and so never move.
    bad: RunSet<BlockNo>,
    /// All other blocks in use.
    held: RunSet<BlockNo>,
}

/// Where everything lies in a file system that has been resized.
pub struct Blueprint<'a> {
    pub(super) original: &'a Original,
    pub(super) old: Arc<Structures<'static>>,
    pub(super) new: Decoded,
    pub(super) groups: Vec<Group>,
    pub(super) blocks: Moves<BlockNo>,
    pub(super) inodes: Moves<InodeNo>,
    /// What is free once all has moved.
    pub(super) free: FreeSpace,
    /// The blocks of old descriptors and tables that no longer serve as such.
    pub(super) vacated: RunSet<BlockNo>,
    /// Whether all that no file holds is erased.
    pub(super) trims: bool,
}

fn require_blocks(needed: u64, free: u64) -> Result<()> {
    refuse_if(needed > free, Shortage::Blocks.counted(needed, free))
}

impl<'a> OldFileSystem<'a> {
    pub fn of(original: &'a Original) -> Result<Self> {
        if original.file_system() == FileSystem::Ext2s {
            return Err(Uneditable::NotExt.into());
        }
        let Editor { disk, .. } = Editor::open(original)?;
        let old = decode(disk.superblock)?;
        let (layout, volume) = (&old.layout, original.image.volume());
        let listed = FileMap::of(&original.image.inode(EXT4_BAD_INO)?, layout);
        let bad: RunSet<_> = listed.runs().map(|(_, blocks)| blocks).collect();
        let metadata = layout.all_metadata(&disk.groups);
        let in_use = RunSet::from(layout.all_blocks()).minus(&volume.free_blocks);
        Ok(Self {
            original,
            inodes: RunSet::from(layout.all_inodes()).minus(&volume.free_inodes),
            held: in_use.minus(&metadata).minus(&bad),
            metadata,
            bad,
            old,
            disk: Arc::new(disk),
        })
    }

    /// Fails as a shortage unless `blocks` hold all, and leave Linux room to write `extra` more.
    /// The blocks must make enough groups for the inodes.
    pub fn draw(&self, blocks: u64, extra: u64) -> Result<Blueprint<'a>> {
        let new = resized(&self.old, blocks)?;
        let layout = &new.layout;
        let (inodes, free_inodes) = self.move_inodes(layout);
        let headers = layout.all_headers();
        self.require_no_bad(headers.minus(&self.metadata).runs())?;
        let (mut groups, fixed) = self.groups_in(layout, headers);
        let vacated = self.metadata.minus(&fixed);
        let open = RunSet::from(layout.all_blocks())
            .minus(&fixed)
            .minus(&self.bad);
        let tables = groups.iter().flat_map(|group| layout.tables(group));
        let unplaced = tables.filter(|(_, it)| it.first() == BlockNo::NONE);
        let unplaced: u64 = unplaced.map(|(_, blocks)| blocks.len()).sum();
        let headroom = headroom(&new, extra);
        require_blocks(self.held.count() + unplaced + headroom, open.count())?;

        // A table takes the blocks of files only where there is no free run for it.
        let mut free = Allocator::new(&open.minus(&self.held), Shortage::Blocks);
        let mut open = Allocator::new(&open, Shortage::Blocks);
        let take = |count, bounds: [_; 2]| {
            let taken = free.take_within_first(count, &bounds);
            let taken = taken.or_else(|_| open.take_within_first(count, &bounds))?;
            free.remove(taken);
            open.remove(taken);
            Ok(taken)
        };
        place_tables(layout, &mut groups, new.ext.log_groups_per_flex, take)?;
        let of_files = self.move_blocks(&self.held.minus(&open.free()), free.free());
        let free = free.free().minus(&of_files.destinations());
        self.require_nodes(&of_files, headroom, free.count())?;

        let both = self.disk.groups.iter().zip(&groups);
        let tables =
            both.flat_map(|(old, new)| layout.tables(old).into_iter().zip(layout.tables(new)));
        let of_tables = tables.filter(|(old, new)| old != new);
        let of_tables = of_tables.map(|((_, from), (_, to))| (from, to.first()));
        self.require_no_bad(of_tables.clone().map(|(from, _)| from))?;
        Ok(Blueprint {
            original: self.original,
            old: Arc::clone(&self.disk),
            blocks: of_files.iter().chain(of_tables).collect(),
            new,
            groups,
            inodes,
            free: FreeSpace {
                blocks: free,
                inodes: free_inodes,
            },
            vacated,
            trims: false,
        })
    }

    fn require_no_bad(&self, mut runs: impl Iterator<Item = Run<BlockNo>>) -> Result<()> {
        let bad = runs.find_map(|run| self.bad.within(run).next());
        bad.map_or(Ok(()), |it| {
            Err(Uneditable::BadBlockInTheWay(it.first()).into())
        })
    }

    /// Moves the inodes that `layout` lacks, and also returns the inodes that stay free.
    fn move_inodes(&self, layout: &Layout) -> (Moves<InodeNo>, RunSet<InodeNo>) {
        let all = RunSet::from(layout.all_inodes());
        let free = all.minus(&self.inodes);
        // The inodes in bad blocks of a table are marked as in use, and are no files.
        let unusable = self.old.layout.inodes_in(&self.disk.groups, &self.bad);
        let displaced = self.inodes.minus(&all).minus(&unusable);
        let moves = Moves::pour(displaced.runs(), free.runs());
        let free = free.minus(&moves.destinations());
        (moves, free)
    }

    /// The groups of `layout`, with no place yet for a table that is new or has to move. Also
    /// returns the blocks of `headers` and of the tables that stay.
    fn groups_in(
        &self,
        layout: &Layout,
        headers: RunSet<BlockNo>,
    ) -> (Vec<Group>, RunSet<BlockNo>) {
        let mut staying = Vec::new();
        let groups = layout.groups().map(|index| {
            let Some(old) = self.disk.groups.get(index.position()) else {
                return new_group(layout, index, false);
            };
            let mut group = old.clone();
            for (place, (_, blocks)) in places_of(&mut group).into_iter().zip(layout.tables(old)) {
                match layout.is_placed(index, blocks) && !headers.overlaps(blocks) {
                    true => staying.push(blocks),
                    false => *place = BlockNo::NONE,
                }
            }
            group
        });
        (groups.collect(), headers.union(&RunSet::from_vec(staying)))
    }

    /// Long runs go to long free ones, so that few files are split. Blocks that were free come first,
    /// since they are written without a log, and those that a block map cannot reach come last.
    fn move_blocks(&self, displaced: &RunSet<BlockNo>, room: RunSet<BlockNo>) -> Moves<BlockNo> {
        let spare = room.intersection(&self.original.image.volume().free_blocks);
        let is_enough = spare.count() >= displaced.count();
        let room = if is_enough { spare } else { room };
        let rank = |run: &Run<BlockNo>| (high32(run.last().0) != 0, Reverse(run.len()));
        let displaced = displaced.runs().sorted_by_key(|run| Reverse(run.len()));
        Moves::pour(displaced, room.runs().sorted_by_key(rank))
    }

    /// Requires room for `headroom`, and for the nodes that extent trees gain where `moves` split
    /// their extents.
    fn require_nodes(&self, moves: &Moves<BlockNo>, headroom: u64, free: u64) -> Result<()> {
        /// A move splits two extents at most, and each may add a node on every level of a tree.
        const MOST_PER_MOVE: u64 = 2 * 6;
        if moves.iter().len().to_u64() * MOST_PER_MOVE + headroom <= free {
            return Ok(());
        }
        let gained = |rows: &InodeRows| {
            let runs = (rows.extents.iter()).map(|it| Run::new(it.block, it.count.into()));
            let extents = runs.flat_map(|run| moves.split(run)).count();
            let nodes = rows.extent_nodes.iter().map(|it| it.node);
            let nodes = nodes.filter(|&node| node != NodeId::ROOT);
            tree_blocks(extents, self.old.layout.block_len()).saturating_sub(nodes.count().to_u64())
        };
        let image = &self.original.image;
        let count = |sum: &mut u64, batch, scratch: &mut Scratch| {
            image.read_batch(batch, scratch, &mut |rows| *sum += gained(rows))
        };
        let sums = fold_batches(image.batch_count(), || 0, count)?;
        require_blocks(headroom + sums.iter().sum::<u64>(), free)
    }
}

/// How many blocks must be free for any user to write `extra` blocks of content.
fn headroom(Decoded { layout, ext, .. }: &Decoded, extra: u64) -> u64 {
    if extra == 0 {
        return 0;
    }
    let of_linux = match layout.has(Features::EXTENT) {
        true => (layout.blocks / 50).min(MOST_BLOCKS_OF_LINUX),
        false => 0,
    };
    let maps = extra / (layout.pointers_per_block() - 1) + BLOCKS_FOR_A_WRITE;
    extra + maps + of_linux + ext.reserved_blocks
}

impl Blueprint<'_> {
    /// How many bytes the file system takes.
    pub fn size(&self) -> u64 {
        self.new.layout.bytes_in(self.new.layout.blocks)
    }

    /// Warns of what the resize cannot do.
    pub fn warn(&self, listener: &Listener) {
        const MOST_BYTES_PER_INODE: u64 = 256 << 10;
        let layout = &self.new.layout;
        let is_sparse = self.size() / u64::from(layout.inodes) > MOST_BYTES_PER_INODE;
        if self.trims {
            warn_of_external_journal(&self.new.ext, listener);
        }
        if is_sparse && layout.group_count > self.old.layout.group_count {
            listener.warn(Warning::FewInodes(layout.inodes));
        }
    }
}
