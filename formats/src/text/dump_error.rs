//! Why a dump cannot be read.

use std::io;

use crate::Limit;
use crate::layout::IncompleteRows;
use crate::rows::{FORMAT_VERSION, ReadError};

/// Why a dump cannot be read. Lines are counted from 1.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DumpError {
    /// The bytes could not be read.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The file has no bytes.
    #[error("the file is empty")]
    Empty,
    /// No line at its start is a row.
    #[error("no line is a row of a dump")]
    NoRows,
    /// The encoding that was asked for does not exist.
    #[error("`{0}` is no known encoding; try windows-1250")]
    UnknownEncoding(String),
    /// The dump is of a later version of the full dialect.
    #[error(
        "the dump is of version {0}, and this fsaudit reads up to {FORMAT_VERSION}; upgrade fsaudit"
    )]
    NewerVersion(u32),
    /// `END` counts a row whose type is not known, so facts would be missed.
    #[error(
        "line {line}: the row type {name} is not known to this fsaudit; \
         upgrade fsaudit if a newer one wrote the dump, or else correct the name"
    )]
    UnknownRowType {
        /// The first such row.
        line: u64,
        /// Its type.
        name: String,
    },
    /// A full dump has no `END` row.
    #[error("line {line}: the dump is cut off: it has no END row; dump the image again")]
    CutOff {
        /// The last line.
        line: u64,
    },
    /// A full dump lacks rows, and does not look as if they were taken out on purpose.
    #[error(
        "line {line}: the dump is cut off or garbled: END counts {stated} rows, but there are {found}; \
         dump the image again"
    )]
    RowsLost {
        /// The line of `END`.
        line: u64,
        /// How many rows that counts.
        stated: u64,
        /// How many there are.
        found: u64,
    },
    /// A row has the wrong shape.
    #[error("line {line}: {cause}")]
    MalformedRow {
        /// The row's first line.
        line: u64,
        /// What is wrong with it.
        cause: String,
    },
    /// The rows of the superblock or the groups are missing or impossible.
    #[error("{0}")]
    NoLayout(String),
}

impl From<Limit> for DumpError {
    fn from(limit: Limit) -> Self {
        Self::Io(limit.into())
    }
}

impl From<IncompleteRows> for DumpError {
    fn from(error: IncompleteRows) -> Self {
        Self::NoLayout(error.to_string())
    }
}

impl From<DumpError> for ReadError {
    fn from(error: DumpError) -> Self {
        let message = error.to_string();
        match error {
            DumpError::Io(error) => Self::Io(error),
            DumpError::NoRows => Self::Unrecognised { looks_like: None },
            DumpError::Empty | DumpError::NoLayout(_) => Self::Incomplete(message),
            DumpError::UnknownEncoding(_) | DumpError::NewerVersion(_) => {
                Self::Unsupported(message)
            }
            DumpError::UnknownRowType { line, .. }
            | DumpError::CutOff { line }
            | DumpError::RowsLost { line, .. }
            | DumpError::MalformedRow { line, .. } => {
                // `Malformed` shows the line itself.
                let cause = message.trim_start_matches(&format!("line {line}: "));
                Self::Malformed {
                    line,
                    cause: cause.to_owned(),
                }
            }
        }
    }
}
