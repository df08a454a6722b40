//! Changes single structures in an overlay, and keeps their checksums right.

use std::io;

use crate::ext::descriptor::{Bitmap, RawDescriptor};
use crate::ext::{
    RawInode, RawSuperblock, Seed, descriptor, dirent, extent, htree, inode_checksum, xattr,
};
use crate::overlay::Overlay;
use crate::rows::Group;
use crate::{
    BlockNo, Convert, Device, GroupNo, InodeNo, Layout, Run, Unit, bitmap, ext, load, store, update,
};

pub struct Structures<'a> {
    pub overlay: Overlay<'a>,
    pub superblock: RawSuperblock,
    pub layout: Layout,
    pub groups: Vec<Group>,
    seed: Option<Seed>,
}

impl<'a> Structures<'a> {
    /// `overlay` must already hold the superblock.
    pub fn new(overlay: Overlay<'a>, layout: Layout, groups: Vec<Group>) -> io::Result<Self> {
        let superblock: RawSuperblock =
            load(&overlay.read_up_to(ext::SUPERBLOCK_OFFSET, size_of::<RawSuperblock>())?);
        Ok(Self {
            seed: superblock.checksums(),
            overlay,
            superblock,
            layout,
            groups,
        })
    }

    pub fn update_superblock(&mut self, change: impl FnOnce(&mut RawSuperblock)) -> io::Result<()> {
        change(&mut self.superblock);
        self.superblock.set_checksum();
        let bytes = self
            .overlay
            .bytes(ext::SUPERBLOCK_OFFSET, size_of::<RawSuperblock>())?;
        store(bytes, &self.superblock);
        Ok(())
    }

    pub fn descriptor(&mut self, group: GroupNo) -> io::Result<&mut [u8]> {
        self.overlay.bytes(
            self.layout.descriptor_offset(group),
            self.layout.descriptor_size.to_usize(),
        )
    }

    pub fn update_descriptor(
        &mut self,
        group: GroupNo,
        change: impl FnOnce(&mut RawDescriptor),
    ) -> io::Result<()> {
        let bytes = self.overlay.bytes(
            self.layout.descriptor_offset(group),
            self.layout.descriptor_size.to_usize(),
        )?;
        update(bytes, change);
        descriptor::set_checksum(&self.superblock, group, bytes);
        Ok(())
    }

    pub fn update_bitmap(
        &mut self,
        group: GroupNo,
        which: Bitmap,
        change: impl FnOnce(&mut [u8]),
    ) -> io::Result<()> {
        let bits = self
            .overlay
            .block(which.block(&self.groups[group.position()]))?;
        change(bits);
        let Some(seed) = self.seed else { return Ok(()) };
        let checksum = which.checksum(seed, &self.layout, bits);
        self.update_descriptor(group, |raw| raw.set_bitmap_checksum(which, checksum))
    }

    /// Makes a bitmap say that of `units`, which are the group's, just those in `free` are free. The
    /// padding after them is set, unless the bitmap `keeps_padding`.
    pub fn write_bitmap<T: Unit>(
        &mut self,
        group: GroupNo,
        which: Bitmap,
        units: Run<T>,
        free: impl Iterator<Item = Run<T>>,
        keeps_padding: bool,
    ) -> io::Result<()> {
        let per_bit = if which == Bitmap::Blocks {
            self.layout.blocks_per_cluster
        } else {
            1
        };
        let bit_at = |position: u64| (position - units.start()).div_ceil(per_bit.into());
        self.update_bitmap(group, which, |bits| {
            if !keeps_padding {
                bits.fill(u8::MAX);
            }
            bitmap::fill(bits, 0..bit_at(units.end()), true);
            free.for_each(|run| bitmap::fill(bits, bit_at(run.start())..bit_at(run.end()), false));
        })
    }

    pub fn slot_offset(&self, number: InodeNo) -> u64 {
        let group = &self.groups[self.layout.group_of_inode(number).position()];
        self.layout.inode_offset(group.inode_table, number)
    }

    pub fn read_slot(&self, number: InodeNo) -> io::Result<Vec<u8>> {
        self.overlay
            .read_up_to(self.slot_offset(number), self.layout.inode_len())
    }

    pub fn inode(&self, number: InodeNo) -> io::Result<RawInode> {
        self.read_slot(number)
            .map(|slot| RawInode::from_slot(&slot))
    }

    pub fn slot(&mut self, number: InodeNo) -> io::Result<&mut [u8]> {
        self.overlay
            .bytes(self.slot_offset(number), self.layout.inode_len())
    }

    pub fn update_slot(
        &mut self,
        number: InodeNo,
        change: impl FnOnce(&mut [u8]),
    ) -> io::Result<()> {
        let seed = self.seed;
        let slot = self.slot(number)?;
        change(slot);
        if let Some(seed) = seed {
            inode_checksum::set(seed, number, slot);
        }
        Ok(())
    }

    /// For whoever writes inodes in ascending order: packs the block of the table that this one ends.
    pub fn pack_table_up_to(&mut self, number: InodeNo) {
        if number.0.is_multiple_of(self.layout.inodes_per_block()) {
            let block = self.slot_offset(number) / self.layout.block_bytes();
            self.overlay.pack(BlockNo(block));
        }
    }

    /// Whatever the slot held goes, attributes too.
    pub fn replace_inode(&mut self, number: InodeNo, raw: &RawInode) -> io::Result<()> {
        self.update_slot(number, |slot| {
            slot.fill(0);
            raw.write_to(slot);
        })
    }

    pub fn update_inode(
        &mut self,
        number: InodeNo,
        change: impl FnOnce(&mut RawInode),
    ) -> io::Result<()> {
        self.update_slot(number, |slot| {
            let mut raw = RawInode::from_slot(slot);
            change(&mut raw);
            raw.write_to(slot);
        })
    }

    /// The seed of the checksums of an inode's blocks, if there are any.
    pub fn seed(&self, number: InodeNo, raw: &RawInode) -> Option<Seed> {
        self.seed
            .map(|seed| seed.for_inode(number, raw.i_generation.get()))
    }

    /// Changes a block of entries or, if `keys_at` says where its keys start, an index block.
    pub fn update_directory_block(
        &mut self,
        seed: Option<Seed>,
        place: BlockNo,
        keys_at: Option<usize>,
        change: impl FnOnce(&mut [u8]),
    ) -> io::Result<()> {
        let block = self.overlay.block(place)?;
        change(block);
        match (seed, keys_at) {
            (Some(seed), None) => dirent::set_checksum(seed, block),
            (Some(seed), Some(keys_at)) => {
                if let Some(sum) = htree::checksum(seed, block, keys_at) {
                    sum.write(block);
                }
            }
            (None, _) => {}
        }
        Ok(())
    }

    pub fn update_extent_block(
        &mut self,
        seed: Option<Seed>,
        place: BlockNo,
        change: impl FnOnce(&mut [u8]),
    ) -> io::Result<()> {
        let block = self.overlay.block(place)?;
        change(block);
        if let Some(sum) = seed.and_then(|seed| extent::checksum(seed, block)) {
            sum.write(block);
        }
        Ok(())
    }

    pub fn update_xattr_block(
        &mut self,
        place: BlockNo,
        change: impl FnOnce(&mut [u8]),
    ) -> io::Result<()> {
        let block = self.overlay.block(place)?;
        change(block);
        if let Some(seed) = self.seed {
            xattr::checksum(seed, place, block).write(block);
        }
        Ok(())
    }
}
