//! A region while it is being explored, with the regions inside it.

use std::sync::Arc;

use fsaudit_formats::region::{Content, Flaw};
use fsaudit_formats::{Budget, Device, ReadError};

use super::name::{Step, VolumeName};
use super::region::Region;
use super::volume::NamedVolume;
use crate::{OpenOptions, Result};

/// What may be expected of a region.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum RegionRole {
    /// The whole input or a member of an archive, which is meant to be an image or a dump.
    File,
    /// Like [`RegionRole::File`], but the file may be unrelated.
    AnyFile,
    /// A partition or a logical volume, which is never a dump.
    Part,
}

impl RegionRole {
    pub fn of_file(may_be_unrelated: bool) -> Self {
        match may_be_unrelated {
            true => Self::AnyFile,
            false => Self::File,
        }
    }
}

/// A region that is being explored.
pub(super) struct Node {
    /// What has been found so far. Its name, its parent and its bytes are filled in by [`Node::list`].
    pub region: Region,
    /// None for the whole input.
    pub step: Option<Step>,
    pub role: RegionRole,
    /// How many regions lie around this one.
    pub depth: usize,
    pub device: Arc<dyn Device>,
    pub budget: Budget,
    pub children: Vec<Node>,
}

impl Node {
    pub fn new(device: Arc<dyn Device>, role: RegionRole) -> Self {
        Self {
            region: Region::new(device.size()),
            step: None,
            role,
            depth: 0,
            device,
            budget: Budget::default(),
            children: Vec::new(),
        }
    }

    /// A region inside this one, which should have `size` bytes. The child has none until it gets a
    /// device.
    pub fn child(&self, step: Step, role: RegionRole, size: u64) -> Self {
        let mut region = Region::new(size);
        region.members_on_the_way = self.region.members_on_the_way.clone();
        Self {
            region,
            step: Some(step),
            depth: self.depth + 1,
            budget: self.budget.clone(),
            ..Self::new(Arc::new(Vec::new()), role)
        }
    }

    /// Gives the region those of its bytes that are there.
    pub fn lay_on(&mut self, device: impl Device + 'static) {
        let (size, present) = (self.region.size, device.size());
        if present < size {
            self.region.flaws.push(Flaw::PastTheEnd { size, present });
        }
        if present == 0 && size > 0 {
            self.region.content = Content::Missing;
        }
        self.device = Arc::new(device);
    }

    /// Takes the outcome of looking into the region.
    pub fn conclude(&mut self, outcome: Result<Content>) {
        self.region.content = match outcome {
            Ok(content) => content,
            Err(ReadError::Opaque(what)) => Content::Opaque(what),
            Err(ReadError::Unrecognised { looks_like }) => {
                looks_like.map_or(Content::Unrecognised, Content::Foreign)
            }
            Err(error) => Content::Unreadable(self.region.error.insert(error).to_string()),
        };
    }

    /// Adds the region to `regions`, and then all that is inside it.
    pub fn list(
        self,
        outer: &VolumeName,
        parent: Option<usize>,
        options: &OpenOptions,
        regions: &mut Vec<Region>,
    ) {
        let name = self.step.map_or_else(|| outer.clone(), |it| outer.then(it));
        let mut region = self.region;
        (region.name, region.parent) = (name.clone(), parent);
        match region.content {
            Content::FileSystem(_) | Content::Dump => {
                region.volume = Some(NamedVolume {
                    name: name.clone(),
                    device: self.device,
                    budget: self.budget,
                    options: options.clone(),
                    is_dump: region.content == Content::Dump,
                });
            }
            Content::Foreign(_) | Content::Opaque(_) | Content::Unrecognised => {
                region.foreign_bytes = (self.device.size() >= region.size).then_some(self.device);
            }
            _ => {}
        }
        let position = regions.len();
        regions.push(region);
        for child in self.children {
            child.list(&name, Some(position), options, regions);
        }
    }
}
