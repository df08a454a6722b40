//! Writes the model to blocks.

use std::collections::BTreeMap;
use std::sync::Arc;

use fsaudit_formats::directory::DirectoryLayout;
use fsaudit_formats::ext::xattr::RawBlockHeader;
use fsaudit_formats::ext::{EXT4_LINK_MAX, RawInode};
use fsaudit_formats::rows::{FileKind, InodeFlags, Storage, Volume};
use fsaudit_formats::{
    BlockNo, Convert, FileMap, FreeBlocks, InodeNo, Layout, Overlay, Run, RunSet, Structures, load,
    store,
};

use super::allocation::Allocation;
use super::touched::{Before, Stop, Touched, require};
use crate::ext::disk::Disk;

pub(super) fn write(
    disk: &Disk<'_>,
    volume: &Volume,
    mut touched: BTreeMap<InodeNo, Touched>,
) -> Result<Overlay<'static>, Stop> {
    touched.retain(|_, inode| inode.is_in_use || inode.before.is_some());
    let layout = &disk.layout;
    let overlay = Overlay::new(Arc::new(&disk.device), layout.block_size);
    let mut writer = ModelWriter {
        disk: Structures::new(overlay, layout.clone(), volume.groups.clone())?,
        spare: Spare {
            layout,
            runs: Vec::new(),
            taken: Vec::new(),
        },
    };
    let free_blocks = writer.free_after_operations(volume, &touched)?;
    let spare = free_blocks.minus(&layout.all_metadata(&volume.groups));
    writer.spare.runs = spare.runs().collect();
    for (&number, inode) in &mut touched {
        writer.finish_inode(number, inode)?;
        disk.may_hold(writer.disk.overlay.held_bytes())?;
    }
    let inodes_where = |is_in_use: bool| -> RunSet<InodeNo> {
        let matching = touched.iter().filter(|(_, it)| it.is_in_use == is_in_use);
        matching.map(|(&number, _)| Run::one(number)).collect()
    };
    let free_inodes = volume.free_inodes.union(&inodes_where(false));
    let mut allocation = Allocation {
        free_blocks: free_blocks.minus(&writer.spare.taken.into_iter().collect()),
        free_inodes: free_inodes.minus(&inodes_where(true)),
        directories: BTreeMap::new(),
    };
    for (&number, inode) in &touched {
        let was_directory = inode.before.as_ref().map(|it| it.kind) == Some(FileKind::Directory);
        let is_directory = inode.is_in_use && inode.kind() == FileKind::Directory;
        let group = layout.group_of_inode(number);
        let gained = allocation.directories.entry(group).or_default();
        *gained += i32::from(is_directory) - i32::from(was_directory);
    }
    let mut changed = writer.disk;
    allocation.write(&mut changed, volume)?;
    for (&number, inode) in &touched {
        changed.update_slot(number, |slot| slot.copy_from_slice(&inode.slot))?;
    }
    disk.may_hold(changed.overlay.held_bytes())?;
    Ok(changed.overlay.detached())
}

/// Where directories and extent trees may go.
struct Spare<'a> {
    layout: &'a Layout,
    runs: Vec<Run<BlockNo>>,
    taken: Vec<Run<BlockNo>>,
}

impl FreeBlocks for Spare<'_> {
    /// Takes the last cluster that is free, where it is least likely to cover a deleted file.
    fn take_blocks(&mut self, most: u64) -> Option<Run<BlockNo>> {
        let run = self.runs.pop()?;
        let cluster = self.layout.whole_clusters(Run::one(run.last()));
        self.give_back(Run::between(run.start(), cluster.start()));
        self.taken.push(cluster);
        Some(cluster.clip(Run::new(cluster.first(), most)))
    }

    fn give_back(&mut self, blocks: Run<BlockNo>) {
        self.runs.extend((!blocks.is_empty()).then_some(blocks));
    }
}

struct ModelWriter<'a> {
    disk: Structures<'a>,
    spare: Spare<'a>,
}

