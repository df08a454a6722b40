//! Writes block maps.

use std::io;

use fsaudit_base::convert::Convert;
use fsaudit_formats::ext::inode::RawInode;
use fsaudit_formats::raw::{load, store};
use fsaudit_formats::rows::{EXT4_N_BLOCKS, EXT4_NDIR_BLOCKS, Level};
use fsaudit_formats::{BlockNo, DataRuns, LogicalBlock};
use zerocopy::IntoBytes;
use zerocopy::little_endian::U32;

use super::editor::Editor;
use crate::error::{Result, Unstorable};

/// Where a pointer is kept.
#[derive(Clone, Copy)]
pub(super) enum PointerPlace {
    Inode { slot: usize },
    Indirect { block: BlockNo, slot: usize },
}

/// The way through a block map to one block of data.
pub(super) struct Branch {
    pub pointer: PointerPlace,
    /// How many indirect blocks had to be made for it.
    pub new_blocks: u64,
}

impl Editor {
    /// Returns how many indirect blocks it took.
    pub(crate) fn write_block_map(&mut self, raw: &mut RawInode, runs: &DataRuns) -> Result<u64> {
        let mut indirect_blocks = 0;
        for (logical, block) in runs.blocks() {
            let branch = self.make_branch(raw, logical)?;
            self.set_pointer(raw, branch.pointer, block)?;
            indirect_blocks += branch.new_blocks;
        }
        Ok(indirect_blocks)
    }

    /// Makes the indirect blocks that are missing on the way to `logical`.
    pub(super) fn make_branch(
        &mut self,
        raw: &mut RawInode,
        logical: LogicalBlock,
    ) -> Result<Branch> {
        let per_block = self.layout().pointers_per_block();
        let starts_by_then = |&slot: &usize| {
            let (_, start) = Level::of_slot(slot, per_block);
            start <= logical
        };
        let indirect_slot = (EXT4_NDIR_BLOCKS..EXT4_N_BLOCKS).rfind(starts_by_then);
        let slot = indirect_slot.unwrap_or(logical.0.to_usize());
        let (mut level, start) = Level::of_slot(slot, per_block);

        let mut branch = Branch {
            pointer: PointerPlace::Inode { slot },
            new_blocks: 0,
        };
        while level != Level::Data {
            let pointer: U32 = load(self.pointer_bytes(raw, branch.pointer)?);
            let mut block = BlockNo(pointer.get().into());
            if block == BlockNo::NONE {
                block = self.new_block()?;
                self.set_pointer(raw, branch.pointer, block)?;
                branch.new_blocks += 1;
            }
            level = level.below();
            let slot = (logical.0 - start.0) / level.span(per_block) % per_block;
            branch.pointer = PointerPlace::Indirect {
                block,
                slot: slot.to_usize(),
            };
        }
        Ok(branch)
    }

    pub(super) fn set_pointer(
        &mut self,
        raw: &mut RawInode,
        place: PointerPlace,
        target: BlockNo,
    ) -> Result<()> {
        let pointer = u32::try_from(target.0).map_err(|_| Unstorable::FarBlock(target))?;
        store(self.pointer_bytes(raw, place)?, &U32::new(pointer));
        Ok(())
    }

    fn pointer_bytes<'a>(
        &'a mut self,
        raw: &'a mut RawInode,
        place: PointerPlace,
    ) -> io::Result<&'a mut [u8]> {
        Ok(match place {
            PointerPlace::Inode { slot } => raw.i_block[slot].as_mut_bytes(),
            PointerPlace::Indirect { block, slot } => {
                &mut self.disk.plan.block(block)?[slot * size_of::<U32>()..][..size_of::<U32>()]
            }
        })
    }
}
