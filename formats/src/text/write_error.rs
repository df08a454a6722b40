//! Why writing rows can fail.

use std::io;

use crate::ReadError;

/// Why a dump stopped.
#[derive(Debug, thiserror::Error)]
pub enum WriteError {
    /// The rows could not be read.
    #[error(transparent)]
    Read(#[from] ReadError),
    /// The text could not be written.
    #[error("cannot write the dump")]
    Output(#[source] io::Error),
}
