//! Gives a partition another size in its table. Only sizes, ends and checksums change.

use std::collections::BTreeMap;
use std::io;

use fsaudit_formats::recovery_log::SECTOR;
use fsaudit_formats::{ByteNo, Convert, Device, Resized, Run, load, overlap, store};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::gpt::{PRIMARY_LBA, RawHeader};
use super::mbr::GPT_PROTECTIVE;
use super::table::{PartitionEntry, PartitionTable, Purpose};
use super::{gpt, mbr};

/// New bytes for a disk, in pieces of 512, by their offsets.
pub type Sectors = BTreeMap<u64, Vec<u8>>;

/// How far a partition can reach.
pub struct Room {
    /// The byte at which something else starts.
    pub end: u64,
    /// The name of what starts at `end`, with its article.
    pub obstacle: String,
}

/// A disk on which `entry` is to end before the byte `end`, with the sectors changed so far.
struct ResizedDisk<'a> {
    table: &'a PartitionTable,
    entry: &'a PartitionEntry,
    end: u64,
    is_last: bool,
    disk: Resized<&'a dyn Device>,
    sectors: Sectors,
}

impl Device for ResizedDisk<'_> {
    fn size(&self) -> u64 {
        self.disk.size
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.disk.read_at(offset, buffer)?;
        let touched = offset.saturating_sub(SECTOR.to_u64() - 1)..offset + buffer.len().to_u64();
        for (&start, sector) in self.sectors.range(touched) {
            let (part, skipped) = overlap(buffer, offset, start..start + SECTOR.to_u64());
            part.copy_from_slice(&sector[skipped.to_usize()..][..part.len()]);
        }
        Ok(())
    }
}

impl PartitionTable {
    fn sector(&self) -> u64 {
        self.sector_size
            .map_or(SECTOR.to_u64(), |size| size.bytes())
    }

    /// How many bytes the end of the disk keeps for a backup of the table.
    fn backup_size(&self) -> u64 {
        let entries = self.bytes.last().filter(|_| self.name == gpt::NAME);
        entries.map_or(0, |it| {
            it.len().next_multiple_of(self.sector()) + self.sector()
        })
    }

    /// The byte after a partition of at least `size` bytes, and the size of a disk that ends with it.
    pub fn ends_for(&self, entry: &PartitionEntry, size: u64) -> (u64, u64) {
        let end = (entry.partition.start).saturating_add(size.next_multiple_of(self.sector()));
        (end, end.saturating_add(self.backup_size()))
    }

    /// The first byte of what follows `entry`, and what that is.
    fn next_after(&self, entry: &PartitionEntry) -> Option<(u64, String)> {
        let others = self.entries.iter().map(|other| {
            let name = format!("partition {}", other.partition.number);
            (other.partition.start, name)
        });
        let records = self.sectors().filter(|_| self.name != gpt::NAME);
        let records =
            records.map(|it| (it.start(), "the record of a logical partition".to_owned()));
        (others
            .chain(records)
            .filter(|it| it.0 > entry.partition.start))
        .min()
    }

    /// Whether nothing follows `entry` but the end of the disk.
    pub fn is_last(&self, entry: &PartitionEntry) -> bool {
        self.next_after(entry).is_none()
    }

    /// The room of `entry` on a disk of `size` bytes, or on one that can have any.
    pub fn room_of(&self, entry: &PartitionEntry, size: Option<u64>) -> Room {
        let (next, is_gpt) = (self.next_after(entry), self.name == gpt::NAME);
        let usable =
            size.map(|size| (size - size % self.sector()).saturating_sub(self.backup_size()));
        let of_disk = usable.map(|end| (end, "the end of the disk".to_owned()));
        // A logical partition takes its extended one along, which starts earlier.
        let first = self.extended_of(entry).unwrap_or(entry).partition.start;
        let countable = first + u64::from(u32::MAX) * self.sector();
        let of_mbr = (!is_gpt).then(|| (countable, "the most that an MBR can count".to_owned()));
        let nearest = [next, of_disk, of_mbr].into_iter().flatten().min();
        let (end, obstacle) = nearest.unwrap_or((u64::MAX, String::new()));
        Room { end, obstacle }
    }

