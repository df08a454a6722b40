//! The limits that keep work in proportion to an input. docs/limits.md explains each.

use std::io;

use crate::InodeNo;

const MIB: u64 = 1 << 20;

/// A limit that an input has passed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Limit {
    /// A compressed or piped input has more data than the caller allows.
    #[error("it unpacks past the limit of {}", size(*bytes))]
    Unpacked {
        /// The limit.
        bytes: u64,
    },
    /// A compressed or piped input has far more zeros than any disk with so little data.
    #[error("it unpacks to almost nothing but zeros, past the limit of {}", size(*bytes))]
    Zeros {
        /// The limit.
        bytes: u64,
    },
    /// A compressed or piped input is long, and starts as nothing that is known.
    #[error("it starts as no image or dump, and passes the limit of {} for such content; \
         unpack it to a file", size(*bytes))]
    UnknownContent {
        /// The limit.
        bytes: u64,
    },
    /// A packed input holds more metadata than real ones of its size do.
    #[error("its metadata passes the limit of {} MiB for a packed input of this size; \
         if you trust it, unpack it to a file", bytes / MIB)]
    Metadata {
        /// The limit.
        bytes: u64,
    },
    /// A small raw input stands for more than an audit may keep in memory.
    #[error("its metadata repeats itself past the limit of {} MiB for an input of this size; \
        repair a copy with e2fsck, or make it again", bytes / MIB)]
    Memory {
        /// The limit.
        bytes: u64,
    },
    /// Too many wrappers or partition tables lie inside each other.
    #[error("its wrappers are nested past the limit of {depth}; unpack it to a file")]
    Nesting {
        /// The limit.
        depth: usize,
    },
    /// A compressed stream asks for more memory than its decoder may have.
    #[error("its {format} stream needs a window past the limit of {}; unpack it to a file", size(*bytes))]
    Window {
        /// For example, "zstd".
        format: &'static str,
        /// The limit.
        bytes: u64,
    },
    /// An input has too many parts of some kind.
    #[error("it has more {what} than the limit of {count}; unpack it, or cut it into its parts")]
    Parts {
        /// For example, "packed images".
        what: &'static str,
        /// The limit.
        count: usize,
    },
    /// A line of a dump is too long.
    #[error("a line is longer than the limit of 1 MiB; dump the image again")]
    LineLength,
    /// An image claims more groups than it stores bytes for.
    #[error(
        "it has more groups than the limit of {count} for an image that stores so little; \
         fetch a whole copy, or make it again"
    )]
    Groups {
        /// The limit.
        count: u64,
    },
    /// The bitmaps alternate more often than the image stores bytes for.
    #[error(
        "its bitmaps have more runs of free space than the limit of {count}; \
         repair a copy with e2fsck, or make it again"
    )]
    FreeRuns {
        /// The limit.
        count: u64,
    },
    /// Many inodes lead to the same large trees or directories.
    #[error("its inodes lead to the same blocks again and again, past the limit of {} MiB of reading \
         for this image; repair a copy with e2fsck, or make it again", bytes / MIB)]
    RepeatedReads {
        /// The limit.
        bytes: u64,
    },
    /// A file of ext2s shares indirect blocks so that a few stand for billions of rows.
    #[error(
        "inode {inode} has more runs of blocks than the limit of {count}; \
         clear that inode with debugfs, or make the image again"
    )]
    SharedRuns {
        /// The file.
        inode: InodeNo,
        /// The limit.
        count: usize,
    },
    /// To copy a damaged file would give zeros almost without end.
    #[error("it is damaged, and its size is {size}, with holes past the limit of {} GiB", bytes / MIB / 1024)]
    Holes {
        /// The size of the file.
        size: u64,
        /// The limit.
        bytes: u64,
    },
    /// The classic dialect would need a row for each of too many free blocks and inodes.
    #[error("its free lists pass the limit of {count} rows; use the full dialect")]
    ClassicRows {
        /// The limit.
        count: u64,
    },
}

fn size(bytes: u64) -> String {
    if bytes.is_multiple_of(MIB) || bytes > 1024 * MIB {
        format!("{} MiB", bytes / MIB)
    } else {
        format!("{bytes} bytes")
    }
}

impl Limit {
    /// The limit for which a [`Device`](crate::Device) failed, if that is what `error` says.
    pub fn behind(error: &io::Error) -> Option<Self> {
        error.get_ref()?.downcast_ref().copied()
    }
}

impl From<Limit> for io::Error {
    fn from(limit: Limit) -> Self {
        Self::other(limit)
    }
}
