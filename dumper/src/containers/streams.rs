//! Makes a stream readable at any position, and keeps as much of it as its start shows to be worth
//! keeping.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use fsaudit_formats::region::Content;
use fsaudit_formats::text::CsvDump;
use fsaudit_formats::{Budget, Convert, Device, FileDevice, Limit, Quota, ReadError, spool};

use super::compressed::{Codec, Members};
use super::evidence::split;
use super::signature::starts_as_image;
use super::tar::{RECORD, has_right_checksum};
use super::wrapper::{is_tar, is_wrapped};
use super::{host, lvm, partitions, signature};
use crate::Result;

/// Content that starts as nothing known can only be an image whose start is ruined. It is taken
/// far enough for most of those, and not so far that a stream of nothing but zeros holds up a run.
const UNKNOWN_CONTENT_LIMIT: u64 = 512 << 20;

/// A dump that goes on for so long without a line end may have no end at all.
const UNBROKEN_TEXT_LIMIT: usize = 8 << 20;

/// What a stream starts as.
#[derive(Clone, Copy)]
enum StreamStart {
    /// An image, a disk, an archive or a wrapper.
    Binary,
    Dump,
    Foreign(&'static str),
    Opaque(&'static str),
    Unknown,
}

impl StreamStart {
    fn of(head: &dyn Device) -> Result<Self> {
        let is_known = starts_as_image(head)? || is_wrapped(head)? || lvm::has_label(head)?;
        // What follows a boot sector, even that of a FAT file system, may be partitions.
        if is_known || is_tar(head)? || partitions::may_have_table(head)? {
            return Ok(Self::Binary);
        }
        Ok(match signature::identify(head)? {
            Some(Content::Foreign(format)) => Self::Foreign(format),
            Some(Content::Opaque(format)) => Self::Opaque(format),
            _ if CsvDump::recognises(head)? => Self::Dump,
            _ => Self::Unknown,
        })
    }

    /// How many bytes are worth keeping.
    fn allowance(self, budget: &Budget) -> u64 {
        match self {
            Self::Binary => u64::MAX,
            Self::Dump => budget.largest_dump(),
            Self::Foreign(_) | Self::Opaque(_) => 0,
            Self::Unknown => UNKNOWN_CONTENT_LIMIT,
        }
    }
}

/// Whether what starts with `head` is anything known. A compressed file is judged by what it holds,
/// or is worth opening if `head` is too short to tell.
pub fn is_worth_opening(head: &dyn Device) -> Result<bool> {
    let Ok(head) = peek(head, signature::HEAD_BYTES) else {
        return Ok(true);
    };
    Ok(!matches!(StreamStart::of(&head)?, StreamStart::Unknown))
}

/// Makes `stream` readable at any position. With `starts_anyhow`, its start says nothing about it.
pub(crate) fn buffer(
    stream: impl Read,
    quota: &mut Quota,
    budget: &Budget,
    starts_anyhow: bool,
) -> Result<Box<dyn Device>> {
    // A stream that is short enough to stay in memory is kept, whatever it is.
    let start = Cell::new(StreamStart::Binary);
    let stream = LineLimited {
        stream,
        start: &start,
        unbroken: 0,
    };
    let device = spool(stream, quota, |head| {
        if !starts_anyhow {
            start.set(StreamStart::of(head).unwrap_or(StreamStart::Unknown));
        }
        // One byte more shows that the stream goes on.
        start.get().allowance(budget).saturating_add(1)
    })?;
    let start = start.get();
    let bytes = start.allowance(budget);
    if device.size() <= bytes {
        return Ok(device);
    }
    Err(match start {
        StreamStart::Foreign(format) => ReadError::Unrecognised {
            looks_like: Some(format),
        },
        StreamStart::Opaque(format) => ReadError::Opaque(format),
        StreamStart::Dump => Limit::Metadata { bytes }.into(),
        _ => Limit::UnknownContent { bytes }.into(),
    })
}

/// Fails once a stream that starts as a dump has gone on too long without a line end.
struct LineLimited<'a, R> {
    stream: R,
    start: &'a Cell<StreamStart>,
    unbroken: usize,
}

impl<R: Read> Read for LineLimited<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.stream.read(buffer)?;
        if let StreamStart::Dump = self.start.get() {
            let mut from_the_end = buffer[..length].iter().rev();
            let after_break = from_the_end.position(|byte| matches!(byte, b'\n' | b'\r' | 0));
            self.unbroken = after_break.unwrap_or(self.unbroken + length);
        }
        match self.unbroken > UNBROKEN_TEXT_LIMIT {
            true => Err(Limit::LineLength.into()),
            false => Ok(length),
        }
    }
}

/// `-` is standard input, and the first segment of a split file stands for all. A stream is read to
/// its end, unless its data passes `limit`. Without `starts_anyhow`, a long stream must also start
/// as something known.
pub fn open_file_or_stdin(
    path: &Path,
    limit: Option<u64>,
    starts_anyhow: bool,
) -> Result<Box<dyn Device>> {
    let mut file = if path == Path::new("-") {
        host::stdin()?
    } else if let Some(joined) = split::open(path)? {
        return Ok(joined);
    } else {
        File::open(path)?
    };
    if host::is_readable_in_place(&mut file)? {
        return Ok(Box::new(FileDevice::new(file)?));
    }
    let mut quota = Quota::for_pipe(limit);
    let stream = host::stream_reader(file);
    buffer(stream, &mut quota, &Budget::default(), starts_anyhow)
}

/// The first bytes of what `device` holds.
pub fn peek(device: &dyn Device, length: usize) -> io::Result<Vec<u8>> {
    let Some(codec) = Codec::of(device)? else {
        return device.read_up_to(0, length);
    };
    let mut head = Vec::new();
    let members = Members::new(device, codec);
    members.take(length.to_u64()).read_to_end(&mut head)?;
    Ok(head)
}

/// What `device` holds, and how many bytes of data follow its compressed stream. Only what starts
/// as a tar archive is unpacked to its end.
pub fn decompress(
    device: Box<dyn Device>,
    limit: Option<u64>,
) -> io::Result<(Box<dyn Device>, u64)> {
    let Some(codec) = Codec::of(&*device)? else {
        return Ok((device, 0));
    };
    let mut members = Members::new(&*device, codec);
    let mut quota = Quota::for_packed(device.size(), limit);
    let unpacked = spool(&mut members, &mut quota, |head| {
        let record = head.read_up_to(0, RECORD.to_usize()).unwrap_or_default();
        let is_archive = has_right_checksum(&record);
        if is_archive { u64::MAX } else { 0 }
    })?;
    Ok((unpacked, members.trailing_data()?))
}
