//! Replaces a file by a new one, whole or not at all.

use std::fs::File;
use std::path::Path;

use fsaudit_dumper::recovery_log::path_beside;
use fsaudit_formats::host::{has_other_names, open_to_lock, sync_folder_of};
use fsaudit_formats::output::Output;
use fsaudit_formats::recovery_log::path_for;

use super::lock::{LockedImage, require_detached, wait_for_lock};
use super::log;
use crate::Warning;
use crate::error::Result;
use crate::warning::Listener;

/// Has `fill` write a new file, and only then gives that the name of `output`.
pub(crate) fn replace<T>(
    output: Output<'_>,
    listener: &Listener,
    fill: impl FnOnce(&File) -> Result<T>,
) -> Result<T> {
    let path = &output.path().to_owned();
    require_detached(path)?;
    let mut draft = output.draft()?;
    let filled = fill(&draft.file)?;
    draft.file.sync_all()?;
    // An edit of the old image must end first. No edit of the new one may start until the old log
    // is gone, or its own log would go instead. The draft's lock sees to that.
    let _old_lock = retire(path, listener)?;
    draft.publish()?;
    log::discard(&path_for(path))?;
    sync_folder_of(path)?;
    for loss in draft.not_kept {
        listener.warn(Warning::NotKept(loss));
    }
    Ok(filled)
}

/// Locks the file that is about to be replaced, if there is one.
fn retire(path: &Path, listener: &Listener) -> Result<Option<File>> {
    // The file lives on under its other names, where its log could no longer be found.
    if has_other_names(path) && path_beside(path).exists() {
        let mut old = LockedImage::lock(path)?;
        old.recover(listener)?;
        return Ok(Some(old.file));
    }
    let old = open_to_lock(path).ok();
    old.iter().try_for_each(wait_for_lock)?;
    Ok(old)
}
