//! Mends an image, and keeps as much of its data as the image allows.
//!
//! A repair goes in rounds. Each audits the planned image, and has the first stage that can do
//! something about the findings add to the plan. The stages are ordered by how sure they are: what
//! the image proves comes before what is inferred, and cutting off comes last.
//!
//! ```
//! use fsaudit_builder::ImageFile;
//! use fsaudit_builder::repair::Destination;
//!
//! # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../samples/damaged/ext4.img");
//! let repair = ImageFile::at(path).repair(&Destination::Nowhere, &Default::default())?;
//! assert!(repair.remaining.is_empty());
//! assert!(repair.steps.iter().all(|step| step.loss.is_none()));
//! # Ok::<(), fsaudit_builder::error::Error>(())
//! ```

mod ext;
mod flip;
mod minivsfs;
mod names;
mod resized;
mod rounds;
mod stage;
mod state;
mod step;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use fsaudit_auditor::facts::MmpInUse;
use fsaudit_auditor::{Finding, Kind};
use fsaudit_dumper::recovery_log::open_between_edits;
use fsaudit_dumper::{NamedVolume, OpenOptions};
use fsaudit_formats::budget::Budget;
use fsaudit_formats::host::is_same_file;
use fsaudit_formats::{Device, FileDevice};
pub use step::{Basis, Step};

use crate::address::Address;
use crate::error::{BadPath, Result, Uneditable};
use crate::write::{self, Base, LockedImage};
use crate::{ImageFile, with_pending_log};

/// Where a repair goes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Destination {
    /// It is only planned.
    Nowhere,
    /// A new file. Of a raw disk it is a copy of the whole, and otherwise of the file system alone.
    Copy(PathBuf),
    /// The image itself, which must be raw, through the recovery log.
    InPlace,
}

/// What a repair does, and what it leaves.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Repair {
    /// The errors before it.
    pub found: Vec<Finding>,
    /// Its changes, in their order.
    pub steps: Vec<Step>,
    /// How many more there are than could be listed.
    pub unlisted_steps: usize,
    /// The errors after it. The image had each of them before.
    pub remaining: Vec<Finding>,
    /// Why some were given up on.
    pub obstacles: Vec<String>,
}

/// Whether a repair has a way to mend findings of this kind. It may still fail to mend one.
pub fn mends(kind: &Kind) -> bool {
    ext::STAGES
        .iter()
        .chain(minivsfs::STAGES)
        .any(|stage| stage.mends.contains(&kind))
}

/// Repairs a bare file system in memory, and returns the result too.
#[doc(hidden)]
pub fn in_memory(device: Arc<dyn Device>) -> Result<(Repair, Arc<dyn Device>)> {
    let budget = Budget::for_raw(device.size());
    let (repair, state) = rounds::run(state::State::open(device, budget, true)?)?;
    Ok((repair, state.plan))
}

impl ImageFile {
    /// Repairs the image's only volume, or the one that its name or `options` choose.
    pub fn repair(&self, destination: &Destination, options: &OpenOptions) -> Result<Repair> {
        let input = match self.path() == Path::new("-") {
            true => fsaudit_dumper::open_stdin(options)?,
            false => fsaudit_dumper::open(self.path(), options)?,
        };
        let volume = input.into_only_volume()?;
        let address = Address::of_volume(volume.name());
        match destination {
            Destination::Nowhere => Ok(plan(&volume, true)?.0),
            Destination::Copy(output) => self.repair_copy(&volume, &address, output),
            Destination::InPlace => {
                let (device, budget) = volume.raw()?;
                let size = device.size();
                // A reader's lock would keep out the writer's.
                drop((volume, device));
                self.repair_in_place(&address, size, budget)
            }
        }
    }

    fn repair_copy(
        &self,
        volume: &NamedVolume,
        address: &Address,
        output: &Path,
    ) -> Result<Repair> {
        if is_same_file(output, &address.file) {
            return Err(BadPath::OutputIsInput.into());
        }
        let disk = address.is_part().then(|| raw_disk(address).ok()).flatten();
        let (repair, state) = plan(volume, disk.is_none())?;
        let base = disk.unwrap_or(Base {
            device: state.base,
            start: 0,
        });
        write::create_copy(output, &base, &state.plan, &self.listener)?;
        Ok(repair)
    }

    /// `size` is that of the volume as a reader finds it. That of a packed one is not the file's.
    fn repair_in_place(&self, address: &Address, size: u64, budget: Budget) -> Result<Repair> {
        let image = LockedImage::lock(&address.file)?;
        image.recover(&self.listener)?;
        let volume = address.find_in(Arc::clone(&image.device))?;
        if volume.device.size() != size || fsaudit_dumper::containers::is_wrapped(&volume.device)? {
            return Err(Uneditable::NotBare.into());
        }
        let original = state::State::open(volume.device, budget, false)?;
        if let Some(in_use) = original
            .findings
            .iter()
            .find(|finding| finding.is::<MmpInUse>())
        {
            return Err(Uneditable::Unfinished(Box::new(in_use.clone())).into());
        }
        let (repair, state) = rounds::run(original)?;
        if !repair.steps.is_empty() {
            image.commit(&state.plan, volume.start)?;
        }
        Ok(repair)
    }
}

fn plan(volume: &NamedVolume, may_resize: bool) -> Result<(Repair, rounds::Planned)> {
    let (device, budget) = volume.raw()?;
    rounds::run(state::State::open(device, budget, may_resize)?)
}

/// The disk around a partition, unless something has to be unpacked to reach it.
fn raw_disk(address: &Address) -> Result<Base> {
    let device = Box::new(FileDevice::new(open_between_edits(&address.file)?)?);
    let device: Arc<dyn Device> = with_pending_log(&address.file, device)?.0.into();
    let start = address.find_in(Arc::clone(&device))?.start;
    Ok(Base { device, start })
}
