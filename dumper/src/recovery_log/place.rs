//! Where the log of an image lies.
//!
//! A file has its log beside it. `/dev` does not outlast a power cut, so a block device has its log
//! in the user's state folder. After a boot the device may have another name, and its log is then
//! found by what the volume holds.

use std::path::{Path, PathBuf};
use std::{fs, io};

use fsaudit_formats::host::{folder_of, is_block_device, is_same_file};
use fsaudit_formats::recovery_log::{image_for, path_for};
use fsaudit_formats::{Device, host};

use super::RecoveryLog;

/// Which logs are taken for those of an image where only its content says so.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Search {
    /// A log that the image holds a part of.
    Torn,
    /// Also a log that the image holds nothing or all of. The image may be a clone or a backup, so
    /// the user must have asked for a recovery.
    Fitting,
}

/// The place of a log beside `image`. An edit may have used another hard link, which can be found
/// only if it is in the same folder.
pub fn path_beside(image: &Path) -> PathBuf {
    // The log lies beside the image itself, and not beside a link to it.
    let resolved = image.is_symlink().then(|| fs::canonicalize(image).ok());
    let image = resolved.flatten().unwrap_or_else(|| image.to_owned());
    let own = path_for(&image);
    if own.exists() || !host::has_other_names(&image) {
        return own;
    }
    let is_of_image = |log: &PathBuf| image_for(log).is_some_and(|it| is_same_file(&it, &image));
    files_in(folder_of(&image)).find(is_of_image).unwrap_or(own)
}

/// The place in the state folder for a log of `image`, for as long as that stays attached.
pub fn in_state_folder(image: &Path) -> io::Result<PathBuf> {
    let name = format!("{:08x}", host::attachment(image)?);
    Ok(path_for(&host::state_folder().join(name)))
}

/// The log of the image at `path`, whose bytes are those of `image`.
pub fn find(path: &Path, image: &dyn Device, search: Search) -> io::Result<Option<RecoveryLog>> {
    let is_device = is_block_device(path);
    let own = is_device.then(|| in_state_folder(path)).transpose()?;
    for place in [path_beside(path)].into_iter().chain(own) {
        if let Some(mut log) = RecoveryLog::open(&place)? {
            // A backup that has been put back since looks as if the edit had yet to begin.
            let is_rewritten = !is_device && host::changed_at(path)? > host::changed_at(&place)?;
            log.needs_proof = is_rewritten && search == Search::Torn;
            return Ok(Some(log));
        }
    }

    let mut folders = vec![host::state_folder(), host::SYSTEM_STATE.into()];
    folders.dedup();
    let mut fitting = None;
    for path in folders.iter().flat_map(|folder| files_in(folder)) {
        let is_wanted = |size| image_for(&path).is_some() && (is_device || size == image.size());
        // The log of another user's device need not be readable.
        let Ok(mut log) = RecoveryLog::read(&path, is_wanted) else {
            continue;
        };
        for start in starts_of_volume(&log, image) {
            let sectors = match log.move_to(start, image.size()) {
                true => log.sectors_of(image)?,
                false => None,
            };
            match sectors {
                Some(sectors) if sectors.has_old && sectors.has_new => return Ok(Some(log)),
                Some(_) if is_device && search == Search::Fitting => {
                    fitting = Some(log);
                    break;
                }
                _ => {}
            }
        }
    }
    Ok(fitting)
}

/// Where in `image` the volume of `log` may start. The edit may have named a disk where the image is
/// one of its partitions, or the other way round.
fn starts_of_volume(log: &RecoveryLog, image: &dyn Device) -> Vec<u64> {
    match log.place() {
        None => Vec::new(),
        Some((start, size)) if size == image.size() => vec![start],
        Some((_, size)) if size > image.size() => vec![0],
        Some((start, size)) => {
            let partitions = crate::containers::partitions::partitions(image).unwrap_or_default();
            let alike = partitions.iter().filter(|it| it.size == size);
            alike.map(|it| it.start.saturating_add(start)).collect()
        }
    }
}

fn files_in(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.map(|entry| entry.path())
}
