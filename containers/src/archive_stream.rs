//! What a reader of tar archives needs: any file or stream, with its compression taken off.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use fsaudit_base::convert::Convert;
use fsaudit_base::spool;
use fsaudit_formats::{Device, FileDevice, Limit};

use super::compressed::{Codec, Members};
use super::unwrap::UNPACK_LIMIT;
use crate::host;

/// `-` is standard input. A stream is read to its end, whatever it holds.
pub fn open_file_or_stdin(path: &Path) -> io::Result<Box<dyn Device>> {
    let mut file = if path == Path::new("-") {
        host::stdin()?
    } else {
        File::open(path)?
    };
    if host::is_readable_in_place(&mut file)? {
        return Ok(Box::new(FileDevice::new(file)?));
    }
    keep(host::stream_reader(file))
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

/// What `device` holds, and how many bytes of data follow its compressed stream.
pub fn decompress(device: Box<dyn Device>) -> io::Result<(Box<dyn Device>, u64)> {
    let Some(codec) = Codec::of(&*device)? else {
        return Ok((device, 0));
    };
    let mut members = Members::new(&*device, codec);
    let unpacked = keep(&mut members)?;
    Ok((unpacked, members.trailing_data()?))
}

fn keep(stream: impl Read) -> io::Result<Box<dyn Device>> {
    // One byte more shows that the stream goes on.
    let device = spool(stream, |_| UNPACK_LIMIT + 1)?;
    if device.size() > UNPACK_LIMIT {
        return Err(Limit::Unpacked {
            bytes: UNPACK_LIMIT,
        }
        .into());
    }
    Ok(device)
}
