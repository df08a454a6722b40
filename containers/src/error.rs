//! Why the bytes in a container cannot be read.

use std::io;

use fsaudit_base::Limit;

/// A failed read, by its cause. A [`Device`](fsaudit_base::Device) can fail only with an I/O error,
/// so the other causes travel inside one, and are told apart here.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The medium or the host has failed.
    #[error(transparent)]
    Io(io::Error),
    #[error(transparent)]
    Damaged(DamagedWrapper),
    /// It is intact, but uses something that fsaudit does not read.
    #[error("this {format} image has {obstacle}")]
    Unsupported {
        format: &'static str,
        obstacle: String,
    },
    /// It may hold ext, but in a format that fsaudit does not open.
    #[error("this is {0}")]
    Opaque(&'static str),
    /// It is of a format that holds no ext.
    #[error("this is {0}")]
    Foreign(&'static str),
    #[error(transparent)]
    Limit(#[from] Limit),
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        if let Some(limit) = Limit::behind(&error) {
            return Self::Limit(limit);
        }
        match error.downcast() {
            Ok(damage) => Self::Damaged(damage),
            Err(error) => Self::Io(error),
        }
    }
}

/// A wrapper whose own structures or checksums are wrong.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the {format} wrapper is damaged: {cause}; fetch or make it again")]
#[non_exhaustive]
pub struct DamagedWrapper {
    /// For example, "gzip".
    pub format: &'static str,
    /// What is wrong.
    pub cause: String,
}

/// The error of a device that is a damaged wrapper.
pub fn damaged(format: &'static str, cause: impl ToString) -> io::Error {
    let cause = cause.to_string();
    io::Error::new(io::ErrorKind::InvalidData, DamagedWrapper { format, cause })
}

pub(crate) fn unsupported(format: &'static str, obstacle: impl ToString) -> Error {
    Error::Unsupported {
        format,
        obstacle: obstacle.to_string(),
    }
}
