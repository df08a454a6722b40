//! Writes and removes the recovery log. The dumper reads it.

use std::io::{ErrorKind, Seek, Write};
use std::path::{Path, PathBuf};
use std::{fs, io};

use fsaudit_dumper::containers::partitions::Sectors;
use fsaudit_dumper::recovery_log::RecoveryLog;
use fsaudit_formats::host::{folder_of, sync_folder_of};
use fsaudit_formats::output::{Draft, Inputs, Output, Replace};
use fsaudit_formats::recovery_log::{
    IDENTITY_BYTES, MAGIC, PLAIN_VERSION, RawHeader, SECTOR, VERSION, encode_patch, stale_path_for,
};
use fsaudit_formats::{ByteNo, Convert, Device, Resized, Run, RunSet, is_zero};
use zerocopy::IntoBytes;

use super::lock::LockedImage;
use super::pieces::{shifted, stored_pieces};
use crate::Plan;
use crate::plan::PIECE;

/// Called before every write, sync and removal, so that tests can make each fail in turn.
pub(super) type Failpoint<'a> = &'a mut dyn FnMut() -> io::Result<()>;

/// Which image a recovery arrives at.
#[derive(Clone, Copy)]
pub(super) enum Goal<'a> {
    /// The planned image.
    New,
    /// The image from before the plan was written and these bytes of its volume were cleared.
    Old(&'a RunSet<ByteNo>),
}

/// Writes a log that has no name yet, and that is about the whole file.
pub(super) fn draft(
    path: &Path,
    image: &LockedImage,
    change: &FileChange<'_>,
    goal: Goal<'_>,
    failpoint: Failpoint<'_>,
) -> io::Result<Draft> {
    let FileChange { plan, start, .. } = *change;
    create_folder(folder_of(path))?;
    let inputs = Inputs::of_image(&image.path);
    let output = Output::claim(path, &inputs, Replace::Nothing).map_err(io::Error::other)?;
    let mut draft = output.draft()?;
    // If root is interrupted, the owner must still be able to read the image. A log in the state
    // folder may be applied to any image, so it stays root's.
    if folder_of(path) == folder_of(&image.path) {
        _ = crate::host::copy_owner(&image.file, &draft.file);
    }
    let old_size = image.device.size();
    let new_size = change.length.filter(|&length| length != old_size);
    let erased = change.erased_bytes().minus(&change.spare_bytes());
    let is_plain = new_size.is_none() && erased.is_empty();
    let header = RawHeader {
        magic: MAGIC,
        version: if is_plain { PLAIN_VERSION } else { VERSION }.into(),
        image_size: old_size.into(),
    };
    failpoint()?;
    draft.file.write_all(header.as_bytes())?;

    let old = Resized {
        device: &image.device,
        size: old_size.max(new_size.unwrap_or(0)),
    };
    let mut append = |offset: u64, from: &[u8], to: Option<&[u8]>| {
        let patch = match (goal, to) {
            (Goal::Old(_), Some(planned)) => encode_patch(offset, planned, Some(from)),
            _ => encode_patch(offset, from, to),
        };
        let new = &patch[patch.len() - to.map_or(0, <[u8]>::len)..];
        let hole = if is_zero(new) { new.len() } else { 0 };
        failpoint()?;
        draft.file.write_all(&patch[..patch.len() - hole])?;
        draft.file.seek_relative(hole.to_u64().cast_signed())
    };
    let mut replace =
        |offset, new: &[u8]| append(offset, &old.read_up_to(offset, new.len())?, Some(new));
    let mut buffer = plan.overlay.read_up_to(0, IDENTITY_BYTES)?;
    replace(start, &buffer)?;
    for piece in plan.writes() {
        let offset = plan.load(&piece, &mut buffer)?;
        replace(start + offset, &buffer)?;
    }
    for (&offset, sector) in &change.sectors {
        replace(offset, sector)?;
    }
    if let Goal::Old(cleared) = goal {
        for piece in cleared.runs().flat_map(|run| run.pieces(PIECE.to_u64())) {
            replace(start + piece.start(), &vec![0; piece.len().to_usize()])?;
        }
    }
    let within = erased.within(Run::between(0, old_size.next_multiple_of(SECTOR.to_u64())));
    for piece in within.flat_map(|run| stored_pieces(&image.device, run)) {
        let present = old.read_up_to(piece.start(), piece.len().to_usize())?;
        append(piece.start(), &present, None)?;
    }
    for (offset, sector) in samples_of_spare_writes(plan)? {
        append(start + offset, &sector, Some(&sector))?;
    }
    // An empty patch ends the log.
    append(new_size.unwrap_or(0), &[], Some(&[]))?;
    Ok(draft)
}

