//! A region while it is being explored, with the regions inside it.

use std::sync::Arc;

use fsaudit_formats::region::{Content, Flaw};
use fsaudit_formats::{Budget, Device, ReadError};

use super::name::{Step, VolumeName};
use super::region::Region;
use super::volume::NamedVolume;
use crate::OpenOptions;
use crate::containers::partitions::PartitionTable;

/// What may be expected of a region.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// The whole input, or a member of an archive. Only these can be dumps.
    File { may_be_unrelated: bool },
    /// A partition or a logical volume.
    Part,
}

pub(super) struct Node {
    /// None for the whole input.
    pub step: Option<Step>,
    pub role: Role,
    /// How many regions lie around it.
    pub depth: usize,
    pub device: Arc<dyn Device>,
    pub budget: Budget,
    /// What its table says, until a wrapper is taken off.
    pub size: u64,
    pub content: Content,
    pub flaws: Vec<Flaw>,
    pub error: Option<ReadError>,
    pub unrelated_members: usize,
    /// Of an archive: the names of all its members.
    pub member_names: Vec<Vec<u8>>,
    /// The members that lead to it, even those that are their archive's only image.
    pub members_on_the_way: Vec<Vec<u8>>,
    /// The partition table that lists the children.
    pub table: Option<PartitionTable>,
    pub children: Vec<Node>,
}

impl Node {
    pub fn new(device: Arc<dyn Device>, role: Role) -> Self {
        Self {
            step: None,
            role,
            depth: 0,
            size: device.size(),
            device,
            budget: Budget::default(),
            content: Content::Unrecognised,
            flaws: Vec::new(),
            error: None,
            unrelated_members: 0,
            member_names: Vec::new(),
            members_on_the_way: Vec::new(),
            table: None,
            children: Vec::new(),
        }
    }

    /// A region inside this one, which should have `size` bytes. It has none until it gets a
    /// device.
    pub fn child(&self, step: Step, role: Role, size: u64) -> Self {
        Self {
            step: Some(step),
            depth: self.depth + 1,
            budget: self.budget.clone(),
            size,
            members_on_the_way: self.members_on_the_way.clone(),
            ..Self::new(Arc::new(Vec::new()), role)
        }
    }

    /// Gives it those of its bytes that are there.
    pub fn lay_on(&mut self, device: impl Device + 'static) {
        let present = device.size();
        if present < self.size {
            self.flaws.push(Flaw::PastTheEnd {
                size: self.size,
                present,
            });
        }
        if present == 0 && self.size > 0 {
            self.content = Content::Missing;
        }
        self.device = Arc::new(device);
    }

    /// Takes the outcome of looking into it.
    pub fn conclude(&mut self, outcome: Result<Content, ReadError>) {
        self.content = match outcome {
            Ok(content) => content,
            Err(ReadError::Opaque(what)) => Content::Opaque(what),
            Err(ReadError::Unrecognised { looks_like }) => {
                looks_like.map_or(Content::Unrecognised, Content::Foreign)
            }
            Err(error) => Content::Unreadable(self.error.insert(error).to_string()),
        };
    }

    /// Adds it to `regions`, and then all that is inside it.
    pub fn list(
        self,
        outer: &VolumeName,
        parent: Option<usize>,
        options: &OpenOptions,
        regions: &mut Vec<Region>,
    ) {
        let name = self
            .step
            .map_or_else(|| outer.clone(), |step| outer.then(step));
        let is_volume = matches!(self.content, Content::FileSystem(_) | Content::Dump);
        let is_foreign = matches!(
            self.content,
            Content::Foreign(_) | Content::Opaque(_) | Content::Unrecognised
        );
        let is_whole = self.device.size() >= self.size;
        let foreign_bytes = (is_foreign && is_whole).then(|| Arc::clone(&self.device));
        let table = self.table.map(|table| (table, Arc::clone(&self.device)));
        let volume = is_volume.then(|| NamedVolume {
            name: name.clone(),
            device: self.device,
            budget: self.budget,
            options: options.clone(),
            is_dump: self.content == Content::Dump,
        });
        let position = regions.len();
        regions.push(Region {
            name: name.clone(),
            parent,
            size: self.size,
            content: self.content,
            flaws: self.flaws,
            unrelated_members: self.unrelated_members,
            member_names: self.member_names,
            members_on_the_way: self.members_on_the_way,
            volume,
            foreign_bytes,
            table,
            error: self.error,
        });
        for child in self.children {
            child.list(&name, Some(position), options, regions);
        }
    }
}
