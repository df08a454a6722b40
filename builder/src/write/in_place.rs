//! Changes an image where it is: under a lock, and with the whole edit in a log before the first write.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fsaudit_formats::{Device, FileDevice};
use rustix::fs::OFlags;

use super::log::{self, Log, Standing};
use crate::error::{BuildError, Result, blame, shown};
use crate::plan::Plan;

/// Called before every write, sync and removal, so that tests can make each fail in turn.
pub(super) type Gate<'a> = &'a mut dyn FnMut() -> io::Result<()>;

/// An image that no other edit can touch until this is dropped.
pub(crate) struct Target {
    pub path: PathBuf,
    pub file: File,
    pub device: Arc<dyn Device>,
}

impl Target {
    pub fn lock(path: &Path) -> Result<Self> {
        let path = fs::canonicalize(path)?;
        loop {
            // Root could write regardless, but the missing permission says what the owner wants.
            if fs::metadata(&path)?.permissions().readonly() {
                refuse!("the file is read-only; make it writable with chmod, or edit a copy");
            }
            let file = open_unless_mounted(&path)?;
            file.lock()?;
            let (locked, named) = (file.metadata()?, fs::metadata(&path)?);
            // While this waited, a new image may have taken the name.
            if (locked.dev(), locked.ino()) == (named.dev(), named.ino()) {
                let device = Arc::new(FileDevice::new(file.try_clone()?)?);
                return Ok(Self { path, file, device });
            }
        }
    }

    /// Deals with the log of an interrupted edit, and says whether the edit had to be finished.
    pub fn recover(&self) -> Result<bool> {
        self.recover_through(&mut || Ok(()))
    }

    fn recover_through(&self, gate: Gate<'_>) -> Result<bool> {
        let Some(log) = Log::open(&self.path)? else {
            return Ok(false);
        };
        match log.standing(&self.device)? {
            Standing::HalfWritten => self
                .apply(&log, gate)
                .map_err(BuildError::Interrupted)
                .map(|()| true),
            Standing::Needless => {
                // The last edit may have been written but not yet synced.
                gate().and_then(|()| self.file.sync_all())?;
                gate().and_then(|()| log::discard(&self.path))?;
                Ok(false)
            }
            Standing::Foreign => Ok(log::set_aside(&self.path).map(|()| false)?),
        }
    }

    /// Audits the planned image, and writes it only if it is clean.
    pub fn commit(&self, plan: &Plan) -> Result<()> {
        plan.verify()?;
        self.commit_through(plan, &mut || Ok(()))
    }

    fn commit_through(&self, plan: &Plan, gate: Gate<'_>) -> Result<()> {
        match Log::write(self, plan, gate) {
            Ok(log) => self.apply(&log, gate).map_err(BuildError::Interrupted),
            Err(error) => {
                // If this fails too, the next edit finds that the log was never applied.
                let _ = gate().and_then(|()| log::discard(&self.path));
                refuse!(
                    "cannot write the recovery log {}: {error}; move the image to a writable folder with room",
                    shown(&log::path_for(&self.path))
                )
            }
        }
    }

    fn apply(&self, log: &Log, gate: Gate<'_>) -> io::Result<()> {
        log.each_record(|offset, bytes| {
            gate().and_then(|()| self.file.write_all_at(bytes, offset))
        })?;
        gate().and_then(|()| self.file.sync_all())?;
        gate()
            .and_then(|()| log::discard(&self.path))
            .map_err(blame(&log::path_for(&self.path)))
    }
}

/// Linux keeps a block device that is opened exclusively from being mounted, and the other way round.
fn open_unless_mounted(path: &Path) -> Result<File> {
    let is_device = fs::metadata(path)?.file_type().is_block_device();
    let flags = if is_device {
        OFlags::EXCL
    } else {
        OFlags::empty()
    };
    match File::options()
        .read(true)
        .write(true)
        .custom_flags(flags.bits().cast_signed())
        .open(path)
    {
        Err(error) if error.kind() == io::ErrorKind::ResourceBusy => {
            refuse!(
                "the device is mounted or otherwise in use; unmount it, or wait until it is free"
            )
        }
        opened => Ok(opened?),
    }
}

