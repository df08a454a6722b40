//! Lays out an empty file system, and fills it.

use fsaudit_formats::ext::{
    Decoded, EXT4_JOURNAL_INO, EXT4_ROOT_INO, RawSuperblock, journal, refmap,
};
use fsaudit_formats::rows::{EXT4_N_BLOCKS, EXT4_NDIR_BLOCKS, Features};
use fsaudit_formats::{
    Convert, FileMap, GroupNo, InodeNo, LogicalBlock, Overlay, Run, RunSet, Structures, Unit, ext,
    store,
};
use fsaudit_tree::{Node, Tree};
use zerocopy::FromZeros;

use super::create::{Numbered, PendingNode, SYSTEM_PERMISSIONS};
use super::editor::{Editor, FreeSpace};
use super::geometry::{new_group, place_tables};
use super::parameters::Parameters;
use crate::error::{Result, Shortage};
use crate::{Format, Plan, Tuning};

pub const LOST_AND_FOUND: &[u8] = b"lost+found";
pub const LOST_AND_FOUND_PERMISSIONS: u16 = 0o700;
/// Room for entries spares e2fsck from allocating blocks on a damaged file system.
const LOST_AND_FOUND_BYTES: u64 = 16384;

/// The value of `s_jnl_backup_type` that says that `s_jnl_blocks` holds the journal's map.
pub const EXT3_JNL_BACKUP_BLOCKS: u8 = 1;

pub(super) fn lay_out(parameters: &Parameters<'_>, size: u64, tree: &mut Tree) -> Result<Plan> {
    let mut editor = Editor::empty(parameters, size)?;
    let layout = editor.layout().clone();
    let options = parameters.options;
    editor.place_tables(&options.tuning)?;
    // When mke2fs judges the journal, the tables of flex groups still count as free.
    let free = match editor.disk.superblock.s_log_groups_per_flex {
        0 => editor.blocks.free().count(),
        _ => editor.free_before.blocks.count(),
    };
    parameters.check_journal(layout.blocks, free)?;
    if options.like_mke2fs {
        let tables = layout.blocks - editor.blocks.free().count();
        let overhead = tables + parameters.journal_blocks(layout.blocks);
        editor.disk.superblock.s_overhead_clusters = overhead.to_u32().into();
    }
    let mut counters = None;
    if parameters.format == Format::Ext2s {
        let (file, blocks) = editor.place_counters()?;
        counters = Some((tree.add(Tree::ROOT, refmap::FILE_NAME, file), blocks));
    }
    let reserved_inodes = layout.first_inode.index() - 1;
    for inode in editor.inodes.take(reserved_inodes)?.iter() {
        // A reserved inode is read even if it is blank, so it must not lie in a hole.
        editor.disk.slot(inode)?;
    }
    if layout.has(Features::RESIZE_INODE) {
        editor.make_resize_inode(None)?;
    }
    if layout.has(Features::HAS_JOURNAL) {
        editor.make_journal(parameters)?;
    }
    let root = EXT4_ROOT_INO;
    let mut first = vec![PendingNode::new(Tree::ROOT, root, root, b"/")];
    if let Some(node) = tree.child(Tree::ROOT, LOST_AND_FOUND) {
        let mut lost = PendingNode::new(node, editor.inodes.take_one()?, root, LOST_AND_FOUND);
        lost.fewest_blocks =
            (LOST_AND_FOUND_BYTES / layout.block_bytes()).clamp(2, EXT4_NDIR_BLOCKS.to_u64());
        first.push(lost);
    }
    editor.make_system_files(parameters)?;
    editor.placed = counters;
    editor.write_tree(&mut Numbered::new(tree), first)?;
    if layout.bytes_in(editor.blocks.free().count()) < options.extra_space {
        return Err(Shortage::Blocks.into());
    }
    editor.has_stale_backups = true;
    Ok(editor.finish()?.plan)
}

