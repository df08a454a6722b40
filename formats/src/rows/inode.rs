//! Rows that describe an inode itself.

use super::{FileKind, Hex, Mode, Name};
use crate::{BlockNo, Pointer, Timestamp};

bitflags::bitflags! {
    /// The inode flags that bear on consistency: `EXT4_*_FL` in Linux's `fs/ext4/ext4.h`.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct InodeFlags: u32 {
        /// The file may not change.
        const IMMUTABLE = 0x10;
        /// The file may only grow.
        const APPEND = 0x20;
        /// The file's content or names are encrypted.
        const ENCRYPT = 0x800;
        /// A directory with a hash tree.
        const INDEX = 0x1000;
        /// An AFS inode that needs no name.
        const IMAGIC = 0x2000;
        /// The file's sector count is in blocks.
        const HUGE_FILE = 0x4_0000;
        /// The file is mapped by extents.
        const EXTENTS = 0x8_0000;
        /// A Merkle tree follows its content.
        const VERITY = 0x10_0000;
        /// The inode holds an attribute's value.
        const EA_INODE = 0x20_0000;
        /// The content is inside the inode.
        const INLINE_DATA = 0x1000_0000;
        /// A directory whose names match in any letter case.
        const CASEFOLD = 0x4000_0000;
    }
}

/// The other `EXT4_*_FL` of Linux's `fs/ext4/ext4.h`. Each is set by `chattr`.
const OTHER_FLAGS: [(u32, &str); 13] = [
    (0x1, "secrm"),
    (0x2, "unrm"),
    (0x4, "compr"),
    (0x8, "sync"),
    (0x40, "nodump"),
    (0x80, "noatime"),
    (0x400, "nocompr"),
    (0x4000, "journal_data"),
    (0x8000, "notail"),
    (0x1_0000, "dirsync"),
    (0x2_0000, "topdir"),
    (0x200_0000, "dax"),
    (0x2000_0000, "projinherit"),
];

impl InodeFlags {
    /// The flags that say how a file behaves, and not how it is stored.
    pub fn chosen_by_user(self) -> Self {
        let named = Self::IMMUTABLE | Self::APPEND | Self::ENCRYPT | Self::VERITY | Self::CASEFOLD;
        let others = OTHER_FLAGS.iter().fold(0, |all, (bit, _)| all | bit);
        self & (named | Self::from_bits_retain(others))
    }

    /// The names of those that are set, in lower case.
    pub fn words(self) -> Vec<String> {
        let others = OTHER_FLAGS.into_iter();
        let others = others.filter(|(bit, _)| self.bits() & bit != 0);
        let names = self.iter_names().map(|(name, _)| name);
        let names = names.chain(others.map(|(_, name)| name));
        names.map(str::to_ascii_lowercase).collect()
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

/// An inode that is in use or reserved. Its fields are described by its [`Schema`](super::Schema).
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
}

row! {
    /// An ordinary inode without links that was once in use.
    pub struct Deleted: "DELETED", owned = true {
        /// All 16 bits of its mode, in octal.
        mode: Mode,
        /// The inode's size.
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
