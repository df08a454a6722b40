//! The blocks and inodes whose newest copy in the journal is not what the disk has.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::io;

use fsaudit_dumper::Image;
use fsaudit_dumper::files::Metadata;
use fsaudit_dumper::past::Past;
use fsaudit_formats::{BlockNo, Convert, FileTime, InodeNo, Run, RunSet};

use crate::error::Result;
use crate::repair::ext::mender::Mender;
use crate::repair::state::sound_file;

pub(super) struct Differences<'a> {
    past: &'a Past<'a>,
    pub blocks: RunSet<BlockNo>,
    /// The differing blocks for which the disk has exactly an older copy.
    earlier: RunSet<BlockNo>,
}

impl<'a> Differences<'a> {
    pub fn of(mender: &Mender<'_>, past: &'a Past<'a>) -> io::Result<Self> {
        let mut blocks = Vec::new();
        let mut earlier = Vec::new();
        for newest in past.newest() {
            let Some(copy) = past.read(newest)? else {
                continue;
            };
            let on_disk = mender.old_block(newest.block)?;
            if copy == on_disk {
                continue;
            }
            Run::one(newest.block).append_to(&mut blocks);
            for older in past.versions(newest.block).skip(1) {
                if past.read(older)?.is_some_and(|copy| copy == on_disk) {
                    Run::one(newest.block).append_to(&mut earlier);
                    break;
                }
            }
        }
        Ok(Self {
            past,
            blocks: RunSet::from_vec(blocks),
            earlier: RunSet::from_vec(earlier),
        })
    }

    pub fn newest_copy(&self, block: BlockNo) -> io::Result<Option<Vec<u8>>> {
        let newest = self.past.versions(block).next();
        newest.map_or(Ok(None), |it| self.past.read(it))
    }

    /// The newest copy of one of the blocks that differ.
    pub fn copy_of(&self, block: BlockNo) -> io::Result<Vec<u8>> {
        self.newest_copy(block)?
            .ok_or(io::ErrorKind::NotFound.into())
    }

    /// When the newest copy of `block` was committed.
    pub fn time_of(&self, block: BlockNo) -> FileTime {
        let newest = self.past.versions(block).next();
        newest.map_or(FileTime::default(), |it| self.past.time_of(it.moment))
    }

    /// Whether the journal has every transaction after the newest copy of `block`.
    pub fn is_unbroken(&self, block: BlockNo) -> bool {
        let newest = self.past.versions(block).next();
        newest.is_some_and(|it| self.past.is_unbroken_since(it.moment))
    }

    /// Whether the disk has missed a write, as far as the journal proves that.
    pub fn is_earlier_version(&self, block: BlockNo) -> bool {
        self.earlier.contains(block)
    }

    /// Whether any of the `sound` blocks must have been written without the journal.
    pub fn contradict(&self, sound: &RunSet<BlockNo>) -> bool {
        let unexplained = self.blocks.minus(&self.earlier).intersection(sound);
        unexplained.units().any(|block| self.is_unbroken(block))
    }
}

/// How the disk's inode stands to the journal's.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SlotState {
    /// The disk's inode is blank, or cannot be believed.
    Ruined,
    /// The disk's inode is older, or is as old and has an error.
    Superseded,
    Newer,
}

pub(super) struct LoggedSlot {
    /// The block of the table that holds the inode.
    pub block: BlockNo,
    /// The inode as the journal has it.
    pub bytes: Vec<u8>,
    pub state: SlotState,
}

pub(super) fn compare(
    mender: &Mender<'_>,
    differences: &Differences<'_>,
    remembered: &Image<'_>,
    damaged: &RunSet<InodeNo>,
) -> Result<BTreeMap<InodeNo, LoggedSlot>> {
    let layout = mender.layout;
    let mut slots = BTreeMap::new();
    for group in &mender.volume.groups {
        let table = Run::new(group.inode_table, layout.table_blocks());
        for block in differences.blocks.within(table).flat_map(Run::iter) {
            let (on_disk, copy) = (mender.old_block(block)?, differences.copy_of(block)?);
            let size = layout.inode_len();
            let pairs = on_disk.chunks(size).zip(copy.chunks(size));
            let inodes = layout.inodes_of_blocks(group, Run::one(block)).iter();
            for (inode, (_, bytes)) in inodes.zip(pairs).filter(|(_, (old, new))| old != new) {
                let old = sound_file(&mender.state.image, inode)?;
                let state = match (old, sound_file(remembered, inode)?) {
                    (None, None) => continue,
                    (None, Some(_)) => SlotState::Ruined,
                    // Linux blanks a block whose inodes are all free before it takes one of them.
                    (Some(old), None) if old.is_deleted() => continue,
                    (Some(_), None) => SlotState::Newer,
                    _ if differences.is_earlier_version(block) => SlotState::Superseded,
                    (Some(old), Some(new)) => by_age(&old, &new, damaged.contains(inode)),
                };
                let slot = LoggedSlot {
                    block,
                    bytes: bytes.to_vec(),
                    state,
                };
                slots.insert(inode, slot);
            }
        }
        let held = slots.len().to_u64() * u64::from(layout.inode_size);
        mender.state.may_hold(held)?;
    }
    Ok(slots)
}

fn by_age(on_disk: &Metadata, logged: &Metadata, has_error: bool) -> SlotState {
    let age = |file: &Metadata| (file.ctime(), file.atime());
    match age(on_disk).cmp(&age(logged)) {
        Ordering::Less => SlotState::Superseded,
        Ordering::Equal if has_error => SlotState::Superseded,
        _ => SlotState::Newer,
    }
}
