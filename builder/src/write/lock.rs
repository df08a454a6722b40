//! Keeps other edits, and mounts, away from an image.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fsaudit_formats::{Device, FileDevice};

use crate::error::{Result, Uneditable};
use crate::host::{self, FileId};

/// An image that no other edit can touch until this is dropped.
pub(crate) struct LockedImage {
    pub path: PathBuf,
    pub file: File,
    pub device: Arc<dyn Device>,
}

impl LockedImage {
    pub fn lock(path: &Path) -> Result<Self> {
        let path = fs::canonicalize(path)?;
        loop {
            let file = open(&path)?;
            file.lock()?;
            // While this waited, a new image may have taken the name.
            if FileId::of(&file.metadata()?) == FileId::of(&fs::metadata(&path)?) {
                let device = Arc::new(FileDevice::new(file.try_clone()?)?);
                return Ok(Self { path, file, device });
            }
        }
    }
}

fn open(path: &Path) -> Result<File> {
    // Root could write regardless, but the missing permission says what the owner wants.
    if fs::metadata(path)?.permissions().readonly() {
        return Err(Uneditable::ReadOnly.into());
    }
    match host::open_unless_mounted(path) {
        Err(error) if error.kind() == io::ErrorKind::ResourceBusy => Err(Uneditable::InUse.into()),
        opened => Ok(opened?),
    }
}
