//! Finds the bytes of a file that a name such as `disk#2` stands for.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use fsaudit_dumper::VolumeName;
use fsaudit_dumper::containers::partitions::{
    Partition, PartitionEntry, PartitionTable, lingering_table, read_table,
};
use fsaudit_dumper::containers::signature::{ends_with_hashes, raid_superblocks};
use fsaudit_dumper::containers::{Window, is_tar, is_wrapped};
use fsaudit_formats::{Device, ReadError, SectorSize};

use crate::Warning;
use crate::error::{Result, Uneditable, refuse_if};
use crate::warning::Listener;

/// A file, or a partition in it.
#[derive(Clone, Default)]
pub(crate) struct Address {
    pub file: PathBuf,
    /// What follows the `#`.
    within: Option<String>,
    /// What the user says that an MBR counts in.
    pub sector_size: Option<SectorSize>,
    /// The byte at which the file system starts, if the user says so.
    pub offset: Option<u64>,
    /// Whether partitions are those of a backup GPT, where one lingers.
    pub prefers_backup: bool,
}

/// The bytes that a job works on.
#[derive(Clone)]
pub(crate) struct Volume {
    /// The byte of the file at which the volume starts.
    pub start: u64,
    pub device: Arc<dyn Device>,
    /// The size of the device's sectors, or of those that the partition table counts in.
    pub sector_size: Option<SectorSize>,
    /// Whether a disk around the volume is a member of a RAID.
    is_on_raid_member: bool,
    /// If the volume is a partition, the partition table and the volume's entry there.
    pub listing: Option<Arc<(PartitionTable, PartitionEntry)>>,
}

impl Address {
    pub fn of(name: &Path) -> Self {
        let (file, within) = VolumeName::split(name);
        Self {
            within,
            ..Self::whole(&file)
        }
    }

    /// The address of a volume that has been found in the same file.
    pub fn of_volume(mut self, name: &VolumeName) -> Self {
        let within = name.within().trim_start_matches('#').to_owned();
        self.within = (!within.is_empty()).then_some(within);
        self
    }

    pub fn whole(file: &Path) -> Self {
        Self {
            file: file.to_owned(),
            ..Self::default()
        }
    }

    /// Whether only a number follows the `#`.
    pub fn names_number(&self) -> bool {
        matches!(&self.within, Some(step) if step.parse::<u32>().is_ok())
    }

    pub fn is_partition(&self) -> bool {
        self.within.is_some()
    }

    pub fn is_part(&self) -> bool {
        self.is_partition() || self.offset.is_some()
    }

    /// The address of the disk that holds a partition, and the last step from there to the
    /// partition. A whole file is its own disk, and has no such step.
    pub fn split_last(&self) -> (Self, Option<&str>) {
        let mut disk = self.clone();
        let Some(within) = &self.within else {
            return (disk, None);
        };
        let (outer, step) = within.rsplit_once('#').unwrap_or(("", within));
        disk.within = (!outer.is_empty()).then(|| outer.to_owned());
        (disk, Some(step))
    }

    /// `whole` has the bytes of the file.
    pub fn find_in(&self, whole: Arc<dyn Device>) -> Result<Volume> {
        let mut volume = Volume::whole(whole);
        for step in self.within.iter().flat_map(|within| within.split('#')) {
            volume = volume.partition(Some(step), self)?;
        }
        if let Some(offset) = self.offset {
            if is_wrapped(&volume.device)? || is_tar(&volume.device)? {
                return Err(Uneditable::NotBare.into());
            }
            volume.device = Arc::new(Window::new(volume.device, offset, u64::MAX));
            volume.start = volume.start.saturating_add(offset);
        }
        Ok(volume)
    }
}

impl Volume {
    pub fn whole(device: Arc<dyn Device>) -> Self {
        Self {
            start: 0,
            sector_size: device.sector_size(),
            device,
            is_on_raid_member: false,
            listing: None,
        }
    }

    /// Refuses a change in place that would set the halves of a mirror apart. The file system takes
    /// the first `used` bytes, and what looks like a RAID within those is someone's data.
    pub fn require_no_mirror(&self, used: u64) -> Result<()> {
        refuse_if(self.is_mirrored(used)?, Uneditable::RaidMember)
    }

    /// Whether a RAID's superblock follows the first `used` bytes, or ends a disk around them.
    fn is_mirrored(&self, used: u64) -> Result<bool> {
        Ok(self.is_on_raid_member || ends_as_raid_member(&self.device, used)?)
    }

    /// Warns of what follows the first `used` bytes and will not agree with them after a change.
    pub fn warn_of_trailers(&self, used: u64, listener: &Listener) -> Result<()> {
        if ends_with_hashes(&self.device, used)? {
            listener.warn(Warning::HashesOutdated);
        }
        if self.is_mirrored(used)? {
            listener.warn(Warning::CopyOfRaidMember);
        }
        Ok(())
    }

    /// The partition that `step` names, or else the last. Every job finds its partition here.
    pub fn partition(self, step: Option<&str>, address: &Address) -> Result<Self> {
        // Any other step is a logical volume or a member of an archive.
        let number = step.map(str::parse::<u32>).transpose();
        let number = number.map_err(|_| Uneditable::NotBare)?;
        refuse_if(is_wrapped(&self.device)?, Uneditable::NotBare)?;
        let mut table = read_table(&self.device, address.sector_size)?;
        if address.prefers_backup {
            table = lingering_table(&self.device, &table)?.unwrap_or(table);
        }
        if let Some(guess) = table.guessed_sectors {
            return Err(Uneditable::GuessedSectors(guess).into());
        }
        let is_raid_member = ends_as_raid_member(&self.device, table.end())?;
        let sector_size = self.sector_size.or(table.sector_size);
        let all = table.partitions();
        let last = all.iter().max_by_key(|it| it.start).map(|it| it.number);
        let number = number.or(last).unwrap_or(0);
        let is_wanted = |it: &Partition| it.number == number && all.contains(it);
        let entry = table.entries.iter().find(|it| is_wanted(&it.partition));
        let Some(entry) = entry.cloned() else {
            let present = all.iter().map(|it| it.number.to_string()).collect();
            let wanted = number.to_string();
            return Err(ReadError::NoSuchRegion { wanted, present }.into());
        };
        let chosen = entry.partition;
        if let Some(other) = table.overlapped_by(&entry) {
            return Err(Uneditable::Overlaps(other).into());
        }
        Ok(Self {
            start: self.start.saturating_add(chosen.start),
            device: Arc::new(Window::new(self.device, chosen.start, chosen.size)),
            sector_size,
            is_on_raid_member: self.is_on_raid_member || is_raid_member,
            listing: Some((table, entry).into()),
        })
    }
}

/// Whether a RAID's superblock follows the first `used` bytes of `device`.
fn ends_as_raid_member(device: &dyn Device, used: u64) -> Result<bool> {
    let superblocks = raid_superblocks(device)?;
    Ok(superblocks.iter().any(|bytes| bytes.start >= used))
}
