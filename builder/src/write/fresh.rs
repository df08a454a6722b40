//! Writes a whole image.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use fsaudit_base::convert::Convert;
use fsaudit_base::host::{FileId, has_other_names, name_bytes, write_exactly};
use fsaudit_base::is_zero;
use fsaudit_editor::error::{BadOptions, Result};
use fsaudit_editor::plan::Plan;
use fsaudit_editor::warning::{Listener, Warning};
use fsaudit_formats::Device;
use fsaudit_formats::recovery_log::path_for;
use tempfile::TempPath;

use super::lock::{LockedImage, require_detached, wait_for_lock};
use super::log;
use super::pieces::{each_nonzero_piece, write_pieces};
use crate::host::{self, folder_of};

/// What a new file is a copy of.
#[derive(Clone, Copy)]
pub(crate) struct Template<'a> {
    pub device: &'a dyn Device,
    /// Where the planned file system starts in it.
    pub start: u64,
}

/// Writes `plan` over a copy of `base`, or over zeros, and only then gives the file its name.
pub(crate) fn create(
    path: &Path,
    base: Option<Template<'_>>,
    plan: &Plan,
    listener: &Listener,
) -> Result<()> {
    replace(path, listener, |file| {
        file.set_len(base.map_or(plan.overlay.size(), |base| base.device.size()))?;
        if let Some(base) = base {
            copy_sparsely(base.device, file)?;
        }
        Ok(write_pieces(plan, file, base.map_or(0, |base| base.start))?)
    })
}

/// Has `fill` write a new file, and only then gives that the name `path`.
pub(crate) fn replace<T>(
    path: &Path,
    listener: &Listener,
    fill: impl FnOnce(&File) -> Result<T>,
) -> Result<T> {
    replace_after(path, listener, fill, |path| retire(path, listener))
}

/// Like [`create`], in place of an image that the caller has locked.
pub(crate) fn succeed(old: &LockedImage, plan: &Plan, listener: &Listener) -> Result<()> {
    let fill = |file: &File| {
        file.set_len(plan.overlay.size())?;
        Ok(write_pieces(plan, file, 0)?)
    };
    replace_after(&old.path, listener, fill, |_| Ok(None))
}

fn replace_after<T>(
    path: &Path,
    listener: &Listener,
    fill: impl FnOnce(&File) -> Result<T>,
    lock_old: impl FnOnce(&Path) -> Result<Option<File>>,
) -> Result<T> {
    if path == Path::new("-") {
        return Err(BadOptions::ToStream.into());
    }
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
    let filled = fill(&new.file)?;
    new.file.sync_all()?;
    // An edit of the old image must end first. No edit of the new one may start until the old log
    // is gone, or its own log would go instead.
    let _old_lock = lock_old(path)?;
    let _new_lock = new.rename_to(path)?;
    log::discard(path)?;
    Ok(filled)
}

/// Locks the file that is about to be replaced, if there is one.
fn retire(path: &Path, listener: &Listener) -> Result<Option<File>> {
    // It lives on under its other names, where its log could no longer be found.
    if has_other_names(path) && path_for(path).exists() {
        let old = LockedImage::lock(path)?;
        old.recover(listener)?;
        return Ok(Some(old.file));
    }
    let old = host::open_to_lock(path).ok();
    old.iter().try_for_each(wait_for_lock)?;
    Ok(old)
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
    if let Ok(earlier) = host::open_to_lock(&draft) {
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

/// What holds only zeros stays a hole.
fn copy_sparsely(from: &dyn Device, to: &File) -> io::Result<()> {
    /// The smallest hole that most hosts can make.
    const PAGE: usize = 4096;
    each_nonzero_piece(from, 0..from.size(), |mut offset, piece| {
        let pages: Vec<_> = piece.chunks(PAGE).map(is_zero).collect();
        let mut rest = &piece[..];
        for alike in pages.chunk_by(|one, next| one == next) {
            let (part, later) = rest.split_at(rest.len().min(alike.len() * PAGE));
            if !alike[0] {
                write_exactly(to, offset, part)?;
            }
            offset += part.len().to_u64();
            rest = later;
        }
        Ok(())
    })
}
