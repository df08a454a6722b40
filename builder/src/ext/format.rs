//! Lays out an empty file system, and fills it.

use std::collections::BTreeSet;

use fsaudit_formats::convert::Convert;
use fsaudit_formats::ext::inode::{EXT4_JOURNAL_INO, EXT4_ROOT_INO};
use fsaudit_formats::ext::superblock::{self, RawSuperblock};
use fsaudit_formats::ext::superblock_rows::Decoded;
use fsaudit_formats::ext::{dirent, journal, refmap};
use fsaudit_formats::raw::store;
use fsaudit_formats::rows::{
    EXT4_N_BLOCKS, EXT4_NDIR_BLOCKS, Features, FileKind, Group, GroupFlags, Mode,
};
use fsaudit_formats::{DataRuns, GroupNo, InodeNo, LogicalBlock, Run, RunSet, Unit};
use zerocopy::FromZeros;

use super::create::PendingNode;
use super::editor::{Editor, FreeSpace};
use super::geometry::GROUPS_PER_FLEX;
use super::parameters::Parameters;
use super::structures::Structures;
use crate::clock::Clock;
use crate::error::{BadOptions, Error, Result, Shortage};
use crate::plan::Plan;
use crate::source::{Body, Node, SourceId, SourceTree};
use crate::{Format, MkfsOptions};

const LOST_AND_FOUND: &[u8] = b"lost+found";
const LOST_AND_FOUND_PERMISSIONS: u16 = 0o700;
/// Room for entries spares e2fsck from allocating blocks on a damaged file system.
const LOST_AND_FOUND_BYTES: u64 = 16384;
const JOURNAL_PERMISSIONS: u16 = 0o600;
/// The value of `s_jnl_backup_type` that says that `s_jnl_blocks` holds the journal's map.
const EXT3_JNL_BACKUP_BLOCKS: u8 = 1;

pub(crate) fn build(
    format: Format,
    tree: &mut SourceTree,
    options: &MkfsOptions,
    clock: Clock,
) -> Result<Plan> {
    tree.give_to(options.owner);
    let lost = tree
        .child(SourceTree::ROOT, LOST_AND_FOUND)
        .unwrap_or_else(|| {
            let directory = Node::directory(LOST_AND_FOUND_PERMISSIONS, clock.now);
            tree.add(SourceTree::ROOT, LOST_AND_FOUND, directory)
        });
    let parameters = Parameters::new(format, options, clock, tree.nodes.len())?;
    if let Some(size) = options.size {
        return lay_out(&parameters, size, tree, lost);
    }
    if options.from.is_none() {
        return Err(BadOptions::NoSize.into());
    }
    // Planning reads no content, so the surest way to a size that fits is to try.
    let mut blocks = first_guess(&parameters, tree);
    loop {
        let size = blocks * u64::from(parameters.block_size);
        match lay_out(&parameters, size, tree, lost) {
            Err(Error::NoSpace(Shortage::Blocks | Shortage::BlocksForInodes)) => {}
            result => return result,
        }
        // About 3% more.
        blocks += blocks / 32 + 16;
    }
}

/// How many blocks `tree` needs at least.
fn first_guess(parameters: &Parameters<'_>, tree: &SourceTree) -> u64 {
    let block_size = u64::from(parameters.block_size);
    let blocks_of = |node: &Node| match &node.body {
        Body::File(data) => data.stored_bytes().div_ceil(block_size),
        Body::Directory(children) => {
            let bytes: usize = children
                .keys()
                .map(|name| dirent::HEADER_SIZE + name.len())
                .sum();
            1 + bytes.to_u64() / block_size
        }
        _ => 0,
    };
    let inode_tables = parameters.inodes(0) * u64::from(parameters.inode_size) / block_size;
    let content = tree.nodes.iter().map(blocks_of).sum::<u64>() + inode_tables;
    // For maps, bitmaps and descriptors.
    let overhead = content / 64 + 32;
    content + overhead + parameters.journal_blocks(content)
}

fn lay_out(
    parameters: &Parameters<'_>,
    size: u64,
    tree: &mut SourceTree,
    lost: SourceId,
) -> Result<Plan> {
    let mut editor = Editor::empty(parameters, size)?;
    let layout = editor.layout().clone();
    editor.place_tables()?;
    if parameters.format == Format::Ext2s {
        tree.add(
            SourceTree::ROOT,
            refmap::FILE_NAME,
            editor.place_counters()?,
        );
    }
    let reserved_inodes = layout.first_inode.index() - 1;
    editor.inodes.take(reserved_inodes)?;
    if layout.has(Features::HAS_JOURNAL) {
        editor.make_journal(parameters.journal_blocks(layout.blocks))?;
    }

    let root = PendingNode::new(SourceTree::ROOT, EXT4_ROOT_INO, EXT4_ROOT_INO, b"/");
    let mut lost = PendingNode::new(
        lost,
        editor.inodes.take_one()?,
        EXT4_ROOT_INO,
        LOST_AND_FOUND,
    );
    lost.fewest_blocks =
        (LOST_AND_FOUND_BYTES / layout.block_bytes()).clamp(2, EXT4_NDIR_BLOCKS.to_u64());
    editor.write_tree(tree, vec![root, lost])?;
    editor.write_counts()?;
    editor.write_backups()?;
    Ok(editor.disk.plan)
}

