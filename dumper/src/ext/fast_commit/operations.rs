//! Applies logged operations to the model, as `ext4_fc_replay` applies them to a disk.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry as MapEntry;

use fsaudit_formats::directory::{DirectoryEntry, Entries};
use fsaudit_formats::ext::extent::{LOGICAL_BLOCKS, RawExtent};
use fsaudit_formats::ext::fast_commit::{Dentry, Operation};
use fsaudit_formats::ext::{EXT4_ROOT_INO, RawInode};
use fsaudit_formats::rows::{FileKind, InodeFlags, Storage, Volume};
use fsaudit_formats::{Convert, InodeNo, LogicalBlock, Mapping, Run, store};

use super::touched::{Stop, Touched, require};
use crate::ext::inodes::ExtInodes;

/// The model of an inode takes about so many times the memory of its rows.
const HELD_PER_ROW_BYTE: u64 = 4;

pub(super) fn apply(
    inodes: &ExtInodes<'_>,
    volume: &Volume,
    operations: &[Operation],
) -> Result<BTreeMap<InodeNo, Touched>, Stop> {
    let mut model = Model {
        inodes,
        volume,
        touched: BTreeMap::new(),
        held: 0,
    };
    for operation in operations {
        match operation {
            Operation::AddRange { inode, extent } => model.add_range(*inode, extent)?,
            Operation::DelRange { inode, range } => model.del_range(*inode, *range)?,
            Operation::Create(dentry) => model.create(dentry)?,
            Operation::Link(dentry) => model.link(dentry)?,
            Operation::Unlink(dentry) => model.unlink(dentry)?,
            Operation::Inode { inode, bytes } => model.set_inode(*inode, bytes)?,
        }
    }
    Ok(model.touched)
}

struct Model<'a> {
    inodes: &'a ExtInodes<'a>,
    volume: &'a Volume,
    touched: BTreeMap<InodeNo, Touched>,
    held: u64,
}

