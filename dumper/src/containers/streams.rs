//! Keeps as much of a stream as its start shows to be worth keeping.

use std::io::Read;

use fsaudit_formats::rows::ReadError;
use fsaudit_formats::text::CsvDump;
use fsaudit_formats::{Device, spool};

use super::ration::{Ration, exceeded};
use super::{is_wrapped, partitions};
use crate::{Image, signature};

/// Content that starts as nothing known can only be an image whose start is ruined. It is taken far
/// enough for most of those, and not so far that a stream of nothing but zeros holds up a run.
const UNKNOWN_CONTENT_LIMIT: u64 = 512 << 20;

#[derive(Clone, Copy)]
enum Content {
    /// An image, a disk or a wrapper.
    Binary,
    Dump,
    Foreign(&'static str),
    Unknown,
}

impl Content {
    fn of(head: &Vec<u8>) -> Result<Self, ReadError> {
        Ok(match signature::identify(head)? {
            _ if Image::recognises(head)? || partitions::has_table(head) => Self::Binary,
            Some(format) => Self::Foreign(format),
            None if is_wrapped(head)? => Self::Binary,
            None if CsvDump::recognises(head)? => Self::Dump,
            None => Self::Unknown,
        })
    }
}

/// Makes a stream of at most `limit` bytes readable at any position.
pub fn buffer(stream: impl Read, limit: u64) -> Result<Box<dyn Device>, ReadError> {
    buffer_within(stream, limit, Ration::UNLIMITED)
}

pub(super) fn buffer_within(
    stream: impl Read,
    limit: u64,
    ration: Ration,
) -> Result<Box<dyn Device>, ReadError> {
    let allowed = |content| match content {
        Content::Binary => limit,
        Content::Dump => limit.min(ration.largest_dump()),
        Content::Foreign(_) => 0,
        Content::Unknown => limit.min(UNKNOWN_CONTENT_LIMIT),
    };
    let mut content = Content::Binary;
    let device = spool(stream, |head| {
        content = Content::of(head).unwrap_or(Content::Unknown);
        allowed(content).saturating_add(1)
    })?;
    let mebibytes = allowed(content) as f64 / f64::from(1 << 20);
    Err(match content {
        _ if device.size() <= allowed(content) => return Ok(device),
        Content::Foreign(format) => ReadError::Unrecognised {
            looks_like: Some(format),
        },
        _ if allowed(content) == limit => ReadError::Unsupported(format!(
            "it unpacks past the limit of {mebibytes} MiB; raise that with --unpack-limit"
        )),
        Content::Dump => exceeded(ration.largest_dump()).into(),
        _ => ReadError::Unsupported(format!(
            "it starts as no image or dump, and passes the limit of {mebibytes} MiB for such content; unpack it to a file"
        )),
    })
}
