//! Why a job was not done.

use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use fsaudit_formats::name::Escaped;
use fsaudit_formats::rows::ReadError;

/// Why a job was not done. Unless it is [`BuildError::Interrupted`], nothing has changed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BuildError {
    /// The job cannot be done as asked.
    #[error("{0}")]
    Refused(String),
    /// There are too few free blocks or inodes.
    #[error(
        "no space left: there are not enough free {0}; use a larger image, or remove something"
    )]
    NoSpace(&'static str),
    /// The image could not be read.
    #[error(transparent)]
    Read(#[from] ReadError),
    /// A file could not be read or written.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// Writing failed halfway. The recovery log beside the image holds the rest.
    #[error(
        "{0}; the edit is kept in a recovery log, and `fsaudit recover` or the next edit finishes it"
    )]
    Interrupted(io::Error),
}

/// What a [`BuildError::NoSpace`] can lack.
pub(crate) mod lack {
    pub const BLOCKS: &str = "blocks";
    pub const INODES: &str = "inodes";
    pub const ROOM_FOR_INODES: &str = "blocks for so many inodes";
    pub const ENTRIES: &str = "entries in the root";
}

pub(crate) type Result<T> = std::result::Result<T, BuildError>;

/// Returns a [`BuildError::Refused`].
macro_rules! refuse {
    ($($message:tt)+) => {
        return Err($crate::BuildError::Refused(format!($($message)+)))
    };
}

pub(crate) fn shown(path: &Path) -> Escaped<'_> {
    Escaped(path.as_os_str().as_bytes())
}

/// Names the file that an error is about.
pub(crate) fn blame<E: Into<io::Error>>(path: &Path) -> impl Fn(E) -> io::Error {
    move |error| {
        let error = error.into();
        io::Error::new(error.kind(), format!("{}: {error}", shown(path)))
    }
}

impl From<fsaudit_formats::layout::IncompleteRows> for BuildError {
    fn from(error: fsaudit_formats::layout::IncompleteRows) -> Self {
        Self::Read(error.into())
    }
}
