//! Lays out an empty file system, and fills it.

use fsaudit_formats::ext::descriptor::Bitmap;
use fsaudit_formats::ext::inode::{EXT4_JOURNAL_INO, EXT4_ROOT_INO};
use fsaudit_formats::ext::superblock::{self, RawSuperblock};
use fsaudit_formats::ext::{journal, refmap};
use fsaudit_formats::raw::store;
use fsaudit_formats::rows::{Features, FileKind, Group, GroupFlags, Mode};
use fsaudit_formats::{BlockNo, DataRuns, GroupNo, InodeNo, LogicalBlock, Run, RunSet};
use zerocopy::FromZeros;

use super::geometry::{FIRST_INODE, GROUPS_PER_FLEX, Recipe};
use super::plant::Seedling;
use super::{Editor, Structures};
use crate::clock::Clock;
use crate::error::{BuildError, Result, lack};
use crate::plan::Plan;
use crate::source::{Body, Node, NodeId, Tree};
use crate::{Format, MkfsOptions};

const LOST_AND_FOUND: &[u8] = b"lost+found";

pub(crate) fn build(
    format: Format,
    tree: &mut Tree,
    options: &MkfsOptions,
    clock: Clock,
) -> Result<Plan> {
    tree.give_to(options.owner);
    let lost = tree.child(Tree::ROOT, LOST_AND_FOUND).unwrap_or_else(|| {
        tree.add(
            Tree::ROOT,
            LOST_AND_FOUND,
            Node::directory(0o700, clock.now),
        )
    });
    let recipe = Recipe::new(format, options, clock, tree.nodes.len())?;
    if let Some(size) = options.size {
        return lay_out(&recipe, size, tree, lost);
    } else if options.from.is_none() {
        refuse!("there is nothing to size the image by; give --size or --from");
    }
    // Planning reads no content, so the surest way to a size that fits is to try.
    let mut blocks = least_blocks(&recipe, tree);
    loop {
        match lay_out(&recipe, blocks * u64::from(recipe.block_size), tree, lost) {
            Err(BuildError::NoSpace(lack::BLOCKS | lack::ROOM_FOR_INODES)) => {
                blocks += blocks / 32 + 16
            }
            result => return result,
        }
    }
}

fn least_blocks(recipe: &Recipe<'_>, tree: &Tree) -> u64 {
    let block_size = u64::from(recipe.block_size);
    let blocks_of = |node: &Node| match &node.body {
        Body::File(data) => data
            .segments
            .iter()
            .map(|segment| segment.bytes.end - segment.bytes.start)
            .sum::<u64>()
            .div_ceil(block_size),
        Body::Directory(children) => {
            1 + children
                .keys()
                .map(|name| name.len() as u64 + 8)
                .sum::<u64>()
                / block_size
        }
        _ => 0,
    };
    let content = tree.nodes.iter().map(blocks_of).sum::<u64>()
        + recipe.inodes(0) * u64::from(recipe.inode_size) / block_size;
    content + content / 64 + recipe.journal_blocks(content) + 32
}

fn lay_out(recipe: &Recipe<'_>, size: u64, tree: &mut Tree, lost: NodeId) -> Result<Plan> {
    let mut editor = Editor::empty(recipe, size)?;
    editor.place_tables()?;
    if recipe.format == Format::Ext2s {
        tree.add(Tree::ROOT, refmap::FILE_NAME, editor.place_counters()?);
    }
    editor.inodes.take(u64::from(FIRST_INODE) - 1)?;
    if editor.layout().has(Features::HAS_JOURNAL) {
        editor.make_journal(recipe.journal_blocks(editor.layout().blocks))?;
    }
    // Room for entries spares e2fsck from allocating blocks on a damaged file system.
    let fewest_blocks = (16384 / editor.layout().block_bytes()).clamp(2, 12);
    let root = Seedling {
        node: Tree::ROOT,
        number: EXT4_ROOT_INO,
        parent: EXT4_ROOT_INO,
        name: b"/",
        fewest_blocks: 1,
    };
    let lost = Seedling {
        node: lost,
        number: editor.inodes.take_one()?,
        parent: EXT4_ROOT_INO,
        name: LOST_AND_FOUND,
        fewest_blocks,
    };
    editor.plant(tree, vec![root, lost])?;
    editor.settle()?;
    editor.write_backups()?;
    Ok(editor.disk.plan)
}

