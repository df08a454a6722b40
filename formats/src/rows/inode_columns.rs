//! The columns of an `INODE` row. Unlike those of other rows, they differ between the dialects in
//! more than number.

use super::inode_repeats::{Access, Form, MinorFields, Times};
use super::values::Date;
use super::{
    Column, Dialect, EXT4_N_BLOCKS, FileKind, FromCells, Inode, Mode, Row, Schema, Storage,
};
use crate::Timestamp;
use crate::cell::{Cell, CellSink, Cells, RowError};

/// The column that stands for all of [`POINTER_CELLS`].
const POINTERS: &str = "pointers";
const POINTER_CELLS: [&str; EXT4_N_BLOCKS] = [
    "pointer_0",
    "pointer_1",
    "pointer_2",
    "pointer_3",
    "pointer_4",
    "pointer_5",
    "pointer_6",
    "pointer_7",
    "pointer_8",
    "pointer_9",
    "pointer_10",
    "pointer_11",
    "pointer_12",
    "pointer_13",
    "pointer_14",
];
pub(crate) const DATE_COLUMNS: [&str; 3] = ["changed", "modified", "accessed"];

impl Schema {
    /// The name of each cell after the first, as the header of a table has them.
    pub fn cell_names(&self) -> impl Iterator<Item = &'static str> {
        let owner = self.owned.then_some("inode");
        let cells = self.columns.iter().flat_map(|column| match column.name {
            POINTERS => &POINTER_CELLS,
            _ => std::slice::from_ref(&column.name),
        });
        owner.into_iter().chain(cells.copied())
    }
}

impl Inode {
    /// Whether the classic dialect takes its pointer words for pointers.
    pub(crate) fn has_classic_pointers(&self) -> bool {
        match self.kind() {
            FileKind::File | FileKind::Directory => true,
            FileKind::Symlink => self.size >= Self::POINTER_BYTES,
            _ => false,
        }
    }

    /// Writes the cells that both dialects have.
    #[inline(always)]
    fn write_leading(&self, sink: &mut impl CellSink, kind: FileKind, times: [Timestamp; 3]) {
        sink.repeated(Access {
            kind,
            permissions: Mode(self.mode.permissions()),
            uid: self.uid,
            gid: self.gid,
            links: self.links,
        });
        for (column, time) in DATE_COLUMNS.into_iter().zip(times) {
            sink.cell(column, &Date(time));
        }
        sink.cell("size", &self.size);
        sink.cell("sectors", &self.sectors);
    }

    #[inline(always)]
    fn write_pointers(&self, sink: &mut impl CellSink, count: usize) {
        for (column, pointer) in POINTER_CELLS.into_iter().zip(&self.pointers[..count]) {
            sink.cell(column, pointer);
        }
    }

    /// Writes the classic row with its first `pointers` pointers.
    pub(crate) fn write_classic(&self, sink: &mut impl CellSink, pointers: usize) {
        let kind = if self.kind().is_special() {
            FileKind::Unknown
        } else {
            self.kind()
        };
        // The course's dumper knows only the low 32 bits of a time, and takes them as unsigned.
        let truncate = |time: Timestamp| Timestamp(time.0 & i64::from(u32::MAX));
        self.write_leading(
            sink,
            kind,
            [self.ctime, self.mtime, self.atime].map(truncate),
        );
        self.write_pointers(sink, pointers);
    }

    fn read_classic_pointers<C: Cells>(&mut self, cells: &mut C) -> Result<(), C::Error> {
        if !matches!(
            self.kind(),
            FileKind::File | FileKind::Directory | FileKind::Symlink
        ) {
            cells.skip_rest();
            return Ok(());
        }
        let mut count = 0;
        while count < EXT4_N_BLOCKS && !cells.is_exhausted() {
            self.pointers[count] = cells.column("pointer")?;
            count += 1;
        }
        // The editions of the course give a short link no pointer, or one.
        let is_short_link = self.kind() == FileKind::Symlink && count <= 1;
        if count < EXT4_N_BLOCKS && !is_short_link {
            return Err(RowError::Pointers(count).into());
        }
        if self.has_classic_pointers() {
            self.storage = Storage::Blocks;
        }
        Ok(())
    }
}

/// The pointers of most inodes, which are written and read in one step.
const NO_POINTERS: &[u8] = b"0,0,0,0,0,0,0,0,0,0,0,0,0,0,0";

macro_rules! columns {
    ($($name:literal: $about:literal,)*) => { &[$(Column { name: $name, about: $about },)*] };
}

