//! Reads the log of an interrupted edit, so that no reader sees a torn image.
//!
//! This module serves fsaudit's own crates, and may change in any release.

mod log;
mod place;

use std::path::Path;
use std::{fs, io};

use fsaudit_formats::Device;
use fsaudit_formats::host::is_locked_by_caller;
use fsaudit_formats::rows::EditLog;

pub use log::{Progress, RecoveryLog};
pub use place::{Search, find, in_state_folder, path_beside};

/// Opens a file for reading once no edit has its lock, and keeps edits away while it is open.
pub fn open_between_edits(path: &Path) -> io::Result<fs::File> {
    let file = fs::File::open(path)?;
    // Where the host has no locks, no edit can take one either.
    if file.try_lock_shared().is_err() && !is_locked_by_caller(&file) {
        _ = file.lock_shared();
    }
    Ok(file)
}

/// If an edit of the image at `path` is half written, returns `device` as its log completes it.
/// Also returns what is known of that log, for the audit to report. Nothing is written.
pub fn with_pending_log(
    path: &Path,
    device: Box<dyn Device>,
) -> io::Result<(Box<dyn Device>, Option<EditLog>)> {
    let Some(log) = find(path, &device, Search::Torn)? else {
        return Ok((device, None));
    };
    let applies = log.progress(&device)? == Progress::HalfWritten;
    let device = if applies { log.over(device) } else { device };
    Ok((device, Some(EditLog { applies })))
}
