//! Writes a new file system: as a new file, or into a file or a device that is there.
//!
//! A file's old content survives a failure, since a log holds all that is overwritten. A block
//! device is formatted without one.

use std::fs::File;
use std::io;
use std::path::PathBuf;

use fsaudit_dumper::containers::signature::raid_superblocks;
use fsaudit_dumper::recovery_log::{RecoveryLog, in_state_folder, path_beside};
use fsaudit_formats::host::{is_block_device, write_exactly};
use fsaudit_formats::output::{Inputs, Output, Replace};
use fsaudit_formats::recovery_log::SECTOR;
use fsaudit_formats::{ByteNo, Convert, Device, Run, RunSet};

use super::fresh::replace;
use super::lock::LockedImage;
use super::log::{self, FileChange, Goal};
use super::pieces::{allocate, each_nonzero_piece, shifted, write_pieces, write_zeros};
use crate::address::{Address, Volume};
use crate::error::{BadOptions, Error, Result, refuse_if};
use crate::warning::Listener;
use crate::{MkfsOptions, Plan, Warning, host};

/// The signatures that blkid knows lie within so much of a volume's start. The last is the second
/// header of LUKS2, at up to 4 MiB.
const SIGNED_HEAD: u64 = (4 << 20) + 4096;
/// The other signatures lie within so much of a volume's end: those of RAIDs, ZFS and a backup GPT.
const SIGNED_TAIL: u64 = 2 << 20;

/// Whether the old content at `address` may go is the caller's to judge.
pub(crate) fn format(
    address: &Address,
    plan: &Plan,
    options: &MkfsOptions,
    inputs: &Inputs,
    listener: &Listener,
) -> Result<()> {
    if !options.in_place || !address.file.exists() {
        let output = Output::claim(&address.file, inputs, Replace::Anything)?;
        return replace(output, listener, |file| {
            file.set_len(options.offset.saturating_add(plan.overlay.size()))?;
            write_pieces(plan, file, options.offset)?;
            Ok(allocate_zeros(plan, options, file, options.offset)?)
        });
    }
    let mut image = LockedImage::lock(&address.file)?;
    image.recover(listener)?;
    let (old_length, needed) = (image.device.size(), plan.overlay.size());
    let end = options.offset.saturating_add(needed);
    let grows = end > old_length && !address.is_partition() && !is_block_device(&image.path);
    if grows {
        image.set_length(end)?;
    }
    let mut address = address.clone();
    address.offset = Some(options.offset).filter(|&offset| offset > 0);
    let outcome = image.volume(&address).and_then(|volume| {
        let size = volume.device.size();
        refuse_if(size < needed, BadOptions::DeviceTooSmall { size, needed })?;
        // To format a member of a RAID takes it out of its array, but to format a part of one does
        // not.
        volume.require_no_mirror(size)?;
        if let Some(loss) = inputs.close_file(&image.file, &address.file)? {
            listener.warn(Warning::NotKept(loss));
        }
        let signatures = stale_signatures(&volume.device, plan)?;
        let stale = nonzero(&volume.device, &plan.blank_bytes().union(&signatures))?;
        image.device.require_no_failure()?;
        let formatting = Formatting {
            image: &image,
            volume: &volume,
            plan,
            options,
            written: plan.filled_bytes().union(&plan.overlay.changed_bytes()),
            stale,
        };
        formatting.run(listener)
    });
    if grows && !matches!(outcome, Ok(()) | Err(Error::FormatInterrupted(_))) {
        image.set_length(old_length)?;
    }
    outcome
}

/// The bytes that a format changes, as offsets in its volume.
struct Formatting<'a> {
    image: &'a LockedImage,
    volume: &'a Volume,
    plan: &'a Plan,
    options: &'a MkfsOptions,
    written: RunSet<ByteNo>,
    /// The bytes that must read as zeros and do not yet.
    stale: RunSet<ByteNo>,
}

