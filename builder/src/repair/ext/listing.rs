//! Writes directories: single entries where they are, or all of them afresh.

use fsaudit_formats::directory::{DirectoryEntry, DirectoryLayout, remove_data_attribute};
use fsaudit_formats::ext::dirent::RawDirent;
use fsaudit_formats::ext::{EXT4_ROOT_INO, htree};
use fsaudit_formats::rows::{
    Dirent, EntryType, Features, FileKind, InodeFlags, InodeRows, Storage,
};
use fsaudit_formats::{Convert, Escaped, FileMap, InodeNo, LogicalBlock, Run, update};
use fsaudit_tree::Node;

use super::mender::fields_of;
use super::{Mender, bitmaps};
use crate::error::{Result, Uneditable};

/// A directory keeps up to so many blocks that it does not need, as lost+found should.
const MOST_SPARE_BLOCKS: u64 = 1024;

pub(super) struct PlannedEntry {
    pub name: Vec<u8>,
    pub inode: InodeNo,
    pub entry_type: EntryType,
}

impl PlannedEntry {
    pub fn new(name: &[u8], inode: InodeNo, entry_type: EntryType) -> Self {
        Self {
            name: name.to_vec(),
            inode,
            entry_type,
        }
    }
}

/// What a directory is to hold.
pub(super) struct DirectoryPlan {
    pub parent: InodeNo,
    /// Without `.` and `..`.
    pub entries: Vec<PlannedEntry>,
}

/// What becomes of one entry. Inode 0 removes it.
#[derive(Clone, Copy)]
pub(super) struct Retarget {
    pub offset: u64,
    pub inode: InodeNo,
    pub entry_type: EntryType,
}

impl Retarget {
    pub fn new(offset: u64, inode: InodeNo, entry_type: EntryType) -> Self {
        Self {
            offset,
            inode,
            entry_type,
        }
    }

    pub fn removal(entry: &Dirent) -> Self {
        Self::new(entry.offset, InodeNo::NONE, EntryType::UNKNOWN)
    }
}

/// How a step refers to an entry.
pub(super) fn describe_entry(name: &[u8], directory: InodeNo) -> String {
    format!("the entry '{}' in directory {directory}", Escaped(name))
}

/// The inode that a directory's `..` names.
pub(super) fn parent_of(rows: &InodeRows) -> Option<InodeNo> {
    let dot_dot = rows.entries.iter().find(|it| rows.bytes(it.name) == b"..");
    dot_dot?.target.inode()
}

impl DirectoryPlan {
    pub fn empty(parent: InodeNo) -> Self {
        let entries = Vec::new();
        Self { parent, entries }
    }

    pub fn of(rows: &InodeRows) -> Self {
        let listed = |entry: &Dirent| {
            let inode = entry.target.inode().filter(|&it| it != InodeNo::NONE)?;
            Some(PlannedEntry::new(
                rows.bytes(entry.name),
                inode,
                entry.entry_type,
            ))
        };
        Self {
            parent: parent_of(rows).unwrap_or(EXT4_ROOT_INO),
            entries: rows.named_entries().filter_map(listed).collect(),
        }
    }

    /// Writes the entries over the directory's own blocks, as far as they go.
    pub fn write(&self, mender: &mut Mender<'_>, rows: &InodeRows) -> Result<()> {
        let inode = rows.number;
        let mut raw = mender.raw(inode)?;
        let (layout, flags) = (mender.layout, raw.flags());
        if flags.contains(InodeFlags::ENCRYPT | InodeFlags::CASEFOLD) {
            // The entries of such a directory hold hashes that only the key gives.
            let feature = Features::CASEFOLD;
            return Err(Uneditable::InodeFeature { inode, feature }.into());
        }
        let old = FileMap::of(rows, layout);
        let is_unbroken = old.first_hole() == old.end();
        let mut entries = self.with_dots(mender, inode);
        let spare = old.count().min(MOST_SPARE_BLOCKS);
        let fewest = if is_unbroken { spare } else { 0 };
        let draft = match flags.contains(InodeFlags::INDEX) {
            true => DirectoryLayout::usual(layout, &mender.editor.ext, &raw, &mut entries, fewest)?,
            false => DirectoryLayout::linear(layout, &entries, fewest),
        };
        let keeps_map = is_unbroken && old.count() == draft.length;
        let runs = match keeps_map {
            true => old,
            false => blocks_for(mender, &old, draft.length)?,
        };

        raw.set_flag(InodeFlags::INLINE_DATA, false);
        if flags.contains(InodeFlags::INLINE_DATA) {
            raw.set_flag(InodeFlags::EXTENTS, mender.layout.has(Features::EXTENT));
            mender.disk().update_slot(inode, remove_data_attribute)?;
        }
        draft.write(mender.disk(), inode, &mut raw, &runs)?;
        mender.update(inode, |old| *old = raw)?;
        if !keeps_map {
            mender.write_map(inode, &runs)?;
        }
        Ok(())
    }

