//! Writes and removes the recovery log. The dumper reads it.

use std::fs;
use std::io::{self, ErrorKind, Seek, Write};
use std::path::{Path, PathBuf};

use fsaudit_base::convert::Convert;
use fsaudit_base::host::{folder_of, sync_folder_of};
use fsaudit_base::output::{Inputs, Output, Replace};
use fsaudit_base::{ByteNo, is_zero};
use fsaudit_dumper::recovery_log::RecoveryLog;
use fsaudit_editor::plan::{PIECE, Plan};
use fsaudit_formats::recovery_log::{
    IDENTITY_BYTES, MAGIC, RawHeader, VERSION, encode_patch, stale_path_for,
};
use fsaudit_formats::{Device, RunSet};
use zerocopy::IntoBytes;

use super::lock::LockedImage;

/// Called before every write, sync and removal, so that tests can make each fail in turn.
pub(super) type Failpoint<'a> = &'a mut dyn FnMut() -> io::Result<()>;

/// Which image a recovery arrives at.
#[derive(Clone, Copy)]
pub(super) enum Goal<'a> {
    /// The planned one.
    New,
    /// The one from before the plan was written and these bytes of its volume were cleared.
    Old(&'a RunSet<ByteNo>),
}

/// Returns once the log is durable. It is about the whole file, in which `plan` begins at `start`.
pub(super) fn write(
    path: &Path,
    image: &LockedImage,
    (plan, start): (&Plan, u64),
    goal: Goal<'_>,
    failpoint: Failpoint<'_>,
) -> io::Result<RecoveryLog> {
    create_folder(folder_of(path))?;
    let inputs = Inputs::of_image(&image.path);
    let output = Output::claim(path, &inputs, Replace::Nothing).map_err(io::Error::other)?;
    let mut draft = output.draft()?;
    // If root is interrupted, the owner must still be able to read the image. A log in the state
    // folder may be applied to any image, so it stays root's.
    if folder_of(path) == folder_of(&image.path) {
        _ = crate::host::copy_owner(&image.file, &draft.file);
    }
    let header = RawHeader {
        magic: MAGIC,
        version: VERSION.into(),
        image_size: image.device.size().into(),
    };
    failpoint()?;
    draft.file.write_all(header.as_bytes())?;

    let mut append = |offset: u64, planned: &[u8]| {
        let present = image.device.read_up_to(offset, planned.len())?;
        let (from, to) = match goal {
            Goal::New => (&present[..], planned),
            Goal::Old(_) => (planned, &present[..]),
        };
        let patch = encode_patch(offset, from, to);
        let hole = if is_zero(to) { to.len() } else { 0 };
        failpoint()?;
        draft.file.write_all(&patch[..patch.len() - hole])?;
        draft.file.seek_relative(hole.to_u64().cast_signed())
    };
    let mut buffer = plan.overlay.read_up_to(0, IDENTITY_BYTES)?;
    append(start, &buffer)?;
    for piece in plan.writes() {
        let offset = plan.load(&piece, &mut buffer)?;
        append(start + offset, &buffer)?;
    }
    if let Goal::Old(cleared) = goal {
        for piece in cleared.runs().flat_map(|run| run.pieces(PIECE.to_u64())) {
            append(start + piece.start(), &vec![0; piece.len().to_usize()])?;
        }
    }
    // An empty patch ends the log.
    append(0, &[])?;

    failpoint()?;
    draft.file.sync_all()?;
    draft.publish()?;
    failpoint()?;
    sync_folder_of(path)?;
    let log = RecoveryLog::open(path)?.filter(RecoveryLog::is_finished);
    log.ok_or_else(|| io::Error::other("it does not read back"))
}

/// Makes a state folder so that it outlasts a power cut.
fn create_folder(folder: &Path) -> io::Result<()> {
    let missing: Vec<_> = folder.ancestors().take_while(|it| !it.exists()).collect();
    fs::create_dir_all(folder)?;
    missing.into_iter().try_for_each(sync_folder_of)
}

pub(super) fn discard(log: &Path) -> io::Result<()> {
    match fs::remove_file(log) {
        Ok(()) => sync_folder_of(log),
        Err(_) if log.symlink_metadata().is_err_and(is_absent) => Ok(()),
        failure => failure,
    }
}

/// The longest names leave no room for a log's ending.
fn is_absent(error: io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::NotFound | ErrorKind::InvalidFilename
    )
}

/// Keeps a log that belongs to another image, in case that image still needs it, and says where.
pub(super) fn set_aside(log: &Path) -> io::Result<PathBuf> {
    let stale = stale_path_for(log);
    fs::rename(log, &stale)?;
    Ok(stale)
}
