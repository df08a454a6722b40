//! Rows about directories.

use super::{FileKind, Hex, Name};
use crate::{EntryTarget, LogicalBlock};

/// The type byte of a directory entry.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct EntryType(pub u8);

impl EntryType {
    /// The entry does not say.
    pub const UNKNOWN: Self = Self(0);
}

/// The values are `EXT4_FT_*` in Linux's `fs/ext4/ext4.h`.
impl From<FileKind> for EntryType {
    #[inline]
    fn from(kind: FileKind) -> Self {
        Self(match kind {
            FileKind::Unknown => 0,
            FileKind::File => 1,
            FileKind::Directory => 2,
            FileKind::CharDevice => 3,
            FileKind::BlockDevice => 4,
            FileKind::Fifo => 5,
            FileKind::Socket => 6,
            FileKind::Symlink => 7,
        })
    }
}

row! {
    /// A directory entry that is in use. An inline directory gets the `.` and `..` that Linux shows.
    pub struct Dirent: "DIRENT", owned = true {
        /// The entry's byte offset in the directory.
        offset: u64,
        /// The inode that it names.
        target: EntryTarget,
        /// The length of its record.
        record_length: u32,
        /// The length of its name.
        name_length: u16,
        /// The name.
        name: Name,
        @full
        /// The type byte: 1 file, 2 directory, 3 and 4 devices, 5 FIFO, 6 socket, 7 symbolic link, 0 unknown.
        entry_type: EntryType,
        /// 1 if the name is `.` or `..` and no zero byte follows it.
        unterminated: bool,
        /// The hash stored after the name in an encrypted, casefolded directory; otherwise 0.
        hash: Hex,
    }
}

row! {
    /// The header in the first block of an indexed directory.
    pub struct HtreeRoot: "HTREE", owned = true {
        /// A field that is always 0.
        reserved: Hex,
        /// 0 legacy, 1 half MD4, 2 TEA, 6 SipHash.
        hash_version: u8,
        /// The length of the header: 8.
        info_length: u8,
        /// Layers of index nodes below the root.
        levels: u8,
        /// Flags; none is defined.
        flags: Hex,
    }
}

row! {
    /// The root or an inner node of a directory's hash tree.
    pub struct HtreeNode: "HTREE_NODE", owned = true {
        /// The node's logical block.
        node: LogicalBlock,
        /// Keys that it claims room for.
        limit: u16,
        /// Keys in use.
        count: u16,
    }
}

row! {
    /// A key in a node of a hash tree.
    pub struct HtreeKey: "HTREE_KEY", owned = true {
        /// The node's logical block.
        node: LogicalBlock,
        /// The key's position in the node.
        slot: u16,
        /// The lowest hash under it; 0 in slot 0. Bit 0 says that the previous block has this hash too.
        hash: Hex,
        /// The logical block that it points to.
        child: LogicalBlock,
    }
}
