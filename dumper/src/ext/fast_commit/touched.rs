//! The model of one inode that an operation touches.

use std::io;

use fsaudit_formats::directory::Entries;
use fsaudit_formats::ext::RawInode;
use fsaudit_formats::rows::{FileKind, InodeRows, Level, Storage};
use fsaudit_formats::{
    BlockNo, ChangeError, FileMap, InodeNo, Layout, Limit, Mapping, ReadError, Run, RunSet,
};

/// What an inode held before the replay.
#[derive(Default)]
pub(super) struct Before {
    pub kind: FileKind,
    /// The blocks of the inode's data and map, in whole clusters.
    pub blocks: RunSet<BlockNo>,
    /// The sectors that the inode counted beyond `blocks`, such as for attributes.
    pub other_sectors: u64,
    pub xattr_block: BlockNo,
    pub has_value_inodes: bool,
}

#[derive(Default)]
pub(super) struct Touched {
    pub slot: Vec<u8>,
    /// None if the inode was free.
    pub before: Option<Before>,
    pub is_in_use: bool,
    /// Whether the file that the inode was before has been deleted. It may be in use again.
    pub was_deleted: bool,
    /// The next mount finishes an orphan, so it stays in use without links.
    pub is_orphan: bool,
    pub map: FileMap,
    pub entries: Entries,
    /// Whether the inode's map, or for a directory its entries, must be written again.
    pub is_rewritten: bool,
}

impl Touched {
    pub fn free(slot: Vec<u8>) -> Self {
        Self {
            slot,
            ..Self::default()
        }
    }

    pub fn in_use(slot: Vec<u8>, rows: &InodeRows, layout: &Layout) -> Result<Self, Stop> {
        require(rows.checksums.is_empty() && rows.unreadable.is_empty())?;
        let inode = rows.inode.as_ref().ok_or(Stop::Unreplayable)?;
        let mut map = FileMap::default();
        let mut held = Vec::new();
        rows.each_mapped(layout.block_size, |mapped| {
            let blocks = mapped.blocks().unwrap_or_default();
            held.push(blocks);
            if mapped.level == Level::Data && inode.storage == Storage::Extents {
                map.insert(Mapping {
                    logical: mapped.logical,
                    blocks,
                    is_unwritten: mapped.unwritten,
                });
            }
        });
        require(held.iter().all(|&blocks| layout.may_point_to(blocks)))?;
        let blocks: RunSet<_> = held
            .into_iter()
            .map(|run| layout.whole_clusters(run))
            .collect();
        let other_sectors = inode
            .sectors
            .checked_sub(blocks.count() * layout.sectors_per_block());
        let before = Before {
            kind: inode.kind(),
            other_sectors: other_sectors.ok_or(Stop::Unreplayable)?,
            blocks,
            xattr_block: inode.xattr_block,
            has_value_inodes: rows
                .xattrs
                .iter()
                .any(|row| row.value_inode != InodeNo::NONE),
        };
        require(rows.entries.iter().all(|it| it.target.inode().is_some()))?;
        let entries = Entries::of(rows, layout.block_bytes());
        Ok(Self {
            slot,
            before: Some(before),
            is_in_use: true,
            map,
            entries,
            ..Self::default()
        })
    }

    /// The whole clusters that hold the inode's data.
    pub fn clusters(&self, layout: &Layout) -> impl Iterator<Item = Run<BlockNo>> {
        self.map.runs().map(|(_, run)| layout.whole_clusters(run))
    }

    pub fn raw(&self) -> RawInode {
        RawInode::from_slot(&self.slot)
    }

    pub fn update(&mut self, change: impl FnOnce(&mut RawInode)) {
        let mut raw = self.raw();
        change(&mut raw);
        raw.write_to(&mut self.slot);
    }

    pub fn kind(&self) -> FileKind {
        self.raw().mode().kind()
    }

    pub fn links(&self) -> u16 {
        self.raw().i_links_count.get()
    }

    /// Whether Linux would open the inode. An operation on any other inode is passed over.
    pub fn is_live(&self) -> bool {
        self.is_in_use && self.links() > 0
    }

    /// With its last link the inode is deleted.
    pub fn set_links(&mut self, links: u16) {
        self.update(|raw| raw.i_links_count.set(links));
        if links == 0 && !self.is_orphan {
            self.is_in_use = false;
            self.forget_content();
        }
    }

    pub fn forget_content(&mut self) {
        self.was_deleted = true;
        self.is_rewritten = true;
        self.map = FileMap::default();
        self.entries = Entries::default();
    }

    /// Counts the `..` of a subdirectory, or with -1 stops doing so.
    pub fn count_subdirectory(&mut self, change: i16) {
        // A count of 1 stands for too many to count.
        if self.links() > 1 {
            self.set_links(self.links().saturating_add_signed(change).max(2));
        }
    }
}

pub(super) enum Stop {
    /// An operation is impossible, or touches something that is damaged or that the model lacks.
    Unreplayable,
    Failed(ReadError),
}

pub(super) fn require(holds: bool) -> Result<(), Stop> {
    holds.then_some(()).ok_or(Stop::Unreplayable)
}

impl From<ReadError> for Stop {
    fn from(error: ReadError) -> Self {
        Self::Failed(error)
    }
}

impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Self {
        Self::Failed(error.into())
    }
}

impl From<Limit> for Stop {
    fn from(limit: Limit) -> Self {
        Self::Failed(limit.into())
    }
}

impl From<ChangeError> for Stop {
    fn from(error: ChangeError) -> Self {
        match error {
            ChangeError::Io(error) => error.into(),
            _ => Self::Unreplayable,
        }
    }
}
