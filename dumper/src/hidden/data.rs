//! Finds the bytes that are not zero in a range of the image.

use std::io;
use std::ops::Range;

use fsaudit_formats::{Convert, Device, is_zero};

/// So many bytes are read at once.
pub(super) const PIECE: usize = 1 << 20;
const PREVIEW: usize = 40;
/// About how much memory a row and its finding take.
pub(super) const HELD_PER_ROW: u64 = 512;

pub(super) struct Data {
    pub offset: u64,
    pub length: u64,
    pub preview: String,
}

pub(super) fn data_in(device: &dyn Device, bytes: Range<u64>) -> io::Result<Option<Data>> {
    let Some(data) = first_to_last_data(device, bytes)? else {
        return Ok(None);
    };
    let length = data.end - data.start;
    let start = device.read_up_to(data.start, PREVIEW.min(length.to_usize()))?;
    let show = |&byte: &u8| {
        if (b' '..=b'~').contains(&byte) {
            char::from(byte)
        } else {
            '.'
        }
    };
    Ok(Some(Data {
        offset: data.start,
        length,
        preview: start.iter().map(show).collect(),
    }))
}

/// The range from the first to the last of `bytes` that is not zero.
fn first_to_last_data(device: &dyn Device, bytes: Range<u64>) -> io::Result<Option<Range<u64>>> {
    let mut data: Option<Range<u64>> = None;
    let end = bytes.end.min(device.size());
    for start in (bytes.start..end).step_by(PIECE) {
        let length = PIECE.min((end - start).to_usize());
        if device.is_hole(start..start + length.to_u64()) {
            continue;
        }
        let piece = device.read_up_to(start, length)?;
        if is_zero(&piece) {
            continue;
        }
        let first = piece
            .iter()
            .position(|&byte| byte != 0)
            .unwrap_or(0)
            .to_u64();
        let last = piece
            .iter()
            .rposition(|&byte| byte != 0)
            .unwrap_or(0)
            .to_u64();
        let data_start = data.map_or(start + first, |earlier| earlier.start);
        data = Some(data_start..start + last + 1);
    }
    Ok(data)
}
