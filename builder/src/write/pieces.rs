//! Reads and writes large ranges a piece at a time.

use std::fs::File;
use std::io;
use std::ops::Range;

use fsaudit_base::convert::Convert;
use fsaudit_base::host::write_exactly;
use fsaudit_base::{ByteNo, is_zero};
use fsaudit_editor::plan::{PIECE, Plan};
use fsaudit_formats::{Device, Run};
use rayon::prelude::*;

/// Holes are looked for so much at a time, since an image may have terabytes of them.
const STRETCH: u64 = 1 << 30;

/// Writes all of `plan`, whose first byte is the byte `start` of `file`.
pub(super) fn write_pieces(plan: &Plan, file: &File, start: u64) -> io::Result<()> {
    plan.writes()
        .par_iter()
        .try_for_each_init(Vec::new, |buffer, piece| {
            let offset = plan.load(piece, buffer)?;
            write_exactly(file, start + offset, buffer)
        })
}

/// Calls `visit` with each piece of `bytes` that holds more than zeros, and with its offset.
pub(super) fn each_nonzero_piece(
    device: &dyn Device,
    bytes: Range<u64>,
    mut visit: impl FnMut(u64, &mut [u8]) -> io::Result<()>,
) -> io::Result<()> {
    let is_stored = |run: &Run<ByteNo>| !device.is_hole(run.start()..run.end());
    let stretches = Run::between(bytes.start, bytes.end).pieces(STRETCH);
    let pieces = stretches
        .filter(is_stored)
        .flat_map(|stretch| stretch.pieces(PIECE.to_u64()));
    for run in pieces.filter(is_stored) {
        let mut piece = device.read_up_to(run.start(), run.len().to_usize())?;
        if !is_zero(&piece) {
            visit(run.start(), &mut piece)?;
        }
    }
    Ok(())
}