impl Row for Inode {
    const SCHEMA: &'static Schema = &Schema {
        name: "INODE",
        about: "An inode that has links, is an orphan, or is reserved and not blank.",
        owned: true,
        columns: columns! {
            "type": "`f` file, `d` directory, `s` symbolic link, `c` and `b` devices, `p` FIFO, `k` socket, or `?`.",
            "mode": "The low 12 bits of the mode, in octal.",
            "uid": "The owner.",
            "gid": "The group.",
            "links": "The recorded link count.",
            "changed": "`ctime` as `MM/DD/YY HH:MM:SS` in UTC. No check reads the three dates.",
            "modified": "`mtime`, likewise.",
            "accessed": "`atime`, likewise.",
            "size": "The size in bytes.",
            "sectors": "The recorded count of 512-byte sectors.",
            "pointers": "15 cells: the pointer words, which are pointers only if `storage` is `blocks`. All 0 for `extents`.",
            "storage": "`blocks`, `extents`, `inline` or `none`.",
            "full_mode": "All 16 bits of the mode, in octal.",
            "flags": "The inode's flags.",
            "xattr_block": "Its attribute block, or 0.",
            "project": "Its project.",
            "generation": "Its generation.",
            "extra_size": "How many bytes of fields follow the first 128.",
            "fragment": "The obsolete fragment address.",
            "ignored_sectors": "The high half of the sector count, where it does not count for want of `huge_file`.",
            "dtime": "When it was deleted; in the orphan list, the next inode.",
            "ctime": "When the inode last changed, in seconds since 1970.",
            "mtime": "When the content last changed.",
            "atime": "When it was last read.",
            "crtime": "When it was created, or 0.",
        },
    };

    fn room(&self) -> usize {
        let cells = Self::SCHEMA.columns.len() + EXT4_N_BLOCKS;
        cells * u64::MAX.room()
    }

    #[inline(always)]
    fn write(&self, sink: &mut impl CellSink) {
        if sink.dialect() == Dialect::Classic {
            let pointers = usize::from(self.has_classic_pointers()) * EXT4_N_BLOCKS;
            return self.write_classic(sink, pointers);
        }
        self.write_leading(sink, self.kind(), [self.ctime, self.mtime, self.atime]);
        let all_bits = self.pointers.iter().fold(0, |any, pointer| any | pointer.0);
        let are_written = all_bits == 0 && sink.cells_spelled(NO_POINTERS);
        if !are_written {
            self.write_pointers(sink, EXT4_N_BLOCKS);
        }
        sink.repeated(Form {
            storage: self.storage,
            full_mode: self.mode,
            flags: self.flags,
            xattr_block: self.xattr_block,
            project: self.project,
        });
        sink.cell("generation", &self.generation);
        sink.repeated(MinorFields {
            extra_size: self.extra_size,
            fragment: self.fragment,
            ignored_sectors: self.ignored_sectors,
            dtime: self.dtime,
        });
        sink.repeated(Times {
            ctime: self.ctime,
            mtime: self.mtime,
            atime: self.atime,
            crtime: self.crtime,
        });
    }
}

impl FromCells for Inode {
    fn read<C: Cells>(&mut self, cells: &mut C) -> Result<(), C::Error> {
        let access: Access = cells.repeated()?;
        let Mode(permissions) = access.permissions;
        self.mode = Mode::new(access.kind, permissions);
        self.uid = access.uid;
        self.gid = access.gid;
        self.links = access.links;
        let times = [&mut self.ctime, &mut self.mtime, &mut self.atime];
        for (column, time) in DATE_COLUMNS.into_iter().zip(times) {
            *time = cells.column::<Date>(column)?.0;
        }
        self.size = cells.column("size")?;
        self.sectors = cells.column("sectors")?;
        if cells.dialect() == Dialect::Classic {
            return self.read_classic_pointers(cells);
        }

        if !cells.skip_spelled(NO_POINTERS) {
            for pointer in &mut self.pointers {
                *pointer = cells.column("pointer")?;
            }
        }
        let form: Form = cells.repeated()?;
        self.storage = form.storage;
        // The leading columns win, so that editing them has the effect that a reader expects.
        if form.full_mode.kind() == access.kind {
            self.mode = form.full_mode.with_permissions(permissions);
        }
        self.flags = form.flags;
        self.xattr_block = form.xattr_block;
        self.project = form.project;
        self.generation = cells.column("generation")?;

        let minor: MinorFields = cells.repeated()?;
        self.extra_size = minor.extra_size;
        self.fragment = minor.fragment;
        self.ignored_sectors = minor.ignored_sectors;
        self.dtime = minor.dtime;

        let times: Times = cells.repeated()?;
        self.ctime = times.ctime;
        self.mtime = times.mtime;
        self.atime = times.atime;
        self.crtime = times.crtime;
        Ok(())
    }
}
