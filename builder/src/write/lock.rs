//! Keeps other edits, readers and mounts away from an image.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use fsaudit_base::host::FileId;
use fsaudit_dumper::recovery_log::name_with_log;
use fsaudit_editor::error::{Result, Uneditable};
use fsaudit_editor::watched::Watched;
use fsaudit_formats::FileDevice;

use crate::address::{Address, Volume};
use crate::host;

/// A reader may itself be waiting for this edit, as in `fsaudit ls IMAGE | xargs fsaudit rm IMAGE`.
const PATIENCE_WITH_READERS: Duration = Duration::from_secs(60);
const BETWEEN_TRIES: Duration = Duration::from_millis(1);

/// An image that no other edit and no reader can touch until this is dropped.
pub(crate) struct LockedImage {
    /// The name that its log lies beside.
    pub path: PathBuf,
    pub file: File,
    pub device: Arc<Watched>,
}

impl LockedImage {
    pub fn lock(path: &Path) -> Result<Self> {
        let path = fs::canonicalize(path)?;
        loop {
            let file = open(&path)?;
            wait_for_lock(&file)?;
            // While this waited, a new image may have taken the name.
            if FileId::of(&file.metadata()?) == FileId::of(&fs::metadata(&path)?) {
                let device = Watched::new(Arc::new(FileDevice::new(file.try_clone()?)?));
                return Ok(Self {
                    path: name_with_log(&path),
                    file,
                    device,
                });
            }
        }
    }

    /// The bytes at `address`, which is in this file.
    pub fn volume(&self, address: &Address) -> Result<Volume> {
        address.find_in(Arc::<Watched>::clone(&self.device))
    }
}

/// Refuses a file that must not be changed where it is.
pub(crate) fn require_writable(path: &Path) -> Result<()> {
    open(path).map(drop)
}

fn open(path: &Path) -> Result<File> {
    // Root could write regardless, but the missing permission says what the owner wants.
    if fs::metadata(path)?.permissions().readonly() {
        return Err(Uneditable::ReadOnly.into());
    }
    require_detached(path)?;
    match host::open_unless_mounted(path) {
        Err(error) if error.kind() == io::ErrorKind::ResourceBusy => Err(Uneditable::InUse.into()),
        opened => Ok(opened?),
    }
}

pub(super) fn require_detached(path: &Path) -> Result<()> {
    host::loop_device_of(path).map_or(Ok(()), |device| Err(Uneditable::Attached(device).into()))
}

/// Waits for other edits however long they take, and for readers only so long.
pub(super) fn wait_for_lock(file: &File) -> Result<()> {
    let mut since = Instant::now();
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(()),
            Err(TryLockError::Error(error)) => return Err(error.into()),
            Err(TryLockError::WouldBlock) => {}
        }
        if file.try_lock_shared().is_err() {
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
