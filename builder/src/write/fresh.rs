//! Writes a whole image.

use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use fsaudit_formats::convert::Convert;
use fsaudit_formats::host::write_exactly;
use fsaudit_formats::{BlockNo, Device, FileDevice, is_zero};
use rayon::prelude::*;
use tempfile::TempPath;

use super::lock::LockedImage;
use super::log;
use crate::address::{Address, Volume};
use crate::error::{BadOptions, Error, Result};
use crate::host::{self, folder_of};
use crate::plan::{PIECE, Plan};

/// The file that a copy starts from.
pub(crate) struct Base {
    pub file: File,
    pub size: u64,
    /// Where the planned volume begins in it.
    pub start: u64,
}

/// Writes `plan` over a copy of `base`, or over zeros, and only then gives the file its name.
pub(crate) fn create(path: &Path, base: Option<&Base>, plan: &Plan) -> Result<()> {
    // Renaming onto a symbolic link would replace the link and leave its target as it was.
    let path = &fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let old = fs::metadata(path).ok();
    if old
        .as_ref()
        .is_some_and(|old| !old.is_file() || old.permissions().readonly())
    {
        return Err(BadOptions::NotReplaceable.into());
    }

    let new = NewFile::in_folder(folder_of(path))?;
    if let Some(old) = old {
        new.file.set_permissions(old.permissions())?;
    }
    new.file
        .set_len(base.map_or(plan.size(), |base| base.size))?;
    if let Some(base) = base {
        copy_sparsely(&base.file, &new.file, base.size)?;
    }
    write_pieces(plan, &new.file, base.map_or(0, |base| base.start))?;
    new.file.sync_all()?;

    // An edit of the old image must end first. No edit of the new one may start until the old log
    // is gone, or its own log would go instead.
    let _old_lock = File::open(path).and_then(|old| old.lock().map(|()| old));
    new.file.lock()?;
    let _new_lock = new.rename_to(path)?;
    Ok(log::discard(path)?)
}

/// Like [`create`], for an output that is not the image which the caller's messages are about.
pub(crate) fn create_copy(output: &Path, base: &Base, plan: &Plan) -> Result<()> {
    let written = create(output, Some(base), plan);
    written.map_err(|why| Error::Output {
        path: output.to_owned(),
        why: Box::new(why),
    })
}

/// A file that is removed unless it is renamed.
struct NewFile {
    file: File,
    /// None if the host lets it do without a name.
    temporary_name: Option<TempPath>,
}

fn temporary_names() -> tempfile::Builder<'static, 'static> {
    let mut names = tempfile::Builder::new();
    names.prefix(".fsaudit-");
    names
}

impl NewFile {
    fn in_folder(folder: &Path) -> io::Result<Self> {
        if let Some(file) = host::create_nameless(folder) {
            return Ok(Self {
                file,
                temporary_name: None,
            });
        }
        // Unlike `tempfile_in`, this keeps the random name out of errors.
        let (file, name) = temporary_names()
            .make_in(folder, |name| File::create_new(name))?
            .into_parts();
        Ok(Self {
            file,
            temporary_name: Some(name),
        })
    }

    fn rename_to(self, path: &Path) -> io::Result<File> {
        let name = match self.temporary_name {
            Some(name) => name,
            // A link cannot replace a file, so it gets another name first.
            None => temporary_names()
                .make_in(folder_of(path), |name| host::give_name(&self.file, name))?
                .into_temp_path(),
        };
        name.persist(path).map_err(|failure| failure.error)?;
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
        let mut piece = device.read_up_to(offset, PIECE.min((bytes.end - offset).to_usize()))?;
        if !is_zero(&piece) {
            visit(offset, &mut piece)?;
        }
    }
    Ok(())
}

fn copy_sparsely(from: &File, to: &File, size: u64) -> io::Result<()> {
    let source = FileDevice::new(from.try_clone()?)?;
    for bytes in host::data_ranges(from, size)? {
        each_nonzero_piece(&source, bytes, |offset, piece| {
            write_exactly(to, offset, piece)
        })?;
    }
    Ok(())
}

/// Formats what cannot be replaced by a rename. Unlike every other write, this is not all or
/// nothing.
pub(crate) fn format_in_place(address: &Address, plan: &Plan) -> Result<()> {
    let image = LockedImage::lock(&address.file)?;
    if address.is_part() {
        // A pending edit may be of another partition.
        image.recover()?;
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