/// Sectors that an image must have before the log fits it. A backup that is put back has the old
/// metadata too, but lacks the content that went to free blocks.
fn samples_of_spare_writes(plan: &Plan) -> io::Result<Vec<(u64, Vec<u8>)>> {
    const MOST_SAMPLES: u64 = 256;
    let written = plan.spare_writes();
    let blocks = (written.runs()).flat_map(|run| run.pieces(plan.overlay.block_size()));
    let step = written.count() / plan.overlay.block_size() / MOST_SAMPLES + 1;
    let mut samples = Vec::new();
    for offset in blocks.step_by(step.to_usize()).map(Run::start) {
        let sector = plan.overlay.read_up_to(offset, SECTOR)?;
        samples.extend((!is_zero(&sector)).then_some((offset, sector)));
    }
    Ok(samples)
}

/// Returns once the log is durable under its name.
pub(super) fn publish(
    mut draft: Draft,
    path: &Path,
    failpoint: Failpoint<'_>,
) -> io::Result<RecoveryLog> {
    failpoint()?;
    draft.file.sync_all()?;
    draft.publish()?;
    failpoint()?;
    sync_folder_of(path)?;
    let log = RecoveryLog::open(path)?.filter(RecoveryLog::is_finished);
    log.ok_or_else(|| io::Error::other("it does not read back"))
}

/// Makes a state folder so that it outlasts a power cut.
fn create_folder(folder: &Path) -> io::Result<()> {
    let missing: Vec<_> = folder.ancestors().take_while(|it| !it.exists()).collect();
    fs::create_dir_all(folder)?;
    missing.into_iter().try_for_each(sync_folder_of)
}

pub(super) fn discard(log: &Path) -> io::Result<()> {
    match fs::remove_file(log) {
        Ok(()) => sync_folder_of(log),
        Err(_) if log.symlink_metadata().is_err_and(is_absent) => Ok(()),
        failure => failure,
    }
}

/// The longest names leave no room for a log's ending.
fn is_absent(error: io::Error) -> bool {
    [ErrorKind::NotFound, ErrorKind::InvalidFilename].contains(&error.kind())
}

/// Keeps a log that belongs to another image, in case that image still needs it, and says where.
pub(super) fn set_aside(log: &Path) -> io::Result<PathBuf> {
    let stale = stale_path_for(log);
    fs::rename(log, &stale)?;
    Ok(stale)
}

/// A plan, and what a resize changes around its volume. Offsets count from the start of the file.
pub(crate) struct FileChange<'a> {
    pub plan: &'a Plan,
    /// Where the volume starts.
    pub start: u64,
    /// The new sectors of a partition table. The plan changes none of them.
    pub sectors: Sectors,
    /// The bytes that a smaller volume leaves behind.
    pub abandoned: Run<ByteNo>,
    /// The length that the file gets.
    pub length: Option<u64>,
}

impl<'a> FileChange<'a> {
    pub fn of(plan: &'a Plan, start: u64) -> Self {
        Self {
            plan,
            start,
            sectors: Sectors::new(),
            abandoned: Run::default(),
            length: None,
        }
    }

    fn in_file(&self, bytes: &RunSet<ByteNo>) -> RunSet<ByteNo> {
        bytes.runs().map(|run| shifted(run, self.start)).collect()
    }

    /// The bytes that the old image has no use for.
    pub(super) fn spare_bytes(&self) -> RunSet<ByteNo> {
        self.in_file(&self.plan.data.spare)
    }

    pub(super) fn erased_bytes(&self) -> RunSet<ByteNo> {
        let sectors = self.sectors.iter();
        let of_table = sectors.map(|(&offset, it)| Run::new(ByteNo(offset), it.len().to_u64()));
        let erased = self.in_file(&self.plan.overlay.erased_bytes());
        erased
            .union(&self.abandoned.into())
            .minus(&of_table.collect())
    }
}
