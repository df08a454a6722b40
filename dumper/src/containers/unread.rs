//! Devices with ranges whose bytes are unknown, and the map files of GNU ddrescue that list such
//! ranges. Unknown bytes read as zeros, and count as omitted.
//!
//! A map file has a line of state, and then a position, a size and a status for each
//! range.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::ops::Range;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use fsaudit_formats::host::{is_medium_error, with_path};
use fsaudit_formats::{ByteNo, Convert, Device, Run, RunSet, SectorSize, overlap, require_within};

fn with_omitted(device: &dyn Device, unread: &RunSet<ByteNo>) -> Vec<Range<u64>> {
    let omitted = device.omitted_bytes().into_iter();
    let all = unread.with_each(omitted.map(|bytes| Run::between(bytes.start, bytes.end)));
    let within = all.within(Run::between(0, device.size()));
    within.map(|run| run.start()..run.end()).collect()
}

/// A device of which some ranges are known to be missing.
pub struct Unread<D> {
    device: D,
    unread: RunSet<ByteNo>,
}

impl<D: Device> Unread<D> {
    pub fn new(device: D, unread: impl IntoIterator<Item = Range<u64>>) -> Self {
        let runs = unread.into_iter().map(|it| Run::between(it.start, it.end));
        let unread = runs.collect();
        Self { device, unread }
    }
}

impl<D: Device> Device for Unread<D> {
    fn size(&self) -> u64 {
        self.device.size()
    }

    fn stored_bytes(&self) -> u64 {
        self.device.stored_bytes()
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        self.device.is_hole(bytes)
    }

    fn sector_size(&self) -> Option<SectorSize> {
        self.device.sector_size()
    }

    fn omitted_bytes(&self) -> Vec<Range<u64>> {
        with_omitted(&self.device, &self.unread)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let wanted = Run::new(ByteNo(offset), buffer.len().to_u64());
        require_within(self.size(), offset, buffer)?;
        buffer.fill(0);
        for known in self.unread.gaps(wanted) {
            let (part, _) = overlap(buffer, offset, known.start()..known.end());
            self.device.read_at(known.start(), part)?;
        }
        Ok(())
    }
}

/// A failing medium. A sector that cannot be read is remembered, and is not tried on its own again.
pub struct Forgiving<D> {
    device: D,
    bad: Mutex<RunSet<ByteNo>>,
}

impl<D: Device> Forgiving<D> {
    pub fn new(device: D) -> Self {
        let bad = Mutex::default();
        Self { device, bad }
    }

    fn bad(&self) -> MutexGuard<'_, RunSet<ByteNo>> {
        self.bad.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn read_by_sectors(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let size = self.sector_size().unwrap_or(SectorSize::USUAL).bytes();
        let end = offset + buffer.len().to_u64();
        for sector in Run::between(offset - offset % size, end.next_multiple_of(size)).pieces(size)
        {
            let (part, _) = overlap(buffer, offset, sector.start()..sector.end());
            if !self.bad().overlaps(sector) {
                match self.device.read_at(sector.start().max(offset), part) {
                    Err(error) if is_medium_error(&error) => {}
                    outcome => {
                        outcome?;
                        continue;
                    }
                }
            }
            part.fill(0);
            let mut bad = self.bad();
            *bad = bad.union(&sector.into());
        }
        Ok(())
    }
}

impl<D: Device> Device for Forgiving<D> {
    fn size(&self) -> u64 {
        self.device.size()
    }

    fn stored_bytes(&self) -> u64 {
        self.device.stored_bytes()
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        self.device.is_hole(bytes)
    }

    fn sector_size(&self) -> Option<SectorSize> {
        self.device.sector_size()
    }

    fn omitted_bytes(&self) -> Vec<Range<u64>> {
        with_omitted(&self.device, &self.bad())
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        match self.device.read_at(offset, buffer) {
            Err(error) if is_medium_error(&error) => self.read_by_sectors(offset, buffer),
            outcome => outcome,
        }
    }
}

const FINISHED: &str = "+";
/// Not tried, not trimmed, not scraped, and bad.
const UNFINISHED: [&str; 4] = ["?", "*", "/", "-"];
/// Millions of ranges.
const LARGEST_MAP: u64 = 256 << 20;

/// All that the map does not list as read, and all that it also lists as not read.
pub fn unread_in_map(path: &Path) -> io::Result<Vec<Range<u64>>> {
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
        let why = format_args!("line {number} is no position, size and status");
        let wrong = || malformed(why);
        let value = |text| integer(text).ok_or_else(wrong);
        let run = |position, size| io::Result::Ok(Run::new(ByteNo(value(position)?), value(size)?));
        match fields[..] {
            [] => continue,
            [position, size, FINISHED] => finished.push(run(position, size)?),
            [position, size, status] if UNFINISHED.contains(&status) => {
                unfinished.push(run(position, size)?);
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

/// An integer as C writes it.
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

    /// Ones, but for a second sector that cannot be read.
    struct Failing;

    impl Device for Failing {
        fn size(&self) -> u64 {
            2048
        }

        fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
            buffer.fill(1);
            match offset < 1024 && offset + buffer.len().to_u64() > 512 {
                true => Err(rustix::io::Errno::IO.into()),
                false => Ok(()),
            }
        }
    }

    #[test]
    fn a_bad_sector_costs_only_itself() {
        let bad = 512..1024;
        let devices: [&dyn Device; 2] = [
            &Forgiving::new(Failing),
            &Unread::new(Failing, [bad.clone()]),
        ];
        for device in devices {
            let expected = [vec![1; 412], vec![0; 512], vec![1; 76]].concat();
            assert_eq!(device.read_up_to(100, 1000).unwrap(), expected);
            assert_eq!(device.omitted_bytes(), std::slice::from_ref(&bad));
        }
    }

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
