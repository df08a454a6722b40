//! What a reader of tar archives needs: any file or stream, with its compression taken off.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use fsaudit_base::budget::Budget;
use fsaudit_base::convert::Convert;
use fsaudit_base::{Quota, spool};
use fsaudit_formats::{Device, FileDevice, ReadError};

use crate::compressed::{Codec, Members};
use crate::evidence::split;
use crate::host;
use crate::streams::buffer;
use crate::tar::RECORD;
use crate::tar::member::has_right_checksum;

/// `-` is standard input, and the first segment of a split file stands for all. A stream is read to
/// its end, unless its data passes `limit`. Without `starts_anyhow`, a long stream must also start
/// as something known.
pub fn open_file_or_stdin(
    path: &Path,
    limit: Option<u64>,
    starts_anyhow: bool,
) -> Result<Box<dyn Device>, ReadError> {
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
    buffer(
        host::stream_reader(file),
        &mut quota,
        &Budget::default(),
        starts_anyhow,
    )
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
        if has_right_checksum(&record) {
            u64::MAX
        } else {
            0
        }
    })?;
    Ok((unpacked, members.trailing_data()?))
}
