//! Reads and writes large ranges a piece at a time.

use std::fs::File;
use std::io;

use fsaudit_formats::host::write_exactly;
use fsaudit_formats::{ByteNo, Convert, Device, Run, RunSet, ext, is_zero, stored_runs};
use rayon::prelude::*;

use crate::plan::{PIECE, PlannedWrite};
use crate::{Plan, host};

/// Writes all of `plan`, whose first byte is the byte `start` of `file`. The superblock goes last,
/// so that a write which is killed leaves nothing that passes for the new file system.
pub(super) fn write_pieces(plan: &Plan, file: &File, start: u64) -> io::Result<()> {
    let is_head = |piece: &PlannedWrite<'_>| match *piece {
        PlannedWrite::Blocks { offset, .. } => offset <= ext::SUPERBLOCK_OFFSET,
        _ => false,
    };
    let (head, rest): (Vec<_>, Vec<_>) = plan.writes().into_iter().partition(is_head);
    let write = |buffer: &mut Vec<u8>, piece: &PlannedWrite<'_>| {
        let offset = plan.load(piece, buffer)?;
        write_exactly(file, start + offset, buffer)
    };
    rest.par_iter().try_for_each_init(Vec::new, write)?;
    head.iter()
        .try_for_each(|piece| write(&mut Vec::new(), piece))
}

/// The bytes of a file that are `bytes` of a volume which begins at `start`.
pub(super) fn shifted(bytes: Run<ByteNo>, start: u64) -> Run<ByteNo> {
    Run::new(ByteNo(start + bytes.start()), bytes.len())
}

pub(super) fn write_zeros(file: &File, bytes: Run<ByteNo>) -> io::Result<()> {
    let zeros = vec![0; PIECE.min(bytes.len().to_usize())];
    let write =
        |piece: Run<ByteNo>| write_exactly(file, piece.start(), &zeros[..piece.len().to_usize()]);
    bytes.pieces(PIECE.to_u64()).try_for_each(write)
}

/// Writes zeros wherever `file` has a hole among `bytes`.
pub(super) fn fill_holes(file: &File, bytes: &RunSet<ByteNo>) -> io::Result<()> {
    let stored = fsaudit_tree::host::data_ranges(file, file.metadata()?.len())?;
    let stored = stored.into_iter().map(|it| Run::between(it.start, it.end));
    let holes = bytes.minus(&stored.collect());
    holes.runs().try_for_each(|hole| write_zeros(file, hole))
}

/// Makes `bytes` of `file` no holes, without writing them where the host can do that.
pub(super) fn allocate(file: &File, bytes: &RunSet<ByteNo>) -> io::Result<()> {
    match bytes.runs().try_for_each(|run| host::allocate(file, run)) {
        Err(error) if error.kind() == io::ErrorKind::Unsupported => fill_holes(file, bytes),
        allocated => allocated,
    }
}

/// The pieces of `bytes` that are not known to be holes.
pub(super) fn stored_pieces(
    device: &dyn Device,
    bytes: Run<ByteNo>,
) -> impl Iterator<Item = Run<ByteNo>> {
    let runs = stored_runs(device, bytes).into_iter();
    runs.flat_map(|run| run.pieces(PIECE.to_u64()))
}

/// Calls `visit` with each piece of `bytes` that holds more than zeros, and with its offset.
pub(super) fn each_nonzero_piece(
    device: &dyn Device,
    bytes: Run<ByteNo>,
    mut visit: impl FnMut(u64, &mut [u8]) -> io::Result<()>,
) -> io::Result<()> {
    for run in stored_pieces(device, bytes) {
        let mut piece = device.read_up_to(run.start(), run.len().to_usize())?;
        if !is_zero(&piece) {
            visit(run.start(), &mut piece)?;
        }
    }
    Ok(())
}

/// Whether `bytes` hold anything but zeros and erased flash.
pub(crate) fn holds_data(device: &dyn Device, bytes: Run<ByteNo>) -> io::Result<bool> {
    for run in stored_pieces(device, bytes) {
        let piece = device.read_up_to(run.start(), run.len().to_usize())?;
        if !is_zero(&piece) && piece.iter().any(|byte| !matches!(byte, 0 | 0xff)) {
            return Ok(true);
        }
    }
    Ok(false)
}
