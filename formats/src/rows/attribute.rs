//! Rows about extended attributes.

use super::{Blob, Hex, Name};
use crate::InodeNo;

keywords! {
    /// Where an attribute's entry is kept.
    pub enum XattrPlace {
        /// After the inode's own fields.
        Inode = "inode",
        /// In the inode's attribute block.
        Block = "block",
    }
}

row! {
    /// The header of an inode's attribute block. A shared block has rows under each of its inodes.
    pub struct XattrBlock: "XATTR_BLOCK", owned = true {
        /// 0xea020000 in such a block. Without it, the entries are not read.
        magic: Hex,
        /// How many inodes it says use it.
        references: u32,
        /// How many blocks it says it spans.
        blocks: u32,
    }
}

row! {
    /// An extended attribute.
    pub struct Xattr: "XATTR", owned = true {
        /// `inode` or `block`.
        place: XattrPlace,
        /// The entry's byte offset, from the first entry in an inode or from the start of a block.
        offset: u32,
        /// The prefix: 1 `user.`, 2 and 3 ACLs, 4 `trusted.`, 6 `security.`, 7 `system.`, 9 encryption.
        prefix: u8,
        /// The rest of the name.
        name: Name,
        /// The value's byte offset, counted like the entry's.
        value_offset: u16,
        /// The value's length.
        value_size: u32,
        /// The inode that holds the value, or 0.
        value_inode: InodeNo,
        /// 1 if that inode points back at its owner, as early versions did in place of a hash.
        legacy: bool,
        /// The stored hash of name and value.
        hash: Hex,
        /// The hash computed with the name as unsigned bytes.
        unsigned_hash: Hex,
        /// The hash computed with the name as signed bytes.
        signed_hash: Hex,
        /// The value of an ACL or an encryption context. Other values are content, and stay out of a dump.
        value: Blob,
    }
}

row! {
    /// What an inode that holds an attribute's value keeps in its time fields.
    pub struct EaInode: "EA_INODE", owned = true {
        /// How many attributes it says use it.
        references: u64,
        /// 1 if it is of the early kind, which has neither count nor hash.
        legacy: bool,
    }
}
