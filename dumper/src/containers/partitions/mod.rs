//! MBR and GPT partition tables, with sectors of any usual size.

mod gpt;
mod mbr;
mod table;

use std::io;

use fsaudit_formats::Device;
use fsaudit_formats::region::TableFlaw;

pub use table::Partition;
pub(crate) use table::{Entry, Purpose, Table};

use super::{Window, lvm};
use crate::image::starts_as_image;
use crate::signature;
use table::SECTOR_SIZES;

/// The partitions of a disk; none if it has no partition table.
pub fn partitions(disk: &dyn Device) -> io::Result<Vec<Partition>> {
    let entries = read_table(disk)?.entries.into_iter();
    let holding_data = entries.filter(|entry| entry.purpose != Purpose::Extended);
    Ok(holding_data.map(|entry| entry.partition).collect())
}

/// Whether a disk that starts with `head` can have partitions.
pub(super) fn may_have_table(head: &dyn Device) -> io::Result<bool> {
    Ok(mbr::Primary::read(head)?.is_some() || gpt::has_signature(head)?)
}

pub(crate) fn read_table(disk: &dyn Device) -> io::Result<Table> {
    match mbr::Primary::read(disk)? {
        Some(primary) if primary.is_protective() => gpt::read(disk),
        Some(primary) if !primary.is_empty() => read_mbr(disk, &primary),
        // Formatting a whole disk may well leave the header of an old table in place.
        _ if gpt::has_signature(disk)? && !starts_as_known(disk)? => {
            let mut table = gpt::read(disk)?;
            table.flaws.push(TableFlaw::NoProtectiveMbr);
            Ok(table)
        }
        _ => Ok(Table::default()),
    }
}

/// An MBR does not say how large its sectors are. The size is that with which the most partitions
/// start with something known, and 512 if that does not tell.
fn read_mbr(disk: &dyn Device, primary: &mbr::Primary) -> io::Result<Table> {
    let mut best = Table::default();
    let mut best_score = None;
    for sector_size in SECTOR_SIZES {
        let table = primary.table(disk, sector_size)?;
        let mut score = 0;
        for entry in &table.entries {
            let Partition { start, size, .. } = entry.partition;
            let content = Window::new(disk, start, size);
            let is_known = match entry.purpose {
                Purpose::Extended => mbr::starts_with_record(&content)?,
                _ => starts_as_known(&content)?,
            };
            score += usize::from(is_known);
        }
        let is_perfect = score == table.entries.len();
        if Some(score) > best_score {
            best = table;
            best_score = Some(score);
        }
        if is_perfect {
            break;
        }
    }
    Ok(best)
}

fn starts_as_known(device: &dyn Device) -> io::Result<bool> {
    Ok(starts_as_image(device)?
        || lvm::has_label(device)?
        || signature::identify(device)?.is_some())
}
