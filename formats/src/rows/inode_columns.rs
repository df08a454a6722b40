//! The columns of an `INODE` row. Unlike those of other rows, they differ between the dialects in more than number.

use super::{Column, FileKind, Inode, Mode, Row, Schema, Storage};
use crate::Timestamp;
use crate::text::{Cell, Cells, Date, Line, RowError};

impl Inode {
    /// Whether the classic dialect takes its pointer words for pointers.
    pub(crate) fn has_classic_pointers(&self) -> bool {
        match self.kind() {
            FileKind::File | FileKind::Directory => true,
            FileKind::Symlink => self.size >= Self::POINTER_BYTES,
            _ => false,
        }
    }

    #[inline(always)]
    fn write_leading(&self, line: &mut Line<'_>, kind: FileKind, times: [Timestamp; 3]) {
        line.cell(&kind);
        line.cell(&Mode(self.mode.permissions()));
        line.cell(&self.uid);
        line.cell(&self.gid);
        line.cell(&self.links);
        for time in times {
            line.cell(&Date(time));
        }
        line.cell(&self.size);
        line.cell(&self.sectors);
    }

    /// Writes the classic row with its first `pointers` pointers.
    pub(crate) fn write_classic(&self, line: &mut Line<'_>, pointers: usize) {
        let kind = if self.kind().is_special() {
            FileKind::Unknown
        } else {
            self.kind()
        };
        // The course's dumper knows only the low 32 bits of a time, and takes them as unsigned.
        let times =
            [self.ctime, self.mtime, self.atime].map(|time| Timestamp(time.0 & 0xffff_ffff));
        self.write_leading(line, kind, times);
        self.pointers[..pointers]
            .iter()
            .for_each(|pointer| line.cell(pointer));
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
        while count < self.pointers.len() && !cells.is_exhausted() {
            self.pointers[count] = cells.column("pointer")?;
            count += 1;
        }
        if count < self.pointers.len() && (self.kind() != FileKind::Symlink || count > 1) {
            return Err(RowError::shape(format!(
                "has {count} of its 15 block pointers"
            )));
        }
        if self.has_classic_pointers() {
            self.storage = Storage::Blocks;
        }
        Ok(())
    }
}

/// The pointers of most inodes, which are written and read in one step.
const NO_POINTERS: &[u8] = b",0,0,0,0,0,0,0,0,0,0,0,0,0,0,0";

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
            "changed": "`ctime` as `MM/DD/YY HH:MM:SS` in UTC. The three dates are never read back.",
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
        (Self::SCHEMA.columns.len() + self.pointers.len()) * self.size.room()
    }

    #[inline(always)]
    fn write(&self, line: &mut Line<'_>) {
        self.write_leading(line, self.kind(), [self.ctime, self.mtime, self.atime]);
        match self.pointers.iter().fold(0, |any, pointer| any | pointer.0) {
            0 => line.spelled(NO_POINTERS),
            _ => {
                for pointer in &self.pointers {
                    line.cell(pointer);
                }
            }
        }
        line.cell(&self.storage);
        line.cell(&self.mode);
        line.cell(&self.flags);
        line.cell(&self.xattr_block);
        line.cell(&self.project);
        line.cell(&self.generation);
        line.cell(&self.extra_size);
        line.cell(&self.fragment);
        line.cell(&self.ignored_sectors);
        line.cell(&self.dtime);
        for time in [self.ctime, self.mtime, self.atime, self.crtime] {
            line.cell(&time);
        }
    }

    fn read(&mut self, cells: &mut Cells<'_>) -> Result<(), RowError> {
        let (kind, permissions): (FileKind, Mode) = (cells.column("type")?, cells.column("mode")?);
        self.mode = Mode::new(kind, permissions.0);
        self.uid = cells.column("uid")?;
        self.gid = cells.column("gid")?;
        self.links = cells.column("links")?;
        for date in ["changed", "modified", "accessed"] {
            cells.column::<Date>(date)?;
        }
        self.size = cells.column("size")?;
        self.sectors = cells.column("sectors")?;
        if !cells.is_full() {
            return self.read_classic_pointers(cells);
        }

        if !cells.skip_exactly(&NO_POINTERS[1..]) {
            for pointer in &mut self.pointers {
                *pointer = cells.column("pointer")?;
            }
        }
        self.storage = cells.column("storage")?;
        // The leading columns win, so that editing them has the effect that a reader expects.
        let full_mode: Mode = cells.column("full_mode")?;
        if full_mode.kind() == kind {
            self.mode = Mode(full_mode.0 & !0o7777 | permissions.permissions());
        }
        self.flags = cells.column("flags")?;
        self.xattr_block = cells.column("xattr_block")?;
        self.project = cells.column("project")?;
        self.generation = cells.column("generation")?;
        self.extra_size = cells.column("extra_size")?;
        self.fragment = cells.column("fragment")?;
        self.ignored_sectors = cells.column("ignored_sectors")?;
        self.dtime = cells.column("dtime")?;
        self.ctime = cells.column("ctime")?;
        self.mtime = cells.column("mtime")?;
        self.atime = cells.column("atime")?;
        self.crtime = cells.column("crtime")?;
        Ok(())
    }
}