impl Model<'_> {
    fn inode(&mut self, number: InodeNo) -> Result<&mut Touched, Stop> {
        let vacant = match self.touched.entry(number) {
            MapEntry::Occupied(known) => return Ok(known.into_mut()),
            MapEntry::Vacant(vacant) => vacant,
        };
        let disk = &self.inodes.disk;
        require(number >= disk.layout.first_inode || number == EXT4_ROOT_INO)?;
        let slot = self.inodes.slot(number)?.ok_or(Stop::Unreplayable)?;
        self.held += (slot.len() + size_of::<Touched>()).to_u64();
        let mut touched = if self.volume.free_inodes.contains(number) {
            Touched::free(slot)
        } else {
            let rows = self.inodes.inode(number)?;
            self.held += rows.footprint() * HELD_PER_ROW_BYTE;
            Touched::in_use(slot, &rows, &disk.layout)?
        };
        disk.may_hold(self.held)?;
        touched.is_orphan = self.inodes.orphans.contains(number);
        Ok(vacant.insert(touched))
    }

    fn live(&mut self, number: InodeNo) -> Result<Option<&mut Touched>, Stop> {
        Ok(Some(self.inode(number)?).filter(|inode| inode.is_live()))
    }

    fn live_directory(&mut self, number: InodeNo) -> Result<Option<&mut Touched>, Stop> {
        let Some(directory) = self.live(number)? else {
            return Ok(None);
        };
        // Linux makes a full commit for a change in an encrypted directory.
        let is_plain = !directory.raw().flags().contains(InodeFlags::ENCRYPT);
        require(directory.kind() == FileKind::Directory && is_plain)?;
        Ok(Some(directory))
    }

    fn add_range(&mut self, number: InodeNo, extent: &RawExtent) -> Result<(), Stop> {
        let logical = LogicalBlock(extent.ee_block.get().into());
        let blocks = Run::new(extent.start(), extent.length().into());
        require(self.inodes.disk.layout.may_point_to(blocks))?;
        require(logical.0 + blocks.len() < LOGICAL_BLOCKS)?;
        if let Some(file) = self.live(number)? {
            file.map.insert(Mapping {
                logical,
                blocks,
                is_unwritten: extent.is_unwritten(),
            });
            file.is_rewritten = true;
        }
        Ok(())
    }

    fn del_range(&mut self, number: InodeNo, range: Run<LogicalBlock>) -> Result<(), Stop> {
        if let Some(file) = self.live(number)? {
            file.map.remove(range);
            file.is_rewritten = true;
        }
        Ok(())
    }

    fn set_inode(&mut self, number: InodeNo, bytes: &[u8]) -> Result<(), Stop> {
        let layout = &self.inodes.disk.layout;
        require(bytes.len() <= layout.inode_len())?;
        let mut logged = RawInode::from_slot(bytes);
        let storage = logged.storage(number, layout.features);
        let inode = self.inode(number)?;
        let old = inode.raw();
        if logged.i_links_count == 0 {
            if inode.is_in_use {
                inode.set_links(0);
            }
            return Ok(());
        }
        if !inode.is_live() {
            inode.forget_content();
            inode.slot.fill(0);
            inode.is_in_use = true;
        } else if matches!(storage, Storage::Blocks | Storage::Extents) {
            // A logged map leads to blocks that may never have been written.
            logged.i_block = old.i_block;
            logged.i_blocks_lo = old.i_blocks_lo;
            logged.i_blocks_high = old.i_blocks_high;
            inode.is_rewritten |= old.storage(number, layout.features) != storage;
        }
        // The orphan list is the one of the last full commit.
        let next_orphan = inode.is_orphan.then_some(old.i_dtime);
        logged.i_dtime = next_orphan.unwrap_or_default();
        store(&mut inode.slot, bytes);
        logged.write_to(&mut inode.slot);
        Ok(())
    }

    fn create(&mut self, dentry: &Dentry) -> Result<(), Stop> {
        let entry_type = self.inodes.disk.layout.entry_type(FileKind::Directory);
        let Some(inode) = self.live(dentry.inode)? else {
            return Ok(());
        };
        if inode.kind() != FileKind::Directory {
            inode.set_links(1);
            return self.add_entry(dentry).map(drop);
        }
        inode.set_links(2);
        inode.is_rewritten = true;
        inode.entries = Entries::new(inode.raw().flags());
        for (name, target) in [(".", dentry.inode), ("..", dentry.parent)] {
            inode.entries.push(DirectoryEntry {
                name: name.as_bytes(),
                inode: target,
                entry_type,
            });
        }
        if self.add_entry(dentry)? {
            self.inode(dentry.parent)?.count_subdirectory(1);
        }
        Ok(())
    }

    fn link(&mut self, dentry: &Dentry) -> Result<(), Stop> {
        if self.live(dentry.inode)?.is_some() && self.add_entry(dentry)? {
            let inode = self.inode(dentry.inode)?;
            inode.set_links(inode.links().saturating_add(1));
        }
        Ok(())
    }

    /// Says whether the name is new.
    fn add_entry(&mut self, dentry: &Dentry) -> Result<bool, Stop> {
        let kind = self.inode(dentry.inode)?.kind();
        let entry_type = self.inodes.disk.layout.entry_type(kind);
        let Some(parent) = self.live_directory(dentry.parent)? else {
            return Ok(false);
        };
        if parent.entries.find(&dentry.name).is_some() {
            return Ok(false);
        }
        parent.entries.push(DirectoryEntry {
            name: &dentry.name,
            inode: dentry.inode,
            entry_type,
        });
        parent.is_rewritten = true;
        Ok(true)
    }

    fn unlink(&mut self, dentry: &Dentry) -> Result<(), Stop> {
        if self.live(dentry.inode)?.is_none() {
            return Ok(());
        }
        let is_directory = self.inode(dentry.inode)?.kind() == FileKind::Directory;
        let Some(parent) = self.live_directory(dentry.parent)? else {
            return Ok(());
        };
        if parent.entries.find(&dentry.name).map(|entry| entry.inode) != Some(dentry.inode) {
            return Ok(());
        }
        parent.entries.remove(&dentry.name);
        parent.is_rewritten = true;
        if is_directory {
            parent.count_subdirectory(-1);
        }
        let inode = self.inode(dentry.inode)?;
        inode.set_links(if is_directory { 0 } else { inode.links() - 1 });
        Ok(())
    }
}
