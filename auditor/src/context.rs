//! What every check knows about the file system as a whole.

use fsaudit_formats::ext::inode;
use fsaudit_formats::layout::{Family, Layout};
use fsaudit_formats::rows::{ExtSuperblock, Features, FileSystem, Group, Part, RowSource, Volume};
use fsaudit_formats::{BlockNo, GroupNo, InodeNo, Run, RunSet, Unit, minivsfs};

pub(crate) struct Context<'a> {
    pub source: &'a dyn RowSource,
    pub volume: &'a Volume,
    pub layout: Layout,
    /// Absent for a classic dump and for MiniVSFS.
    pub ext: Option<&'a ExtSuperblock>,
    pub root: InodeNo,
    pub is_ext2s: bool,
    /// The blocks that no file may hold.
    pub metadata: RunSet<BlockNo>,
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
        let mut context = Self {
            source,
            volume,
            ext,
            root: if volume.mini.is_some() {
                minivsfs::ROOT
            } else {
                inode::EXT4_ROOT_INO
            },
            is_ext2s: volume
                .header
                .as_ref()
                .is_some_and(|header| header.file_system == FileSystem::Ext2s),
            metadata: RunSet::default(),
            orphans: volume
                .orphans
                .iter()
                .map(|orphan| Run::one(orphan.inode))
                .collect(),
            system_files: ext.map(inode::system_files).unwrap_or_default(),
            unread_inodes: RunSet::default(),
            layout,
        };
        let layout = &context.layout;
        let guard = volume.mmp.as_ref().map(|mmp| Run::one(mmp.block));
        let metadata = context
            .groups()
            .iter()
            .flat_map(|group| layout.metadata(group))
            .chain(guard);
        context.metadata = metadata
            .map(|blocks| layout.whole_clusters(blocks))
            .collect();
        let tables = volume
            .unreadable
            .iter()
            .filter(|row| row.part == Part::InodeTable);
        let tables =
            tables.map(|row| Run::between(row.location, row.location.saturating_add(row.count)));
        context.unread_inodes = tables
            .chain(
                context
                    .unread(Part::Descriptor, Layout::group_inodes)
                    .runs(),
            )
            .collect();
        context
    }

    /// The groups whose descriptors are known.
    pub fn groups(&self) -> &'a [Group] {
        &self.volume.groups[..self
            .volume
            .groups
            .len()
            .min(self.layout.group_count as usize)]
    }

    /// The `units` of each group whose `part`, or whose descriptor, could not be read.
    pub fn unread<T: Unit>(
        &self,
        part: Part,
        units: impl Fn(&Layout, GroupNo) -> Run<T>,
    ) -> RunSet<T> {
        let rows = self
            .volume
            .unreadable
            .iter()
            .filter(|row| [part, Part::Descriptor].contains(&row.part) && row.count > 0);
        let of_group = |index: u64| {
            units(
                &self.layout,
                GroupNo(index.min(self.layout.group_count.into()) as u32),
            )
        };
        rows.map(|row| {
            Run::between(
                of_group(row.location).start(),
                of_group(row.location.saturating_add(row.count - 1)).end(),
            )
        })
        .collect()
    }

    #[inline]
    pub fn has(&self, features: Features) -> bool {
        self.layout.has(features)
    }

    #[inline]
    pub fn is_mini(&self) -> bool {
        matches!(self.layout.family, Family::Mini { .. })
    }

    /// Whether the file system keeps this inode for itself.
    #[inline]
    pub fn is_system(&self, inode: InodeNo) -> bool {
        if inode < self.layout.first_inode {
            inode != self.root
        } else {
            // A journal that was added to a mounted file system is an ordinary file with a name.
            self.system_files.contains(&inode)
                && self.ext.is_some_and(|ext| ext.journal_inode != inode)
        }
    }
}
