//! MiniVSFS, in the same rows as a file system of one group.

mod inodes;

use std::io;
use std::mem::offset_of;

use fsaudit_formats::minivsfs::{BLOCK_BYTES, BLOCK_SIZE, INODE_BYTES, RawSuperblock};
use fsaudit_formats::rows::{
    Checksum, FileSystem, Group, Header, Hex, MiniLayout, MiniMagic, MiniSuperblock, Part,
    Superblock, SuperblockFault, Unreadable, Volume,
};
use fsaudit_formats::{
    BlockNo, Convert, Device, InodeNo, Layout, Metered, Run, RunSet, Timestamp, Unit, bitmap,
    minivsfs,
};

use crate::Result;

pub(crate) use inodes::MiniInodes;

/// `head` is the first block. There are no inodes if the superblock is unusable.
pub(crate) fn open<'a>(
    device: Metered<'a>,
    head: &[u8],
) -> Result<(Volume, Option<MiniInodes<'a>>)> {
    let (raw, layout) = fsaudit_formats::minivsfs::decode(head);
    let mini = row(&raw, layout);
    let mut volume = Volume {
        header: Some(Header::new(FileSystem::MiniVsfs, device.size())),
        mini: Some(mini.clone()),
        ..Volume::default()
    };
    if raw.magic != minivsfs::MAGIC {
        let magic = Hex(raw.magic.get());
        volume.mini_magic = Some(MiniMagic { magic });
    }
    if layout == MiniLayout::Packed
        && let Ok(block) = head.try_into()
    {
        let computed = minivsfs::superblock_checksum(block);
        let mismatch = Checksum::mismatch(Part::Superblock, 0, raw.checksum.get(), computed);
        volume.checksums.extend(mismatch);
    }
    if let Err(cause) = check(&mini, device.size()) {
        volume.superblock_fault = cause.fault_in(&raw);
        volume
            .unreadable
            .push(Unreadable::new(Part::Superblock, 0, cause));
        return Ok((volume, None));
    }
    read_only_group(&device, &mini, &mut volume)?;
    let layout = Layout::of(&volume)?;
    let inodes = layout.map(|layout| MiniInodes {
        device,
        layout,
        table: mini.inode_table,
    });
    Ok((volume, inodes))
}

fn read_only_group(
    device: &dyn Device,
    mini: &MiniSuperblock,
    volume: &mut Volume,
) -> io::Result<()> {
    let blocks = mini.blocks.to_u32();
    let inodes = mini.inodes.to_u32();
    volume.superblock = Some(Superblock {
        blocks: mini.blocks,
        inodes,
        block_size: mini.block_size,
        inode_size: INODE_BYTES.to_u32(),
        blocks_per_group: blocks,
        inodes_per_group: inodes,
        first_inode: InodeNo(minivsfs::ROOT.0 + 1),
    });
    let data_region = Run::between(mini.data_region.0, mini.blocks);
    let (free_blocks, odd_block_padding) = read_bitmap(device, mini.data_bitmap, data_region)?;
    let all_inodes = Run::new(minivsfs::ROOT, mini.inodes);
    let (free_inodes, odd_inode_padding) = read_bitmap(device, mini.inode_bitmap, all_inodes)?;
    volume.groups.push(Group {
        blocks,
        inodes,
        free_blocks: free_blocks.count().to_u32(),
        free_inodes: free_inodes.count().to_u32(),
        block_bitmap: mini.data_bitmap,
        inode_bitmap: mini.inode_bitmap,
        inode_table: mini.inode_table,
        odd_block_padding,
        odd_inode_padding,
        ..Group::default()
    });
    volume.free_blocks = free_blocks;
    volume.free_inodes = free_inodes;
    Ok(())
}

/// The free ones among `units`, and how many bits after the last unit are set.
fn read_bitmap<T: Unit>(
    device: &dyn Device,
    block: BlockNo,
    units: Run<T>,
) -> io::Result<(RunSet<T>, u32)> {
    let bits = device.read_up_to(block.0 * BLOCK_BYTES, BLOCK_SIZE)?;
    let padding = units.len()..BLOCK_BYTES * 8;
    let clear_padding = bitmap::count_clear(&bits, padding.clone());
    let free = bitmap::free_runs(&bits, units, 1).collect();
    Ok((free, (padding.end - padding.start - clear_padding).to_u32()))
}

/// How many units one block of a bitmap covers. It is far above the format's 512 inodes, and low
/// enough that a table of nothing but directories is read quickly.
const BITMAP_BITS: u64 = BLOCK_BYTES * 8;