#[cfg(test)]
mod tests {
    use fsaudit_formats::BlockNo;

    use super::*;
    use crate::with_pending_log;

    const BLOCKS: usize = 16;

    struct Bench {
        _folder: tempfile::TempDir,
        target: Target,
        plan: Plan,
        old: Vec<u8>,
        new: Vec<u8>,
    }

    fn bench() -> Bench {
        let folder = tempfile::tempdir().unwrap();
        let (path, old) = (folder.path().join("a.img"), vec![1; BLOCKS * 1024]);
        fs::write(&path, &old).unwrap();
        let target = Target::lock(&path).unwrap();
        let mut plan = Plan::over(Arc::clone(&target.device), 1024);
        for block in [2, 3, 7, 12] {
            plan.block(BlockNo(block)).unwrap().fill(block as u8);
        }
        let new = plan.read_up_to(0, usize::MAX).unwrap();
        Bench {
            _folder: folder,
            target,
            plan,
            old,
            new,
        }
    }

    /// Lets `allowed` steps through. After that, one step fails; or all do, as after a kill.
    fn failing(allowed: usize, is_killed: bool) -> impl FnMut() -> io::Result<()> {
        let mut step = 0;
        move || {
            step += 1;
            if step == allowed + 1 || is_killed && step > allowed {
                Err(io::Error::other("planned"))
            } else {
                Ok(())
            }
        }
    }

    fn half_written() -> Bench {
        let is_torn = |bench: &Bench| {
            ![&bench.old, &bench.new].contains(&&fs::read(&bench.target.path).unwrap())
        };
        let interrupted = |allowed| {
            let bench = bench();
            bench
                .target
                .commit_through(&bench.plan, &mut failing(allowed, true))
                .unwrap_err();
            bench
        };
        (0..).map(interrupted).find(is_torn).unwrap()
    }

    #[test]
    fn whichever_step_fails_the_image_ends_up_old_or_new() {
        for is_killed in [false, true] {
            let mut finished = 0;
            for allowed in 0.. {
                let Bench {
                    _folder,
                    target,
                    plan,
                    old,
                    new,
                } = bench();
                if target
                    .commit_through(&plan, &mut failing(allowed, is_killed))
                    .is_ok()
                {
                    assert_eq!(fs::read(&target.path).unwrap(), new);
                    break;
                }
                let (seen, _) =
                    with_pending_log(&target.path, Box::new(Arc::clone(&target.device))).unwrap();
                let seen = seen.read_up_to(0, usize::MAX).unwrap();
                finished += usize::from(target.recover().unwrap());
                assert!(
                    seen == old || seen == new,
                    "a reader saw a torn image after {allowed} steps"
                );
                assert_eq!(fs::read(&target.path).unwrap(), seen);
                assert!(!log::path_for(&target.path).exists());
            }
            assert_eq!(finished, 2, "the three records leave two states in between");
        }
    }

    #[test]
    fn a_recovery_that_fails_can_be_repeated() {
        for allowed in 0..5 {
            let bench = half_written();
            bench
                .target
                .recover_through(&mut failing(allowed, true))
                .unwrap_err();
            bench.target.recover().unwrap();
            assert_eq!(fs::read(&bench.target.path).unwrap(), bench.new);
        }
    }

    #[test]
    fn a_log_is_not_applied_to_another_image() {
        for changed_block in [1, 12] {
            let bench = half_written();
            let mut other = fs::read(&bench.target.path).unwrap();
            other[changed_block * 1024] = 99;
            fs::write(&bench.target.path, &other).unwrap();
            assert!(!bench.target.recover().unwrap());
            assert_eq!(fs::read(&bench.target.path).unwrap(), other);
            assert!(
                bench
                    .target
                    .path
                    .with_extension("img.fsaudit-log.stale")
                    .exists()
            );
        }
    }
}
