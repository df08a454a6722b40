//! The error of the free functions.

use std::io;

use fsaudit_editor::error::no_space;
use fsaudit_formats::rows::ReadError;

use crate::error::Error;

/// Why a job was not done. Unless it is [`BuildError::Interrupted`], nothing has changed.
///
/// The methods of [`ImageFile`](crate::ImageFile) return an [`Error`], which tells refusals apart.
#[deprecated(note = "use `error::Error`")]
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BuildError {
    /// The job cannot be done as asked.
    #[error("{0}")]
    Refused(String),
    /// There are too few free blocks or inodes.
    #[error("{}", no_space(.0))]
    NoSpace(&'static str),
    /// The image could not be read.
    #[error(transparent)]
    Read(#[from] ReadError),
    /// A file could not be read or written.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// Writing failed halfway. The recovery log beside the image holds the rest.
    #[error("{0}; the edit is kept in a recovery log, and the next edit finishes it")]
    Interrupted(io::Error),
}

impl From<Error> for BuildError {
    fn from(error: Error) -> Self {
        match error {
            Error::NoSpace(shortage) | Error::NoRoom { shortage, .. } => {
                Self::NoSpace(shortage.noun())
            }
            Error::Source(error) => Self::Io(io::Error::new(io::ErrorKind::InvalidData, error)),
            Error::Read(error) => Self::Read(error.into()),
            Error::Io(error) => Self::Io(error),
            Error::Interrupted(error) => Self::Interrupted(error),
            refusal => Self::Refused(refusal.to_string()),
        }
    }
}

impl From<fsaudit_formats::layout::IncompleteRows> for BuildError {
    fn from(error: fsaudit_formats::layout::IncompleteRows) -> Self {
        Self::Read(error.into())
    }
}
