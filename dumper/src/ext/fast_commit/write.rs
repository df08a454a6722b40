//! Writes the model to blocks.

use std::collections::BTreeMap;

use fsaudit_base::convert::Convert;
use fsaudit_formats::ext::checksum::Seed;
use fsaudit_formats::ext::inode::{EXT4_LINK_MAX, RawInode};
use fsaudit_formats::ext::xattr::{self, RawBlockHeader};
use fsaudit_formats::ext::{dirent, extent, inode_checksum};
use fsaudit_formats::raw::{load, store};
use fsaudit_formats::rows::{FileKind, InodeFlags, Storage, Volume};
use fsaudit_formats::{BlockNo, InodeNo, LogicalBlock, Run, RunSet};
use zerocopy::IntoBytes;

use super::allocation::Allocation;
use super::extent_map::{ExtentMap, Mapping};
use super::overlay::Overlay;
use super::touched::{Before, Touched};
use super::{Stop, require};
use crate::ext::disk::Disk;

pub(super) fn write(
    disk: &Disk<'_>,
    volume: &Volume,
    mut touched: BTreeMap<InodeNo, Touched>,
) -> Result<Overlay, Stop> {
    touched.retain(|_, inode| inode.is_in_use || inode.before.is_some());
    let mut writer = Writer {
        disk,
        overlay: Overlay::new(disk),
        spare: Vec::new(),
        taken: Vec::new(),
    };
    let free_blocks = writer.free_after_operations(volume, &touched)?;
    writer.spare = free_blocks
        .minus(&disk.layout.all_metadata(&volume.groups))
        .runs()
        .collect();
    for (&number, inode) in &mut touched {
        writer.finish_inode(number, inode)?;
    }
    let Writer {
        mut overlay, taken, ..
    } = writer;
    let inodes_where = |is_in_use: bool| -> RunSet<InodeNo> {
        let matching = touched
            .iter()
            .filter(|(_, inode)| inode.is_in_use == is_in_use);
        matching.map(|(&number, _)| Run::one(number)).collect()
    };
    let mut allocation = Allocation {
        free_blocks: free_blocks.minus(&taken.into_iter().collect()),
        free_inodes: volume
            .free_inodes
            .union(&inodes_where(false))
            .minus(&inodes_where(true)),
        directories: BTreeMap::new(),
    };
    for (&number, inode) in &touched {
        let was_directory = inode
            .before
            .as_ref()
            .is_some_and(|before| before.kind == FileKind::Directory);
        let is_directory = inode.is_in_use && inode.kind() == FileKind::Directory;
        let gained = allocation
            .directories
            .entry(disk.layout.group_of_inode(number))
            .or_default();
        *gained += i32::from(is_directory) - i32::from(was_directory);
    }
    allocation.write(disk, volume, &mut overlay)?;
    for (&number, inode) in &touched {
        let group = &volume.groups[disk.layout.group_of_inode(number).position()];
        let offset = disk.layout.inode_offset(group.inode_table, number);
        overlay
            .bytes(disk, offset, inode.slot.len())?
            .copy_from_slice(&inode.slot);
    }
    Ok(overlay)
}

struct Writer<'a> {
    disk: &'a Disk<'a>,
    overlay: Overlay,
    /// Where directories and extent trees may go.
    spare: Vec<Run<BlockNo>>,
    taken: Vec<Run<BlockNo>>,
}

