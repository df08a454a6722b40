//! Finds the partitions of a disk, and the logical volumes on them.

use std::sync::Arc;

use fsaudit_formats::region::{Content, Flaw, Lingering};
use fsaudit_formats::{Device, ReadError, SectorSize};

use super::explore::Explorer;
use super::name::Step;
use super::node::{Node, RegionRole};
use crate::Result;
use crate::containers::lvm::{Layout, Linear, PhysicalVolume, VolumeGroup};
use crate::containers::partitions::{
    PartitionEntry, PartitionTable, Purpose, lingering_table, read_table,
};
use crate::containers::signature::starts_as_image;
use crate::containers::{Window, lvm, signature};
use crate::ext::has_backup;

const LVM: Content = Content::Container(signature::LVM);
const ON_ANOTHER_DISK: Content = Content::Opaque("an LVM volume that lies on another disk too");

/// A physical volume on the disk that is being explored.
struct Sibling {
    id: String,
    device: Arc<dyn Device>,
    /// Whether the volumes of the member's group have been listed under another.
    is_accounted_for: bool,
}

impl Explorer<'_> {
    /// None if `node` has neither partitions nor logical volumes.
    pub(super) fn look_into_disk(&mut self, node: &mut Node) -> Result<Option<Content>> {
        if is_physical_volume(&node.device)? {
            return self.look_into_lvm(node, &mut []).map(Some);
        }
        let is_image = starts_as_image(&node.device)?;
        let table = read_table(&node.device, self.options.sector_size);
        let mut table = match table.map_err(ReadError::from) {
            Err(ReadError::DamagedWrapper(_)) if is_image => return Ok(None),
            table => table?,
        };
        let may_be_overwritten = !is_image || !table.entries.is_empty();
        let flaws = &mut node.region.flaws;
        if may_be_overwritten && let Some(earlier) = lingering_table(&node.device, &table)? {
            match self.options.backup {
                true => table = earlier,
                false => flaws.push(Flaw::Overwritten(Lingering::Gpt)),
            }
        } else if !table.entries.is_empty() && has_backup(&node.device)? {
            match self.options.backup {
                true => return Ok(None),
                false if is_image => {}
                false => flaws.push(Flaw::Overwritten(Lingering::Superblock)),
            }
        }
        if table.entries.is_empty() {
            return Ok(None);
        }
        self.make_room(node, table.entries.len())?;
        let children = self.partitions(node, &table)?;

        // A file system's boot area may hold anything, even what looks like a table.
        let may_be_code = match is_image {
            true => !table.is_well_formed(&node.device),
            false => node.role == RegionRole::Part && signature::identify(&node.device)?.is_some(),
        };
        if may_be_code && !children.iter().any(may_hold_ext) {
            return Ok(None);
        }
        let flaws = &mut node.region.flaws;
        flaws.extend(is_image.then_some(Flaw::StaleFileSystem));
        flaws.extend(table.flaws.iter().copied().map(Flaw::Table));
        let unusual = table.guessed_sectors.filter(|&it| it != SectorSize::USUAL);
        flaws.extend(unusual.map(Flaw::GuessedSectors));
        node.children = children;
        let content = Content::Container(table.name);
        node.region.table = Some((table, Arc::clone(&node.device)));
        Ok(Some(content))
    }

    fn partitions(&mut self, disk: &Node, table: &PartitionTable) -> Result<Vec<Node>> {
        let nodes = table.entries.iter().map(|it| partition(disk, table, it));
        let mut nodes: Vec<_> = nodes.collect();
        let mut siblings = Vec::new();
        for node in &nodes {
            // A damaged label is reported when its own turn comes. If a read fails only here, the
            // volumes that need this member are named as lying on another disk.
            if let Ok(Some(volume)) = PhysicalVolume::read(&node.device) {
                siblings.push(Sibling {
                    id: volume.id,
                    device: Arc::clone(&node.device),
                    is_accounted_for: false,
                });
            }
        }
        for (node, entry) in nodes.iter_mut().zip(&table.entries) {
            if entry.purpose == Purpose::Extended {
                node.region.content = Content::Container("logical partitions");
            } else if is_physical_volume(&node.device)? {
                let outcome = self.look_into_lvm(node, &mut siblings);
                node.conclude(outcome);
            } else {
                self.explore(node);
            }
            if let (Content::Unrecognised, Purpose::Other(name)) =
                (&node.region.content, entry.purpose)
            {
                node.region.content = Content::Foreign(name);
            }
        }
        // An extended partition is worth listing only if something is amiss with it.
        let is_listed = |(node, entry): &(Node, &PartitionEntry)| {
            entry.purpose != Purpose::Extended || !node.region.flaws.is_empty()
        };
        let listed = nodes.into_iter().zip(&table.entries).filter(is_listed);
        Ok(listed.map(|(node, _)| node).collect())
    }

    /// A group's volumes are listed under the first of its members on the disk.
    fn look_into_lvm(&mut self, node: &mut Node, siblings: &mut [Sibling]) -> Result<Content> {
        let is_this = |sibling: &Sibling| Arc::ptr_eq(&sibling.device, &node.device);
        if siblings.iter().any(|it| is_this(it) && it.is_accounted_for) {
            return Ok(LVM);
        }
        let Some(own) = PhysicalVolume::read(&node.device)? else {
            return Ok(Content::Unrecognised);
        };
        let Some(metadata) = own.metadata(&node.device)? else {
            let what = "an LVM physical volume that describes no group";
            return Ok(Content::Opaque(what));
        };
        let group = VolumeGroup::parse(&metadata)?;
        self.make_room(node, group.volumes.len())?;

        let device_of = |id: &String| match *id == own.id {
            true => Some(Arc::clone(&node.device)),
            false => claim(siblings, id),
        };
        let members: Vec<_> = group.members.iter().map(device_of).collect();
        for volume in group.volumes {
            let step = Step::LogicalVolume {
                group: group.name.clone(),
                volume: volume.name,
            };
            let mut child = node.child(step, RegionRole::Part, volume.size);
            match volume.layout {
                Layout::Other(kind) => child.region.content = Content::Opaque(kind),
                Layout::Linear(segments) => match Linear::new(&segments, &members) {
                    Some(device) => {
                        child.lay_on(device);
                        self.explore(&mut child);
                    }
                    None => child.region.content = ON_ANOTHER_DISK,
                },
            }
            node.children.push(child);
        }
        Ok(LVM)
    }
}

/// A label beside a usable superblock is left over, since LVM wipes those sectors.
fn is_physical_volume(device: &dyn Device) -> Result<bool> {
    Ok(lvm::has_label(device)? && !starts_as_image(device)?)
}

fn partition(disk: &Node, table: &PartitionTable, entry: &PartitionEntry) -> Node {
    let place = entry.partition;
    let mut node = disk.child(Step::Partition(place.number), RegionRole::Part, place.size);
    let device = Arc::clone(&disk.device);
    node.lay_on(Window::new(device, place.start, place.size));
    if let Some(partition) = table.overlapped_by(entry) {
        node.region.flaws.push(Flaw::Overlaps { partition });
    }
    node
}

fn may_hold_ext(node: &Node) -> bool {
    matches!(
        node.region.content,
        Content::FileSystem(_) | Content::Opaque(_)
    ) || !node.children.is_empty()
}

fn claim(siblings: &mut [Sibling], id: &str) -> Option<Arc<dyn Device>> {
    let sibling = siblings.iter_mut().find(|sibling| sibling.id == id)?;
    sibling.is_accounted_for = true;
    Some(Arc::clone(&sibling.device))
}
