//! Writes a whole image.

use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fsaudit_formats::convert::Convert;
use fsaudit_formats::host::{FileId, has_other_names, name_bytes, write_exactly};
use fsaudit_formats::recovery_log::path_for;
use fsaudit_formats::{BlockNo, Device, is_zero};
use rayon::prelude::*;
use tempfile::TempPath;

use super::lock::{LockedImage, require_detached, wait_for_lock};
use super::log;
use crate::address::{Address, Volume};
use crate::error::{BadOptions, Error, Result};
use crate::host::{self, folder_of};
use crate::plan::{PIECE, Plan};
use crate::warning::{Listener, Warning};

/// The bytes that a copy starts from.
pub(crate) struct Base {
    pub device: Arc<dyn Device>,
    /// Where the planned volume begins in them.
    pub start: u64,
}

/// Writes `plan` over a copy of `base`, or over zeros, and only then gives the file its name.
pub(crate) fn create(
    path: &Path,
    base: Option<&Base>,
    plan: &Plan,
    listener: &Listener,
) -> Result<()> {
    // Renaming onto a symbolic link would replace the link and leave its target as it was.
    let path = &fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let old = fs::metadata(path).ok();
    if old
        .as_ref()
        .is_some_and(|old| !old.is_file() || old.permissions().readonly())
    {
        return Err(BadOptions::NotReplaceable.into());
    }
    require_detached(path)?;
    let new = NewFile::beside(path)?;
    if let Some(old) = old {
        if host::copy_owner(&old, &new.file).is_err() {
            listener.warn(Warning::OwnerNotKept);
        }
        new.file.set_permissions(old.permissions())?;
    }
    new.file
        .set_len(base.map_or(plan.size(), |base| base.device.size()))?;
    if let Some(base) = base {
        copy_sparsely(&*base.device, &new.file)?;
    }
    write_pieces(plan, &new.file, base.map_or(0, |base| base.start))?;
    new.file.sync_all()?;
    // An edit of the old image must end first. No edit of the new one may start until the old log
    // is gone, or its own log would go instead.
    let _old_lock = retire(path, listener)?;
    let _new_lock = new.rename_to(path)?;
    Ok(log::discard(path)?)
}

/// Locks the file that is about to be replaced, if there is one.
fn retire(path: &Path, listener: &Listener) -> Result<Option<File>> {
    // It lives on under its other names, where its log could no longer be found.
    if has_other_names(path) && path_for(path).exists() {
        let old = LockedImage::lock(path)?;
        old.recover(listener)?;
        return Ok(Some(old.file));
    }
    let old = File::open(path).ok();
    old.iter().try_for_each(wait_for_lock)?;
    Ok(old)
}

/// Like [`create`], for an output that is not the image which the caller's messages are about.
pub(crate) fn create_copy(
    output: &Path,
    base: &Base,
    plan: &Plan,
    listener: &Listener,
) -> Result<()> {
    let written = create(output, Some(base), plan, listener);
    written.map_err(|why| Error::Output {
        path: output.to_owned(),
        why: Box::new(why),
    })
}

/// A locked file that is removed unless it is renamed.
struct NewFile {
    file: File,
    /// None if the host lets it do without a name.
    draft: Option<TempPath>,
}

/// The name of a file on its way to `path`. It is always the same, so that a draft which a killed
/// run has left goes with the next.
fn draft_path(path: &Path) -> io::Result<PathBuf> {
    let name = crc32fast::hash(name_bytes(path.file_name().unwrap_or_default()));
    let draft = folder_of(path).join(format!(".fsaudit-draft-{name:08x}"));
    if let Ok(earlier) = File::open(&draft) {
        // A run that is alive has it locked, until it has been renamed.
        earlier.lock()?;
        if fs::metadata(&draft).is_ok_and(|now| {
            earlier
                .metadata()
                .is_ok_and(|then| FileId::of(&now) == FileId::of(&then))
        }) {
            fs::remove_file(&draft)?;
        }
    }
    Ok(draft)
}

impl NewFile {
    fn beside(path: &Path) -> io::Result<Self> {
        let new = match host::create_nameless(folder_of(path)) {
            Some(file) => Self { file, draft: None },
            None => {
                let draft = draft_path(path)?;
                Self {
                    file: File::create_new(&draft)?,
                    draft: Some(TempPath::try_from_path(draft)?),
                }
            }
        };
        new.file.lock()?;
        Ok(new)
    }

    fn rename_to(self, path: &Path) -> io::Result<File> {
        let draft = match self.draft {
            Some(draft) => draft,
            None if host::give_name(&self.file, path).is_ok() => return Ok(self.file),
            None => {
                // A link cannot replace a file, so it gets another name first.
                let draft = draft_path(path)?;
                host::give_name(&self.file, &draft)?;
                TempPath::try_from_path(draft)?
            }
        };
        draft.persist(path).map_err(|failure| failure.error)?;
        Ok(self.file)
    }
}

fn write_pieces(plan: &Plan, file: &File, start: u64) -> io::Result<()> {
    plan.pieces()
        .par_iter()
        .try_for_each_init(Vec::new, |buffer, piece| {
            let offset = plan.load(piece, buffer)?;
            write_exactly(file, start + offset, buffer)
        })
}

/// Calls `visit` with each piece of `bytes` that holds more than zeros.
fn each_nonzero_piece(
    device: &dyn Device,
    bytes: Range<u64>,
    mut visit: impl FnMut(u64, &mut [u8]) -> io::Result<()>,
) -> io::Result<()> {
    for offset in bytes.clone().step_by(PIECE) {
        let length = PIECE.min((bytes.end - offset).to_usize());
        if device.is_hole(offset..offset + length.to_u64()) {
            continue;
        }
        let mut piece = device.read_up_to(offset, length)?;
        if !is_zero(&piece) {
            visit(offset, &mut piece)?;
        }
    }
    Ok(())
}

/// Holes are found a large stretch at a time, since an image may have terabytes of them.
fn copy_sparsely(from: &dyn Device, to: &File) -> io::Result<()> {
    const STRETCH: u64 = 1 << 30;
    for start in (0..from.size()).step_by(STRETCH.to_usize()) {
        let stretch = start..from.size().min(start + STRETCH);
        if !from.is_hole(stretch.clone()) {
            each_nonzero_piece(from, stretch, |offset, piece| {
                write_exactly(to, offset, piece)
            })?;
        }
    }
    Ok(())
}

/// Formats what cannot be replaced by a rename. Unlike every other write, this is not all or
/// nothing.
pub(crate) fn format_in_place(address: &Address, plan: &Plan, listener: &Listener) -> Result<()> {
    let image = LockedImage::lock(&address.file)?;
    if address.is_part() {
        // A pending edit may be of another partition.
        image.recover(listener)?;
    }
    let Volume { start, device } = address.find_in(Arc::clone(&image.device))?;
    if device.size() < plan.size() {
        return Err(BadOptions::DeviceTooSmall {
            size: device.size(),
            needed: plan.size(),
        }
        .into());
    }
    log::discard(&image.path)?;
    for blocks in &plan.blank {
        let bytes = plan.offset(blocks.first())..plan.offset(BlockNo(blocks.end()));
        each_nonzero_piece(&device, bytes, |offset, piece| {
            piece.fill(0);
            write_exactly(&image.file, start + offset, piece)
        })?;
    }
    write_pieces(plan, &image.file, start)?;
    Ok(image.file.sync_all()?)
}