impl Editor {
    /// A file system in which only the superblocks and descriptors have their places.
    fn empty(recipe: &Recipe<'_>, size: u64) -> Result<Self> {
        let raw = recipe.superblock(size)?;
        let (_, ext, layout) = fsaudit_formats::ext::superblock_rows::Decoded::new(raw)
            .map(|d| (d.superblock, d.ext, d.layout))
            .map_err(|e| e.to_string())
            .map_err(BuildError::Refused)?;
        let mut plan = Plan::of_zeros(size, layout.block_size);
        store(
            plan.bytes(superblock::OFFSET, size_of::<RawSuperblock>())?,
            &raw,
        );
        plan.blank.push(Run::between(0, 2));

        let is_lazy = layout.has_group_checksums();
        let (flags, unused_inodes) = if is_lazy {
            (GroupFlags::all(), layout.inodes_per_group)
        } else {
            Default::default()
        };
        let groups = layout
            .groups()
            .map(|index| Group {
                index,
                flags,
                unused_inodes,
                ..Group::default()
            })
            .collect();
        let headers: RunSet<_> = layout
            .groups()
            .map(|group| layout.header(group).blocks)
            .collect();
        let free = (
            RunSet::from(layout.all_blocks()).minus(&headers),
            layout.all_inodes().into(),
        );
        let mut editor = Self::new(
            Structures::new(plan, layout.clone(), groups)?,
            ext,
            free,
            recipe.clock,
        );
        editor.unwritten = [(); 2].map(|()| layout.groups().filter(|_| !is_lazy).collect());
        editor.unwritten[Bitmap::Blocks as usize].insert(GroupNo(layout.group_count - 1));
        (editor.declined, editor.is_shallow) =
            (recipe.options.without, recipe.format == Format::Cos);
        Ok(editor)
    }

    /// With `flex_bg`, neighbouring groups keep their block bitmaps together, then their inode bitmaps, then their tables.
    fn place_tables(&mut self) -> Result<()> {
        let layout = self.layout().clone();
        let together = if layout.has(Features::FLEX_BG) {
            GROUPS_PER_FLEX as usize
        } else {
            1
        };
        for groups in self.disk.groups.chunks_mut(together) {
            let bounds = Run::between(layout.group_span(groups[0].index).start(), layout.blocks);
            let mut take = |count, group: GroupNo| {
                self.blocks
                    .take_together(count, bounds.clip(layout.table_bounds(group)))
            };
            groups.iter_mut().try_for_each(|group| {
                take(1, group.index).map(|run| group.block_bitmap = run.first())
            })?;
            groups.iter_mut().try_for_each(|group| {
                take(1, group.index).map(|run| group.inode_bitmap = run.first())
            })?;
            for group in groups {
                let table = take(layout.table_blocks(), group.index)?;
                group.inode_table = table.first();
                self.disk.plan.blank.push(table);
            }
        }
        Ok(())
    }

    fn make_journal(&mut self, length: u64) -> Result<()> {
        const BACKUP_HOLDS_POINTERS: u8 = 1;
        let mut runs = DataRuns::default();
        self.allocate(Run::new(LogicalBlock(0), length), &mut runs)?;
        let blocks: Vec<Run<BlockNo>> = runs.runs().map(|(_, blocks)| blocks).collect();
        let raw = journal::RawSuperblock {
            s_header: journal::RawHeader {
                h_magic: journal::JBD2_MAGIC_NUMBER.into(),
                h_blocktype: journal::JBD2_SUPERBLOCK_V2.into(),
                h_sequence: 0.into(),
            },
            s_blocksize: self.layout().block_size.into(),
            s_maxlen: (length as u32).into(),
            s_first: 1.into(),
            s_sequence: 1.into(),
            s_uuid: self.ext.uuid.0,
            s_nr_users: 1.into(),
            ..journal::RawSuperblock::new_zeroed()
        };
        store(self.disk.plan.block(blocks[0].first())?, &raw);
        self.disk.plan.blank.extend(&blocks);
        let file = Tree::of(Node::new(
            Mode::new(FileKind::File, 0o600),
            self.clock.now,
            Body::Placed(blocks),
        ));
        self.plant(
            &file,
            vec![Seedling {
                node: Tree::ROOT,
                number: EXT4_JOURNAL_INO,
                parent: InodeNo::NONE,
                name: b"the journal",
                fewest_blocks: 0,
            }],
        )?;

        let (inode, superblock) = (
            self.disk.inode(EXT4_JOURNAL_INO)?,
            &mut self.disk.superblock,
        );
        (superblock.s_journal_inum, superblock.s_jnl_backup_type) =
            (EXT4_JOURNAL_INO.0.into(), BACKUP_HOLDS_POINTERS);
        superblock.s_jnl_blocks[..15].copy_from_slice(&inode.i_block);
        superblock.s_jnl_blocks[15..].copy_from_slice(&[inode.i_size_high, inode.i_size_lo]);
        Ok(())
    }

    fn write_backups(&mut self) -> Result<()> {
        let layout = self.layout().clone();
        for group in layout.groups().skip(1) {
            let header = layout.header(group);
            if let Some(block) = header.superblock {
                // A backup says that it is unclean, so that a file system restored from it gets checked.
                let mut copy = RawSuperblock {
                    s_block_group_nr: (group.0.min(0xffff) as u16).into(),
                    s_state: 0.into(),
                    ..self.disk.superblock
                };
                copy.set_checksum();
                store(self.disk.plan.block(block)?, &copy);
            }
            for (index, copy) in (header.first_descriptor_block..).zip(header.descriptors.iter()) {
                self.disk.plan.repeat(
                    layout.descriptor_block(GroupNo(index * layout.descriptors_per_block())),
                    copy,
                );
            }
        }
        Ok(())
    }
}