    fn with_dots(&self, mender: &Mender<'_>, own: InodeNo) -> Vec<DirectoryEntry<'_>> {
        let entry_type = mender.layout.entry_type(FileKind::Directory);
        let dot = |name: &'static [u8], inode| DirectoryEntry {
            name,
            inode,
            entry_type,
        };
        let mut entries = vec![dot(b".", own), dot(b"..", self.parent)];
        entries.extend(self.entries.iter().map(|entry| DirectoryEntry {
            name: &entry.name,
            inode: entry.inode,
            entry_type: entry.entry_type,
        }));
        entries
    }
}

/// So many blocks without a hole: first those of `old`, unless they lie in clusters.
fn blocks_for(mender: &mut Mender<'_>, old: &FileMap, count: u64) -> Result<FileMap> {
    let has_clusters = mender.layout.blocks_per_cluster != 1;
    let reused = if has_clusters { 0 } else { count };
    let mut runs = FileMap::default();
    for (_, block) in old.blocks().take(reused.to_usize()) {
        runs.push(runs.end(), Run::one(block));
    }
    let missing = Run::between(runs.end().0, count);
    mender.editor.allocate(missing, &mut runs)?;
    Ok(runs)
}

/// Makes `inode` a directory in new blocks, whatever it was.
pub(super) fn create(
    mender: &mut Mender<'_>,
    inode: InodeNo,
    listing: &DirectoryPlan,
    permissions: u16,
) -> Result<()> {
    let node = Node::directory(permissions, mender.editor.clock.now);
    let mut raw = mender.editor.blank_inode(&node);
    raw.i_links_count.set(crate::ext::EMPTY_DIRECTORY_LINKS);
    mender.disk().replace_inode(inode, &raw)?;
    bitmaps::reveal(mender, inode)?;
    let mut rows = InodeRows::default();
    rows.reset(inode);
    listing.write(mender, &rows)
}

/// Changes what some entries of a directory name. `changes` are in the order of their offsets.
pub(super) fn retarget(
    mender: &mut Mender<'_>,
    rows: &InodeRows,
    changes: &[Retarget],
) -> Result<()> {
    if fields_of(rows).storage == Storage::Inline {
        return retarget_inline(mender, rows, changes);
    }
    let runs = FileMap::of(rows, mender.layout);
    let seed = mender.seed(rows.number)?;
    for change in changes {
        let logical = LogicalBlock(change.offset / mender.layout.block_bytes());
        let within = (change.offset % mender.layout.block_bytes()).to_usize();
        let hole = Uneditable::DirectoryHole(logical);
        let place = runs.block(logical).ok_or(hole)?;
        let keys_at =
            (logical == htree::ROOT && rows.htree.is_some()).then_some(htree::ROOT_KEYS_AT);
        let disk = mender.disk();
        disk.update_directory_block(seed, place, keys_at, |block| {
            update(&mut block[within..], |record: &mut RawDirent| {
                record.inode.set(change.inode.0);
                record.file_type = change.entry_type.0;
                // Without its name, a removed entry cannot pass for one that was lost.
                if change.inode == InodeNo::NONE {
                    record.name_len = 0;
                }
            });
        })?;
    }
    Ok(())
}

fn retarget_inline(mender: &mut Mender<'_>, rows: &InodeRows, changes: &[Retarget]) -> Result<()> {
    let mut changed = rows.clone();
    for change in changes {
        let mut entries = changed.entries.iter_mut();
        if let Some(entry) = entries.find(|entry| entry.offset == change.offset) {
            entry.target = change.inode.into();
            entry.entry_type = change.entry_type;
        }
    }
    DirectoryPlan::of(&changed).write(mender, &changed)
}
