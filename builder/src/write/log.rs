//! Writes and removes the recovery log. The dumper reads it.

use std::fs;
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use fsaudit_dumper::recovery_log::RecoveryLog;
use fsaudit_editor::plan::Plan;
use fsaudit_formats::Device;
use fsaudit_formats::recovery_log::{
    IDENTITY_BYTES, MAGIC, RawHeader, VERSION, encode_patch, path_for, stale_path_for,
};
use zerocopy::IntoBytes;

use super::lock::LockedImage;
use crate::host;

/// Called before every write, sync and removal, so that tests can make each fail in turn.
pub(super) type Failpoint<'a> = &'a mut dyn FnMut() -> io::Result<()>;

/// Returns once the log is durable. It is about the whole file, in which `plan` begins at `start`.
pub(super) fn write(
    image: &LockedImage,
    plan: &Plan,
    start: u64,
    failpoint: Failpoint<'_>,
) -> io::Result<RecoveryLog> {
    let mut file = host::create_as_private_as(&path_for(&image.path), &image.file)?;
    let header = RawHeader {
        magic: MAGIC,
        version: VERSION.into(),
        image_size: image.device.size().into(),
    };
    failpoint()?;
    file.write_all(header.as_bytes())?;

    let mut append = |offset: u64, new: &[u8]| {
        let old = image.device.read_up_to(offset, new.len())?;
        failpoint()?;
        file.write_all(&encode_patch(offset, &old, new))
    };
    let mut buffer = plan.overlay.read_up_to(0, IDENTITY_BYTES)?;
    append(start, &buffer)?;
    for piece in plan.writes() {
        let offset = plan.load(&piece, &mut buffer)?;
        append(start + offset, &buffer)?;
    }
    // An empty patch ends the log.
    append(0, &[])?;

    failpoint()?;
    file.sync_all()?;
    failpoint()?;
    host::sync_folder_of(&image.path)?;
    let log = RecoveryLog::open(&image.path)?.filter(RecoveryLog::is_finished);
    log.ok_or_else(|| io::Error::other("it does not read back"))
}

pub(super) fn discard(image: &Path) -> io::Result<()> {
    if let Err(error) = fs::remove_file(path_for(image))
        // The longest names leave no room for a log's ending.
        && !matches!(error.kind(), ErrorKind::NotFound | ErrorKind::InvalidFilename)
    {
        return Err(error);
    }
    host::sync_folder_of(image)
}

/// Keeps a log that belongs to another image, in case that image still needs it, and says where.
pub(super) fn set_aside(image: &Path) -> io::Result<PathBuf> {
    let stale = stale_path_for(image);
    fs::rename(path_for(image), &stale)?;
    Ok(stale)
}
