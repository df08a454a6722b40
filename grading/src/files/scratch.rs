//! A temporary folder that goes away whatever a submission has done in it.

use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::{fs, io};

use fsaudit_base::host::{name_bytes, with_path};
use fsaudit_containers::names::is_clutter;

pub(crate) struct Scratch(PathBuf);

impl Scratch {
    pub fn new() -> io::Result<Self> {
        let parent = std::env::temp_dir();
        let parent = fs::canonicalize(&parent).map_err(with_path(&parent))?;
        let mut builder = tempfile::Builder::new();
        builder
            .prefix(".fsaudit-")
            .permissions(Permissions::from_mode(0o700));
        Ok(Self(
            builder
                .tempdir_in(&parent)
                .map_err(with_path(&parent))?
                .keep(),
        ))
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
pub(crate) fn remove(path: &Path) -> io::Result<()> {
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

/// What a folder holds that is somebody's work, in the order of the names.
pub(crate) fn entries(folder: &Path) -> io::Result<Vec<fs::DirEntry>> {
    let mut entries: Vec<_> = fs::read_dir(folder)?.collect::<Result<_, _>>()?;
    entries.retain(|entry| !is_clutter(name_bytes(&entry.file_name())));
    entries.sort_by_key(fs::DirEntry::file_name);
    Ok(entries)
}
