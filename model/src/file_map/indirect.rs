//! Finds the pointer of a block map that leads to one block of data.

use std::io;

use fsaudit_base::convert::Convert;
use fsaudit_formats::ext::inode::RawInode;
use fsaudit_formats::raw::{load, store};
use fsaudit_formats::rows::{EXT4_N_BLOCKS, EXT4_NDIR_BLOCKS, Level};
use fsaudit_formats::{BlockNo, LogicalBlock};
use zerocopy::IntoBytes;
use zerocopy::little_endian::U32;

use crate::error::{Error, Result};
use crate::free_blocks::FreeBlocks;
use crate::structures::Structures;

/// The way through a block map to one pointer.
pub(crate) struct Branch {
    /// The indirect block that has the pointer, unless the inode has it.
    holder: Option<BlockNo>,
    slot: usize,
    /// How many indirect blocks had to be made for it.
    pub new_blocks: u64,
}

impl Branch {
    /// Makes the indirect blocks that are missing on the way to `logical`.
    pub fn to(
        logical: LogicalBlock,
        disk: &mut Structures<'_>,
        raw: &mut RawInode,
        free: &mut dyn FreeBlocks,
    ) -> Result<Self> {
        let per_block = disk.layout.pointers_per_block();
        let starts_by_then = |&slot: &usize| Level::of_slot(slot, per_block).1 <= logical;
        let indirect_slot = (EXT4_NDIR_BLOCKS..EXT4_N_BLOCKS).rfind(starts_by_then);
        let mut branch = Self {
            holder: None,
            slot: indirect_slot.unwrap_or(logical.0.to_usize()),
            new_blocks: 0,
        };
        let (mut level, start) = Level::of_slot(branch.slot, per_block);
        while level != Level::Data {
            let pointer: U32 = load(branch.bytes(disk, raw)?);
            let mut block = BlockNo(pointer.get().into());
            if block == BlockNo::NONE {
                block = free.take_block()?;
                disk.overlay.put(block, vec![0; disk.layout.block_len()]);
                branch.point_to(block, disk, raw)?;
                branch.new_blocks += 1;
            }
            level = level.below();
            branch.holder = Some(block);
            branch.slot = ((logical.0 - start.0) / level.span(per_block) % per_block).to_usize();
        }
        Ok(branch)
    }

    pub fn point_to(
        &self,
        target: BlockNo,
        disk: &mut Structures<'_>,
        raw: &mut RawInode,
    ) -> Result<()> {
        let pointer = u32::try_from(target.0).map_err(|_| Error::FarBlock(target))?;
        store(self.bytes(disk, raw)?, &U32::new(pointer));
        Ok(())
    }

    fn bytes<'a>(
        &self,
        disk: &'a mut Structures<'_>,
        raw: &'a mut RawInode,
    ) -> io::Result<&'a mut [u8]> {
        let pointers = match self.holder {
            Some(block) => disk.overlay.block(block)?,
            None => raw.i_block.as_mut_bytes(),
        };
        Ok(&mut pointers[self.slot * size_of::<U32>()..][..size_of::<U32>()])
    }
}
