//! The error of a [`RowSource`](super::RowSource).

use std::io;

use crate::Limit;

/// Why there are no rows to audit. Damage inside a file system is not an error: it becomes rows.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    /// The bytes could not be read.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The input is something else, named here if its signature is known.
    #[error("{}", describe_unrecognised(*looks_like))]
    Unrecognised {
        /// For example, "an XFS file system".
        looks_like: Option<&'static str>,
    },
    /// The input is of a known kind, but uses something that cannot be handled, or exceeds a limit.
    #[error("{0}")]
    Unsupported(String),
    /// A row of a dump has the wrong shape.
    #[error("line {line}: {cause}")]
    Malformed {
        /// Counted from 1.
        line: u64,
        /// What is wrong with it.
        cause: String,
    },
    /// A path leads to no inode.
    #[error("{0}")]
    NotFound(String),
    /// A dump lacks rows without which any verdict would be a guess.
    #[error("{0}")]
    Incomplete(String),
}

fn describe_unrecognised(looks_like: Option<&str>) -> String {
    match looks_like {
        Some(what) => format!(
            "this looks like {what}, which fsaudit does not read; \
             check it with the tools of that format"
        ),
        None => "no ext2, ext3, ext4 or MiniVSFS superblock, and no dump rows".to_owned(),
    }
}

impl From<Limit> for ReadError {
    fn from(limit: Limit) -> Self {
        match limit {
            // These are met while bytes are read, and `Limit::behind` gives them back.
            Limit::Metadata { .. }
            | Limit::Groups { .. }
            | Limit::FreeRuns { .. }
            | Limit::LineLength => Self::Io(limit.into()),
            _ => Self::Unsupported(limit.to_string()),
        }
    }
}
