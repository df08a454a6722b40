//! MBR and GPT partition tables, with sectors of any usual size.

mod gpt;
mod mbr;
mod resize;
mod table;

use std::io;

use fsaudit_formats::region::TableFlaw;
use fsaudit_formats::{Device, SectorSize};

pub use resize::{Room, Sectors};
pub use table::{Partition, PartitionEntry, PartitionTable, Purpose};

/// The partitions of a disk; none if it has no partition table.
pub fn partitions(disk: &dyn Device) -> io::Result<Vec<Partition>> {
    Ok(read_table(disk, None)?.partitions())
}

/// Whether a disk that starts with `head` can have partitions.
pub(crate) fn may_have_table(head: &dyn Device) -> io::Result<bool> {
    Ok(mbr::Primary::read(head)?.is_some() || gpt::has_signature(head)?)
}

/// An MBR is read with the `stated` size of sectors, or else with that of the device.
pub fn read_table(disk: &dyn Device, stated: Option<SectorSize>) -> io::Result<PartitionTable> {
    match mbr::Primary::read(disk)? {
        Some(primary) if primary.is_protective() => gpt::read(disk),
        Some(primary) if !primary.is_empty() => match stated.or_else(|| disk.sector_size()) {
            Some(size) => primary.table(disk, size.bytes()),
            None => mbr::read_mbr(disk, &primary),
        },
        // Formatting a whole disk may well leave the header of an old table in place.
        _ if gpt::has_signature(disk)? && !mbr::starts_as_known(disk)? => {
            let mut table = gpt::read(disk)?;
            table.flaws.push(TableFlaw::NoProtectiveMbr);
            Ok(table)
        }
        _ => Ok(PartitionTable::default()),
    }
}

/// A backup GPT that is left from before the start of the disk became `table`.
pub fn lingering_table(
    disk: &dyn Device,
    table: &PartitionTable,
) -> io::Result<Option<PartitionTable>> {
    if table.name == gpt::NAME {
        return Ok(None);
    }
    // A table that was converted from GPT to MBR has lost nothing.
    let starts: Vec<_> = table.partitions().iter().map(|it| it.start).collect();
    let is_lost = |partition: &Partition| !starts.contains(&partition.start);
    let is_other = |backup: &PartitionTable| {
        let lost_end = backup.end() > table.end();
        backup.partitions().iter().any(is_lost) || lost_end
    };
    Ok(gpt::read_backup(disk)?.filter(is_other))
}
