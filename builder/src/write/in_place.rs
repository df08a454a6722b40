//! Changes an image where it is, with the whole edit in a log before the first write.

use std::io;

use fsaudit_dumper::recovery_log::{
    Progress, RecoveryLog, Search, find, in_state_folder, path_beside,
};
use fsaudit_formats::host::{is_block_device, with_path, write_exactly};
use fsaudit_formats::{ByteNo, Convert, Device, Run};
use rayon::prelude::*;

use super::lock::LockedImage;
use super::log::{self, Failpoint, FileChange, Goal};
use super::pieces::{each_nonzero_piece, shifted};
use crate::error::{Error, Result};
use crate::plan::{PIECE, PlannedWrite};
use crate::warning::Listener;
use crate::{Plan, Warning, host};

impl LockedImage {
    /// Deals with the log of an interrupted edit, if there is one, and says how the image stood to it.
    pub fn recover(&mut self, listener: &Listener) -> Result<Option<Progress>> {
        let progress = self.recover_through(listener, Search::Torn, &mut || Ok(()))?;
        if progress == Some(Progress::HalfWritten) {
            listener.warn(Warning::EditFinished);
        }
        Ok(progress)
    }

    /// Like [`LockedImage::recover`], when the user has asked for just that.
    pub fn recover_on_request(&mut self, listener: &Listener) -> Result<Option<Progress>> {
        self.recover_through(listener, Search::Fitting, &mut || Ok(()))
    }

    fn recover_through(
        &mut self,
        listener: &Listener,
        search: Search,
        failpoint: Failpoint<'_>,
    ) -> Result<Option<Progress>> {
        let Some(log) = find(&self.path, &self.device, search)? else {
            return Ok(None);
        };
        let progress = log.progress(&self.device)?;
        match progress {
            Progress::HalfWritten => {
                let resized = log.new_size.map_or(Ok(()), |size| self.set_length(size));
                let applied = resized.and_then(|()| self.apply(&log, failpoint));
                applied.map_err(Error::Interrupted)?;
            }
            // The last edit may have been written but not yet synced.
            Progress::Needless => self.sync_and_discard(&log, failpoint)?,
            Progress::OtherImage => listener.warn(Warning::LogSetAside(log::set_aside(&log.path)?)),
        }
        Ok(Some(progress))
    }

    /// Writes a plan that has passed its gates, from the byte `start` on.
    pub fn commit(&self, plan: &Plan, start: u64) -> Result<()> {
        self.commit_change(&FileChange::of(plan, start))
    }

    pub fn commit_change(&self, change: &FileChange<'_>) -> Result<()> {
        self.device.require_no_failure()?;
        self.commit_through(change, &mut || Ok(()))
    }

    /// The log is drafted first, so that a folder which cannot take it leaves every byte as it was.
    fn commit_through(&self, change: &FileChange<'_>, failpoint: Failpoint<'_>) -> Result<()> {
        let path = match is_block_device(&self.path) {
            true => in_state_folder(&self.path)?,
            false => path_beside(&self.path),
        };
        let draft = log::draft(&path, self, change, Goal::New, failpoint);
        if draft.is_ok() {
            self.write_spare(change, failpoint)?;
        }
        let (why, is_about_log) = match draft.and_then(|it| log::publish(it, &path, failpoint)) {
            Err(why) => (why, true),
            // A host that refuses the new length leaves the image as it was.
            Ok(log) => match log.new_size.map_or(Ok(()), |it| self.file.set_len(it)) {
                Ok(()) => return self.apply(&log, failpoint).map_err(Error::Interrupted),
                Err(why) => (why, false),
            },
        };
        let is_gone = failpoint().and_then(|()| log::discard(&path)).is_ok();
        let is_whole =
            || RecoveryLog::open(&path).is_ok_and(|log| log.is_some_and(|log| log.is_finished()));
        Err(if !is_gone && is_whole() {
            Error::Interrupted(why)
        } else if is_about_log {
            Error::Log { path, why }
        } else {
            why.into()
        })
    }

    /// Writes and syncs the bytes that the old image has no use for. If that fails, the host gets
    /// back the room that they took.
    fn write_spare(&self, change: &FileChange<'_>, failpoint: Failpoint<'_>) -> io::Result<()> {
        let (FileChange { plan, start, .. }, spare) = (change, change.spare_bytes());
        if spare.is_empty() {
            return Ok(());
        }
        failpoint()?;
        let erased = change.erased_bytes().intersection(&spare);
        let kept = erased.within(Run::between(0, change.length.unwrap_or(u64::MAX)));
        kept.into_iter().try_for_each(|bytes| self.erase(bytes))?;
        let written = plan.spare_writes();
        let pieces = Vec::from_iter(written.runs().flat_map(|run| run.pieces(PIECE.to_u64())));
        let copy = |buffer: &mut Vec<u8>, &piece: &Run<ByteNo>| {
            if plan.overlay.is_hole(piece.start()..piece.end()) {
                return self.erase(shifted(piece, *start));
            }
            let offset = plan.load(&PlannedWrite::Moved(piece), buffer)?;
            write_exactly(&self.file, start + offset, buffer)
        };
        let outcome = pieces.par_iter().try_for_each_init(Vec::new, copy);
        outcome
            .and_then(|()| self.file.sync_all())
            .inspect_err(|_| {
                (written.runs())
                    .for_each(|bytes| _ = host::punch_hole(&self.file, shifted(bytes, *start)));
            })
    }

