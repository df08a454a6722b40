//! Writes a whole image.

use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use fsaudit_formats::{BlockNo, Device, is_zero, read_exactly};
use rayon::prelude::*;
use rustix::fs::{AtFlags, CWD, linkat};

use super::in_place::Target;
use super::log;
use crate::error::{BuildError, Result, shown};
use crate::plan::{PIECE, Plan};
use crate::source::data_ranges;

pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent()
        .filter(|folder| !folder.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

/// Writes `plan` over a copy of `base`, or over zeros, and only then gives the file its name.
pub(crate) fn create(path: &Path, base: Option<&File>, plan: &Plan) -> Result<()> {
    // Renaming onto a symbolic link would replace the link and leave its target as it was.
    let path = &fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let old = fs::metadata(path).ok();
    if old
        .as_ref()
        .is_some_and(|old| !old.is_file() || old.permissions().readonly())
    {
        refuse!("it exists and is read-only or no regular file; choose another name");
    }
    let (folder, permissions) = (folder_of(path), old.map(|old| old.permissions()));
    let mut drafts = tempfile::Builder::new();
    let drafts = drafts.prefix(".fsaudit-");
    let (file, draft) = match open_nameless(folder) {
        Some(file) => (file, None),
        None => {
            // Unlike `tempfile_in`, this keeps the draft's random name out of errors.
            let open = |draft: &Path| {
                File::options()
                    .read(true)
                    .write(true)
                    .create_new(true)
                    .open(draft)
            };
            let (file, draft) = drafts.make_in(folder, open)?.into_parts();
            (file, Some(draft))
        }
    };
    let file = &file;
    permissions.map_or(Ok(()), |permissions| file.set_permissions(permissions))?;
    file.set_len(plan.size())?;
    if let Some(base) = base {
        copy_sparsely(base, file, plan.size())?;
    }
    write_pieces(plan, file)?;
    file.sync_all()?;

    // An edit of the old image must end first, and its log is of no use to the new one.
    let _lock = File::open(path).and_then(|old| old.lock().map(|()| old));
    let name_it = |draft: &Path| {
        Ok(linkat(
            CWD,
            own_path(file),
            CWD,
            draft,
            AtFlags::SYMLINK_FOLLOW,
        )?)
    };
    let draft = draft.map_or_else(
        || {
            drafts
                .make_in(folder, name_it)
                .map(|draft| draft.into_temp_path())
        },
        Ok,
    )?;
    draft.persist(path).map_err(|failure| failure.error)?;
    Ok(log::discard(path)?)
}

/// Like [`create`], for an output that is not the image which the caller's messages are about.
pub(crate) fn create_copy(output: &Path, base: &File, plan: &Plan) -> Result<()> {
    create(output, Some(base), plan).or_else(|error| match error {
        BuildError::Io(error) => {
            refuse!(
                "cannot write {}: {error}; choose a writable folder with room",
                shown(output)
            )
        }
        error => refuse!("cannot write {}: {error}", shown(output)),
    })
}

fn own_path(file: &File) -> String {
    format!("/proc/self/fd/{}", file.as_raw_fd())
}

/// A file that vanishes even if the process is killed, and can still be given a name. Not every host has them.
fn open_nameless(folder: &Path) -> Option<File> {
    #[cfg(target_os = "linux")]
    let flags = rustix::fs::OFlags::TMPFILE;
    #[cfg(not(target_os = "linux"))]
    let flags = rustix::fs::OFlags::empty();
    let file = File::options()
        .read(true)
        .write(true)
        .custom_flags(flags.bits().cast_signed())
        .open(folder)
        .ok()?;
    Path::new(&own_path(&file)).exists().then_some(file)
}

fn write_pieces(plan: &Plan, file: &File) -> io::Result<()> {
    plan.pieces()
        .par_iter()
        .try_for_each_init(Vec::new, |buffer, piece| {
            let offset = plan.load(piece, buffer)?;
            file.write_all_at(buffer, offset)
        })
}

fn copy_sparsely(from: &File, to: &File, size: u64) -> io::Result<()> {
    let mut buffer = vec![0; PIECE];
    for range in data_ranges(from, size)? {
        for offset in range.clone().step_by(PIECE) {
            let piece = &mut buffer[..PIECE.min((range.end - offset) as usize)];
            read_exactly(from, offset, piece)?;
            if !is_zero(piece) {
                to.write_all_at(piece, offset)?;
            }
        }
    }
    Ok(())
}

/// Formats what cannot be replaced by a rename. Unlike every other write, this is not all or nothing.
pub(crate) fn format_in_place(path: &Path, plan: &Plan) -> Result<()> {
    let target = Target::lock(path)?;
    if target.device.size() < plan.size() {
        refuse!(
            "it has {} bytes, but {} are needed; give a smaller --size",
            target.device.size(),
            plan.size()
        );
    }
    log::discard(&target.path)?;
    for blocks in &plan.blank {
        let end = plan.offset(BlockNo(blocks.end()));
        for offset in (plan.offset(blocks.first())..end).step_by(PIECE) {
            let mut piece = target
                .device
                .read_up_to(offset, PIECE.min((end - offset) as usize))?;
            if !is_zero(&piece) {
                piece.fill(0);
                target.file.write_all_at(&piece, offset)?;
            }
        }
    }
    write_pieces(plan, &target.file)?;
    Ok(target.file.sync_all()?)
}
