//! MiniVSFS, in the same rows as a file system of one group.

use fsaudit_formats::layout::Layout;
use fsaudit_formats::minivsfs::{self, BLOCK_SIZE, MAGIC, RawEntry, RawInode, RawSuperblock};
use fsaudit_formats::raw::load;
use fsaudit_formats::rows::{
    Checksum, Dirent, EntryType, FileSystem, Group, Header, Hex, Inode, InodeRows, MiniInode,
    MiniLayout, MiniSuperblock, Mode, Part, ReadError, Storage, Superblock, Unreadable, Volume,
};
use fsaudit_formats::{
    BlockNo, Device, EntryTarget, InodeNo, Pointer, Run, RunSet, Timestamp, Unit, bitmap,
};

use crate::image::{Image, Inodes};

const BLOCK: u64 = BLOCK_SIZE as u64;
const INODE: u64 = size_of::<RawInode>() as u64;
/// Far above the format's 512, and low enough that a table of nothing but directories is read quickly.
const INODE_LIMIT: u64 = BLOCK * 8;

pub(crate) fn recognises(head: &[u8]) -> bool {
    head.starts_with(&MAGIC.to_le_bytes()) || head.starts_with(&MAGIC.to_be_bytes())
}

pub(crate) fn open<'a>(device: Box<dyn Device + 'a>, head: &[u8]) -> Result<Image<'a>, ReadError> {
    let (raw, style) = decode(head);
    let mini = superblock_row(&raw, style);
    let mut volume = Volume::default();
    volume.header = Some(Header::new(FileSystem::MiniVsfs, device.size()));
    volume.mini = Some(mini.clone());
    if let (MiniLayout::Packed, Ok(block)) = (style, head.try_into()) {
        let computed = minivsfs::superblock_checksum(block);
        volume.checksums.extend(Checksum::mismatch(
            Part::Superblock,
            0,
            raw.checksum.get(),
            computed,
        ));
    }
    if let Some(cause) = obstacle(&mini, device.size()) {
        volume
            .unreadable
            .push(Unreadable::new(Part::Superblock, 0, cause));
        return Ok(Image {
            volume,
            inodes: Inodes::Lost,
        });
    }

    let (blocks, inodes) = (mini.blocks as u32, mini.inodes as u32);
    volume.superblock = Some(Superblock {
        blocks: mini.blocks,
        inodes,
        block_size: mini.block_size,
        inode_size: INODE as u32,
        blocks_per_group: blocks,
        inodes_per_group: inodes,
        first_inode: InodeNo(2),
    });
    let data = Run::between(mini.data_region.0, mini.blocks);
    let (free_blocks, odd_block_padding) = read_bitmap(&*device, mini.data_bitmap, data)?;
    let (free_inodes, odd_inode_padding) = read_bitmap(
        &*device,
        mini.inode_bitmap,
        Run::new(InodeNo(1), mini.inodes),
    )?;
    volume.groups.push(Group {
        blocks,
        inodes,
        free_blocks: free_blocks.count() as u32,
        free_inodes: free_inodes.count() as u32,
        block_bitmap: mini.data_bitmap,
        inode_bitmap: mini.inode_bitmap,
        inode_table: mini.inode_table,
        odd_block_padding,
        odd_inode_padding,
        ..Group::default()
    });
    (volume.free_blocks, volume.free_inodes) = (free_blocks, free_inodes);
    let table = Layout::of(&volume)?.map(|layout| Table {
        device,
        layout,
        first: mini.inode_table,
    });
    Ok(Image {
        volume,
        inodes: table.map_or(Inodes::Lost, Inodes::Mini),
    })
}

/// Undoes the two mistakes that hide every other: the wrong byte order, and a compiler's padding.
fn decode(head: &[u8]) -> (RawSuperblock, MiniLayout) {
    let mut bytes: [u8; 128] = load(head);
    if !head.starts_with(&MAGIC.to_le_bytes()) {
        bytes[..12].chunks_mut(4).for_each(<[u8]>::reverse);
        bytes[12..108].chunks_mut(8).for_each(<[u8]>::reverse);
        bytes[108..].chunks_mut(4).for_each(<[u8]>::reverse);
        return (load(&bytes), MiniLayout::BigEndian);
    }
    bytes.copy_within(16.., 12);
    match load::<RawSuperblock>(&bytes) {
        shifted if shifted.inode_bitmap_start == 1 && shifted.data_bitmap_start == 2 => {
            (shifted, MiniLayout::Unpacked)
        }
        _ => (load(head), MiniLayout::Packed),
    }
}

fn superblock_row(raw: &RawSuperblock, layout: MiniLayout) -> MiniSuperblock {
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
        written: Timestamp(raw.mtime_epoch.get() as i64),
        flags: Hex(raw.flags.get()),
    }
}

/// Why the bitmaps and the inode table cannot be read.
fn obstacle(mini: &MiniSuperblock, image_bytes: u64) -> Option<&'static str> {
    let ends = [
        mini.inode_bitmap + 1,
        mini.data_bitmap + 1,
        mini.inode_table + mini.inodes.div_ceil(BLOCK / INODE),
    ];
    Some(match ends.into_iter().max()?.0 {
        _ if mini.layout != MiniLayout::Packed => "it is not packed and little-endian",
        _ if u64::from(mini.block_size) != BLOCK => "its block size is not 4096",
        _ if !(1..=INODE_LIMIT).contains(&mini.inodes) => {
            "its inode count does not fit one bitmap block"
        }
        _ if !(1..=BLOCK * 8).contains(&mini.blocks.saturating_sub(mini.data_region.0)) => {
            "its data region is empty or does not fit one bitmap block"
        }
        end if end > mini.blocks || mini.blocks > u32::MAX.into() => {
            "it places its tables past its last block"
        }
        end if end * BLOCK > image_bytes => "the image ends before the inode table does",
        _ => return None,
    })
}

