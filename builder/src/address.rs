//! Finds the bytes of a file that a name such as `disk#2` stands for.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use fsaudit_dumper::VolumeName;
use fsaudit_dumper::containers::{Window, is_wrapped, partitions};
use fsaudit_formats::Device;

use crate::error::{Result, Uneditable};

/// A file, or a partition in it.
pub(crate) struct Address {
    pub file: PathBuf,
    /// What follows the `#`.
    within: Option<String>,
}

/// The bytes that a job works on.
#[derive(Clone)]
pub(crate) struct Volume {
    /// Where they start in the file.
    pub start: u64,
    pub device: Arc<dyn Device>,
}

impl Address {
    pub fn of(name: &Path) -> Self {
        let (file, within) = VolumeName::split(name);
        Self { file, within }
    }

    pub fn of_volume(name: &VolumeName) -> Self {
        let within = name.within().trim_start_matches('#').to_owned();
        Self {
            file: name.path().to_owned(),
            within: (!within.is_empty()).then_some(within),
        }
    }

    pub fn whole(file: &Path) -> Self {
        Self {
            file: file.to_owned(),
            within: None,
        }
    }

    pub fn is_part(&self) -> bool {
        self.within.is_some()
    }

    /// `whole` has the bytes of the file.
    pub fn find_in(&self, whole: Arc<dyn Device>) -> Result<Volume> {
        let mut volume = Volume {
            start: 0,
            device: whole,
        };
        for step in self.within.iter().flat_map(|within| within.split('#')) {
            volume = volume.partition(step)?;
        }
        Ok(volume)
    }
}

impl Volume {
    fn partition(self, step: &str) -> Result<Self> {
        // Any other step is a logical volume or a member of an archive.
        let number: u32 = step.parse().map_err(|_| Uneditable::NotBare)?;
        if is_wrapped(&self.device)? {
            return Err(Uneditable::NotBare.into());
        }
        let table = partitions(&self.device)?;
        let Some(chosen) = table.iter().find(|partition| partition.number == number) else {
            let present = table
                .iter()
                .map(|partition| partition.number.to_string())
                .collect();
            return Err(fsaudit_dumper::Error::NoSuchRegion {
                wanted: step.to_owned(),
                present,
            }
            .into());
        };
        let end = chosen.start.saturating_add(chosen.size);
        let mut others = table.iter().filter(|other| other.number != number);
        if let Some(other) = others.find(|other| {
            other.start < end && chosen.start < other.start.saturating_add(other.size)
        }) {
            return Err(Uneditable::Overlaps(other.number).into());
        }
        let device = Window::new(self.device, chosen.start, chosen.size);
        Ok(Self {
            start: self.start.saturating_add(chosen.start),
            device: Arc::new(device),
        })
    }
}
