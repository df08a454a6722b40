//! What every check knows about the file system as a whole.

use std::sync::OnceLock;

use fsaudit_formats::rows::{
    ExtSuperblock, Features, FileSystem, Group, Part, RowSource, Unreadable, Volume,
};
use fsaudit_formats::{
    BlockNo, Convert, EntryTarget, Family, GroupNo, InodeNo, Layout, Run, RunSet, Unit, ext,
    minivsfs,
};

pub(crate) struct Context<'a> {
    pub source: &'a dyn RowSource,
    pub volume: &'a Volume,
    pub layout: Layout,
    /// Absent for a classic dump and for MiniVSFS.
    pub ext: Option<&'a ExtSuperblock>,
    /// The groups whose descriptors are known.
    pub groups: &'a [Group],
    pub root: InodeNo,
    pub is_ext2s: bool,
    /// The blocks that no file may hold.
    pub metadata: RunSet<BlockNo>,
    /// The blocks of `metadata` that may be listed as bad. Few file systems list any.
    pub may_be_bad: OnceLock<RunSet<BlockNo>>,
    pub orphans: RunSet<InodeNo>,
    /// The journal, the orphan file and the quota files.
    pub system_files: Vec<InodeNo>,
    /// Inodes whose tables could not be read. Nothing is concluded from their absence.
    pub unread_inodes: RunSet<InodeNo>,
}

impl<'a> Context<'a> {
    pub fn new(source: &'a dyn RowSource, layout: Layout) -> Self {
        let volume = source.volume();
        let ext = volume.ext.as_ref().filter(|_| layout.family == Family::Ext);
        let group_count = volume.groups.len().min(layout.group_count.to_usize());
        let groups = &volume.groups[..group_count];

        let root = match volume.mini {
            Some(_) => minivsfs::ROOT,
            None => ext::EXT4_ROOT_INO,
        };

        let mut metadata = layout.all_metadata(groups);
        if let Some(mmp) = &volume.mmp {
            metadata = metadata.union(&layout.whole_clusters(Run::one(mmp.block)).into());
        }

        let orphans = volume.orphans.iter().map(|orphan| Run::one(orphan.inode));
        Self {
            source,
            volume,
            ext,
            groups,
            root,
            is_ext2s: volume.file_system() == FileSystem::Ext2s,
            metadata,
            may_be_bad: OnceLock::new(),
            orphans: orphans.collect(),
            system_files: ext.map(ext::system_files).unwrap_or_default(),
            unread_inodes: unread_inodes(volume, &layout),
            layout,
        }
    }

    /// The `units` of each group whose `part`, or whose descriptor, could not be read.
    pub fn unread<T: Unit>(&self, part: Part, units: fn(&Layout, GroupNo) -> Run<T>) -> RunSet<T> {
        in_unread_groups(self.volume, &self.layout, part, units)
    }

    /// The row of a group, if its descriptor is known.
    pub fn group(&self, group: GroupNo) -> Option<&'a Group> {
        self.groups.get(group.position())
    }

    /// The blocks that the block bitmap of a group has bits for.
    pub fn bitmap_blocks(&self, group: GroupNo) -> Run<BlockNo> {
        match self.layout.family {
            Family::Mini { data_region } => Run::between(data_region.0, self.layout.blocks),
            _ => self.layout.group_blocks(group),
        }
    }

    /// Whether every inode table could be read. If not, what seems unused may not be.
    pub fn knows_all_inodes(&self) -> bool {
        self.unread_inodes.is_empty()
    }

    #[inline]
    pub fn has(&self, features: Features) -> bool {
        self.layout.has(features)
    }

    #[inline]
    pub fn is_mini(&self) -> bool {
        self.layout.is_mini()
    }

    /// Whether the rows tell all about an ext file system, as those of a classic dump do not.
    #[inline]
    pub fn is_ext(&self) -> bool {
        self.ext.is_some()
    }

    /// The inode that an entry names, if the file system has one of that number.
    #[inline]
    pub fn inode_named(&self, target: EntryTarget) -> Option<InodeNo> {
        target.inode().filter(|inode| inode.0 <= self.layout.inodes)
    }

    #[inline]
    pub fn is_journal(&self, inode: InodeNo) -> bool {
        self.ext.is_some_and(|ext| ext.journal_inode == inode)
    }

    #[inline]
    pub fn is_orphan_file(&self, inode: InodeNo) -> bool {
        self.ext
            .is_some_and(|ext| ext.orphan_file == inode && ext.has(Features::ORPHAN_FILE))
    }

    #[inline]
    pub fn is_orphan(&self, inode: InodeNo) -> bool {
        !self.orphans.is_empty() && self.orphans.contains(inode)
    }

    /// Whether the file system keeps this inode for itself.
    #[inline]
    pub fn is_system(&self, inode: InodeNo) -> bool {
        if inode < self.layout.first_inode {
            return inode != self.root;
        }
        // A journal that was added to a mounted file system is an ordinary file with a name.
        self.system_files.contains(&inode) && !self.is_journal(inode)
    }
}

fn unread_inodes(volume: &Volume, layout: &Layout) -> RunSet<InodeNo> {
    let rows = volume.unreadable.iter();
    let tables = rows.filter(|row| row.part == Part::InodeTable);
    let in_tables =
        tables.map(|row| Run::between(row.location, row.location.saturating_add(row.count)));
    in_unread_groups(volume, layout, Part::Descriptor, Layout::group_inodes).with_each(in_tables)
}

fn in_unread_groups<T: Unit>(
    volume: &Volume,
    layout: &Layout,
    part: Part,
    units: fn(&Layout, GroupNo) -> Run<T>,
) -> RunSet<T> {
    // A dump may name any group, so the number is brought into range.
    let of_group = |index: u64| units(layout, GroupNo(index.to_u32().min(layout.group_count)));
    let is_unread =
        |row: &&Unreadable| [part, Part::Descriptor].contains(&row.part) && row.count > 0;
    let runs = volume.unreadable.iter().filter(is_unread).map(|row| {
        let last = of_group(row.location.saturating_add(row.count - 1));
        Run::between(of_group(row.location).start(), last.end())
    });
    runs.collect()
}
