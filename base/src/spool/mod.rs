//! Makes a stream readable at any position.

mod pieces;
mod quota;
mod shelf;
mod temporary;

use std::io::{self, Read};

use crate::Device;
use crate::convert::Convert;
use temporary::Temporary;

pub use quota::{Quota, UNPACK_LIMIT};
pub use shelf::Shelf;

/// The longest stream that stays in memory.
const HEAD: usize = 1 << 20;

/// Keeps a short stream in memory, and a longer one in a nameless temporary file. There
/// zeros take no room. `limit_for` sees the first bytes, and says how many to
/// take in all. A stream that passes `quota` is an error.
pub fn spool(
    mut stream: impl Read,
    quota: &mut Quota,
    limit_for: impl FnOnce(&dyn Device) -> u64,
) -> io::Result<Box<dyn Device>> {
    let mut head = Vec::with_capacity(HEAD);
    stream.by_ref().take(HEAD.to_u64()).read_to_end(&mut head)?;
    if head.len() < HEAD {
        quota.count_data(head.size())?;
        return Ok(Box::new(head));
    }
    let rest = stream.take(limit_for(&head).saturating_sub(HEAD.to_u64()));
    let whole = io::Cursor::new(head).chain(rest);
    let file = Temporary::new()?;
    let size = pieces::store_each(whole, quota, |piece| file.write(piece.offset, &piece.bytes))?;
    Ok(Box::new(file.finish(size)?))
}

#[cfg(test)]
mod tests {
    use super::pieces::PIECE;
    use super::*;

    #[test]
    fn a_long_stream_comes_back_whatever_its_zeros_and_its_length() {
        for length in [HEAD, HEAD + 1, 20 * PIECE, 21 * PIECE + 5, 22 * PIECE + 5] {
            let byte_at = |at: usize| (at / PIECE % 3 * (at % 100)).to_u8();
            let bytes: Vec<_> = (0..length).map(byte_at).collect();
            let device = spool(&bytes[..], &mut Quota::for_pipe(None), |_| u64::MAX).unwrap();
            assert!(
                device.read_up_to(0, usize::MAX).unwrap() == bytes,
                "{length}"
            );
        }
    }

    #[test]
    fn a_stream_of_erased_flash_is_kept_like_any_other() {
        let length = 9 * HEAD.to_u64();
        let device = spool(
            io::repeat(0xff).take(length),
            &mut Quota::for_pipe(None),
            |_| u64::MAX,
        )
        .unwrap();
        assert_eq!(device.read_up_to(length - 2, 9).unwrap(), [0xff; 2]);
    }
}