    fn extended_of(&self, entry: &PartitionEntry) -> Option<&PartitionEntry> {
        let mut all = self
            .entries
            .iter()
            .filter(|it| it.purpose == Purpose::Extended);
        all.find(|it| (it.partition.start..it.partition.end()).contains(&entry.place))
    }

    /// The sectors that make `entry` end before the byte `end`, on a disk that is to have `size`
    /// bytes. A backup that moves leaves zeros behind. The new table is read back before it is given.
    pub fn resized(
        &self,
        disk: &dyn Device,
        entry: &PartitionEntry,
        end: u64,
        size: u64,
    ) -> io::Result<Sectors> {
        let mut draft = ResizedDisk {
            table: self,
            entry,
            end,
            is_last: self.is_last(entry),
            disk: Resized { device: disk, size },
            sectors: Sectors::new(),
        };
        match self.name == gpt::NAME {
            true => draft.resize_in_gpt()?,
            false => draft.resize_in_mbr()?,
        }
        let new = super::read_table(&draft, self.sector_size)?;
        let is_as_wanted = |(old, new): (&PartitionEntry, &PartitionEntry)| {
            let is_resized = old.place == entry.place;
            let wanted = if is_resized { end } else { old.partition.end() };
            (old.partition.start, &old.description, &old.identifier)
                == (new.partition.start, &new.description, &new.identifier)
                && (new.partition.end() == wanted || old.purpose == Purpose::Extended)
        };
        let is_whole = new.flaws.is_empty() && new.entries.len() == self.entries.len();
        if !is_whole || !self.entries.iter().zip(&new.entries).all(is_as_wanted) {
            let why = "the new partition table would be wrong, so nothing was written; please report this";
            return Err(io::Error::other(why));
        }
        let (disk, mut sectors) = (draft.disk, draft.sectors);
        sectors.retain(|&offset, new| {
            let fits = offset + SECTOR.to_u64() <= size;
            fits && disk.read_up_to(offset, SECTOR).is_ok_and(|old| old != *new)
        });
        Ok(sectors)
    }

    /// The bytes that hold the table, in whole sectors.
    pub fn sectors(&self) -> impl Iterator<Item = Run<ByteNo>> {
        let sector = self.sector();
        self.bytes.iter().map(move |it| {
            let start = it.start() / sector * sector;
            Run::between(start, it.end().next_multiple_of(sector))
        })
    }
}

