//! Finds the inodes of files that are gone.

use std::collections::BTreeMap;

use fsaudit_formats::ext::RawInode;
use fsaudit_formats::rows::{FileKind, Group, RowSource};
use fsaudit_formats::{BlockNo, Convert, InodeNo, Layout, ReadError, Run, RunSet};

use crate::files::Credibility;
use crate::files::rewind::Rewind;
use crate::past::{Moment, Past};
use crate::{Image, Result};

const BLOCKS_PER_READ: u64 = 64;

/// A file that is deleted, or is left from an earlier file system.
pub(super) struct Remnant {
    /// The file's inode, which is free now.
    pub inode: InodeNo,
    pub kind: FileKind,
    /// Why the file's content may not be what it was.
    pub doubt: Option<&'static str>,
    /// The transaction that deleted it. There is none if it is of an earlier file system.
    pub deleted: Option<Moment>,
}

impl Remnant {
    pub fn moment(&self) -> Moment {
        self.deleted.unwrap_or(Moment::NOW)
    }
}

pub(super) type ByInode = BTreeMap<InodeNo, Remnant>;

struct RemnantFinder<'a> {
    image: &'a Image<'a>,
    layout: &'a Layout,
    past: &'a Past<'a>,
    rewind: &'a Rewind<'a>,
    found: ByInode,
}

pub(super) fn find(image: &Image<'_>, past: &Past<'_>, rewind: &Rewind<'_>) -> Result<ByInode> {
    let layout = image.layout()?;
    let mut finder = RemnantFinder {
        image,
        layout,
        past,
        rewind,
        found: ByInode::new(),
    };
    let logged: RunSet<_> = past.newest().map(|it| Run::one(it.block)).collect();
    let present = Run::between(0, image.bytes().size() / layout.block_bytes());
    let mut searched = RunSet::default();
    for group in image.volume().groups.iter().filter(|_| !layout.is_mini()) {
        let table = Run::new(group.inode_table, layout.table_blocks()).clip(present);
        if searched.overlaps(table) {
            continue;
        }
        searched = searched.union(&table.into());
        for block in logged.within(table).flat_map(Run::iter) {
            finder.search_journal(group, block)?;
        }
        if layout.has_group_checksums() {
            finder.search_unused(group, table)?;
        }
    }
    Ok(finder.found)
}

fn is_alive(raw: &RawInode) -> bool {
    raw.i_links_count != 0 && raw.i_dtime == 0 && raw.mode().kind() != FileKind::Unknown
}

impl RemnantFinder<'_> {
    fn is_free(&self, inode: InodeNo) -> bool {
        inode >= self.layout.first_inode && self.image.volume().free_inodes.contains(inode)
    }

    fn slots<'b>(
        &self,
        group: &Group,
        blocks: Run<BlockNo>,
        bytes: &'b [u8],
    ) -> impl Iterator<Item = (InodeNo, RawInode)> + use<'b> {
        let slots = bytes.chunks_exact(self.layout.inode_len());
        let inodes = self.layout.inodes_of_blocks(group, blocks).iter();
        inodes.zip(slots.map(RawInode::from_slot))
    }

    fn read(&self, blocks: Run<BlockNo>) -> Result<Vec<u8>> {
        let length = self.layout.bytes_in(blocks.len()).to_usize();
        let offset = self.layout.offset(blocks.first());
        Ok(self.image.bytes().read_up_to(offset, length)?)
    }

    /// A file was deleted by the transaction that follows the last one to show it alive.
    fn search_journal(&mut self, group: &Group, block: BlockNo) -> Result<()> {
        let blocks = Run::one(block);
        let now = self.read(blocks)?;
        let mut wanted: Vec<_> = self.slots(group, blocks, &now).collect();
        wanted.retain(|(inode, raw)| self.is_free(*inode) && !is_alive(raw));
        let mut following = Moment::NOW;
        for version in self.past.versions(block) {
            if wanted.is_empty() {
                break;
            }
            let bytes = self.past.read(version)?.unwrap_or_default();
            for (inode, old) in self.slots(group, blocks, &bytes) {
                let position = wanted.iter().position(|(free, _)| *free == inode);
                let Some(position) = position.filter(|_| is_alive(&old)) else {
                    continue;
                };
                let (_, now) = wanted.swap_remove(position);
                let is_last = now.i_mode == 0 || now.i_generation == old.i_generation;
                let is_proven = is_last && self.past.is_unbroken_since(version.moment);
                let doubt = "it may have changed after the journal's last copy of its inode";
                self.add(inode, Some(following), (!is_proven).then_some(doubt))?;
            }
            following = version.moment;
        }
        Ok(())
    }

    /// mke2fs leaves the unused part of a table as it finds it, until Linux gets round to it.
    fn search_unused(&mut self, group: &Group, table: Run<BlockNo>) -> Result<()> {
        let layout = self.layout;
        let used = u64::from(layout.inodes_per_group) - layout.unused_inodes(group);
        let first_unused = layout.group_inodes(group.index).start() + used;
        let used_blocks = used / u64::from(layout.inodes_per_block());
        let unused = Run::between(table.start() + used_blocks, table.end());
        for blocks in unused.pieces(BLOCKS_PER_READ) {
            let place = layout.bytes_in(blocks.start())..layout.bytes_in(blocks.end());
            if self.image.bytes().is_hole(place) {
                continue;
            }
            let bytes = self.read(blocks)?;
            for (inode, raw) in self.slots(group, blocks, &bytes) {
                if u64::from(inode.0) >= first_unused && is_alive(&raw) && self.is_free(inode) {
                    self.add(inode, None, None)?;
                }
            }
        }
        Ok(())
    }

    fn add(
        &mut self,
        inode: InodeNo,
        deleted: Option<Moment>,
        doubt: Option<&'static str>,
    ) -> Result<()> {
        let then = self.rewind.just_before(deleted.unwrap_or(Moment::NOW));
        let file = match then.metadata(inode) {
            Err(ReadError::File(_)) => return Ok(()),
            file => file?,
        };
        // The checksums of an earlier file system start from another UUID.
        let least = match deleted {
            Some(_) => Credibility::Sound,
            None => Credibility::Unproven,
        };
        if file.credibility() <= least && !file.is_deleted() {
            let remnant = Remnant {
                inode,
                kind: file.kind(),
                doubt,
                deleted,
            };
            self.found.insert(inode, remnant);
            let held = self.found.len() * size_of::<Remnant>();
            self.image.budget().may_hold(held.to_u64())?;
        }
        Ok(())
    }
}
