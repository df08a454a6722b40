//! The extended headers of a tar member, from a recording of what the `tar` crate has read. The
//! crate splits them at line feeds, which the value of a capability or an ACL may hold, and hides
//! the map of holes.

use std::collections::BTreeMap;
use std::io;

use fsaudit_formats::FileTime;

use crate::clock::file_time;

pub(super) const RECORD: usize = 512;

pub(super) type Extensions = BTreeMap<Vec<u8>, Vec<u8>>;

/// A member's extensions, and the records that follow its own header. None if they are malformed.
pub(super) fn split_headers(mut records: &[u8]) -> Option<(Extensions, &[u8])> {
    let mut extensions = Extensions::new();
    loop {
        let header = tar::Header::from_byte_slice(records.split_off(..RECORD)?);
        let kind = header.entry_type().as_byte();
        if !b"xLK".contains(&kind) {
            return Some((extensions, records));
        }
        let size = usize::try_from(header.entry_size().ok()?).ok()?;
        let content = &records.split_off(..size.checked_next_multiple_of(RECORD)?)?[..size];
        if kind == b'x' {
            extensions = parse(content)?;
        }
    }
}

/// Each is `LENGTH KEY=VALUE` and a line feed, where the length counts all of that.
fn parse(mut text: &[u8]) -> Option<Extensions> {
    let mut extensions = Extensions::new();
    while !text.is_empty() {
        let space = text.iter().position(|&byte| byte == b' ')?;
        let line = text.split_off(..str::from_utf8(&text[..space]).ok()?.parse().ok()?)?;
        let pair = line.get(space + 1..)?.strip_suffix(b"\n")?;
        let equals = pair.iter().position(|&byte| byte == b'=')?;
        extensions.insert(pair[..equals].to_vec(), pair[equals + 1..].to_vec());
    }
    Some(extensions)
}

pub(super) fn invalid(cause: impl std::fmt::Display) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.to_string())
}

/// For a fault that has no remedy of its own.
pub(super) fn malformed(cause: impl std::fmt::Display) -> io::Error {
    invalid(format_args!(
        "{cause}; make the archive again, or name a folder"
    ))
}

pub(super) fn number<T: std::str::FromStr>(text: &[u8]) -> io::Result<T> {
    str::from_utf8(text)
        .ok()
        .and_then(|text| text.trim().parse().ok())
        .ok_or_else(|| malformed("it has a malformed number"))
}

pub(super) fn parse_time(text: &[u8]) -> io::Result<FileTime> {
    let (seconds, fraction) = text.split_at(
        text.iter()
            .position(|&byte| byte == b'.')
            .unwrap_or(text.len()),
    );
    let nanoseconds: Vec<u8> = fraction
        .iter()
        .skip(1)
        .copied()
        .chain([b'0'; 9])
        .take(9)
        .collect();
    Ok(match (number::<i64>(seconds)?, number(&nanoseconds)?) {
        (seconds, nanoseconds @ 1..) if text.starts_with(b"-") => {
            file_time(seconds.saturating_sub(1), 1_000_000_000 - nanoseconds)
        }
        (seconds, nanoseconds) => file_time(seconds, nanoseconds),
    })
}
