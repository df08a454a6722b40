//! The columns of an `INODE` row. Unlike those of other rows, they differ between the dialects in
//! more than number.

use serde::ser::SerializeSeq;

use super::{
    CellWriter, Cells, Column, Date, Dialect, EXT4_N_BLOCKS, Edition, FileKind, FromCells, Inode,
    Mode, Row, RowError, Schema, Storage,
};
use crate::Timestamp;

/// The column that stands for all of [`POINTER_CELLS`].
const POINTERS: &str = "pointers";
const POINTER_CELLS: &str = "pointer_0 pointer_1 pointer_2 pointer_3 pointer_4 pointer_5 pointer_6 \
    pointer_7 pointer_8 pointer_9 pointer_10 pointer_11 pointer_12 pointer_13 pointer_14";
pub(crate) const DATE_COLUMNS: [&str; 3] = ["changed", "modified", "accessed"];

impl Schema {
    /// The name of each cell after the first, as the header of a table has them.
    pub fn cell_names(&self) -> impl Iterator<Item = &'static str> {
        let owner = self.owned.then_some("inode");
        let cells = self.columns.iter().flat_map(|column| match column.name {
            POINTERS => POINTER_CELLS.split(' '),
            name => name.split(' '),
        });
        owner.into_iter().chain(cells)
    }
}

impl Inode {
    /// Whether the classic dialect takes its pointer words for pointers.
    fn has_classic_pointers(&self) -> bool {
        match self.kind() {
            FileKind::File | FileKind::Directory => true,
            FileKind::Symlink => self.size >= Self::POINTER_BYTES,
            _ => false,
        }
    }

    /// How many pointers its classic row has.
    pub(crate) fn classic_pointers(&self, edition: Edition) -> usize {
        match edition {
            Edition::Year2017 if self.kind() == FileKind::Symlink => 1,
            _ => usize::from(self.has_classic_pointers()) * EXT4_N_BLOCKS,
        }
    }

    fn read_classic_pointers(&mut self, cells: &mut Cells<'_>) -> Result<(), RowError> {
        if !matches!(
            self.kind(),
            FileKind::File | FileKind::Directory | FileKind::Symlink
        ) {
            cells.skip_rest();
            return Ok(());
        }
        let mut count = 0;
        while count < EXT4_N_BLOCKS && !cells.is_exhausted() {
            self.pointers[count] = cells.take("pointer")?;
            count += 1;
        }
        // The editions of the course give a short link no pointer, or one.
        let is_short_link = self.kind() == FileKind::Symlink && count <= 1;
        if count < EXT4_N_BLOCKS && !is_short_link {
            return Err(RowError::Pointers(count));
        }
        if self.has_classic_pointers() {
            self.storage = Storage::Blocks;
        }
        Ok(())
    }
}

/// Applies `$each` to the fields of the columns after `full_mode`.
macro_rules! last_columns {
    ($each:ident) => {
        $each!(flags xattr_block project generation extra_size fragment ignored_sectors dtime ctime mtime atime crtime)
    };
}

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

    fn write<S: SerializeSeq>(&self, record: &mut CellWriter<'_, S>) -> Result<(), S::Error> {
        macro_rules! put { ($($field:ident)*) => { $(record.put(&self.$field)?;)* } }
        let is_classic = record.style.dialect == Dialect::Classic;
        let is_unknown = is_classic && self.kind().is_special();
        record.put(&if is_unknown {
            FileKind::Unknown
        } else {
            self.kind()
        })?;
        record.put(&Mode(self.mode.permissions()))?;
        put!(uid gid links);
        // The course's dumper knows only the low 32 bits of a time, and takes them as unsigned.
        let known_bits = if is_classic { u32::MAX.into() } else { -1 };
        for time in [self.ctime, self.mtime, self.atime] {
            record.put(&Date(Timestamp(time.0 & known_bits)))?;
        }
        put!(size sectors);
        if is_classic {
            let pointers = &self.pointers[..self.classic_pointers(record.style.edition)];
            return pointers.iter().try_for_each(|pointer| record.put(pointer));
        }
        if self.pointers == Self::default().pointers && !record.style.is_plain {
            // Most inodes have no pointers, and a dump quotes no cell.
            record
                .cells
                .serialize_element("0,0,0,0,0,0,0,0,0,0,0,0,0,0,0")?;
        } else {
            self.pointers
                .iter()
                .try_for_each(|pointer| record.put(pointer))?;
        }
        put!(storage mode);
        last_columns!(put);
        Ok(())
    }
}

impl FromCells for Inode {
    fn read(&mut self, cells: &mut Cells<'_>) -> Result<(), RowError> {
        macro_rules! take { ($($field:ident)*) => { $(self.$field = cells.take(stringify!($field))?;)* } }
        let (kind, Mode(permissions)) = (cells.take("type")?, cells.take("mode")?);
        self.mode = Mode::new(kind, permissions);
        take!(uid gid links);
        let times = [&mut self.ctime, &mut self.mtime, &mut self.atime];
        for (column, time) in DATE_COLUMNS.into_iter().zip(times) {
            *time = cells.take::<Date>(column)?.0;
        }
        take!(size sectors);
        if cells.dialect == Dialect::Classic {
            return self.read_classic_pointers(cells);
        }
        for pointer in &mut self.pointers {
            *pointer = cells.take("pointer")?;
        }
        take!(storage);
        // The leading columns win, so that editing them has the effect that a reader expects.
        let full_mode: Mode = cells.take("full_mode")?;
        if full_mode.kind() == kind {
            self.mode = full_mode.with_permissions(permissions);
        }
        last_columns!(take);
        Ok(())
    }
}
