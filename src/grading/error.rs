//! What stops a whole run, and what only costs one student points.

use std::io;
use std::path::PathBuf;

use fsaudit_formats::Escaped;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why nobody can be graded.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The message names the file.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The assignment, the class or an expected result cannot be used.
    #[error("{}: {}", Escaped::path(.0), .1)]
    Unusable(PathBuf, String),
    #[error("{} is missing, so there is nothing to grade against", Escaped::path(.0))]
    NotBlessed(PathBuf),

    #[error("the solution cannot be blessed, and nothing was stored: {0}")]
    Solution(String),
    #[error("submissions cannot be confined: {0}")]
    NoSandbox(String),
}

/// Why a step has no result.
#[derive(Debug)]
pub enum Failure {
    /// The submission is at fault. This is told to the student.
    Student(String),
    Grader(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Grader(error)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Grader(error.into())
    }
}

impl Failure {
    /// Blames a failure to read or copy on the submission, unless the host has run out of room.
    pub fn of_reading(what: &str, error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::StorageFull
            | io::ErrorKind::QuotaExceeded
            | io::ErrorKind::OutOfMemory => error.into(),
            _ => Self::Student(format!("{what}: {error}")),
        }
    }

    /// What to tell the student, if the run may go on.
    pub fn into_reason(self) -> Result<String> {
        match self {
            Self::Student(reason) => Ok(reason),
            Self::Grader(error) => Err(error),
        }
    }
}
