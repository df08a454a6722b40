//! Says what to do about an error that comes from the operating system.

use std::io::{self, ErrorKind};

use fsaudit_builder::BuildError;
use fsaudit_formats::rows::ReadError;
use fsaudit_formats::text::WriteError;
use rustix::io::Errno;

/// The I/O error at the bottom of `error`, if that is what it is.
pub fn io_cause(error: &anyhow::Error) -> Option<&io::Error> {
    // These variants are transparent, so the chain of sources passes over them.
    error.chain().find_map(|cause| {
        match (
            cause.downcast_ref(),
            cause.downcast_ref(),
            cause.downcast_ref(),
        ) {
            (Some(ReadError::Io(error)), ..)
            | (_, Some(BuildError::Io(error) | BuildError::Read(ReadError::Io(error))), _)
            | (.., Some(WriteError::Read(ReadError::Io(error)))) => Some(error),
            _ => cause.downcast_ref(),
        }
    })
}

/// The whole message, with a next step if the system's words end it.
pub fn explain(error: &anyhow::Error) -> String {
    match io_cause(error).and_then(next_step) {
        Some(step) => format!("{error:#}; {step}"),
        None => format!("{error:#}"),
    }
}

fn next_step(error: &io::Error) -> Option<&'static str> {
    Some(match error.kind() {
        ErrorKind::NotFound | ErrorKind::NotADirectory | ErrorKind::InvalidFilename => {
            "check the path"
        }
        ErrorKind::IsADirectory | ErrorKind::AlreadyExists => "choose another name",
        ErrorKind::PermissionDenied => "check its permissions, and those of its folder",
        ErrorKind::ReadOnlyFilesystem => "work in a folder that can be written",
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => {
            "make room, or write somewhere else"
        }
        _ if Errno::from_io_error(error) == Some(Errno::IO) => {
            "the medium may be failing, so work on a copy"
        }
        _ => return None,
    })
}
