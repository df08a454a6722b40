//! Rows about what could not be verified or parsed.

use super::Hex;
use crate::{GroupNo, InodeNo};

keywords! {
    /// A structure on disk. Each says what the `location` beside it is.
    pub enum Part {
        /// The primary superblock; 0.
        Superblock = "superblock",
        /// A group descriptor; its group.
        Descriptor = "descriptor",
        /// A block bitmap; its group.
        BlockBitmap = "block-bitmap",
        /// An inode bitmap; its group.
        InodeBitmap = "inode-bitmap",
        /// Part of an inode table; its first inode.
        InodeTable = "inode-table",
        /// The counters of an ext2s group; the group.
        Refmap = "refmap",
        /// An inode; its number.
        Inode = "inode",
        /// An indirect block or a node of an extent tree; its block.
        MapBlock = "map-block",
        /// A block of directory entries, or a record in it; the byte offset in the directory.
        Directory = "directory",
        /// A MiniVSFS directory entry; its byte offset in the directory.
        Entry = "entry",
        /// The checksum record at the end of a directory block; the block's byte offset in the directory.
        DirectoryTail = "directory-tail",
        /// A node of a directory's hash tree; its byte offset in the directory.
        Htree = "htree",
        /// The attributes inside an inode; 0.
        InodeXattrs = "inode-xattrs",
        /// An attribute block; its block.
        XattrBlock = "xattr-block",
        /// The value that an attribute inode holds; 0.
        EaValue = "ea-value",
        /// The block that holds a symbolic link's target; that block.
        Symlink = "symlink",
        /// The journal's superblock; the journal's inode.
        Journal = "journal",
        /// A block of the orphan file; its position in the file.
        OrphanFile = "orphan-file",
        /// A quota file; its inode.
        QuotaFile = "quota-file",
        /// The block that guards against multiple mounts; that block.
        Mmp = "mmp",
    }
}

row! {
    /// A stored checksum that differs from the computed one. Matching checksums have no row.
    /// The owner is 0 for a structure that belongs to no inode.
    pub struct Checksum: "CHECKSUM", owned = true {
        /// The structure.
        part: Part,
        /// Which one: a group, inode, block or byte offset, depending on the part.
        location: u64,
        /// What the image holds.
        stored: Hex,
        /// What the content gives.
        computed: Hex,
    }
}

impl Checksum {
    /// The row for a pair of checksums, if they differ.
    #[inline]
    pub fn mismatch(part: Part, location: u64, stored: u32, computed: u32) -> Option<Self> {
        (stored != computed).then_some(Self {
            part,
            location,
            stored: Hex(stored),
            computed: Hex(computed),
        })
    }
}

row! {
    /// Something that could not be read or parsed. The dump goes on after it.
    /// The owner is 0 for a structure that belongs to no inode.
    pub struct Unreadable: "UNREADABLE", owned = true {
        /// The structure.
        part: Part,
        /// Which one, as in `CHECKSUM`.
        location: u64,
        /// How many consecutive ones.
        count: u64,
        /// Why, in words.
        cause: String,
    }
}

row! {
    /// The field that makes the primary superblock unusable.
    pub struct SuperblockFault: "SUPERBLOCK_FAULT", owned = false {
        /// The field's distance from the start of the superblock, in bytes.
        at: u32,
        /// What it holds.
        found: u64,
        /// What it must hold. This is `found` again if no single value is right.
        expected: u64,
    }
}

impl Unreadable {
    /// The cause given for whatever an image is too short to hold.
    pub const PAST_THE_END: &str = "it lies past the end of the image";

    /// The row for a single structure.
    pub fn new(part: Part, location: u64, cause: impl ToString) -> Self {
        Self {
            part,
            location,
            count: 1,
            cause: cause.to_string(),
        }
    }
}

keywords! {
    /// Bytes that no file system structure uses.
    pub enum HidingPlace {
        /// Before the superblock.
        BootArea = "boot-area",
        /// Unused bytes of a superblock, and the rest of its block.
        Superblock = "superblock-slack",
        /// Unused bytes of a descriptor, and those after the last one of a table.
        Descriptors = "descriptor-slack",
        /// Blocks kept for descriptors that do not exist yet.
        ReservedGdt = "reserved-gdt",
        /// After the last block.
        PastTheEnd = "past-the-end",
        /// After a file's last byte. Such data has a [`FileSlack`] row.
        FileSlack = "file-slack",
    }
}

row! {
    /// Data where none belongs. It is looked for only on request.
    pub struct Hidden: "HIDDEN", owned = false {
        /// `boot-area`, `superblock-slack`, `descriptor-slack`, `reserved-gdt` or `past-the-end`.
        place: HidingPlace,
        /// The group whose copy of that place it is in.
        group: GroupNo,
        /// Where the data starts in the image.
        offset: u64,
        /// The distance from there to just past its last byte.
        length: u64,
        /// The first bytes of the data, with a dot for each that is not printable.
        preview: String,
    }
}

row! {
    /// Data after the last byte of a file, in its last block. It is looked for only on request.
    pub struct FileSlack: "FILE_SLACK", owned = false {
        /// The file.
        inode: InodeNo,
        /// The first byte of the data in the image.
        offset: u64,
        /// The distance from there to just past its last byte.
        length: u64,
        /// The first bytes of the data, with a dot for each that is not printable.
        preview: String,
    }
}

row! {
    /// Hidden data was looked for.
    pub struct Search: "SEARCH", owned = false {
        /// How many `HIDDEN` and `FILE_SLACK` rows came of it.
        found: u64,
    }
}
