//! Finds out what a device holds, and does the same for each region inside it.

use std::sync::Arc;

use fsaudit_formats::budget::Budget;
use fsaudit_formats::region::Content;
use fsaudit_formats::rows::FileSystem;
use fsaudit_formats::text::CsvDump;
use fsaudit_formats::{Device, Limit};

use super::name::{Step, VolumeName};
use super::region::Region;
use super::volume::NamedVolume;
use crate::containers::{self, NESTING_LIMIT, UNPACK_LIMIT, Window};
use crate::image::{find_file_system, starts_as_image};
use crate::{Error, OpenOptions};

/// The whole of `device`, and after each region those inside it.
pub(super) fn explore(
    name: VolumeName,
    device: Box<dyn Device>,
    options: &OpenOptions,
) -> Vec<Region> {
    let mut explorer = Explorer {
        options,
        regions: Vec::new(),
    };
    explorer.add(Place {
        name,
        parent: None,
        device: device.into(),
        budget: Budget::default(),
    });
    explorer.regions
}

/// A region that has yet to be looked into.
struct Place {
    name: VolumeName,
    parent: Option<usize>,
    device: Arc<dyn Device>,
    budget: Budget,
}

struct Explorer<'a> {
    options: &'a OpenOptions,
    regions: Vec<Region>,
}

impl Explorer<'_> {
    fn add(&mut self, mut place: Place) {
        let position = self.regions.len();
        self.regions.push(Region {
            name: place.name.clone(),
            parent: place.parent,
            size: 0,
            content: Content::Unrecognised,
            volume: None,
            error: None,
        });
        let content = self.look_into(&mut place, position);
        let region = &mut self.regions[position];
        region.size = place.device.size();
        match content {
            Ok(content) => region.content = content,
            Err(error) => {
                region.content = Content::Unreadable(error.to_string());
                region.error = Some(error);
            }
        }
        if let Content::FileSystem(_) | Content::Dump = region.content {
            region.volume = Some(NamedVolume {
                name: place.name,
                device: place.device,
                budget: place.budget,
                options: self.options.clone(),
                is_dump: region.content == Content::Dump,
            });
        }
    }

    fn look_into(&mut self, place: &mut Place, position: usize) -> Result<Content, Error> {
        let limit = self.options.unpack_limit.unwrap_or(UNPACK_LIMIT);
        place.device =
            containers::take_off_wrappers(Arc::clone(&place.device), limit, &mut place.budget)?;
        let is_whole = place.parent.is_none();
        if is_whole && place.device.size() == 0 {
            return Err(Error::Empty);
        }
        if is_whole && let Some(offset) = self.options.offset {
            place.device = Arc::new(Window::new(Arc::clone(&place.device), offset, u64::MAX));
            return file_system_in(&place.device);
        }
        if self.add_partitions(place, position)? {
            return Ok(Content::Container("a partition table"));
        }
        let content = file_system_in(&place.device)?;
        if content == Content::Unrecognised
            && is_whole
            && (!self.options.may_be_unrelated || CsvDump::recognises(&place.device)?)
        {
            return Ok(Content::Dump);
        }
        Ok(content)
    }

    /// Says whether the place is partitioned.
    fn add_partitions(&mut self, place: &Place, position: usize) -> Result<bool, Error> {
        let is_image = starts_as_image(&place.device)?;
        let partitions = match containers::partitions(&place.device) {
            Err(_) if is_image => return Ok(false),
            table => table?,
        };
        if !partitions.is_empty() && place.name.steps().len() == NESTING_LIMIT {
            return Err(Limit::Nesting {
                depth: NESTING_LIMIT,
            }
            .into());
        }
        for partition in &partitions {
            let window = Window::new(Arc::clone(&place.device), partition.start, partition.size);
            self.add(Place {
                name: place.name.then(Step::Partition(partition.number)),
                parent: Some(position),
                device: Arc::new(window),
                budget: place.budget.clone(),
            });
        }
        // An image's boot area may hold anything, even what looks like a table.
        if is_image
            && !self.regions[position..]
                .iter()
                .any(|region| region.volume.is_some())
        {
            self.regions.truncate(position + 1);
        }
        Ok(self.regions.len() > position + 1)
    }
}

fn file_system_in(device: &dyn Device) -> Result<Content, Error> {
    match find_file_system(device) {
        Ok(file_system) => Ok(Content::FileSystem(file_system)),
        // It is a volume all the same, and opening it says why it cannot be read.
        Err(Error::UnreadableFeatures(_)) => Ok(Content::FileSystem(FileSystem::Ext4)),
        Err(Error::Unrecognised { looks_like }) => {
            Ok(looks_like.map_or(Content::Unrecognised, Content::Foreign))
        }
        Err(error) => Err(error),
    }
}
