//! Makes one inode follow the moves of a resize: its own, and those of the blocks and inodes that it
//! names. No time of it changes.

use fsaudit_formats::directory::rewrite_records;
use fsaudit_formats::ext::xattr::{INODE_HEADER_SIZE, RawEntry};
use fsaudit_formats::ext::{EXT4_BAD_INO, RawInode, dirent, extent, fields_length, xattr};
use fsaudit_formats::rows::{Features, FileKind, InodeRows, Storage, XattrPlace};
use fsaudit_formats::{BlockNo, Convert, FileMap, InodeNo, Mapping, Run, RunSet, low32, update};
use zerocopy::little_endian::U32;

use super::blueprint::Blueprint;
use crate::error::{Result, Shortage};
use crate::ext::editor::refuse_feature;
use crate::ext::{Allocator, Editor};

/// The blocks of an inode, in their new places.
#[derive(Default)]
struct MovedBlocks {
    data: Vec<Mapping>,
    /// The indirect blocks, or those of the extent tree.
    nodes: Vec<Run<BlockNo>>,
    /// How many blocks the inode had of both kinds.
    old_count: u64,
    have_moved: bool,
}

impl Blueprint<'_> {
    pub(super) fn relocate(&self, editor: &mut Editor, rows: &InodeRows) -> Result<()> {
        let Some(inode) = &rows.inode else {
            return Ok(());
        };
        let number = self.inodes.of(rows.number);
        let is_renumbered = number != rows.number;
        let is_gone = |inode: InodeNo| inode.0 > self.new.layout.inodes;
        let blocks = self.blocks_of(rows);
        let names_moved = (rows.entries.iter()).any(|it| it.target.inode().is_some_and(is_gone));
        let values_moved = rows.xattrs.iter().any(|it| is_gone(it.value_inode));
        let attributes = self.blocks.of(inode.xattr_block);
        let translator = rows.translator.as_ref().map(|it| self.blocks.of(it.block));
        let others_moved = attributes != inode.xattr_block || translator.is_some();
        if !(is_renumbered || blocks.have_moved || names_moved || values_moved || others_moved) {
            return Ok(());
        }
        // The early kind of value inode is tied to the numbers of both inodes.
        let is_tied = (is_renumbered || values_moved) && rows.xattrs.iter().any(|it| it.legacy);
        refuse_feature(is_tied, rows.number, Features::EA_INODE)?;

        let mut slot = self.old.read_slot(rows.number)?;
        let mut raw = RawInode::from_slot(&slot);
        let map = FileMap::from_iter(blocks.data.iter().copied());
        // The checksums of an extent tree depend on the number of its inode.
        if blocks.have_moved || is_renumbered && !rows.extent_nodes.is_empty() {
            write_map(editor, number, &mut raw, &map, blocks)?;
        }
        // The Hurd has another use for the high half.
        match self.new.ext.has(Features::BIT64) {
            true => raw.set_xattr_block(attributes),
            false => raw.i_file_acl_lo.set(low32(attributes.0)),
        }
        if let Some(block) = translator {
            raw.i_osd1.set(low32(block.0));
        }
        // An inline directory starts with the number of its parent.
        if inode.kind() == FileKind::Directory && inode.storage == Storage::Inline {
            self.follow(&mut raw.i_block[0]);
        }
        raw.write_to(&mut slot);
        if values_moved && xattr::inode_area(&slot).is_some() {
            let start = fields_length(&slot) + INODE_HEADER_SIZE;
            self.follow_values(&mut slot[start..], XattrPlace::Inode);
        }
        (editor.disk).update_slot(number, |new| new.copy_from_slice(&slot))?;

        if attributes != BlockNo::NONE && (others_moved || values_moved) {
            let follow = |block: &mut [u8]| self.follow_values(block, XattrPlace::Block);
            editor.disk.update_xattr_block(attributes, follow)?;
        }
        if inode.kind() == FileKind::Directory {
            if is_renumbered {
                editor.group_of(number).directories += 1;
            }
            rewrite_records(&mut editor.disk, rows, number, &map, |area, _| {
                let block_size = self.new.layout.block_len();
                dirent::change_records(area, block_size, |raw, _| self.follow(&mut raw.inode));
            })?;
        } else if self.new.ext.has(Features::ORPHAN_FILE) && rows.number == self.new.ext.orphan_file
        {
            editor.sign_orphan_file(editor.disk.seed(number, &raw), &map)?;
        }
        Ok(())
    }

    fn blocks_of(&self, rows: &InodeRows) -> MovedBlocks {
        let mut found = MovedBlocks::default();
        rows.each_mapped(self.new.layout.block_size, |mapped| {
            let old = mapped.blocks().unwrap_or_default();
            found.old_count += old.len();
            for new in self.blocks.mappings(mapped) {
                // Only bad blocks stay past the end, and those leave their list.
                let blocks = new.blocks.clip(self.new.layout.all_blocks());
                found.have_moved |= blocks != old;
                match mapped.data() {
                    Some(_) if blocks.is_empty() => {}
                    Some(_) => found.data.push(Mapping { blocks, ..new }),
                    None => found.nodes.push(blocks),
                }
            }
        });
        found
    }

    fn follow(&self, inode: &mut U32) {
        inode.set(self.inodes.of(InodeNo(inode.get())).0);
    }

    fn follow_values(&self, area: &mut [u8], place: XattrPlace) {
        let entries = xattr::entries(area, xattr::first_entry(place)).flatten();
        for offset in Vec::from_iter(entries.map(|entry| entry.offset)) {
            let follow = |raw: &mut RawEntry| self.follow(&mut raw.e_value_inum);
            update(&mut area[offset..], follow);
        }
    }
}

/// Writes `map` into the inode's own nodes, and takes or frees the difference.
fn write_map(
    editor: &mut Editor,
    number: InodeNo,
    raw: &mut RawInode,
    map: &FileMap,
    blocks: MovedBlocks,
) -> Result<()> {
    let layout = &editor.disk.layout;
    let own = RunSet::from_iter(blocks.nodes.iter().copied());
    let mut nodes = Allocator::new(&own, Shortage::Blocks);
    if raw.storage(number, layout.features) == Storage::Extents {
        let needed = extent::tree_blocks(map.extents().len(), layout.block_len());
        for _ in blocks.nodes.len().to_u64()..needed {
            nodes.give(editor.blocks.take(1)?);
        }
    }
    if number == EXT4_BAD_INO {
        raw.set_size(editor.layout().bytes_in(map.end().0));
    }
    let count = map.count() + map.write(&mut editor.disk, number, raw, &mut nodes)?;
    nodes.free().runs().for_each(|unused| editor.free(unused));
    if count != blocks.old_count {
        editor.add_sectors(raw, count.to_i64() - blocks.old_count.to_i64())?;
    }
    Ok(())
}