impl Writer<'_> {
    /// Each inode that is rewritten gives back all that it had, and a file takes its data again.
    fn free_after_operations(
        &mut self,
        volume: &Volume,
        touched: &BTreeMap<InodeNo, Touched>,
    ) -> Result<RunSet<BlockNo>, Stop> {
        let layout = &self.disk.layout;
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
                claimed.extend(
                    inode
                        .map
                        .blocks()
                        .map(|blocks| layout.whole_clusters(blocks)),
                );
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
        require(self.disk.is_valid(block))?;
        let bytes = self.overlay.block(self.disk, block)?;
        let mut header: RawBlockHeader = load(bytes);
        if header.h_refcount <= 1 {
            return Ok(Some(self.disk.layout.whole_clusters(Run::one(block))));
        }
        header.h_refcount -= 1;
        store(bytes, &header);
        if let Some(seed) = self.disk.checksums {
            xattr::checksum(seed, block, bytes).write(bytes);
        }
        Ok(None)
    }

    /// Takes the last cluster that is free, where it is least likely to cover a deleted file.
    fn take_cluster(&mut self) -> Result<Run<BlockNo>, Stop> {
        let run = self.spare.pop().ok_or(Stop::Unreplayable)?;
        let cluster = self.disk.layout.whole_clusters(Run::one(run.last()));
        if run.start() < cluster.start() {
            self.spare.push(Run::between(run.start(), cluster.start()));
        }
        self.taken.push(cluster);
        Ok(cluster)
    }

    fn finish_inode(&mut self, number: InodeNo, inode: &mut Touched) -> Result<(), Stop> {
        let disk = self.disk;
        let seed = disk
            .checksums
            .map(|seed| seed.for_inode(number, inode.raw().i_generation.get()));
        if !inode.is_in_use {
            inode.update(|raw| erase(raw, disk.layout.inodes));
        } else if inode.is_rewritten {
            if inode.kind() == FileKind::Directory {
                self.write_directory(seed, inode)?;
            }
            self.write_map(number, seed, inode)?;
        }
        if let Some(seed) = disk.checksums {
            inode_checksum::set(seed, number, &mut inode.slot);
        }
        Ok(())
    }

    /// The directory becomes a linear one, however it was kept.
    fn write_directory(&mut self, seed: Option<Seed>, inode: &mut Touched) -> Result<(), Stop> {
        let layout = &self.disk.layout;
        let tail = if seed.is_some() { dirent::TAIL_SIZE } else { 0 };
        let mut blocks = inode
            .entries
            .pack(layout.block_len(), layout.block_len() - tail);
        inode.map = ExtentMap::default();
        let mut logical = LogicalBlock(0);
        for contents in blocks.chunks_mut(layout.blocks_per_cluster.to_usize()) {
            let cluster = self.take_cluster()?;
            for (block, content) in cluster.iter().zip(contents) {
                if let Some(seed) = seed {
                    dirent::set_checksum(seed, content);
                }
                self.overlay
                    .block(self.disk, block)?
                    .copy_from_slice(content);
                inode.map.insert(
                    logical,
                    Mapping {
                        blocks: Run::one(block),
                        is_unwritten: false,
                    },
                );
                logical = logical + 1;
            }
        }
        // Only an indexed directory may keep the count of 1 that it got when it had too many.
        let directory_type = layout.entry_type(FileKind::Directory);
        let links = inode
            .entries
            .iter()
            .filter(|entry| entry.entry_type == directory_type)
            .count();
        if inode.links() == 1 && links <= EXT4_LINK_MAX.to_usize() {
            inode.set_links(links.to_u16());
        }
        inode.update(|raw| {
            raw.set_size(layout.bytes_in(logical.0));
            raw.set_flag(InodeFlags::INDEX | InodeFlags::INLINE_DATA, false);
            raw.set_flag(InodeFlags::EXTENTS, true);
        });
        Ok(())
    }

    fn write_map(
        &mut self,
        number: InodeNo,
        seed: Option<Seed>,
        inode: &mut Touched,
    ) -> Result<(), Stop> {
        let layout = &self.disk.layout;
        let mut raw = inode.raw();
        let extents = inode.map.extents();
        let mut tree_blocks = 0;
        match raw.storage(number, layout.features) {
            Storage::Extents => {
                let root = raw.i_block.as_mut_bytes();
                tree_blocks = extent::write_tree(root, &extents, layout.block_len(), |node| {
                    self.place_node(seed, node)
                })?;
            }
            // Ranges are extents, and Linux cannot replay them into a block map either.
            Storage::Blocks => return Err(Stop::Unreplayable),
            Storage::Inline | Storage::None => require(extents.is_empty())?,
        }
        let data: RunSet<_> = inode
            .map
            .blocks()
            .map(|blocks| layout.whole_clusters(blocks))
            .collect();
        let blocks = data.count() + tree_blocks * u64::from(layout.blocks_per_cluster);
        let kept = inode.before.as_ref().filter(|_| !inode.was_deleted);
        raw.set_sectors(
            blocks * layout.sectors_per_block() + kept.map_or(0, |before| before.other_sectors),
        );
        raw.write_to(&mut inode.slot);
        Ok(())
    }

    fn place_node(&mut self, seed: Option<Seed>, mut node: Vec<u8>) -> Result<BlockNo, Stop> {
        if let Some(checksum) = seed.and_then(|seed| extent::checksum(seed, &node)) {
            checksum.write(&mut node);
        }
        let block = self.take_cluster()?.first();
        self.overlay.block(self.disk, block)?.copy_from_slice(&node);
        Ok(block)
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
