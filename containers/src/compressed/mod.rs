//! Unpacks gzip, bzip2, xz, zstd and lz4.

mod codec;
mod lz4;
mod members;
mod packed;
mod xz;

use fsaudit_base::budget::Budget;
use fsaudit_formats::Device;
use fsaudit_formats::region::Flaw;

pub(super) use codec::Codec;
pub(super) use members::Members;

use super::streams::buffer;
use crate::error::Error;

pub(super) fn unpack(
    device: &dyn Device,
    codec: Codec,
    limit: u64,
    budget: &Budget,
    flaws: &mut Vec<Flaw>,
) -> Result<Box<dyn Device>, Error> {
    let mut members = Members::new(device, codec);
    let unpacked = buffer(&mut members, limit, budget)?;
    let bytes = members.trailing_data()?;
    if bytes > 0 {
        flaws.push(Flaw::Trailer { bytes });
    }
    Ok(unpacked)
}
