//! The largest file that Linux opens: `ext4_max_size` and `ext4_max_bitmap_size`.

use fsaudit_base::convert::Convert;

use super::geometry::Layout;
use crate::ext::extent::LOGICAL_BLOCKS;
use crate::rows::{EXT4_NDIR_BLOCKS, Features, InodeFlags};

/// What `i_blocks_lo` can count.
const MOST_SECTORS: u64 = (1 << 32) - 1;
/// What it can count together with `i_blocks_high`.
const MOST_WITH_HUGE_FILE: u64 = (1 << 48) - 1;

impl Layout {
    /// The largest size of a file with these flags. Its blocks must be both mappable and countable.
    pub fn largest_file(&self, flags: InodeFlags) -> u64 {
        let countable = if self.has(Features::HUGE_FILE) {
            MOST_WITH_HUGE_FILE
        } else {
            MOST_SECTORS / self.sectors_per_block()
        };
        if flags.contains(InodeFlags::EXTENTS) {
            return self.bytes_in(countable.min(LOGICAL_BLOCKS - 1));
        }
        let mappable = self.mappable_blocks();
        if mappable + self.indirect_blocks_for(mappable) <= countable {
            return self.bytes_in(mappable);
        }
        self.bytes_in(countable - self.indirect_blocks_for(countable))
    }

    /// The map of a file of so many blocks, which reach past its single indirect block.
    fn indirect_blocks_for(&self, blocks: u64) -> u64 {
        let per_block = self.pointers_per_block();
        let per_double = per_block * per_block;
        let past_single = blocks - EXT4_NDIR_BLOCKS.to_u64() - per_block;
        let singles = 1 + past_single.div_ceil(per_block);
        let doubles = past_single.div_ceil(per_double);
        let triples = u64::from(past_single > per_double);
        singles + doubles + triples
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::InodeNo;
    use crate::layout::Family;
    use crate::rows::Superblock;

    fn largest(block_size: u32, features: Features, flags: InodeFlags) -> u64 {
        let superblock = Superblock {
            block_size,
            first_inode: InodeNo(11),
            ..Superblock::default()
        };
        Layout {
            features,
            ..Layout::unchecked(&superblock, Family::Ext)
        }
        .largest_file(flags)
    }

    /// These are the sizes past which `truncate` fails on a mounted file system.
    #[test]
    fn the_limits_are_those_of_linux() {
        assert_eq!(
            largest(1024, Features::empty(), InodeFlags::empty()),
            17_247_252_480
        );
        assert_eq!(
            largest(4096, Features::empty(), InodeFlags::empty()),
            2_196_873_666_560
        );
        assert_eq!(
            largest(4096, Features::HUGE_FILE, InodeFlags::empty()),
            4_402_345_721_856
        );
        assert_eq!(
            largest(4096, Features::empty(), InodeFlags::EXTENTS),
            (1 << 41) - 4096
        );
        assert_eq!(
            largest(4096, Features::HUGE_FILE, InodeFlags::EXTENTS),
            (1 << 44) - 4096
        );
    }
}
