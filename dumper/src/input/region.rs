//! An input as a list of its regions.

use std::sync::Arc;

use fsaudit_formats::region::{Content, Flaw, Lingering};
use fsaudit_formats::{Device, ReadError};

use super::name::VolumeName;
use super::volume::NamedVolume;
use crate::Result;
use crate::containers::partitions::PartitionTable;

/// The whole of an input, or a partition or another volume inside it.
pub struct Region {
    pub(super) name: VolumeName,
    /// The position in the input's list of the region that holds it.
    pub(super) parent: Option<usize>,
    pub(super) size: u64,
    pub(super) content: Content,
    pub(super) flaws: Vec<Flaw>,
    pub(super) unrelated_members: usize,
    pub(super) member_names: Vec<Vec<u8>>,
    pub(super) members_on_the_way: Vec<Vec<u8>>,
    pub(super) volume: Option<NamedVolume>,
    pub(super) foreign_bytes: Option<Arc<dyn Device>>,
    pub(super) table: Option<(PartitionTable, Arc<dyn Device>)>,
    pub(super) error: Option<ReadError>,
}

impl Region {
    /// A region that should have `size` bytes, and of which nothing else is known yet.
    pub(super) fn new(size: u64) -> Self {
        Self {
            name: VolumeName::default(),
            parent: None,
            size,
            content: Content::Unrecognised,
            flaws: Vec::new(),
            unrelated_members: 0,
            member_names: Vec::new(),
            members_on_the_way: Vec::new(),
            volume: None,
            foreign_bytes: None,
            table: None,
            error: None,
        }
    }

    /// The backup that shows that the region has been overwritten, if one does.
    pub(super) fn lingering(&self) -> Option<Lingering> {
        self.flaws.iter().find_map(|flaw| match *flaw {
            Flaw::Overwritten(backup) => Some(backup),
            _ => None,
        })
    }

    /// What reports call the region.
    pub fn name(&self) -> &VolumeName {
        &self.name
    }

    /// How many bytes the region should have, once any wrappers are off.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// What the region holds.
    pub fn content(&self) -> &Content {
        &self.content
    }

    /// What is amiss with the region itself. `fsaudit_auditor::audit_region` judges these.
    pub fn flaws(&self) -> &[Flaw] {
        &self.flaws
    }

    /// If the region is an archive or came from one: how many files there are neither images nor
    /// named like one.
    pub fn unrelated_members(&self) -> usize {
        self.unrelated_members
    }

    /// If the region is an archive, or the only image of one: the names of all members, as they are
    /// stored.
    pub fn member_names(&self) -> &[Vec<u8>] {
        &self.member_names
    }

    /// The members of archives that lead to the region, from the outermost on. Unlike its name, this has a
    /// member that is the only image of its archive too.
    pub fn members_on_the_way(&self) -> &[Vec<u8>] {
        &self.members_on_the_way
    }

    /// The file system or dump that the region holds.
    pub fn volume(&self) -> Option<&NamedVolume> {
        self.volume.as_ref()
    }

    /// The region's bytes, if all of them are there but hold nothing that fsaudit reads.
    pub fn foreign_bytes(&self) -> Option<&Arc<dyn Device>> {
        self.foreign_bytes.as_ref()
    }

    /// The partition table and the bytes of a partitioned disk. The table's type is internal.
    #[doc(hidden)]
    pub fn partitioned_disk(&self) -> Option<&(PartitionTable, Arc<dyn Device>)> {
        self.table.as_ref()
    }

    /// Why the region could not be opened, if it is [`Content::Unreadable`].
    pub fn error(&self) -> Option<&ReadError> {
        self.error.as_ref()
    }