fn row(raw: &RawSuperblock, layout: MiniLayout) -> MiniSuperblock {
    MiniSuperblock {
        layout,
        version: raw.version.get(),
        block_size: raw.block_size.get(),
        blocks: raw.total_blocks.get(),
        inodes: raw.inode_count.get(),
        inode_bitmap: BlockNo(raw.inode_bitmap_start.get()),
        inode_bitmap_blocks: raw.inode_bitmap_blocks.get(),
        data_bitmap: BlockNo(raw.data_bitmap_start.get()),
        data_bitmap_blocks: raw.data_bitmap_blocks.get(),
        inode_table: BlockNo(raw.inode_table_start.get()),
        inode_table_blocks: raw.inode_table_blocks.get(),
        data_region: BlockNo(raw.data_region_start.get()),
        data_region_blocks: raw.data_region_blocks.get(),
        root: raw.root_inode.get(),
        written: Timestamp(raw.mtime_epoch.get().cast_signed()),
        flags: Hex(raw.flags.get()),
    }
}

/// Why the bitmaps and the inode table cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
enum Unusable {
    #[error("it is not packed and little-endian")]
    Layout,
    #[error("its block size is not 4096")]
    BlockSize,
    #[error("its inode count does not fit one bitmap block")]
    InodeCount,
    #[error("its data region is empty or does not fit one bitmap block")]
    DataRegion,
    #[error("it places its tables past its last block")]
    TablesOutside,
    #[error("the image ends before the inode table does")]
    CutOff,
}

impl Unusable {
    /// The field to blame, unless that is the layout or the length of the image.
    pub fn fault_in(self, raw: &RawSuperblock) -> Option<SuperblockFault> {
        use RawSuperblock as Raw;

        let (table, data_region) = (raw.inode_table_start.get(), raw.data_region_start.get());
        let blocks = raw.total_blocks.get();
        let (at, found) = match self {
            Self::BlockSize => (offset_of!(Raw, block_size), raw.block_size.into()),
            Self::InodeCount => (offset_of!(Raw, inode_count), raw.inode_count.get()),
            Self::DataRegion if data_region > BITMAP_BITS => {
                (offset_of!(Raw, data_region_start), data_region)
            }
            Self::DataRegion => (offset_of!(Raw, total_blocks), blocks),
            Self::TablesOutside if table >= blocks => (offset_of!(Raw, inode_table_start), table),
            Self::TablesOutside | Self::Layout | Self::CutOff => return None,
        };
        Some(SuperblockFault {
            at: at.to_u32(),
            found,
            expected: match self {
                Self::BlockSize => BLOCK_BYTES,
                _ => found,
            },
        })
    }
}

fn check(mini: &MiniSuperblock, image_bytes: u64) -> Result<(), Unusable> {
    let data_blocks = mini.blocks.saturating_sub(mini.data_region.0);
    let bitmaps_end = mini.inode_bitmap.max(mini.data_bitmap) + 1;
    let BlockNo(tables_end) =
        bitmaps_end.max(mini.inode_table + minivsfs::table_blocks(mini.inodes));
    if mini.layout != MiniLayout::Packed {
        Err(Unusable::Layout)
    } else if u64::from(mini.block_size) != BLOCK_BYTES {
        Err(Unusable::BlockSize)
    } else if !(1..=BITMAP_BITS).contains(&mini.inodes) {
        Err(Unusable::InodeCount)
    } else if !(1..=BITMAP_BITS).contains(&data_blocks) {
        Err(Unusable::DataRegion)
    } else if tables_end > mini.blocks || mini.blocks > u32::MAX.into() {
        Err(Unusable::TablesOutside)
    } else if tables_end * BLOCK_BYTES > image_bytes {
        Err(Unusable::CutOff)
    } else {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fault(change: impl FnOnce(&mut MiniSuperblock)) -> Unusable {
        let mut mini = MiniSuperblock {
            block_size: 4096,
            blocks: 45,
            inodes: 128,
            inode_bitmap: BlockNo(1),
            data_bitmap: BlockNo(2),
            inode_table: BlockNo(3),
            data_region: BlockNo(7),
            ..MiniSuperblock::default()
        };
        check(&mini, 7 * BLOCK_BYTES).unwrap();
        change(&mut mini);
        check(&mini, 7 * BLOCK_BYTES).unwrap_err()
    }

    #[test]
    fn a_padded_superblock_is_not_followed() {
        assert_eq!(
            fault(|mini| mini.layout = MiniLayout::Unpacked),
            Unusable::Layout
        );
    }

    #[test]
    fn the_block_size_is_fixed() {
        assert_eq!(fault(|mini| mini.block_size = 1024), Unusable::BlockSize);
    }

    #[test]
    fn the_inodes_fit_one_bitmap() {
        assert_eq!(fault(|mini| mini.inodes = 32769), Unusable::InodeCount);
    }

    #[test]
    fn the_data_region_has_a_block() {
        assert_eq!(
            fault(|mini| mini.data_region = BlockNo(45)),
            Unusable::DataRegion
        );
    }

    #[test]
    fn the_tables_lie_in_the_file_system() {
        assert_eq!(
            fault(|mini| mini.data_bitmap = BlockNo(u64::MAX)),
            Unusable::TablesOutside
        );
    }

    #[test]
    fn the_tables_lie_in_the_image() {
        assert_eq!(fault(|mini| mini.inodes = 129), Unusable::CutOff);
    }
}