impl Formatting<'_> {
    fn run(&self, listener: &Listener) -> Result<()> {
        if is_block_device(&self.image.path) {
            self.overwrite(&self.stale)?;
        } else {
            self.overwrite_or_restore()?;
        }
        // The file system is whole by now, and stays if this fails.
        if self.options.discard
            && let Err(why) = self.discard_the_rest()
        {
            listener.warn(Warning::NotDiscarded(why.to_string()));
        }
        Ok(())
    }

    fn overwrite(&self, cleared: &RunSet<ByteNo>) -> io::Result<()> {
        let (file, start) = (&self.image.file, self.volume.start);
        allocate_zeros(self.plan, self.options, file, start)?;
        for bytes in cleared.runs() {
            write_zeros(file, shifted(bytes, start))?;
        }
        write_pieces(self.plan, file, start)?;
        file.sync_all()
    }

    fn overwrite_or_restore(&self) -> Result<()> {
        // A log knows two states of a sector, so none is cleared first and then written.
        let cleared = self.stale.minus(&self.written);
        if self.stale.is_empty() && nonzero(&self.volume.device, &self.written)?.is_empty() {
            // Nothing that is there can be lost, so it needs no log.
            let outcome = self.overwrite(&cleared);
            return Ok(outcome.inspect_err(|_| _ = self.restore_zeros())?);
        }
        let path = self.log_path()?;
        let (change, pass) = (FileChange::of(self.plan, self.volume.start), &mut || Ok(()));
        let draft = log::draft(&path, self.image, &change, Goal::Old(&cleared), pass);
        let log = draft.and_then(|draft| log::publish(draft, &path, pass));
        let log = log.map_err(|why| {
            _ = log::discard(&path);
            let path = path.clone();
            Error::Log { path, why }
        })?;
        let outcome = self.overwrite(&cleared).and_then(|()| log::discard(&path));
        match outcome {
            Err(why) if self.restore(&log).is_err() => Err(Error::FormatInterrupted(why)),
            outcome => Ok(outcome?),
        }
    }

    /// mke2fs needs no right to write to the file's folder.
    fn log_path(&self) -> io::Result<PathBuf> {
        // A file that has only a descriptor left has no folder.
        if !self.image.path.is_symlink() && host::may_create_beside(&self.image.path) {
            return Ok(path_beside(&self.image.path));
        }
        let path = in_state_folder(&self.image.path)?;
        // The image needs nothing of a log that is still there, or that would have been applied.
        log::discard(&path).map(|()| path)
    }

    fn restore(&self, log: &RecoveryLog) -> io::Result<()> {
        log.each_change(|offset, old| self.put_back(offset, old))?;
        self.image.file.sync_all()?;
        log::discard(&log.path)
    }

    fn restore_zeros(&self) -> io::Result<()> {
        self.written.runs().try_for_each(|bytes| {
            each_nonzero_piece(&self.volume.device, bytes, |offset, piece| {
                piece.fill(0);
                self.put_back(self.volume.start + offset, piece)
            })
        })
    }

    /// What stopped the format stops this write too, but only where nothing has changed.
    fn put_back(&self, offset: u64, old: &[u8]) -> io::Result<()> {
        let read = || self.image.device.read_up_to(offset, old.len());
        let is_old = || read().is_ok_and(|bytes| bytes == old);
        if is_old() {
            return Ok(());
        }
        write_exactly(&self.image.file, offset, old)
            .or_else(|why| is_old().then_some(()).ok_or(why))
    }

    /// A file whose host makes no holes gets zeros. A device that cannot discard keeps its bytes.
    fn discard_the_rest(&self) -> io::Result<()> {
        let kept = zeros_to_allocate(self.plan, self.options).union(&self.written);
        for bytes in kept.gaps(Run::between(0, self.plan.overlay.size())) {
            let (file, start) = (&self.image.file, self.volume.start);
            match is_block_device(&self.image.path) {
                true => _ = host::punch_hole(file, shifted(bytes, start)),
                false => self.image.erase(shifted(bytes, start))?,
            }
        }
        Ok(())
    }
}

fn zeros_to_allocate(plan: &Plan, options: &MkfsOptions) -> RunSet<ByteNo> {
    match options.allocate_zeros {
        true => plan.blank_bytes().minus(&plan.sparse_bytes()),
        false => RunSet::default(),
    }
}

fn allocate_zeros(plan: &Plan, options: &MkfsOptions, file: &File, start: u64) -> io::Result<()> {
    // A device has no holes.
    if !file.metadata()?.is_file() {
        return Ok(());
    }
    let zeros = zeros_to_allocate(plan, options);
    allocate(file, &zeros.runs().map(|it| shifted(it, start)).collect())
}

/// The pieces of `bytes` in which `device` has more than zeros.
fn nonzero(device: &dyn Device, bytes: &RunSet<ByteNo>) -> io::Result<RunSet<ByteNo>> {
    let mut found = Vec::new();
    for run in bytes.runs() {
        each_nonzero_piece(device, run, |offset, piece| {
            Run::new(ByteNo(offset), piece.len().to_u64()).append_to(&mut found);
            Ok(())
        })?;
    }
    Ok(RunSet::from_vec(found))
}

/// Where the signatures of a volume's earlier content may lie. What follows a smaller file system
/// may be meant to stay, so only a RAID's superblock goes from there.
fn stale_signatures(volume: &dyn Device, plan: &Plan) -> Result<RunSet<ByteNo>> {
    let whole_sectors = |bytes: u64| bytes - bytes % SECTOR.to_u64();
    let size = whole_sectors(volume.size());
    let ends = [
        Run::between(0, SIGNED_HEAD),
        Run::between(size.saturating_sub(SIGNED_TAIL), size),
    ];
    let own = ends.map(|end| end.clip(Run::between(0, whole_sectors(plan.overlay.size()))));
    let of_raid = raid_superblocks(volume)?.into_iter();
    let of_raid = of_raid.map(|bytes| Run::between(bytes.start, bytes.end));
    Ok(own.into_iter().chain(of_raid).collect())
}
