//! Makes a stream readable at any position.

mod line_delta;
mod packed_text;
mod pieces;
mod temporary;

use std::io::{self, Read};

use packed_text::PackedText;
use temporary::Temporary;

use crate::Device;
use crate::convert::Convert;

/// The longest stream that stays in memory.
const HEAD: usize = 1 << 20;

/// Keeps a short stream in memory, and a longer one in a nameless temporary file. There
/// text is packed, and zeros take no room. `limit_for` sees the first bytes, and says how many to
/// take in all.
pub fn spool(
    mut stream: impl Read,
    limit_for: impl FnOnce(&dyn Device) -> u64,
) -> io::Result<Box<dyn Device>> {
    let mut head = Vec::with_capacity(HEAD);
    stream.by_ref().take(HEAD.to_u64()).read_to_end(&mut head)?;
    if head.len() < HEAD {
        return Ok(Box::new(head));
    }
    let rest = stream.take(limit_for(&head).saturating_sub(HEAD.to_u64()));
    let is_text = !head.contains(&0);
    let whole = io::Cursor::new(head).chain(rest);
    if is_text {
        return Ok(Box::new(PackedText::keep(whole)?));
    }
    let file = Temporary::new()?;
    let size = pieces::store_each(whole, |piece| {
        file.write_sparsely(piece.offset, &piece.bytes)
    })?;
    Ok(Box::new(file.finish(size)?))
}

#[cfg(test)]
mod tests {
    use super::pieces::PIECE;
    use super::*;
    use crate::Limit;

    #[test]
    fn a_long_stream_comes_back_whatever_its_zeros_and_its_length() {
        for length in [HEAD, HEAD + 1, 20 * PIECE, 21 * PIECE + 5, 22 * PIECE + 5] {
            let byte_at = |at: usize| (at / PIECE % 3 * (at % 100)).to_u8();
            let bytes: Vec<_> = (0..length).map(byte_at).collect();
            let device = spool(&bytes[..], |_| u64::MAX).unwrap();
            assert!(
                device.read_up_to(0, usize::MAX).unwrap() == bytes,
                "{length}"
            );
        }
    }

    /// Rows that pack, noise that does not, zeros, and rows again.
    fn mixed_text() -> Vec<u8> {
        let row = |number| format!("EXTENT,{number},0,{},1,0,0,0\n", number * 7);
        let rows: String = (0..50_000).map(row).collect();
        let noise = (0..100_000_u32).flat_map(|number| number.wrapping_pow(5).to_le_bytes());
        let zeros = std::iter::repeat_n(0, 3 * PIECE);
        let text = rows.bytes().chain(noise).chain(zeros);
        text.chain(rows.bytes()).collect()
    }

    #[test]
    fn any_part_of_a_long_text_comes_back() {
        let text = mixed_text();
        let device = spool(&text[..], |_| u64::MAX).unwrap();
        assert_eq!(device.size(), text.len().to_u64());
        let on_frames = (0..text.len()).step_by(PIECE / 2);
        for start in (0..text.len()).step_by(41_011).chain(on_frames) {
            for length in [1, 63, 5000, PIECE] {
                let part = &text[start..text.len().min(start + length)];
                let read = device.read_up_to(start.to_u64(), length).unwrap();
                assert!(read == part, "{length} bytes from {start}");
            }
        }
        assert!(device.read_at(device.size() - 1, &mut [0; 2]).is_err());
    }

    #[test]
    fn zeros_after_text_are_a_hole() {
        let text = b"line\n".repeat(HEAD);
        let zeros = io::repeat(0).take((3 * PIECE).to_u64());
        let device = spool(text.chain(zeros), |_| u64::MAX).unwrap();
        let end = text.len().to_u64();
        assert_eq!(device.stored_bytes(), end);
        assert!(device.is_hole(end..device.size()));
        assert!(!device.is_hole(end - 1..device.size()));
        assert!(device.read_up_to(end, usize::MAX).unwrap() == vec![0; 3 * PIECE]);
    }

    #[test]
    fn text_without_any_end_is_refused() {
        let error = spool(io::repeat(b'x'), |_| u64::MAX).err().unwrap();
        assert_eq!(Limit::behind(&error), Some(Limit::LineLength));
    }
}
