//! Writes a whole image.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::Path;

use fsaudit_formats::{BlockNo, Device, is_zero};
use rayon::prelude::*;

use super::in_place::Target;
use super::log;
use crate::error::Result;
use crate::plan::{PIECE, Plan};
use crate::source::data_ranges;

pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Writes `plan` over a copy of `base`, or over zeros, and only then gives the file its name.
pub(crate) fn create(path: &Path, base: Option<&File>, plan: &Plan) -> Result<()> {
    // Renaming onto a symbolic link would replace the link and leave its target as it was.
    let path = &fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let old = fs::metadata(path).ok();
    if old.as_ref().is_some_and(|old| !old.is_file() || old.permissions().readonly()) {
        refuse!("it exists and is read-only or no regular file; choose another name");
    }
    let permissions = old.map_or(Permissions::from_mode(0o666), |old| old.permissions());
    let draft =
        tempfile::Builder::new().prefix(".fsaudit-").permissions(permissions).tempfile_in(folder_of(path))?;
    let file = draft.as_file();
    file.set_len(plan.size())?;
    if let Some(base) = base {
        copy_sparsely(base, file, plan.size())?;
    }
    write_pieces(plan, file)?;
    file.sync_all()?;

    // An edit of the old image must end first, and its log is of no use to the new one.
    let _lock = File::open(path).and_then(|old| old.lock().map(|()| old));
    draft.persist(path).map_err(|failure| failure.error)?;
    Ok(log::discard(path)?)
}

fn write_pieces(plan: &Plan, file: &File) -> io::Result<()> {
    plan.pieces().par_iter().try_for_each_init(Vec::new, |buffer, piece| {
        let offset = plan.load(piece, buffer)?;
        file.write_all_at(buffer, offset)
    })
}

fn copy_sparsely(from: &File, to: &File, size: u64) -> io::Result<()> {
    let mut buffer = vec![0; PIECE];
    for range in data_ranges(from, size)? {
        for offset in range.clone().step_by(PIECE) {
            let piece = &mut buffer[..PIECE.min((range.end - offset) as usize)];
            from.read_exact_at(piece, offset)?;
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
            let mut piece = target.device.read_up_to(offset, PIECE.min((end - offset) as usize))?;
            if !is_zero(&piece) {
                piece.fill(0);
                target.file.write_all_at(&piece, offset)?;
            }
        }
    }
    write_pieces(plan, &target.file)?;
    Ok(target.file.sync_all()?)
}
