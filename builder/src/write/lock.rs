//! Keeps other edits, readers and mounts away from an image.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fs, io};

use fsaudit_formats::FileDevice;
use fsaudit_formats::host::{FileId, is_locked_by_caller};

use crate::address::{Address, Volume};
use crate::error::{Result, Uneditable, refuse_if};
use crate::host;
use crate::original::Watched;

/// A reader may itself be waiting for this edit, as in `fsaudit ls IMAGE | xargs fsaudit rm IMAGE`.
const PATIENCE_WITH_READERS: Duration = Duration::from_secs(60);
const BETWEEN_TRIES: Duration = Duration::from_millis(1);

/// An image that no other edit and no reader can touch until this is dropped.
pub(crate) struct LockedImage {
    /// The image's absolute name, without symbolic links.
    pub path: PathBuf,
    pub file: File,
    pub device: Arc<Watched>,
}

impl LockedImage {
    pub fn lock(path: &Path) -> Result<Self> {
        // A file that has only a descriptor left has no other name.
        let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        loop {
            let file = open(&path)?;
            wait_for_lock(&file)?;
            // While this waited, a new image may have taken the name.
            if FileId::of(&file.metadata()?) == FileId::of(&fs::metadata(&path)?) {
                let device = device_of(&file)?;
                return Ok(Self { path, file, device });
            }
        }
    }

    pub fn set_length(&mut self, length: u64) -> io::Result<()> {
        self.file.set_len(length)?;
        self.device = device_of(&self.file)?;
        // The old device has closed its descriptor, which has cost the process this lock.
        host::lock_bytes(&self.file);
        Ok(())
    }

    /// The bytes at `address`, which is in this file.
    pub fn volume(&self, address: &Address) -> Result<Volume> {
        address.find_in(Arc::<Watched>::clone(&self.device))
    }
}

fn device_of(file: &File) -> io::Result<Arc<Watched>> {
    Ok(Watched::new(Arc::new(FileDevice::new(file.try_clone()?)?)))
}

/// Refuses a file that must not be changed where it is.
pub(crate) fn require_writable(path: &Path) -> Result<()> {
    refuse_if(!host::lock_bytes(&open(path)?), Uneditable::Locked)
}

fn open(path: &Path) -> Result<File> {
    // Root could write regardless, but the missing permission says what the owner wants.
    let permissions = fs::metadata(path)?.permissions();
    refuse_if(permissions.readonly(), Uneditable::ReadOnly)?;
    require_detached(path)?;
    match host::open_unless_mounted(path) {
        Err(error) if error.kind() == io::ErrorKind::ResourceBusy => Err(Uneditable::InUse.into()),
        opened => Ok(opened?),
    }
}

pub(super) fn require_detached(path: &Path) -> Result<()> {
    host::loop_device_of(path).map_or(Ok(()), |device| Err(Uneditable::Attached(device).into()))
}

/// Takes its turn among fsaudit's own edits and readers, and refuses a file that a virtual machine
/// has locked, since that may run for months.
pub(super) fn wait_for_lock(file: &File) -> Result<()> {
    wait_for_turn(file)?;
    if host::lock_bytes(file) {
        return Ok(());
    }
    // NFS has only one kind of lock, so the one in the way may be the one just taken.
    file.unlock()?;
    refuse_if(!host::lock_bytes(file), Uneditable::Locked)?;
    host::unlock_bytes(file)?;
    wait_for_turn(file)
}

/// Waits for other edits however long they take, and for readers only so long.
fn wait_for_turn(file: &File) -> Result<()> {
    let mut since = Instant::now();
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(()),
            Err(TryLockError::Error(error)) => return Err(error.into()),
            Err(TryLockError::WouldBlock) => {}
        }
        if file.try_lock_shared().is_err() {
            if is_locked_by_caller(file) {
                return Ok(());
            }
            // An edit has it, so the readers have yet to have their time.
            file.lock_shared()?;
            since = Instant::now();
        }
        file.unlock()?;
        if since.elapsed() > PATIENCE_WITH_READERS {
            return Err(Uneditable::BeingRead(PATIENCE_WITH_READERS.as_secs()).into());
        }
        std::thread::sleep(BETWEEN_TRIES);
    }
}
