//! The volume that is repaired, and the ways to write its repair.

use std::path::Path;
use std::sync::Arc;

use fsaudit_auditor::facts::MmpInUse;
use fsaudit_dumper::OpenOptions;
use fsaudit_dumper::containers::{Unread, is_wrapped};
use fsaudit_formats::host::{is_block_device, is_seekable};
use fsaudit_formats::output::Output;
use fsaudit_formats::{Budget, Device};

use super::Repair;
use super::state::{Length, State};
use crate::address::{Address, Volume};
use crate::error::{Error, Result, Uneditable};
use crate::original::size_of_file_system;
use crate::warning::Listener;
use crate::write::{Base, LockedImage, require_writable};
use crate::{ImageFile, host};

pub(super) struct ChosenVolume<'a> {
    address: Address,
    is_stdin: bool,
    /// The volume as a reader finds it, unpacked if need be.
    device: Arc<dyn Device>,
    budget: Budget,
    listener: &'a Listener,
}

impl<'a> ChosenVolume<'a> {
    pub fn open(image: &'a ImageFile, options: &OpenOptions) -> Result<Self> {
        let mut options = options.clone();
        options.sector_size = options.sector_size.or(image.sector_size);
        let is_stdin = image.path() == Path::new("-");
        let input = match is_stdin {
            true => fsaudit_dumper::open_stdin(&options)?,
            false => fsaudit_dumper::open(image.path(), &options)?,
        };
        let volume = input.into_only_volume()?;
        let mut address = image.address().of_volume(volume.name());
        address.sector_size = options.sector_size;
        address.offset = options.offset;
        address.prefers_backup = options.backup;
        let (device, budget) = volume.raw()?;
        Ok(Self {
            address,
            is_stdin,
            device,
            budget,
            listener: &image.listener,
        })
    }

    fn audit(&self, length: Length) -> Result<State> {
        State::open(Arc::clone(&self.device), self.budget.clone(), length)
    }

    pub fn plan_only(self) -> Result<Repair> {
        let original = self.audit(Length::Free)?;
        let may_be_changed = self.may_be_changed(&original)?;
        let (mut repair, planned) = super::rounds::run(original)?;
        repair.suits_in_place = may_be_changed && planned.base.size() == self.device.size();
        Ok(repair)
    }

    /// Whether nothing stands in the way of a repair in place.
    fn may_be_changed(&self, original: &State) -> Result<bool> {
        let Some(disk) = self.raw_file().or_else(unless_refused)? else {
            return Ok(false);
        };
        let file = &self.address.file;
        let is_writable = require_writable(file).is_ok()
            && (is_block_device(file) || host::may_create_beside(file));
        let verdict = require_changeable(&disk.volume, original).map(Some);
        Ok(is_writable && verdict.or_else(unless_refused)?.is_some())
    }

    /// The whole file, unless something has to be unpacked to reach the volume.
    fn raw_file(&self) -> Result<Option<Base>> {
        if self.is_stdin || !is_seekable(&self.address.file) {
            return Ok(None);
        }
        let base = match Base::open(&self.address) {
            Err(Error::Image(Uneditable::NotBare | Uneditable::Overlaps(_))) => return Ok(None),
            opened => opened?.0,
        };
        Ok(is_bare(&base.volume, self.device.size())?.then_some(base))
    }

    pub fn repair_copy(self, output: Output<'_>) -> Result<Repair> {
        let raw = match self.raw_file() {
            Err(error) if !self.address.is_part() => unless_refused(error)?,
            raw => raw?,
        };
        let is_raw = raw.is_some();
        let disk = raw.filter(|_| self.address.is_part());
        let length = match disk {
            Some(_) => Length::Fixed,
            None => Length::Free,
        };
        let (repair, planned) = super::rounds::run(self.audit(length)?)?;
        let base = disk.unwrap_or_else(|| Base::bare(Arc::clone(&planned.base), is_raw));
        let used = size_of_file_system(&planned.image);
        base.write_copy(output, &planned.plan(), used, self.listener)?;
        Ok(repair)
    }

    pub fn repair_in_place(self, undo_file: Option<Output<'_>>) -> Result<Repair> {
        if self.is_stdin {
            return Err(Uneditable::NotBare.into());
        }
        let size = self.device.size();
        let unread = self.device.omitted_bytes();
        // A reader's lock would keep out the writer's.
        drop(self.device);
        let mut image = LockedImage::lock(&self.address.file)?;
        image.recover(self.listener)?;
        let volume = image.volume(&self.address)?;
        if !is_bare(&volume, size)? {
            return Err(Uneditable::NotBare.into());
        }
        let device = Arc::new(Unread::new(Arc::clone(&volume.device), unread));
        let original = State::open(device, self.budget, Length::Fixed)?;
        require_changeable(&volume, &original)?;
        let (repair, planned) = super::rounds::run(original)?;
        if !repair.steps.is_empty() {
            volume.warn_of_trailers(size_of_file_system(&planned.image), self.listener)?;
        }
        match undo_file {
            Some(output) => {
                image.commit_undoably(&planned.plan(), volume.start, output, self.listener)?
            }
            None if repair.steps.is_empty() => {}
            None => image.commit(&planned.plan(), volume.start)?,
        }
        Ok(repair)
    }
}

/// `size` is the volume's size as a reader finds it, which differs from the file's if the volume is
/// packed.
fn is_bare(volume: &Volume, size: u64) -> Result<bool> {
    Ok(volume.device.size() == size && !is_wrapped(&volume.device)?)
}

fn require_changeable(volume: &Volume, original: &State) -> Result<()> {
    match original.first::<MmpInUse>() {
        Some((finding, _)) => Err(Uneditable::Unfinished(Box::new(finding.clone())).into()),
        None => volume.require_no_mirror(size_of_file_system(&original.image)),
    }
}

/// Turns a refusal into nothing, and lets a failure stand.
fn unless_refused<T>(error: Error) -> Result<Option<T>> {
    match error {
        Error::Image(_) => Ok(None),
        failure => Err(failure),
    }
}