    /// Why the region cannot serve as a volume.
    fn into_error(self) -> ReadError {
        if let (Some(backup), None) = (self.lingering(), &self.error) {
            let content = self.content;
            return ReadError::Overwritten { content, backup };
        }
        let looks_like = match self.content {
            Content::Opaque(what) => return ReadError::Opaque(what),
            Content::Missing => return ReadError::PastTheEnd,
            Content::Container(_) => return ReadError::NoVolume,
            Content::Foreign(what) => Some(what),
            _ => None,
        };
        self.error.unwrap_or(ReadError::Unrecognised { looks_like })
    }
}

/// Everything in a file or a stream.
pub struct Input {
    /// Never empty.
    pub(super) regions: Vec<Region>,
}

impl Input {
    /// The whole input, and after each region those inside it.
    pub fn regions(&self) -> &[Region] {
        &self.regions
    }

    /// The file systems and dumps.
    pub fn volumes(&self) -> impl Iterator<Item = &NamedVolume> {
        self.regions.iter().filter_map(Region::volume)
    }

    /// The regions that are neither a volume nor a container of others. Their content says why.
    pub fn passed_over(&self) -> impl Iterator<Item = &Region> {
        let is_container = |region: &Region| matches!(region.content, Content::Container(_));
        self.regions
            .iter()
            .filter(move |region| region.volume.is_none() && !is_container(region))
    }

    /// Keeps only the region whose name has `within` after the path and its `#`, and all inside it.
    /// For a logical volume, `GROUP/VOLUME` is enough.
    pub fn select(self, within: &str) -> Result<Self> {
        let names: Vec<_> = self.regions.iter().map(|it| it.name.within()).collect();
        let Some(chosen) = position_of(&names, within) else {
            let present = names.into_iter().filter(|name| !name.is_empty()).collect();
            let wanted = within.to_owned();
            return Err(ReadError::NoSuchRegion { wanted, present });
        };
        // A region comes after the one that holds it, so one pass finds them all.
        let mut new_positions = vec![None; self.regions.len()];
        let mut regions = Vec::new();
        for (position, mut region) in self.regions.into_iter().enumerate() {
            region.parent = region.parent.and_then(|parent| new_positions[parent]);
            if position == chosen || region.parent.is_some() {
                new_positions[position] = Some(regions.len());
                regions.push(region);
            }
        }
        Self::new(regions)
    }

    /// The one volume, for a job that can take no more.
    pub fn into_only_volume(mut self) -> Result<NamedVolume> {
        if self.volumes().count() > 1 {
            let names = self.volumes().map(|it| it.name.to_string()).collect();
            return Err(ReadError::SeveralVolumes { names });
        }
        // A region that could not be read may be the volume that was meant.
        let is_unread = |region: &Region| matches!(region.error, Some(ReadError::Io(_)));
        if let Some(unread) = self.regions.iter().position(is_unread) {
            return Err(self.regions.swap_remove(unread).into_error());
        }
        if let Some(volume) = self.regions.iter_mut().find_map(|it| it.volume.take()) {
            return Ok(volume);
        }
        let failed = self.regions.iter().position(|it| it.error.is_some());
        let failed = failed.or(self.regions.iter().position(|it| it.lingering().is_some()));
        Err(self.regions.swap_remove(failed.unwrap_or(0)).into_error())
    }

    /// Fails if the first region is neither a volume nor a container.
    pub(super) fn new(mut regions: Vec<Region>) -> Result<Self> {
        match regions[0].content {
            Content::FileSystem(_) | Content::Dump | Content::Container(_) => Ok(Self { regions }),
            _ => Err(regions.swap_remove(0).into_error()),
        }
    }
}

fn position_of(names: &[String], wanted: &str) -> Option<usize> {
    if let Some(exact) = names.iter().position(|name| name == wanted) {
        return Some(exact);
    }
    let last_step = format!("#{wanted}");
    let mut matching = (0..names.len()).filter(|&position| names[position].ends_with(&last_step));
    let first = matching.next()?;
    (wanted.contains('/') && matching.next().is_none()).then_some(first)
}
