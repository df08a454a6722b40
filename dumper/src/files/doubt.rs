//! Why bytes cannot be vouched for.

use std::io;
use std::ops::Range;

use fsaudit_formats::Cause;

/// Bytes of a file that cannot be vouched for.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("bytes {} to {} cannot be vouched for, since {cause}", bytes.start, bytes.end - 1)]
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
