//! Brings a saved dump back to bytes with line feeds, and finds its delimiter.

use std::io::{self, Read};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::cells::split_cell;
use super::kinds::Kind;
use crate::rows::ReadError;
use crate::{Device, spool};

const HEAD_BYTES: usize = 1 << 16;
pub(super) const UTF8_MARK: &[u8] = b"\xef\xbb\xbf";

/// What the start of a file shows.
pub(super) struct Head {
    /// What to convert from. Without one, names stay the bytes that they are.
    encoding: Option<&'static Encoding>,
    only_carriage_returns: bool,
    /// Absent if no line is a row.
    pub delimiter: Option<u8>,
    /// Whether most lines that say anything are rows.
    pub mostly_rows: bool,
}

impl Head {
    pub(super) fn read(device: &dyn Device, label: Option<&str>) -> Result<Self, ReadError> {
        let bytes = device.read_up_to(0, HEAD_BYTES)?;
        let unknown = |label| {
            ReadError::Unsupported(format!("`{label}` is no known encoding; try windows-1250"))
        };
        let asked =
            label.map(|label| Encoding::for_label(label.as_bytes()).ok_or_else(|| unknown(label)));
        let marked = Encoding::for_bom(&bytes).map(|(encoding, _)| encoding);
        let unmarked = match bytes[..] {
            [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
            [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
            _ => None,
        };
        let encoding = marked
            .or(asked.transpose()?)
            .or(unmarked)
            .filter(|&encoding| encoding != UTF_8);
        let decoded = encoding.map(|encoding| encoding.decode(&bytes).0);
        let text = decoded.as_ref().map_or(&bytes[..], |text| text.as_bytes());
        let text = text.strip_prefix(UTF8_MARK).unwrap_or(text);

        let lines = text.split(|byte| b"\r\n".contains(byte));
        let lines = lines.filter(|line| line.iter().any(u8::is_ascii_alphanumeric));
        let delimiters: Vec<_> = lines.map(delimiter_of).collect();
        Ok(Self {
            encoding,
            only_carriage_returns: !text.trim_ascii_end().contains(&b'\n') && text.contains(&b'\r'),
            delimiter: delimiters.iter().find_map(|&delimiter| delimiter),
            mostly_rows: delimiters.iter().flatten().count() * 2 > delimiters.len(),
        })
    }

    /// A converted copy, if one is needed.
    pub(super) fn normalise(&self, device: &dyn Device) -> io::Result<Option<Box<dyn Device>>> {
        let decoded = || {
            DecodeReaderBytesBuilder::new()
                .encoding(self.encoding)
                .build(crate::stream(device))
        };
        match (self.encoding, self.only_carriage_returns) {
            (None, false) => Ok(None),
            (_, true) => spool(LineFeeds(decoded()), |_| u64::MAX).map(Some),
            (_, false) => spool(decoded(), |_| u64::MAX).map(Some),
        }
    }
}

fn delimiter_of(line: &[u8]) -> Option<u8> {
    b",;\t|".iter().copied().find(|&delimiter| {
        let mut rest = line;
        Kind::named(split_cell(&mut rest, delimiter).0.trim_ascii()).is_some() && !rest.is_empty()
    })
}

/// Turns carriage returns into line feeds.
struct LineFeeds<R>(R);

impl<R: Read> Read for LineFeeds<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.0.read(buffer)?;
        buffer[..length]
            .iter_mut()
            .filter(|byte| **byte == b'\r')
            .for_each(|byte| *byte = b'\n');
        Ok(length)
    }
}
