//! The records of extended headers: `LENGTH KEY=VALUE` and a line feed, where the length counts
//! all of that. Also the faults that any part of a tar archive may have.

use std::io;
use std::str::FromStr;

use fsaudit_formats::host::file_time;
use fsaudit_formats::{FileTime, ReadError};

use crate::containers::damaged;

const NANOSECONDS: u32 = 1_000_000_000;
const FRACTION_DIGITS: usize = 9;

/// In their order, since one sparse format repeats keys. Otherwise the last of a key counts.
#[derive(Clone, Debug, Default)]
pub struct Records(Vec<(Vec<u8>, Vec<u8>)>);

impl Records {
    pub fn read(&mut self, text: &[u8]) -> Result<(), Fault> {
        self.read_some(text)
            .ok_or(Fault::Malformed("an extended header"))
    }

    fn read_some(&mut self, mut text: &[u8]) -> Option<()> {
        // Some writers pad the text with zeros.
        while text.first().is_some_and(|&byte| byte != 0) {
            let space = text.iter().position(|&byte| byte == b' ')?;
            let length = number(&text[..space]).ok()?;
            let pair = text
                .split_off(..length)?
                .get(space + 1..)?
                .strip_suffix(b"\n")?;
            let equals = pair.iter().position(|&byte| byte == b'=')?;
            self.push(&pair[..equals], &pair[equals + 1..]);
        }
        Some(())
    }

    pub fn push(&mut self, key: impl Into<Vec<u8>>, value: impl Into<Vec<u8>>) {
        self.0.push((key.into(), value.into()));
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&[u8], &[u8])> {
        self.0.iter().map(|(key, value)| (&key[..], &value[..]))
    }

    /// An empty value takes back an earlier one.
    pub fn get(&self, wanted: &str) -> Option<&[u8]> {
        let (_, value) = self.iter().rfind(|(key, _)| *key == wanted.as_bytes())?;
        (!value.is_empty()).then_some(value)
    }

    pub fn number<T: FromStr>(&self, key: &str) -> Result<Option<T>, Fault> {
        self.get(key).map(number).transpose()
    }

    pub fn time(&self, key: &str) -> Result<Option<FileTime>, Fault> {
        self.get(key).map(parse_time).transpose()
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut text = Vec::new();
        for (key, value) in self.iter() {
            let rest = b" =\n".len() + key.len() + value.len();
            // The length counts its own digits, which may give it one more.
            let guess = rest + rest.to_string().len();
            let length = rest + guess.to_string().len();
            text.extend([length.to_string().as_bytes(), b" ", key, b"=", value, b"\n"].concat());
        }
        text
    }
}

pub fn number<T: FromStr>(text: &[u8]) -> Result<T, Fault> {
    let parsed = str::from_utf8(text)
        .ok()
        .and_then(|text| text.trim().parse().ok());
    parsed.ok_or(Fault::Malformed("a number"))
}

fn parse_time(text: &[u8]) -> Result<FileTime, Fault> {
    let mut parts = text.splitn(2, |&byte| byte == b'.');
    let seconds: i64 = number(parts.next().unwrap_or_default())?;
    let mut fraction = parts.next().unwrap_or_default().to_vec();
    fraction.resize(FRACTION_DIGITS, b'0');
    let nanoseconds: u32 = number(&fraction)?;
    // The sign covers the fraction too.
    if text.starts_with(b"-") && nanoseconds > 0 {
        let rest = NANOSECONDS - nanoseconds;
        return Ok(file_time(seconds.saturating_sub(1), rest.into()));
    }
    Ok(file_time(seconds, nanoseconds.into()))
}

pub fn spell_time(time: FileTime) -> String {
    let seconds = time.seconds.0;
    match time.nanoseconds.min(NANOSECONDS - 1) {
        0 => seconds.to_string(),
        nanoseconds if seconds < 0 => {
            format!("-{}.{:09}", -(seconds + 1), NANOSECONDS - nanoseconds)
        }
        nanoseconds => format!("{seconds}.{nanoseconds:09}"),
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("it is no tar archive")]
    NoArchive,
    #[error("it is cut off")]
    CutOff,
    #[error(
        "it has no end mark, so members may be cut off (if none are, append 1024 zero bytes to the plain archive)"
    )]
    NoEndMark,
    /// With the part that is.
    #[error("{0} is malformed")]
    Malformed(&'static str),
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl From<Fault> for ReadError {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Io(error) => error.into(),
            other => damaged("tar", other).into(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_of_any_length_read_back() {
        for length in 1..120 {
            let value = vec![b'\n'; length];
            let mut written = Records::default();
            written.push("key", value.clone());
            written.push("size", "7");
            let mut read = Records::default();
            read.read(&written.to_bytes()).unwrap();
            assert_eq!(read.get("key"), Some(&value[..]));
            assert_eq!(read.number("size").unwrap(), Some(7));
        }
    }

    #[test]
    fn malformed_records_are_refused() {
        for text in ["9 a=b\n", "6 a=bc", "5 ab\n", "0 a=b\n", "x a=b\n", "6"] {
            assert!(Records::default().read(text.as_bytes()).is_err(), "{text}");
        }
    }

    #[test]
    fn times_before_1970_keep_their_fractions() {
        for (text, time) in [
            ("-0.250000000", file_time(-1, 750_000_000)),
            ("-2", file_time(-2, 0)),
            ("3.000000010", file_time(3, 10)),
        ] {
            assert_eq!(parse_time(text.as_bytes()).unwrap(), time);
            assert_eq!(spell_time(time), text);
        }
    }
}
