//! Formats what cannot be replaced by a rename. Unlike every other write, this is not all or
//! nothing.

use fsaudit_base::ByteNo;
use fsaudit_base::host::write_exactly;
use fsaudit_editor::error::{BadOptions, Result};
use fsaudit_editor::plan::Plan;
use fsaudit_editor::warning::Listener;
use fsaudit_formats::{Device, Run, RunSet};

use super::lock::LockedImage;
use super::log;
use super::pieces::{each_nonzero_piece, write_pieces};
use crate::address::Address;

/// The signatures that blkid knows lie within so much of a volume's start. The last is the second
/// header of LUKS2, at up to 4 MiB.
const SIGNED_HEAD: u64 = (4 << 20) + 4096;
/// The others lie within so much of its end: those of RAIDs, ZFS and a backup GPT.
const SIGNED_TAIL: u64 = 2 << 20;

pub(crate) fn format_in_place(address: &Address, plan: &Plan, listener: &Listener) -> Result<()> {
    let image = LockedImage::lock(&address.file)?;
    if address.is_part() {
        // A pending edit may be of another partition.
        image.recover(listener)?;
    }
    let volume = image.volume(address)?;
    let size = volume.device.size();
    if size < plan.overlay.size() {
        let needed = plan.overlay.size();
        return Err(BadOptions::DeviceTooSmall { size, needed }.into());
    }
    // To format a member of a RAID takes it out of its array, but to format a part of one does not.
    volume.require_no_mirror(size)?;
    let stale = plan
        .blank_bytes()
        .union(&stale_signatures(&volume.device, plan)?);
    image.device.require_no_failure()?;
    log::discard(&image.path)?;
    for bytes in stale.runs() {
        each_nonzero_piece(
            &volume.device,
            bytes.start()..bytes.end(),
            |offset, piece| {
                piece.fill(0);
                write_exactly(&image.file, volume.start + offset, piece)
            },
        )?;
    }
    write_pieces(plan, &image.file, volume.start)?;
    Ok(image.file.sync_all()?)
}

/// Where the signatures of a volume's earlier content may lie. What follows a smaller file system
/// may be meant to stay, so only a RAID's superblock goes from there.
fn stale_signatures(volume: &dyn Device, plan: &Plan) -> Result<RunSet<ByteNo>> {
    let size = volume.size();
    let ends = [
        Run::between(0, SIGNED_HEAD),
        Run::between(size.saturating_sub(SIGNED_TAIL), size),
    ];
    let own = ends.map(|end| end.clip(Run::between(0, plan.overlay.size())));
    let of_raid = fsaudit_containers::signature::raid_superblocks(volume)?;
    let of_raid = of_raid
        .into_iter()
        .map(|bytes| Run::between(bytes.start, bytes.end));
    Ok(own.into_iter().chain(of_raid).collect())
}
