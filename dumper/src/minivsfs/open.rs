//! Reads the rows about the file system as a whole.

use std::io;

use fsaudit_base::budget::Metered;
use fsaudit_base::convert::Convert;
use fsaudit_formats::layout::Layout;
use fsaudit_formats::minivsfs::{BLOCK_BYTES, BLOCK_SIZE, INODE_BYTES};
use fsaudit_formats::rows::{
    Checksum, FileSystem, Group, Header, Hex, MiniLayout, MiniMagic, MiniSuperblock, Part,
    Superblock, Unreadable, Volume,
};
use fsaudit_formats::{BlockNo, Device, InodeNo, ReadError, Run, RunSet, Unit, bitmap, minivsfs};

use super::inodes::MiniInodes;
use super::superblock;

/// `head` is the first block. There are no inodes if the superblock is unusable.
pub(crate) fn open<'a>(
    device: Metered<'a>,
    head: &[u8],
) -> Result<(Volume, Option<MiniInodes<'a>>), ReadError> {
    let (raw, layout) = fsaudit_formats::minivsfs::decode(head);
    let mini = superblock::row(&raw, layout);
    let mut volume = Volume::default();
    volume.header = Some(Header::new(FileSystem::MiniVsfs, device.size()));
    volume.mini = Some(mini.clone());
    if raw.magic != minivsfs::MAGIC {
        volume.mini_magic = Some(MiniMagic {
            magic: Hex(raw.magic.get()),
        });
    }
    if layout == MiniLayout::Packed
        && let Ok(block) = head.try_into()
    {
        let computed = minivsfs::superblock_checksum(block);
        volume.checksums.extend(Checksum::mismatch(
            Part::Superblock,
            0,
            raw.checksum.get(),
            computed,
        ));
    }
    if let Err(cause) = superblock::check(&mini, device.size()) {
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
    let of_blocks = read_bitmap(
        device,
        mini.data_bitmap,
        Run::between(mini.data_region.0, mini.blocks),
    )?;
    let of_inodes = read_bitmap(
        device,
        mini.inode_bitmap,
        Run::new(minivsfs::ROOT, mini.inodes),
    )?;
    volume.groups.push(Group {
        blocks,
        inodes,
        free_blocks: of_blocks.free.count().to_u32(),
        free_inodes: of_inodes.free.count().to_u32(),
        block_bitmap: mini.data_bitmap,
        inode_bitmap: mini.inode_bitmap,
        inode_table: mini.inode_table,
        odd_block_padding: of_blocks.set_padding,
        odd_inode_padding: of_inodes.set_padding,
        ..Group::default()
    });
    volume.free_blocks = of_blocks.free;
    volume.free_inodes = of_inodes.free;
    Ok(())
}

struct Bitmap<T> {
    free: RunSet<T>,
    /// How many bits after the last unit are set.
    set_padding: u32,
}

fn read_bitmap<T: Unit>(
    device: &dyn Device,
    block: BlockNo,
    units: Run<T>,
) -> io::Result<Bitmap<T>> {
    let bits = device.read_up_to(block.0 * BLOCK_BYTES, BLOCK_SIZE)?;
    let padding = units.len()..BLOCK_BYTES * 8;
    let clear_padding = bitmap::count_clear(&bits, padding.clone());
    Ok(Bitmap {
        free: bitmap::free_runs(&bits, units, 1).collect(),
        set_padding: (padding.end - padding.start - clear_padding).to_u32(),
    })
}
