//! Rows that describe an inode itself.

use std::fmt;

use super::{Column, Hex, Name, Row, Schema};
use crate::text::{Cell, Cells, Date, Line, RowError};
use crate::{BlockNo, Pointer, Timestamp};

keywords! {
    /// What an inode is.
    pub enum FileKind {
        /// None of the others.
        Unknown = "?",
        /// A regular file.
        File = "f",
        /// A directory.
        Directory = "d",
        /// A symbolic link.
        Symlink = "s",
        /// A character device.
        CharDevice = "c",
        /// A block device.
        BlockDevice = "b",
        /// A named pipe.
        Fifo = "p",
        /// A socket.
        Socket = "k",
    }
}

impl FileKind {
    /// The kind in words, with its article.
    pub fn noun(self) -> &'static str {
        match self {
            Self::Unknown => "of no known type",
            Self::File => "a regular file",
            Self::Directory => "a directory",
            Self::Symlink => "a symbolic link",
            Self::CharDevice => "a character device",
            Self::BlockDevice => "a block device",
            Self::Fifo => "a FIFO",
            Self::Socket => "a socket",
        }
    }

    /// Whether it is a device, FIFO or socket, which has no content.
    #[inline]
    pub fn is_special(self) -> bool {
        matches!(self, Self::CharDevice | Self::BlockDevice | Self::Fifo | Self::Socket)
    }
}

/// An inode's type and permission bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mode(pub u16);

impl Mode {
    /// Combines a kind with the low 12 bits of `permissions`.
    #[inline]
    pub fn new(kind: FileKind, permissions: u16) -> Self {
        const BY_KIND: [u16; 8] = [0, 0o10, 0o04, 0o12, 0o02, 0o06, 0o01, 0o14];
        Self(BY_KIND[kind as usize] << 12 | Self(permissions).permissions())
    }

    /// What the top four bits say.
    #[inline]
    pub fn kind(self) -> FileKind {
        use FileKind::{Unknown as X, *};
        const BY_TYPE_BITS: [FileKind; 16] =
            [X, Fifo, CharDevice, X, Directory, X, BlockDevice, X, File, X, Symlink, X, Socket, X, X, X];
        BY_TYPE_BITS[usize::from(self.0 >> 12)]
    }

    /// The low 12 bits.
    pub fn permissions(self) -> u16 {
        self.0 & 0o7777
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "0{:o}", self.0)
    }
}

bitflags::bitflags! {
    /// The inode flags that bear on consistency.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct InodeFlags: u32 {
        /// It may not change.
        const IMMUTABLE = 0x10;
        /// It may only grow.
        const APPEND = 0x20;
        /// Its content or names are encrypted.
        const ENCRYPT = 0x800;
        /// A directory with a hash tree.
        const INDEX = 0x1000;
        /// An AFS inode that needs no name.
        const IMAGIC = 0x2000;
        /// Its sector count is in blocks.
        const HUGE_FILE = 0x4_0000;
        /// It is mapped by extents.
        const EXTENTS = 0x8_0000;
        /// A Merkle tree follows its content.
        const VERITY = 0x10_0000;
        /// It holds an attribute's value.
        const EA_INODE = 0x20_0000;
        /// Its content is inside the inode.
        const INLINE_DATA = 0x1000_0000;
        /// A directory whose names match in any letter case.
        const CASEFOLD = 0x4000_0000;
    }
}

keywords! {
    /// What an inode's 15 pointer words hold.
    pub enum Storage {
        /// Nothing that leads to blocks: a device number, or a short link's target.
        None = "none",
        /// Direct and indirect pointers.
        Blocks = "blocks",
        /// The root of an extent tree.
        Extents = "extents",
        /// The start of the content.
        Inline = "inline",
    }
}

/// An inode that is in use or reserved. Its fields are described by its [`Schema`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Inode {
    pub mode: Mode,
    pub uid: u32,
    pub gid: u32,
    pub links: u32,
    pub size: u64,
    pub sectors: u64,
    pub pointers: [Pointer; 15],
    pub storage: Storage,
    pub flags: InodeFlags,
    pub xattr_block: BlockNo,
    pub project: u32,
    pub generation: u32,
    pub extra_size: u16,
    pub fragment: Hex,
    pub ignored_sectors: u16,
    pub dtime: u32,
    pub ctime: Timestamp,
    pub mtime: Timestamp,
    pub atime: Timestamp,
    pub crtime: Timestamp,
}

impl Inode {
    /// A link's target is kept in the pointer words when it is shorter than this.
    pub const POINTER_BYTES: u64 = 60;

    /// What the inode is.
    #[inline]
    pub fn kind(&self) -> FileKind {
        self.mode.kind()
    }

    /// Whether any of `flags` is set.
    #[inline]
    pub fn flagged(&self, flags: InodeFlags) -> bool {
        self.flags.intersects(flags)
    }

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
        let kind = if self.kind().is_special() { FileKind::Unknown } else { self.kind() };
        // The course's dumper knows only the low 32 bits of a time, and takes them as unsigned.
        let times = [self.ctime, self.mtime, self.atime].map(|time| Timestamp(time.0 & 0xffff_ffff));
        self.write_leading(line, kind, times);
        self.pointers[..pointers].iter().for_each(|pointer| line.cell(pointer));
    }

    fn read_classic_pointers(&mut self, cells: &mut Cells<'_>) -> Result<(), RowError> {
        if !matches!(self.kind(), FileKind::File | FileKind::Directory | FileKind::Symlink) {
            cells.skip_rest();
            return Ok(());
        }
        let mut count = 0;
        while count < self.pointers.len() && !cells.is_exhausted() {
            self.pointers[count] = cells.column("pointer")?;
            count += 1;
        }
        if count < self.pointers.len() && (self.kind() != FileKind::Symlink || count > 1) {
            return Err(RowError::shape(format!("has {count} of its 15 block pointers")));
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

row! {
    /// An ordinary inode without links that was once in use.
    pub struct Deleted: "DELETED", owned = true {
        /// All 16 bits of its mode, in octal.
        mode: Mode,
        /// Its size.
        size: u64,
        /// When it was deleted, in seconds since 1970.
        dtime: u32,
    }
}

row! {
    /// Where a symbolic link points.
    pub struct Symlink: "SYMLINK", owned = true {
        /// The stored target up to its first zero byte; if encrypted, the ciphertext with its length prefix.
        target: Name,
    }
}
