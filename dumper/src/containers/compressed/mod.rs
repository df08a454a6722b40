//! Unpacks gzip, bzip2, xz, zstd and lz4.

mod codec;
mod packed;

use std::cell::Cell;
use std::io::{self, Read};
use std::rc::Rc;

use fsaudit_formats::Device;

use codec::Next;
use packed::Packed;

pub(super) use codec::Codec;

const PIECE: usize = 1 << 20;
/// Erased flash reads as the second.
const PADDING: [u8; 2] = [0, 0xff];

/// The content of all members.
pub(crate) struct Members<'a> {
    device: &'a dyn Device,
    position: Rc<Cell<u64>>,
    codec: Codec,
    decoder: Option<Box<dyn Read + 'a>>,
}

impl<'a> Members<'a> {
    pub fn new(device: &'a dyn Device, codec: Codec) -> Self {
        Self {
            device,
            position: Rc::default(),
            codec,
            decoder: None,
        }
    }

    /// The packed bytes that no decoder has taken yet.
    fn rest(&self) -> Packed<'a> {
        Packed::new(self.device, Rc::clone(&self.position))
    }

    /// Says whether there is another member.
    fn start_next(&mut self) -> io::Result<bool> {
        loop {
            let position = self.position.get();
            match Next::at(self.device, position)? {
                Next::Member(codec) => {
                    self.codec = codec;
                    self.decoder = Some(codec.decoder(self.rest())?);
                    return Ok(true);
                }
                Next::Skippable(length) if position + length > self.device.size() => {
                    return Err(io::ErrorKind::UnexpectedEof.into());
                }
                Next::Skippable(length) => self.position.set(position + length),
                Next::Other => return Ok(false),
            }
        }
    }

    fn decode(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            if let Some(decoder) = &mut self.decoder {
                let length = decoder.read(buffer)?;
                if length > 0 || buffer.is_empty() {
                    return Ok(length);
                }
                self.decoder = None;
                if self.codec == Codec::Xz {
                    codec::skip_padding(self.rest())?;
                }
            }
            if !self.start_next()? {
                return Ok(0);
            }
        }
    }

    /// Once all has been read: how many bytes follow the last member and are no padding.
    pub fn trailing_data(&self) -> io::Result<u64> {
        let mut count = 0;
        for offset in (self.position.get()..self.device.size()).step_by(PIECE) {
            let piece = self.device.read_up_to(offset, PIECE)?;
            count += piece
                .iter()
                .map(|byte| u64::from(!PADDING.contains(byte)))
                .sum::<u64>();
        }
        Ok(count)
    }
}

impl Read for Members<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.decode(buffer)
            .map_err(|error| self.codec.explain(error, self.device.size()))
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    fn gzip(bytes: &[u8]) -> Vec<u8> {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(bytes).unwrap();
        encoder.finish().unwrap()
    }

    fn lz4(bytes: &[u8]) -> Vec<u8> {
        let mut encoder = lz4_flex::frame::FrameEncoder::new(Vec::new());
        encoder.write_all(bytes).unwrap();
        encoder.finish().unwrap()
    }

    fn xz(bytes: &[u8]) -> Vec<u8> {
        liblzma::encode_all(bytes, 0).unwrap()
    }

    fn zstd(bytes: &[u8]) -> Vec<u8> {
        zstd::encode_all(bytes, 0).unwrap()
    }

    fn legacy_lz4(bytes: &[u8]) -> Vec<u8> {
        let block = lz4_flex::block::compress(bytes);
        let length = u32::try_from(block.len()).unwrap().to_le_bytes();
        [b"\x02\x21\x4c\x18", &length[..], &block].concat()
    }

    /// The content, and the length of the trailer.
    fn unpack(file: &[&[u8]]) -> io::Result<(String, u64)> {
        let file = file.concat();
        let mut members = Members::new(&file, Codec::of(&file)?.unwrap());
        let mut text = String::new();
        members.read_to_string(&mut text)?;
        Ok((text, members.trailing_data()?))
    }

    #[test]
    fn members_follow_each_other() {
        for pack in [gzip, xz, zstd, lz4, legacy_lz4] {
            let unpacked = unpack(&[&pack(b"one "), &pack(b""), &pack(b"two")]).unwrap();
            assert_eq!(unpacked, ("one two".to_owned(), 0));
        }
    }

    #[test]
    fn padding_is_no_trailer_but_metadata_is() {
        for pack in [gzip, xz, zstd, lz4, legacy_lz4] {
            assert_eq!(unpack(&[&pack(b"a"), &[0; 9], &[0xff; 9]]).unwrap().1, 0);
            assert_eq!(unpack(&[&pack(b"a"), b"{\"x\":1}"]).unwrap().1, 7);
        }
    }

    #[test]
    fn zeros_may_come_between_streams_of_xz() {
        let unpacked = unpack(&[&xz(b"one "), &[0; 4096], &xz(b"two")]).unwrap();
        assert_eq!(unpacked, ("one two".to_owned(), 0));
    }

    #[test]
    fn a_skippable_frame_may_come_before_lz4() {
        let skippable = b"\x50\x2a\x4d\x18\x02\0\0\0xx";
        assert_eq!(unpack(&[skippable, &lz4(b"a")]).unwrap().0, "a");
        assert!(unpack(&[&lz4(b"a"), &skippable[..9]]).is_err());
    }

    #[test]
    fn a_member_that_is_cut_off_anywhere_is_damaged() {
        for whole in [gzip, xz, zstd, lz4].map(|pack| pack(b"some content")) {
            // Only the magic number of xz is longer than four bytes.
            let shortest = if whole.starts_with(b"\xfd7zXZ\0") {
                6
            } else {
                4
            };
            for length in shortest..whole.len() {
                let error = unpack(&[&whole[..length]]).unwrap_err();
                assert!(
                    error.to_string().contains("wrapper is damaged"),
                    "{length}: {error}"
                );
            }
        }
        let whole = legacy_lz4(b"some content");
        assert!(unpack(&[&whole[..whole.len() - 1]]).is_err());
    }
}
