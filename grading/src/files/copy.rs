//! Copies a file or a folder.

use std::fs::File;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;
use std::{fs, io};

use walkdir::WalkDir;

use super::quota::{BYTES_PER_ENTRY, Quota};
use super::scratch::remove;

const EXECUTABLE: u32 = 0o111;

/// Makes `to`. Links stay links, files keep their times for `make`, and devices, FIFOs and sockets
/// are left out. Only `from` itself is followed, if it is a link.
pub(crate) fn copy(from: &Path, to: &Path, quota: &mut Quota) -> io::Result<()> {
    let from = fs::canonicalize(from)?;
    for entry in WalkDir::new(&from) {
        let entry = entry?;
        let within = entry.path().strip_prefix(&from).map_err(io::Error::other)?;
        let target = if entry.depth() == 0 {
            to.to_owned()
        } else {
            to.join(within)
        };
        quota.spend(BYTES_PER_ENTRY)?;
        let metadata = entry.metadata()?;
        if metadata.is_dir() {
            fs::create_dir(target)?;
        } else if metadata.is_symlink() {
            symlink(fs::read_link(entry.path())?, target)?;
        } else if metadata.is_file() {
            let is_executable = metadata.permissions().mode() & EXECUTABLE != 0;
            let file = quota.write(&target, File::open(entry.path())?, is_executable)?;
            file.set_modified(metadata.modified()?)?;
        }
    }
    Ok(())
}

/// Copies one of the staff's files, in place of whatever a submission has under that name.
pub(crate) fn copy_over(from: &Path, to: &Path) -> io::Result<()> {
    remove(to)?;
    copy(from, to, &mut Quota::new(u64::MAX))
}