impl ResizedDisk<'_> {
    fn write(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let start = offset - offset % SECTOR.to_u64();
        let skipped = (offset - start).to_usize();
        let mut whole = vec![0; (skipped + bytes.len()).next_multiple_of(SECTOR)];
        self.read_at(start, &mut whole)?;
        store(&mut whole[skipped..], bytes);
        let sectors = whole.chunks(SECTOR).map(<[u8]>::to_vec);
        self.sectors.extend((start..).step_by(SECTOR).zip(sectors));
        Ok(())
    }

    fn change<T>(&mut self, offset: u64, change: impl FnOnce(&mut T)) -> io::Result<()>
    where
        T: FromBytes + IntoBytes + Immutable,
    {
        let mut value = load(&self.read_up_to(offset, size_of::<T>())?);
        change(&mut value);
        self.write(offset, value.as_bytes())
    }

    fn resize_in_mbr(&mut self) -> io::Result<()> {
        let (table, entry, end, is_last) = (self.table, self.entry, self.end, self.is_last);
        let sector = table.sector();
        let (record, last) = (entry.place / sector, end / sector);
        let end_from = |base| move |raw: &mut mbr::RawEntry| raw.set_end(base, last);
        self.change(entry.place, end_from(record))?;
        let Some(extended) = table.extended_of(entry) else {
            return Ok(());
        };
        if is_last || end > extended.partition.end() {
            self.change(extended.place, end_from(0))?;
        }
        // The link that leads to the partition's record spans the partition too.
        let base = extended.partition.start / sector;
        for offset in table.sectors().skip(1).map(Run::start) {
            self.change(offset, |raw: &mut mbr::RawRecord| {
                let link = raw.entries.iter_mut().find(|it| it.is_link());
                if let Some(link) = link.filter(|it| base + it.start() == record) {
                    link.set_end(base, last);
                }
            })?;
        }
        Ok(())
    }

    /// The backup is made again from the primary. It goes to the end of the disk if the partition is
    /// the last, and else stays where it is.
    fn resize_in_gpt(&mut self) -> io::Result<()> {
        let (table, entry, end, is_last) = (self.table, self.entry, self.end, self.is_last);
        let sector = table.sector();
        let set_end = |raw: &mut gpt::RawEntry| raw.ending_lba.set(end / sector - 1);
        self.change(entry.place, set_end)?;
        let mut bytes = self.read_up_to(PRIMARY_LBA * sector, sector.to_usize())?;
        let mut header: RawHeader = load(&bytes);
        // The protective MBR comes first, and the primary's header and entries come last.
        let (backup, primary) = table.bytes[1..].split_at(table.bytes.len() - 3);
        let entries = self.read_up_to(primary[1].start(), primary[1].len().to_usize())?;
        if is_last {
            header.alternate_lba.set(self.size() / sector - 1);
        }
        let backup_at = (header.alternate_lba.get().saturating_add(1)).saturating_mul(sector);
        let mut entries_lba = backup_at.saturating_sub(table.backup_size()) / sector;
        let is_apart =
            |it: &Run<ByteNo>| it.start() >= table.end() && it.len() <= table.backup_size();
        match backup {
            _ if is_last && !backup.iter().all(is_apart) => {}
            [old, old_entries]
                if old.start() + sector == backup_at
                    && old_entries.start() >= end.max(table.end()) =>
            {
                entries_lba = old_entries.start() / sector;
            }
            _ if !is_last => entries_lba = 0,
            _ => {
                for old in backup {
                    self.write(old.start(), &vec![0; old.len().to_usize()])?;
                }
            }
        }
        if is_last {
            header.last_usable_lba.set(entries_lba - 1);
        }
        header.partition_entry_array_crc32 = crc32fast::hash(&entries).into();
        let copy = RawHeader {
            my_lba: header.alternate_lba,
            alternate_lba: header.my_lba,
            partition_entry_lba: entries_lba.into(),
            ..header
        };
        // A backup that is lost is made again only where the end of the disk is known to be free.
        let copy = (entries_lba != 0).then_some(copy);
        for mut header in [header].into_iter().chain(copy) {
            header.header_crc32.set(0);
            store(&mut bytes, &header);
            let checksum = crc32fast::hash(&bytes[..header.header_size.get().to_usize()]);
            header.header_crc32.set(checksum);
            store(&mut bytes, &header);
            self.write(header.my_lba.get() * sector, &bytes)?;
            self.write(header.partition_entry_lba.get() * sector, &entries)?;
        }
        self.follow_in_mbr()
    }

    /// The protective entry that reaches past the start of the last partition ends with the disk. A
    /// hybrid MBR may have an entry for the partition itself too.
    fn follow_in_mbr(&mut self) -> io::Result<()> {
        let (table, entry, end, is_last) = (self.table, self.entry, self.end, self.is_last);
        let sector = table.sector();
        let [start, end, size] = [entry.partition.start, end, self.size()].map(|it| it / sector);
        let mut fits = true;
        self.change(0, |record: &mut mbr::RawRecord| {
            for raw in record.entries.iter_mut().filter(|it| it.sectors() != 0) {
                if raw.sys_ind != GPT_PROTECTIVE && raw.start() == start {
                    raw.set_end(0, end);
                    fits = raw.sectors() == end - start;
                } else if raw.sys_ind == GPT_PROTECTIVE
                    && is_last
                    && raw.start() + raw.sectors() > start
                {
                    if raw.start() > start {
                        raw.start_sect.set(end.to_u32());
                    }
                    raw.nr_sects.set((size - raw.start()).to_u32());
                }
            }
        })?;
        let why =
            "its hybrid MBR cannot count so many sectors; make that a protective one with gdisk";
        fits.then_some(()).ok_or_else(|| io::Error::other(why))
    }
}
