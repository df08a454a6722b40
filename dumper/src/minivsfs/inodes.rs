//! Turns the inodes, and the entries of the root, into rows.

use std::io;

use fsaudit_formats::minivsfs::{BLOCK_BYTES, BLOCK_SIZE, RawEntry, RawInode};
use fsaudit_formats::rows::{
    Checksum, Dirent, EntryType, Hex, Inode, InodeRows, MiniInode, Mode, Part, Storage, Unreadable,
};
use fsaudit_formats::{
    BlockNo, Convert, Device, EntryTarget, InodeNo, Layout, Metered, Pointer, Run, Timestamp, Unit,
    load, low32, minivsfs,
};

pub(crate) struct MiniInodes<'a> {
    pub device: Metered<'a>,
    pub layout: Layout,
    pub(super) table: BlockNo,
}

impl MiniInodes<'_> {
    pub fn seen_through<'b>(&self, device: Metered<'b>) -> MiniInodes<'b> {
        let (layout, table) = (self.layout.clone(), self.table);
        MiniInodes {
            device,
            layout,
            table,
        }
    }

    pub fn read_all(
        &self,
        rows: &mut InodeRows,
        visit: &mut dyn FnMut(&InodeRows),
    ) -> io::Result<()> {
        let length = self.layout.inodes.to_usize() * size_of::<RawInode>();
        let table = self
            .device
            .read_up_to(self.layout.offset(self.table), length)?;
        let slots = table.chunks(size_of::<RawInode>());
        for (number, slot) in self.layout.all_inodes().iter().zip(slots) {
            rows.reset(number);
            self.gather(&load(slot), rows)?;
            if rows.inode.is_some() {
                visit(rows);
            }
        }
        Ok(())
    }

    pub fn inode(&self, number: InodeNo) -> io::Result<InodeRows> {
        let mut rows = InodeRows::default();
        rows.reset(number);
        if self.layout.all_inodes().contains(number) {
            let offset = self.layout.inode_offset(self.table, number);
            let slot = self.device.read_up_to(offset, size_of::<RawInode>())?;
            self.gather(&load(&slot), &mut rows)?;
        }
        Ok(rows)
    }

    fn gather(&self, raw: &RawInode, rows: &mut InodeRows) -> io::Result<()> {
        if raw.mode == 0 && raw.links == 0 {
            return Ok(());
        }
        let inode = inode_row(raw);
        let zeros = MiniInode {
            reserved: Hex(raw.reserved.iter().fold(0, |any, word| any | word.get())),
            uid16_gid16: Hex(raw.uid16_gid16.get()),
            xattr_pointer: raw.xattr_ptr.get(),
        };
        if zeros != MiniInode::default() {
            rows.mini = Some(zeros);
        }
        // The field has 64 bits, and the high ones must be 0.
        let stored = raw.inode_crc.get();
        let computed = raw.computed_checksum();
        if stored != u64::from(computed) {
            rows.checksums.push(Checksum {
                part: Part::Inode,
                location: rows.number.index(),
                stored: Hex(low32(stored)),
                computed: Hex(computed),
            });
        }
        // There is one directory. Reading others would only multiply the findings about their mode.
        if rows.number == minivsfs::ROOT {
            for (logical, pointer) in (0..).zip(inode.pointers) {
                if let Some(block) = pointer.block() {
                    self.read_entries(logical * BLOCK_BYTES, block, rows)?;
                }
            }
        }
        rows.inode = Some(inode);
        Ok(())
    }

    /// Reads the entries in `block`, which holds the root from byte `start`.
    fn read_entries(&self, start: u64, block: BlockNo, rows: &mut InodeRows) -> io::Result<()> {
        let layout = &self.layout;
        let after_table = Run::between(self.table.0 + layout.table_blocks(), layout.blocks);
        if !after_table.contains(block) {
            return Ok(());
        }
        let bytes = self.device.read_up_to(layout.offset(block), BLOCK_SIZE)?;
        if bytes.len() < BLOCK_SIZE {
            let row = Unreadable::new(Part::Directory, start, Unreadable::PAST_THE_END);
            rows.unreadable.push(row);
        }
        let offsets = (start..).step_by(size_of::<RawEntry>());
        let entries = bytes
            .chunks_exact(size_of::<RawEntry>())
            .map(load::<RawEntry>);
        for (offset, raw) in offsets.zip(entries).filter(|(_, raw)| raw.inode_no != 0) {
            let computed = raw.computed_checksum().into();
            let mismatch = Checksum::mismatch(Part::Entry, offset, raw.checksum.into(), computed);
            rows.checksums.extend(mismatch);
            let entry = Dirent {
                offset,
                target: EntryTarget(raw.inode_no.get().into()),
                record_length: size_of::<RawEntry>().to_u32(),
                name_length: raw.name().len().to_u16(),
                name: rows.keep(raw.name()),
                entry_type: EntryType(raw.entry_type),
                ..Dirent::default()
            };
            rows.entries.push(entry);
        }
        Ok(())
    }
}

fn inode_row(raw: &RawInode) -> Inode {
    let mut inode = Inode {
        mode: Mode(raw.mode.get()),
        uid: raw.uid.get(),
        gid: raw.gid.get(),
        links: raw.links.get().into(),
        size: raw.size_bytes.get(),
        storage: Storage::Blocks,
        project: raw.proj_id.get(),
        ctime: Timestamp(raw.ctime.get().cast_signed()),
        mtime: Timestamp(raw.mtime.get().cast_signed()),
        atime: Timestamp(raw.atime.get().cast_signed()),
        ..Inode::default()
    };
    for (pointer, block) in inode.pointers.iter_mut().zip(raw.direct) {
        *pointer = Pointer(block.get().into());
    }
    inode
}
