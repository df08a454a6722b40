//! Gives a file system another UUID, and writes again all the checksums that start from it.

use std::collections::btree_map::{BTreeMap, Entry};

use fsaudit_dumper::Image;
use fsaudit_formats::directory::rewrite_records;
use fsaudit_formats::ext::descriptor::Bitmap;
use fsaudit_formats::ext::xattr::INODE_HEADER_SIZE;
use fsaudit_formats::ext::{RawMmp, Seed, fields_length, inode_checksum, orphan};
use fsaudit_formats::rows::{Features, FileKind, Group, InodeRows, NodeId, XattrPlace};
use fsaudit_formats::{Convert, Device, FileMap, InodeNo, Structures, Uuid, update};

use super::attributes::{attribute_block, hash_entries, values_apart};
use super::editor::Editor;
use crate::error::Result;
use crate::plan::{each_in_use, image_of};

impl Editor {
    pub(super) fn write_uuid(&mut self, uuid: Uuid) -> Result<()> {
        let before = self.disk.overlay.clone();
        let old_seed = self.disk.superblock.seed();
        self.disk.update_superblock(|raw| raw.s_uuid = uuid.0)?;
        let groups = self.disk.groups.clone();
        let overlay = self.disk.overlay.clone();
        self.disk = Structures::new(overlay, self.layout().clone(), groups.clone())?;

        // With `metadata_csum_seed`, the seed stays. The checksums of `uninit_bg` have none.
        let is_new = self.disk.superblock.seed().0 != old_seed.0;
        let seed = self.disk.superblock.checksums().filter(|_| is_new);
        for group in &groups {
            self.disk.update_descriptor(group.index, |_| {})?;
            if seed.is_some() {
                self.sign_group(group, old_seed)?;
            }
        }
        if let Some(seed) = seed.filter(|_| self.layout().has(Features::MMP)) {
            let block = self.disk.overlay.block(self.ext.mmp_block)?;
            update(block, |raw: &mut RawMmp| {
                raw.mmp_checksum.set(raw.computed_checksum(seed))
            });
        }
        // The hashes of values in inodes have that seed even without checksums.
        if seed.is_some() || is_new && self.layout().has(Features::EA_INODE) {
            self.sign_files(&image_of(&before)?)?;
        }
        Ok(())
    }

    /// Signs the bitmaps and the inodes. e2fsck checks deleted inodes too, so all are signed whose
    /// checksums were right.
    fn sign_group(&mut self, group: &Group, old_seed: Seed) -> Result<()> {
        for which in [Bitmap::Blocks, Bitmap::Inodes] {
            if !group.flags.contains(which.uninit()) {
                self.disk.update_bitmap(group.index, which, |_| {})?;
            }
        }
        let layout = self.layout().clone();
        let inodes = layout.group_inodes(group.index);
        let count = inodes.len().saturating_sub(layout.unused_inodes(group));
        let (start, size) = (layout.offset(group.inode_table), layout.inode_len());
        let mut table = (self.disk.overlay).read_up_to(start, count.to_usize() * size)?;
        for (number, slot) in inodes.iter().zip(table.chunks_exact_mut(size)) {
            let checksum = inode_checksum::take_one(old_seed, number, slot);
            if checksum.stored == checksum.computed {
                self.disk.update_slot(number, |_| {})?;
                self.disk.pack_table_up_to(number);
            }
        }
        Ok(())
    }

    /// `image` is the file system with its old UUID.
    fn sign_files(&mut self, image: &Image<'_>) -> Result<()> {
        let mut hashes = BTreeMap::new();
        each_in_use(image, |rows| {
            self.sign_blocks(rows)?;
            self.sign_attributes(image, rows, &mut hashes)
        })
    }

    /// Signs an inode's extent tree, and its content if it is a directory or the orphan file.
    fn sign_blocks(&mut self, rows: &InodeRows) -> Result<()> {
        let (Some(seed), Some(inode)) = (self.disk.superblock.checksums(), &rows.inode) else {
            return Ok(());
        };
        let seed = Some(seed.for_inode(rows.number, inode.generation));
        for node in (rows.extent_nodes.iter()).filter(|it| it.node != NodeId::ROOT) {
            self.disk.update_extent_block(seed, node.block, |_| {})?;
        }
        if inode.kind() == FileKind::Directory {
            let map = FileMap::of(rows, self.layout());
            rewrite_records(&mut self.disk, rows, rows.number, &map, |_, _| {})?;
        } else if self.layout().has(Features::ORPHAN_FILE) && rows.number == self.ext.orphan_file {
            self.sign_orphan_file(seed, &FileMap::of(rows, self.layout()))?;
        }
        Ok(())
    }

    /// The checksum of each block of the orphan file depends on the block's place, and on the file's `seed`.
    pub(super) fn sign_orphan_file(&mut self, seed: Option<Seed>, map: &FileMap) -> Result<()> {
        for (_, place) in map.blocks() {
            let block = self.disk.overlay.block(place)?;
            orphan::checksum(seed, place, block).write(block);
        }
        Ok(())
    }

    /// `hashes` has the new hash of each value inode that has been signed so far.
    fn sign_attributes(
        &mut self,
        image: &Image<'_>,
        rows: &InodeRows,
        hashes: &mut BTreeMap<InodeNo, u32>,
    ) -> Result<()> {
        let apart = values_apart(rows).filter(|row| !row.legacy);
        for holder in apart.clone().map(|row| row.value_inode) {
            if let Entry::Vacant(unknown) = hashes.entry(holder) {
                let mut value = Vec::new();
                (image.open_rows(&image.inode(holder)?)?).salvage_to(&mut value)?;
                let hash = *unknown.insert(self.disk.superblock.seed().of(&value));
                self.disk
                    .update_inode(holder, |raw| raw.i_atime.set(hash))?;
            }
        }
        let hash_of = |holder| hashes.get(&holder).copied();
        if apart.clone().any(|row| row.place == XattrPlace::Inode) {
            self.disk.update_slot(rows.number, |slot| {
                let start = fields_length(slot) + INODE_HEADER_SIZE;
                hash_entries(&mut slot[start..], XattrPlace::Inode, hash_of);
            })?;
        }
        if let Some(place) = attribute_block(rows) {
            let rehash = |block: &mut [u8]| hash_entries(block, XattrPlace::Block, hash_of);
            self.disk.update_xattr_block(place, rehash)?;
        }
        Ok(())
    }
}
