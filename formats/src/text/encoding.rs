//! Brings a saved dump back to bytes with line feeds, and finds its delimiter.

use std::io::{self, Read};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::row_reader::{RowReader, Syntax, Text};
use crate::rows::Dialect;
use crate::{Device, DeviceReader, Quota, ReadError, spool};

const HEAD_BYTES: usize = 1 << 16;
const DELIMITERS: [u8; 4] = *b",;\t|";

/// What the start of a file shows.
pub(super) struct Head {
    /// What to convert from. Without one, names stay the bytes that they are.
    encoding: Option<&'static Encoding>,
    /// The start of the file, converted.
    text: Vec<u8>,
}

impl Head {
    /// `label` names the encoding that the user asked for.
    pub fn read(device: &dyn Device, label: Option<&str>) -> Result<Self, ReadError> {
        let bytes = device.read_up_to(0, HEAD_BYTES)?;
        let encoding = find_encoding(&bytes, label)?;
        let text = match encoding {
            Some(encoding) => encoding.decode(&bytes).0.into_owned().into_bytes(),
            None => bytes,
        };
        Ok(Self { encoding, text })
    }

    /// That of the first row; none if no line is a row.
    pub fn delimiter(&self) -> Option<u8> {
        self.delimiters().find_map(|delimiter| delimiter)
    }

    /// Whether most lines that say anything are rows.
    pub fn is_mostly_rows(&self) -> bool {
        let lines: Vec<_> = self.delimiters().collect();
        lines.iter().flatten().count() * 2 > lines.len()
    }

    /// For each line that says anything, the delimiter that makes it a row.
    fn delimiters(&self) -> impl Iterator<Item = Option<u8>> {
        let mut readers = DELIMITERS.map(|delimiter| {
            RowReader::new(Syntax {
                delimiter,
                dialect: Dialect::Full,
            })
        });
        let lines = self.text.split(|byte| b"\r\n".contains(byte));
        let lines = lines.filter(|line| line.iter().any(u8::is_ascii_alphanumeric));
        lines.map(move |line| {
            for (delimiter, reader) in DELIMITERS.into_iter().zip(&mut readers) {
                if !line.contains(&delimiter) {
                    continue;
                }
                if reader.next_row(&mut Text::new(line, 1))?.row_type.is_some() {
                    return Some(delimiter);
                }
            }
            None
        })
    }

    /// A converted copy, if one is needed.
    pub fn normalise(&self, device: &dyn Device) -> io::Result<Option<Box<dyn Device>>> {
        let has_line_feeds = self.text.trim_ascii_end().contains(&b'\n');
        let has_only_carriage_returns = !has_line_feeds && self.text.contains(&b'\r');
        if self.encoding.is_none() && !has_only_carriage_returns {
            return Ok(None);
        }
        let decoded = DecodeReaderBytesBuilder::new()
            .encoding(self.encoding)
            .build(DeviceReader::new(device));
        let copy = if has_only_carriage_returns {
            spool(LineFeeds(decoded), &mut Quota::for_pipe(None), |_| u64::MAX)
        } else {
            spool(decoded, &mut Quota::for_pipe(None), |_| u64::MAX)
        };
        copy.map(Some)
    }
}

/// A byte-order mark wins over what was asked for, and that over a guess.
fn find_encoding(
    bytes: &[u8],
    label: Option<&str>,
) -> Result<Option<&'static Encoding>, ReadError> {
    let named = |label: &str| {
        Encoding::for_label(label.as_bytes()).ok_or_else(|| {
            ReadError::Unsupported(format!("`{label}` is no known encoding; try windows-1250"))
        })
    };
    let asked = label.map(named).transpose()?;
    let marked = Encoding::for_bom(bytes).map(|(encoding, _)| encoding);
    let guessed = match bytes {
        [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    };
    Ok(marked
        .or(asked)
        .or(guessed)
        .filter(|&encoding| encoding != UTF_8))
}

/// Turns carriage returns into line feeds.
struct LineFeeds<R>(R);

impl<R: Read> Read for LineFeeds<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.0.read(buffer)?;
        for byte in &mut buffer[..length] {
            if *byte == b'\r' {
                *byte = b'\n';
            }
        }
        Ok(length)
    }
}