impl Editor {
    /// A file system in which only the superblocks and descriptors have their places.
    fn empty(parameters: &Parameters<'_>, size: u64) -> Result<Self> {
        let Decoded {
            raw, ext, layout, ..
        } = parameters.superblock(size)?;
        let options = parameters.options;
        let size = match options.like_mke2fs {
            true => layout.bytes_in(layout.blocks),
            false => size,
        };
        let mut overlay = Overlay::over_zeros(size, layout.block_size);
        let place = overlay.bytes(ext::SUPERBLOCK_OFFSET, size_of::<RawSuperblock>())?;
        store(place, &raw);

        let is_zeroed = !options.tuning.lazy_itable_init;
        let groups = (layout.groups())
            .map(|index| new_group(&layout, index, is_zeroed))
            .collect();
        let free = FreeSpace {
            blocks: RunSet::from(layout.all_blocks()).minus(&layout.all_headers()),
            inodes: layout.all_inodes().into(),
        };

        let disk = Structures::new(overlay, layout.clone(), groups)?;
        let mut editor = Self::new(disk, ext, free, parameters.clock);
        editor.note_new_groups(GroupNo(0));
        editor.declined = options.without;
        if options.like_mke2fs {
            editor.declined.remove(Features::LARGE_FILE);
        }
        editor.is_shallow = parameters.format == Format::Cos;
        Ok(editor)
    }

    fn place_tables(&mut self, tuning: &Tuning) -> Result<()> {
        let layout = self.layout().clone();
        let log_together = match tuning.packed_meta_blocks && layout.has(Features::FLEX_BG) {
            true => u8::MAX,
            false => self.disk.superblock.s_log_groups_per_flex,
        };
        let take = |count, bounds: [_; 2]| self.blocks.take_within_first(count, &bounds);
        place_tables(&layout, &mut self.disk.groups, log_together, take)?;
        for group in &self.disk.groups {
            let table = Run::new(group.inode_table, layout.table_blocks());
            self.data.blank.push(table);
            (self.data.sparse).extend(tuning.sparse_tables.then_some(table));
        }
        Ok(())
    }

    /// The superblock of a journal of so many blocks.
    pub fn empty_journal(&self, length: u64) -> journal::RawSuperblock {
        journal::RawSuperblock {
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
        }
    }

    fn make_journal(&mut self, parameters: &Parameters<'_>) -> Result<()> {
        let length = parameters.journal_blocks(self.layout().blocks);
        let mut runs = FileMap::default();
        self.allocate(Run::new(LogicalBlock(0), length), &mut runs)?;
        let blocks: Vec<_> = runs.runs().map(|(_, blocks)| blocks).collect();
        let mut raw = self.empty_journal(length);
        raw.s_num_fc_blks
            .set(parameters.fast_commit_blocks(self.layout().blocks).to_u32());
        store(self.disk.overlay.block(blocks[0].first())?, &raw);
        self.data.blank.extend(&blocks);
        if parameters.options.tuning.sparse_journal {
            self.data.sparse.extend(&blocks);
        }

        let file = Tree::of(Node::file(SYSTEM_PERMISSIONS, self.clock.now, Vec::new()));
        self.placed = Some((Tree::ROOT, FileMap::unbroken(&blocks)));
        let pending = PendingNode::new(Tree::ROOT, EXT4_JOURNAL_INO, InodeNo::NONE, b"the journal");
        self.write_tree(&mut Numbered::new(&file), vec![pending])?;

        self.record_journal(EXT4_JOURNAL_INO)
    }

    /// Has the superblock name the journal's inode, and hold a copy of its map and size.
    pub(super) fn record_journal(&mut self, number: InodeNo) -> Result<()> {
        let inode = self.disk.inode(number)?;
        let superblock = &mut self.disk.superblock;
        superblock.s_journal_inum.set(number.0);
        superblock.s_jnl_backup_type = EXT3_JNL_BACKUP_BLOCKS;
        let (map, size) = superblock.s_jnl_blocks.split_at_mut(EXT4_N_BLOCKS);
        map.copy_from_slice(&inode.i_block);
        size.copy_from_slice(&[inode.i_size_high, inode.i_size_lo]);
        Ok(())
    }

    pub fn write_backups(&mut self) -> Result<()> {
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
                store(self.disk.overlay.block(block)?, &copy);
            }
            for (index, copy) in (header.first_descriptor_block..).zip(header.descriptors.iter()) {
                let first_described = GroupNo(index * layout.descriptors_per_block());
                let original = layout.descriptor_block(first_described);
                self.disk.overlay.repeat(original, copy)?;
            }
        }
        Ok(())
    }
}