    /// Makes `bytes` a hole, or else zeros.
    pub(super) fn erase(&self, bytes: Run<ByteNo>) -> io::Result<()> {
        // Asking is quicker than punching. A host may report allocated zeros as a hole, so long runs
        // are punched all the same.
        if bytes.len() < PIECE.to_u64() && self.device.is_hole(bytes.start()..bytes.end()) {
            return Ok(());
        }
        host::punch_hole(&self.file, bytes).or_else(|_| {
            each_nonzero_piece(&self.device, bytes, |offset, piece| {
                piece.fill(0);
                write_exactly(&self.file, offset, piece)
            })
        })
    }

    /// Writes all that `log` holds. The image has its new length already.
    fn apply(&self, log: &RecoveryLog, failpoint: Failpoint<'_>) -> io::Result<()> {
        log.each_change(|offset, bytes| {
            failpoint()?;
            write_exactly(&self.file, offset, bytes)
        })?;
        for bytes in (log.erased()).within(Run::between(0, log.new_size.unwrap_or(u64::MAX))) {
            failpoint()?;
            self.erase(bytes)?;
        }
        self.sync_and_discard(log, failpoint)
    }

    fn sync_and_discard(&self, log: &RecoveryLog, failpoint: Failpoint<'_>) -> io::Result<()> {
        failpoint()?;
        self.file.sync_all()?;
        failpoint()?;
        // A file may be the copy of a torn device, which still needs its log.
        let is_own = is_block_device(&self.path)
            || log.path == path_beside(&self.path)
            || log.path == in_state_folder(&self.path)?;
        match is_own {
            true => log::discard(&log.path).map_err(with_path(&log.path)),
            false => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::sync::Arc;

    use fsaudit_dumper::containers::Window;
    use fsaudit_dumper::recovery_log::with_pending_log;
    use fsaudit_formats::BlockNo;

    use super::*;

    const BLOCKS: usize = 16;

    struct Bench {
        _folder: tempfile::TempDir,
        target: LockedImage,
        plan: Plan,
        old: Vec<u8>,
        new: Vec<u8>,
    }

    /// The planned volume begins at the byte `start` of the file, as a partition does.
    fn bench(start: usize) -> Bench {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a.img");
        let old = vec![1; 2 * start + BLOCKS * 1024];
        fs::write(&path, &old).unwrap();
        let target = LockedImage::lock(&path).unwrap();
        let volume = Window::new(
            Arc::clone(&target.device),
            start.to_u64(),
            BLOCKS.to_u64() * 1024,
        );
        let mut plan = Plan::from(fsaudit_formats::Overlay::new(Arc::new(volume), 1024));
        for block in [2, 3, 7, 12] {
            plan.overlay
                .block(BlockNo(block))
                .unwrap()
                .fill(block.to_u8());
        }
        let new = [
            vec![1; start],
            plan.overlay.read_up_to(0, usize::MAX).unwrap(),
            vec![1; start],
        ]
        .concat();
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
            let bench = bench(0);
            bench
                .target
                .commit_through(&FileChange::of(&bench.plan, 0), &mut failing(allowed, true))
                .unwrap_err();
            bench
        };
        (0..).map(interrupted).find(is_torn).unwrap()
    }

    #[test]
    fn whichever_step_fails_the_image_ends_up_as_the_error_says() {
        for (start, is_killed) in [(0, false), (0, true), (1536, false), (1536, true)] {
            let mut finished = 0;
            for allowed in 0.. {
                let Bench {
                    _folder,
                    mut target,
                    plan,
                    old,
                    new,
                } = bench(start);
                let Err(error) = target.commit_through(
                    &FileChange::of(&plan, start.to_u64()),
                    &mut failing(allowed, is_killed),
                ) else {
                    assert_eq!(fs::read(&target.path).unwrap(), new);
                    break;
                };
                let promised = if matches!(error, Error::Interrupted(_)) {
                    new
                } else {
                    old
                };
                let (seen, _) =
                    with_pending_log(&target.path, Box::new(Arc::clone(&target.device))).unwrap();
                assert!(
                    seen.read_up_to(0, usize::MAX).unwrap() == promised,
                    "a reader after {allowed} steps"
                );
                let progress = target.recover(&Listener::default()).unwrap();
                finished += usize::from(progress == Some(Progress::HalfWritten));
                assert!(
                    fs::read(&target.path).unwrap() == promised,
                    "the image after {allowed} steps"
                );
                assert!(!path_beside(&target.path).exists());
            }
            assert!(
                finished >= 3,
                "each of the three records can be the first that is not written"
            );
        }
    }

    #[test]
    fn a_recovery_that_fails_can_be_repeated() {
        for allowed in 0..5 {
            let mut bench = half_written();
            bench
                .target
                .recover_through(
                    &Listener::default(),
                    Search::Torn,
                    &mut failing(allowed, true),
                )
                .unwrap_err();
            bench.target.recover(&Listener::default()).unwrap();
            assert_eq!(fs::read(&bench.target.path).unwrap(), bench.new);
        }
    }

    #[test]
    fn a_log_is_not_applied_to_another_image() {
        for changed_block in [1, 12] {
            let mut bench = half_written();
            let mut other = fs::read(&bench.target.path).unwrap();
            other[changed_block * 1024] = 99;
            fs::write(&bench.target.path, &other).unwrap();
            assert_eq!(
                bench.target.recover(&Listener::default()).unwrap(),
                Some(Progress::OtherImage)
            );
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