/// The free ones among `units`, and how many bits after them are set.
fn read_bitmap<T: Unit>(
    device: &dyn Device,
    block: BlockNo,
    units: Run<T>,
) -> Result<(RunSet<T>, u32), ReadError> {
    let bits = device.read_up_to(block.0 * BLOCK, BLOCK_SIZE)?;
    let free = bitmap::free_runs(&bits, units, 1).collect();
    Ok((
        free,
        (BLOCK * 8 - units.len() - bitmap::count_clear(&bits, units.len()..BLOCK * 8)) as u32,
    ))
}

pub(crate) struct Table<'a> {
    pub device: Box<dyn Device + 'a>,
    pub layout: Layout,
    first: BlockNo,
}

impl Table<'_> {
    pub fn read_all(
        &self,
        rows: &mut InodeRows,
        visit: &mut dyn FnMut(&InodeRows),
    ) -> Result<(), ReadError> {
        let table = self.device.read_up_to(
            self.layout.offset(self.first),
            self.layout.inodes as usize * INODE as usize,
        )?;
        for (number, slot) in self
            .layout
            .all_inodes()
            .iter()
            .zip(table.chunks(INODE as usize))
        {
            rows.reset(number);
            self.gather(&load(slot), rows)?;
            if rows.inode.is_some() {
                visit(rows);
            }
        }
        Ok(())
    }

    pub fn inode(&self, number: InodeNo) -> Result<InodeRows, ReadError> {
        let mut rows = InodeRows::default();
        rows.reset(number);
        if self.layout.all_inodes().contains(number) {
            let slot = self
                .device
                .read_up_to(self.layout.inode_offset(self.first, number), INODE as usize)?;
            self.gather(&load(&slot), &mut rows)?;
        }
        Ok(rows)
    }

    fn gather(&self, raw: &RawInode, rows: &mut InodeRows) -> Result<(), ReadError> {
        if raw.mode == 0 && raw.links == 0 {
            return Ok(());
        }
        let inode = Inode {
            mode: Mode(raw.mode.get()),
            uid: raw.uid.get(),
            gid: raw.gid.get(),
            links: raw.links.get().into(),
            size: raw.size_bytes.get(),
            pointers: std::array::from_fn(|slot| {
                Pointer(raw.direct.get(slot).map_or(0, |block| block.get().into()))
            }),
            storage: Storage::Blocks,
            project: raw.proj_id.get(),
            ctime: Timestamp(raw.ctime.get() as i64),
            mtime: Timestamp(raw.mtime.get() as i64),
            atime: Timestamp(raw.atime.get() as i64),
            ..Inode::default()
        };
        let zeros = MiniInode {
            reserved: Hex(raw.reserved.iter().fold(0, |any, word| any | word.get())),
            uid16_gid16: Hex(raw.uid16_gid16.get()),
            xattr_pointer: raw.xattr_ptr.get(),
        };
        rows.mini = Some(zeros).filter(|zeros| *zeros != MiniInode::default());
        let (stored, computed) = (raw.inode_crc.get(), raw.computed_checksum());
        if stored != u64::from(computed) {
            let location = rows.number.index();
            rows.checksums.push(Checksum {
                part: Part::Inode,
                location,
                stored: Hex(stored as u32),
                computed: Hex(computed),
            });
        }
        // There is one directory. Reading others would only multiply the findings about their mode.
        if rows.number == minivsfs::ROOT {
            for (logical, block) in (0..)
                .zip(inode.pointers)
                .filter_map(|(slot, pointer)| Some((slot, pointer.block()?)))
            {
                self.read_entries(logical * BLOCK, block, rows)?;
            }
        }
        rows.inode = Some(inode);
        Ok(())
    }

    fn read_entries(
        &self,
        start: u64,
        block: BlockNo,
        rows: &mut InodeRows,
    ) -> Result<(), ReadError> {
        if !Run::between(
            self.first.0 + self.layout.table_blocks(),
            self.layout.blocks,
        )
        .contains(block)
        {
            return Ok(());
        }
        let bytes = self
            .device
            .read_up_to(self.layout.offset(block), BLOCK_SIZE)?;
        if bytes.len() < BLOCK_SIZE {
            rows.unreadable.push(Unreadable::new(
                Part::Directory,
                start,
                Unreadable::PAST_THE_END,
            ));
        }
        let records = bytes
            .chunks_exact(size_of::<RawEntry>())
            .map(load::<RawEntry>);
        for (offset, raw) in (start..)
            .step_by(size_of::<RawEntry>())
            .zip(records)
            .filter(|(_, raw)| raw.inode_no != 0)
        {
            rows.checksums.extend(Checksum::mismatch(
                Part::Entry,
                offset,
                raw.checksum.into(),
                raw.computed_checksum().into(),
            ));
            let entry = Dirent {
                offset,
                target: EntryTarget(raw.inode_no.get().into()),
                record_length: size_of::<RawEntry>() as u32,
                name_length: raw.name().len() as u16,
                name: rows.keep(raw.name()),
                entry_type: EntryType(raw.entry_type),
                ..Dirent::default()
            };
            rows.entries.push(entry);
        }
        Ok(())
    }
}