impl Editor {
    /// A file system in which only the superblocks and descriptors have their places.
    fn empty(parameters: &Parameters<'_>, size: u64) -> Result<Self> {
        let Decoded {
            raw, ext, layout, ..
        } = parameters.superblock(size)?;
        let mut plan = Plan::of_zeros(size, layout.block_size);
        store(
            plan.bytes(superblock::OFFSET, size_of::<RawSuperblock>())?,
            &raw,
        );
        // Whatever the block size, these hold the signatures of what a device had before.
        plan.blank.push(Run::between(0, 2));

        // With checksums, a group can say that its bitmaps and its table were never written.
        let is_lazy = layout.has_group_checksums();
        let mut blank_group = Group::default();
        if is_lazy {
            blank_group.flags = GroupFlags::all();
            blank_group.unused_inodes = layout.inodes_per_group;
        }
        let groups = layout
            .groups()
            .map(|index| Group {
                index,
                ..blank_group.clone()
            })
            .collect();
        let headers: RunSet<_> = layout
            .groups()
            .map(|group| layout.header(group).blocks)
            .collect();
        let free = FreeSpace {
            blocks: RunSet::from(layout.all_blocks()).minus(&headers),
            inodes: layout.all_inodes().into(),
        };

        let disk = Structures::new(plan, layout.clone(), groups)?;
        let mut editor = Self::new(disk, ext, free, parameters.clock);
        if is_lazy {
            // It has padding, which Linux would not work out.
            editor.unwritten_block_bitmaps = BTreeSet::from([layout.last_group()]);
        } else {
            editor.unwritten_block_bitmaps = layout.groups().collect();
            editor.unwritten_inode_bitmaps = layout.groups().collect();
        }
        editor.declined = parameters.options.without;
        editor.is_shallow = parameters.format == Format::Cos;
        Ok(editor)
    }

    /// With `flex_bg`, neighbouring groups keep their block bitmaps together, then their inode
    /// bitmaps, then their tables.
    fn place_tables(&mut self) -> Result<()> {
        let layout = self.layout().clone();
        let together = if layout.has(Features::FLEX_BG) {
            GROUPS_PER_FLEX.to_usize()
        } else {
            1
        };
        for groups in self.disk.groups.chunks_mut(together) {
            let from_here = Run::between(layout.group_span(groups[0].index).start(), layout.blocks);
            let mut take = |count, group: GroupNo| {
                self.blocks
                    .take_together(count, from_here.clip(layout.table_bounds(group)))
            };
            for group in groups.iter_mut() {
                group.block_bitmap = take(1, group.index)?.first();
            }
            for group in groups.iter_mut() {
                group.inode_bitmap = take(1, group.index)?.first();
            }
            for group in groups {
                let table = take(layout.table_blocks(), group.index)?;
                group.inode_table = table.first();
                self.disk.plan.blank.push(table);
            }
        }
        Ok(())
    }

    fn make_journal(&mut self, length: u64) -> Result<()> {
        let mut runs = DataRuns::default();
        self.allocate(Run::new(LogicalBlock(0), length), &mut runs)?;
        let blocks: Vec<_> = runs.runs().map(|(_, blocks)| blocks).collect();
        let raw = journal::RawSuperblock {
            s_header: journal::RawHeader {
                h_magic: journal::JBD2_MAGIC_NUMBER.into(),
                h_blocktype: journal::JBD2_SUPERBLOCK_V2.into(),
                h_sequence: 0.into(),
            },
            s_blocksize: self.layout().block_size.into(),
            s_maxlen: length.to_u32().into(),
            s_first: 1.into(),
            s_sequence: 1.into(),
            s_uuid: self.ext.uuid.0,
            s_nr_users: 1.into(),
            ..journal::RawSuperblock::new_zeroed()
        };
        store(self.disk.plan.block(blocks[0].first())?, &raw);
        self.disk.plan.blank.extend(&blocks);

        let mode = Mode::new(FileKind::File, JOURNAL_PERMISSIONS);
        let file = SourceTree::of(Node::new(mode, self.clock.now, Body::Placed(blocks)));
        let pending = PendingNode::new(
            SourceTree::ROOT,
            EXT4_JOURNAL_INO,
            InodeNo::NONE,
            b"the journal",
        );
        self.write_tree(&file, vec![pending])?;

        let inode = self.disk.inode(EXT4_JOURNAL_INO)?;
        let superblock = &mut self.disk.superblock;
        superblock.s_journal_inum.set(EXT4_JOURNAL_INO.0);
        superblock.s_jnl_backup_type = EXT3_JNL_BACKUP_BLOCKS;
        let (map, size) = superblock.s_jnl_blocks.split_at_mut(EXT4_N_BLOCKS);
        map.copy_from_slice(&inode.i_block);
        size.copy_from_slice(&[inode.i_size_high, inode.i_size_lo]);
        Ok(())
    }

    fn write_backups(&mut self) -> Result<()> {
        let layout = self.layout().clone();
        for group in layout.groups().skip(1) {
            let header = layout.header(group);
            if let Some(block) = header.superblock {
                let mut copy = self.disk.superblock;
                copy.s_block_group_nr.set(group.0.to_u16());
                // A backup says that it is unclean, so that a file system restored from it gets
                // checked.
                copy.s_state.set(0);
                copy.set_checksum();
                store(self.disk.plan.block(block)?, &copy);
            }
            for (index, copy) in (header.first_descriptor_block..).zip(header.descriptors.iter()) {
                let first_described = GroupNo(index * layout.descriptors_per_block());
                self.disk
                    .plan
                    .repeat(layout.descriptor_block(first_described), copy);
            }
        }
        Ok(())
    }
}
