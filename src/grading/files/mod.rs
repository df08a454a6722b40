//! Puts files that nobody vouches for into folders of the grader's own. No link is followed.

mod quota;
mod unpack;

use std::fs::{File, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::{fs, io};

use fsaudit_formats::host::with_path;
use walkdir::WalkDir;

pub use quota::{BYTES_PER_ENTRY, Quota};
pub use unpack::{after_name, unpack};

const EXECUTABLE: u32 = 0o111;

/// Makes `to`. Links stay links, files keep their times for `make`, and devices, FIFOs and sockets
/// are left out. Only `from` itself is followed, if it is a link.
pub fn copy(from: &Path, to: &Path, quota: &mut Quota) -> io::Result<()> {
    let from = fs::canonicalize(from)?;
    for entry in WalkDir::new(&from) {
        let entry = entry?;
        let within = entry.path().strip_prefix(&from).map_err(io::Error::other)?;
        let target: PathBuf = to.iter().chain(within).collect();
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
pub fn copy_over(from: &Path, to: &Path) -> io::Result<()> {
    remove(to)?;
    copy(from, to, &mut Quota::new(u64::MAX))
}

pub struct Scratch(PathBuf);

impl Scratch {
    pub fn new() -> io::Result<Self> {
        let parent = std::env::temp_dir();
        let parent = fs::canonicalize(&parent).map_err(with_path(&parent))?;
        let private = Permissions::from_mode(0o700);
        let mut builder = tempfile::Builder::new();
        builder.prefix(".fsaudit-").permissions(private);
        let folder = builder.tempdir_in(&parent).map_err(with_path(&parent))?;
        Ok(Self(folder.keep()))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        _ = remove(&self.0);
    }
}

/// Removes a file, a link or a whole folder, if there is one.
fn remove(path: &Path) -> io::Result<()> {
    match fs::symlink_metadata(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        Ok(metadata) if metadata.is_dir() => fs::remove_dir_all(path).or_else(|_| {
            unlock(path);
            fs::remove_dir_all(path)
        }),
        _ => fs::remove_file(path),
    }
}

/// Gives the owner all rights to each folder again.
fn unlock(top: &Path) {
    let mut pending = vec![top.to_owned()];
    while let Some(folder) = pending.pop() {
        _ = fs::set_permissions(&folder, Permissions::from_mode(0o700));
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        let folders = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
        pending.extend(folders.map(|entry| entry.path()));
    }
}
