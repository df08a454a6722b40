//! Gives a file system another size in place, and has its partition and its file follow.

use std::sync::Arc;

use fsaudit_dumper::Image;
use fsaudit_dumper::containers::partitions::{PartitionEntry, PartitionTable, Sectors};
use fsaudit_dumper::containers::{Window, is_wrapped, signature};
use fsaudit_formats::host::is_block_device;
use fsaudit_formats::recovery_log::SECTOR;
use fsaudit_formats::{ByteNo, Convert, Device, Run, RunSet};

use crate::address::{Address, Volume};
use crate::error::{BadOptions, Result, Uneditable};
use crate::ext::{Blueprint, TargetSize};
use crate::original::is_partitioned;
use crate::write::{FileChange, LockedImage, holds_data};
use crate::{ImageFile, Warning};

/// Less than so much of a partition after its file system is only what no block could use.
const SLACK: u64 = 4096;

/// A file system, and what holds it.
struct Site {
    volume: Volume,
    /// The same as `volume`, unless that is a partition.
    disk: Volume,

    is_device: bool,
    /// Whether `disk` is a whole file, and so can get another length.
    is_file: bool,
}

/// What a site becomes. Offsets count from the start of its disk.
struct NewBounds {
    /// The end of the partition, or of the bare file system.
    end: u64,
    /// The disk's length, if it follows.
    length: Option<u64>,
    sectors: Sectors,
}

impl ImageFile {
    /// Gives a file system of ext2, ext3 or ext4 `size` bytes, or else the least that hold its files.
    /// Returns its new size.
    ///
    /// A disk stands for its last partition. The partition follows, and so does the length of a file
    /// that ends with it. A shrink also does what [`Edit::trim`](crate::Edit::trim) does.
    pub fn resize(&self, size: Option<u64>) -> Result<u64> {
        self.resize_to(size.map_or(TargetSize::Minimum { extra_space: 0 }, TargetSize::Size))
    }

    /// Like [`ImageFile::resize`], to the least size at which Linux can write `extra_space` bytes more.
    pub fn resize_to_fit(&self, extra_space: u64) -> Result<u64> {
        self.resize_to(TargetSize::Minimum { extra_space })
    }

    fn resize_to(&self, target: TargetSize) -> Result<u64> {
        let address = self.address();
        let mut image = LockedImage::lock(&address.file)?;
        image.recover(&self.listener)?;
        let site = Site::find(&image, &address)?;
        let original = self.original_of(&site.volume, &[])?;
        let blueprint = image.device.vouch_for(Blueprint::new(&original, target))?;
        let size = match target {
            TargetSize::Size(size) => size,
            TargetSize::Minimum { .. } => blueprint.size(),
        };
        let (start, offset) = (site.volume.start, site.disk.start);
        let bounds = site.bounds_for(size)?;
        site.require_nothing_after(original.size(), &bounds)?;
        let plan = image.device.vouch_for(blueprint.plan())?;

        let has_new_table = !bounds.sectors.is_empty();
        let sectors = bounds.sectors.into_iter();
        let mut sectors: Sectors = sectors.map(|(at, bytes)| (offset + at, bytes)).collect();
        // The old place of a backup GPT may hold a part of the larger file system.
        let planned = plan.overlay.changed_bytes().union(&plan.data.moved);
        sectors.retain(|&at, _| at < start || !planned.contains(ByteNo(at - start)));
        let kept = (bounds.length).map_or(u64::MAX, |it| it.next_multiple_of(SECTOR.to_u64()));
        image.commit_change(&FileChange {
            sectors,
            abandoned: Run::between(start + blueprint.size(), kept.min(start + original.size())),
            length: bounds.length,
            ..FileChange::of(&plan, start)
        })?;

        blueprint.warn(&self.listener);
        if site.is_device && has_new_table {
            self.listener.warn(Warning::TableNotReread(address.file));
        } else if site.partition().is_none() && site.is_device && size < original.size() {
            self.listener.warn(Warning::DeviceKeepsSize);
        }
        Ok(blueprint.size())
    }
}

impl Site {
    fn find(image: &LockedImage, address: &Address) -> Result<Self> {
        let (outer, step) = address.split_last();
        let disk = image.volume(&outer)?;
        let is_device = is_block_device(&image.path);
        let mut site = Self {
            volume: disk.clone(),

            is_file: !is_device && !outer.is_part(),
            is_device,
            disk,
        };
        let device = &site.disk.device;
        if step.is_none() && (is_wrapped(device)? || !is_partitioned(device)?) {
            return Ok(site);
        }
        site.volume = site.disk.clone().partition(step, address)?;
        if let Some((table, entry)) = site.partition() {
            if step.is_none() && !Image::recognises(&site.volume.device)? {
                return Err(Uneditable::LastPartition(entry.partition.number).into());
            }
            if let Some(flaw) = table.flaws.first() {
                return Err(Uneditable::FlawedTable(flaw.to_string()).into());
            }
        }
        Ok(site)
    }

    fn partition(&self) -> Option<&(PartitionTable, PartitionEntry)> {
        self.volume.listing.as_deref()
    }

    /// Refuses a size for which there is no room.
    fn bounds_for(&self, size: u64) -> Result<NewBounds> {
        let present = self.disk.device.size();
        let Some((table, entry)) = self.partition() else {
            if !self.is_file && size > present {
                let (size, needed) = (present, size);
                return Err(BadOptions::DeviceTooSmall { size, needed }.into());
            }
            return Ok(NewBounds {
                end: size,
                length: self.is_file.then_some(size),
                sectors: Sectors::new(),
            });
        };
        let follows = self.is_file && table.is_last(entry);
        let room = table.room_of(entry, (!follows).then_some(present));
        let (end, length) = table.ends_for(entry, size);
        if end > room.end {
            let most = room.end.saturating_sub(entry.partition.start);
            let obstacle = room.obstacle;
            return Err(Uneditable::NoRoomOnDisk { obstacle, most }.into());
        }
        let length = follows.then_some(length);
        Ok(NewBounds {
            end,
            length,
            sectors: table.resized(&self.disk.device, entry, end, length.unwrap_or(present))?,
        })
    }

    /// Refuses to overwrite or to cut off what follows the `used` bytes of the file system.
    ///
    /// In a file that is anything but zeros and erased flash. A device is full of what it held
    /// before, so there only a known signature counts.
    fn require_nothing_after(&self, used: u64, bounds: &NewBounds) -> Result<()> {
        let (disk, volume) = (&self.disk.device, &self.volume.device);
        let start = self.volume.start - self.disk.start;
        let (mut first, own_end) = (start + used, start + volume.size());
        let end = (bounds.length).map_or(own_end.max(bounds.end), |_| disk.size());
        let mut table = RunSet::default();
        if let Some((own, _)) = self.partition() {
            table = own.sectors().collect();
            if own_end < first + SLACK {
                first = own_end;
            }
        }
        for bytes in table.gaps(Run::between(first, end)) {
            let rest = Window::new(Arc::clone(disk), bytes.start(), bytes.len());
            let has_data = match self.is_device {
                true => {
                    signature::ends_with_hashes(volume, used)?
                        || Image::recognises(&rest)?
                        || signature::name(&rest)?.is_some()
                }
                false => holds_data(disk, bytes)?,
            };
            if has_data {
                let (offset, length) = (self.disk.start + bytes.start(), bytes.len());
                return Err(Uneditable::DataInTheWay { offset, length }.into());
            }
        }
        Ok(())
    }
}
