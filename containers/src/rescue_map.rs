//! The map file of GNU ddrescue: a line of state, and then a position, a size and a status for each
//! range.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::ops::Range;
use std::path::Path;

use fsaudit_base::ByteNo;
use fsaudit_base::host::with_path;
use fsaudit_formats::{Run, RunSet};

const FINISHED: &str = "+";
/// Not tried, not trimmed, not scraped, and bad.
const UNFINISHED: [&str; 4] = ["?", "*", "/", "-"];
/// Millions of ranges.
const LARGEST_MAP: u64 = 256 << 20;

/// All that the map does not list as read, and all that it also lists as not read.
pub fn unread(path: &Path) -> io::Result<Vec<Range<u64>>> {
    let read = || parse(BufReader::new(File::open(path)?.take(LARGEST_MAP)));
    read().map_err(with_path(path))
}

fn parse(text: impl BufRead) -> io::Result<Vec<Range<u64>>> {
    let mut finished: Vec<Run<ByteNo>> = Vec::new();
    let mut unfinished = Vec::new();
    let mut lines = 0;
    for (number, line) in (1..).zip(text.split(b'\n')) {
        let line = line?;
        let line = String::from_utf8_lossy(&line);
        let before_comment = line.split('#').next().unwrap_or_default();
        let fields: Vec<_> = before_comment.split_whitespace().collect();
        let wrong = || {
            malformed(format_args!(
                "line {number} is no position, size and status"
            ))
        };
        let value = |text| integer(text).ok_or_else(wrong);
        match fields[..] {
            [] => continue,
            [position, size, FINISHED] => {
                finished.push(Run::new(ByteNo(value(position)?), value(size)?))
            }
            [position, size, status] if UNFINISHED.contains(&status) => {
                unfinished.push(Run::new(ByteNo(value(position)?), value(size)?));
            }
            [position, _, ..] if lines == 0 => _ = value(position)?,
            _ => return Err(wrong()),
        }
        lines += 1;
    }
    if lines < 2 {
        return Err(malformed("it lists no range"));
    }
    let finished = RunSet::from_vec(finished).minus(&RunSet::from_vec(unfinished));
    let gaps = finished.gaps(Run::between(0, u64::MAX));
    Ok(gaps.map(|gap| gap.start()..gap.end()).collect())
}

fn malformed(why: impl std::fmt::Display) -> io::Error {
    let message = format!("it is no map of ddrescue: {why}");
    io::Error::new(io::ErrorKind::InvalidData, message)
}

/// As C writes them.
fn integer(text: &str) -> Option<u64> {
    match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        Some(digits) => u64::from_str_radix(digits, 16).ok(),
        None if text.starts_with('0') => u64::from_str_radix(text, 8).ok(),
        None => text.parse().ok(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whatever_is_not_finished_is_unread() {
        let map = b"# Mapfile\r\n0x0 ? 1\r\n0 0x200 +\n512 01000 - # bad\n0x400 0x400 +\n";
        assert_eq!(parse(&map[..]).unwrap(), [512..1024, 2048..u64::MAX]);
    }

    #[test]
    fn bytes_that_are_listed_both_ways_are_unread() {
        for map in [
            "0 + 1\n0 2048 +\n512 512 -\n",
            "0 + 1\n512 512 ?\n0 2048 +\n",
        ] {
            assert_eq!(parse(map.as_bytes()).unwrap(), [512..1024, 2048..u64::MAX]);
        }
    }

    #[test]
    fn a_wrong_line_is_named() {
        let error = parse(&b"0 + 1\n0 512 +\n512 many -\n"[..]).unwrap_err();
        assert!(error.to_string().contains("line 3"), "{error}");
        assert!(parse(&b"# only words\n"[..]).is_err());
    }
}
