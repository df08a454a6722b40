//! Why bytes cannot be vouched for.

use std::io;
use std::ops::Range;

/// Why some bytes of a file, or the entries of a directory, may not be the right ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, thiserror::Error)]
#[non_exhaustive]
pub enum Cause {
    /// The blocks, or the part of the map that leads to them, are missing from the image.
    #[error("the image is cut off")]
    PastTheEnd,
    /// They were never read from their disk, or an Android sparse image has nothing for them, as each
    /// file of a split one does.
    #[error(
        "they were never read, or a sparse image leaves them out and may be one file of several"
    )]
    Omitted,
    /// An extent tree, a block map or inline data breaks the rules of its format.
    #[error("its map is malformed")]
    MalformedMap,
    /// A pointer names a block outside the file system, or one of its metadata.
    #[error("its map points to blocks that no file can have")]
    InvalidPointer,
    /// What looks like a hole may be data that the map has lost.
    #[error("its map lacks blocks that the inode calls for")]
    MissingBlocks,
    /// The records of a directory cannot be followed.
    #[error("its records are malformed")]
    MalformedRecords,
    /// Attributes cannot be followed, or a value is not where it should be.
    #[error("its attributes are malformed")]
    MalformedAttributes,
    /// The inode or a block that it leads to fails its checksum, so Linux refuses it.
    #[error("a checksum is wrong")]
    WrongChecksum,
    /// The bytes are ciphertext.
    #[error("it is encrypted")]
    Encrypted,
    /// The blocks are free, and may have been used again.
    #[error("it is deleted")]
    Deleted,
    /// So much is impossible in the inode that something else must have been written over it.
    #[error("its inode is overwritten with noise")]
    Noise,
}

/// Bytes of a file that cannot be vouched for.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("bytes {} to {} cannot be vouched for, since {cause}", bytes.start, bytes.end - 1)]
#[non_exhaustive]
pub struct Doubt {
    /// Which ones; never none.
    pub bytes: Range<u64>,
    /// Why.
    pub cause: Cause,
}

impl From<Doubt> for io::Error {
    fn from(doubt: Doubt) -> Self {
        Self::new(io::ErrorKind::InvalidData, doubt)
    }
}
