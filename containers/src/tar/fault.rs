//! Why a tar archive cannot be read.

use std::io;

use fsaudit_formats::ReadError;

use crate::damaged;

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("it is no tar archive")]
    NoArchive,
    #[error("it is cut off")]
    CutOff,
    #[error(
        "it has no end mark, so members may be cut off (if none are, append 1024 zero bytes to the plain archive)"
    )]
    NoEndMark,
    /// With the part that is.
    #[error("{0} is malformed")]
    Malformed(&'static str),
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl From<Fault> for ReadError {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Io(error) => error.into(),
            other => damaged("tar", other).into(),
        }
    }
}
