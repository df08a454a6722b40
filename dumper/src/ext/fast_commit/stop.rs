//! Why a replay ends early.

use std::io;

use fsaudit_formats::{Limit, ReadError};

pub(super) enum Stop {
    /// An operation is impossible, or touches something that is damaged or that the model lacks.
    Unreplayable,
    Failed(ReadError),
}

pub(super) fn require(holds: bool) -> Result<(), Stop> {
    if holds {
        Ok(())
    } else {
        Err(Stop::Unreplayable)
    }
}

impl From<ReadError> for Stop {
    fn from(error: ReadError) -> Self {
        Self::Failed(error)
    }
}

impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Self {
        Self::Failed(error.into())
    }
}

impl From<Limit> for Stop {
    fn from(limit: Limit) -> Self {
        Self::Failed(limit.into())
    }
}

impl From<fsaudit_model::Error> for Stop {
    fn from(error: fsaudit_model::Error) -> Self {
        match error {
            fsaudit_model::Error::Io(error) => error.into(),
            _ => Self::Unreplayable,
        }
    }
}