impl ModelWriter<'_> {
    /// Each inode that is rewritten gives back all that it had, and a file takes its data again.
    fn free_after_operations(
        &mut self,
        volume: &Volume,
        touched: &BTreeMap<InodeNo, Touched>,
    ) -> Result<RunSet<BlockNo>, Stop> {
        let layout = self.spare.layout;
        let mut released = Vec::new();
        let mut claimed = Vec::new();
        for inode in touched.values().filter(|inode| inode.is_rewritten) {
            if let Some(before) = &inode.before {
                released.extend(before.blocks.runs());
                if inode.was_deleted {
                    released.extend(self.release_attributes(before)?);
                }
            }
            if inode.kind() != FileKind::Directory {
                claimed.extend(inode.clusters(layout));
            }
        }
        let free = volume.free_blocks.union(&released.into_iter().collect());
        Ok(free.minus(&claimed.into_iter().collect()))
    }

    /// Returns the attribute block of a deleted inode, if it was the last user.
    fn release_attributes(&mut self, before: &Before) -> Result<Option<Run<BlockNo>>, Stop> {
        require(!before.has_value_inodes)?;
        let block = before.xattr_block;
        if block == BlockNo::NONE {
            return Ok(None);
        }
        require(self.disk.layout.may_point_to(Run::one(block)))?;
        let mut header: RawBlockHeader = load(&self.disk.overlay.read(block)?);
        if header.h_refcount <= 1 {
            return Ok(Some(self.disk.layout.whole_clusters(Run::one(block))));
        }
        header.h_refcount -= 1;
        self.disk
            .update_xattr_block(block, |bytes| store(bytes, &header))?;
        Ok(None)
    }

    fn finish_inode(&mut self, number: InodeNo, inode: &mut Touched) -> Result<(), Stop> {
        if !inode.is_in_use {
            inode.update(|raw| erase(raw, self.disk.layout.inodes));
        } else if inode.is_rewritten {
            if inode.kind() == FileKind::Directory {
                self.write_directory(number, inode)?;
            }
            self.write_map(number, inode)?;
        }
        Ok(())
    }

    /// The directory becomes a linear one, however it was kept.
    fn write_directory(&mut self, number: InodeNo, inode: &mut Touched) -> Result<(), Stop> {
        let layout = self.spare.layout;
        let draft = DirectoryLayout::linear(layout, &Vec::from_iter(inode.entries.iter()), 0);
        inode.map = FileMap::default();
        inode
            .map
            .allocate(Run::between(0, draft.length), &mut self.spare)?;
        let mut raw = inode.raw();
        raw.set_flag(InodeFlags::INLINE_DATA, false);
        raw.set_flag(InodeFlags::EXTENTS, true);
        draft.write(&mut self.disk, number, &mut raw, &inode.map)?;
        raw.write_to(&mut inode.slot);
        // Only an indexed directory may keep the count of 1 that it got when it had too many.
        let directory_type = layout.entry_type(FileKind::Directory);
        let types = inode.entries.iter().map(|entry| entry.entry_type);
        let links = types.filter(|&it| it == directory_type).count();
        if inode.links() == 1 && links <= EXT4_LINK_MAX.to_usize() {
            inode.set_links(links.to_u16());
        }
        Ok(())
    }

    fn write_map(&mut self, number: InodeNo, inode: &mut Touched) -> Result<(), Stop> {
        let layout = self.spare.layout;
        let mut raw = inode.raw();
        let tree_blocks = match raw.storage(number, layout.features) {
            Storage::Extents => {
                inode
                    .map
                    .write(&mut self.disk, number, &mut raw, &mut self.spare)?
            }
            Storage::Inline | Storage::None if inode.map.count() == 0 => 0,
            // Ranges are extents, and Linux cannot replay them into a block map either.
            _ => return Err(Stop::Unreplayable),
        };
        let data: RunSet<_> = inode.clusters(layout).collect();
        let blocks = data.count() + tree_blocks * u64::from(layout.blocks_per_cluster);
        let kept = inode.before.as_ref().filter(|_| !inode.was_deleted);
        let other_sectors = kept.map_or(0, |before| before.other_sectors);
        raw.set_sectors(blocks * layout.sectors_per_block() + other_sectors);
        raw.write_to(&mut inode.slot);
        Ok(())
    }
}

/// Leaves of an inode what Linux leaves of a deleted one.
fn erase(raw: &mut RawInode, inodes: u32) {
    raw.set_size(0);
    raw.set_sectors(0);
    raw.set_xattr_block(BlockNo::NONE);
    raw.i_block = Default::default();
    // A smaller number would pass for a link of the orphan list.
    raw.i_dtime.set(raw.i_ctime.get().max(inodes));
}
