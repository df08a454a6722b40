//! Writes directories: single entries where they are, or all of them afresh.

use fsaudit_formats::directory::{DirectoryEntry, DirectoryLayout, remove_data_attribute};
use fsaudit_formats::ext::dirent::RawDirent;
use fsaudit_formats::ext::{EXT4_ROOT_INO, htree};
use fsaudit_formats::rows::{
    Dirent, EntryType, Features, FileKind, InodeFlags, InodeRows, Storage,
};
use fsaudit_formats::{Convert, FileMap, InodeNo, LogicalBlock, Run, update};
use fsaudit_tree::Node;

use super::{Mender, bitmaps};
use crate::error::{Result, Uneditable};

/// A directory keeps up to so many blocks that it does not need, as lost+found should.
const MOST_SPARE_BLOCKS: u64 = 1024;

#[derive(Clone)]
pub(super) struct Listed {
    pub name: Vec<u8>,
    pub inode: InodeNo,
    pub entry_type: EntryType,
}

/// What a directory is to hold.
pub(super) struct Listing {
    pub parent: InodeNo,
    /// Without `.` and `..`.
    pub entries: Vec<Listed>,
}

/// What becomes of one entry. Inode 0 removes it.
#[derive(Clone, Copy)]
pub(super) struct Retarget {
    pub offset: u64,
    pub inode: InodeNo,
    pub entry_type: EntryType,
}

impl Retarget {
    pub fn removal(entry: &Dirent) -> Self {
        Self {
            offset: entry.offset,
            inode: InodeNo::NONE,
            entry_type: EntryType::UNKNOWN,
        }
    }
}

/// The inode that a directory's `..` names.
pub(super) fn parent_of(rows: &InodeRows) -> Option<InodeNo> {
    rows.entries
        .iter()
        .find(|entry| rows.bytes(entry.name) == b"..")?
        .target
        .inode()
}

impl Listing {
    pub fn empty(parent: InodeNo) -> Self {
        let entries = Vec::new();
        Self { parent, entries }
    }

    pub fn of(rows: &InodeRows) -> Self {
        let listed = |entry: &Dirent| Listed {
            name: rows.bytes(entry.name).to_vec(),
            inode: entry.target.inode().unwrap_or_default(),
            entry_type: entry.entry_type,
        };
        Self {
            parent: parent_of(rows).unwrap_or(EXT4_ROOT_INO),
            entries: rows
                .named_entries()
                .map(listed)
                .filter(|entry| entry.inode != InodeNo::NONE)
                .collect(),
        }
    }

    /// Writes it over the directory's own blocks, as far as they go.
    pub fn write(&self, mender: &mut Mender<'_>, rows: &InodeRows) -> Result<()> {
        let inode = rows.number;
        let mut raw = mender.raw(inode)?;
        if raw
            .flags()
            .contains(InodeFlags::ENCRYPT | InodeFlags::CASEFOLD)
        {
            // Its entries hold hashes that only the key gives.
            return Err(Uneditable::InodeFeature {
                inode,
                feature: Features::CASEFOLD,
            }
            .into());
        }
        let old = FileMap::of(rows, &mender.layout);
        let is_unbroken = old.first_hole() == old.end();
        let mut entries = self.with_dots(mender, inode);
        let fewest_blocks = if is_unbroken {
            old.count().min(MOST_SPARE_BLOCKS)
        } else {
            0
        };
        let draft = match raw.flags().contains(InodeFlags::INDEX) {
            true => DirectoryLayout::usual(
                &mender.layout,
                &mender.editor.ext,
                &raw,
                &mut entries,
                fewest_blocks,
            )?,
            false => DirectoryLayout::linear(&mender.layout, &entries, fewest_blocks),
        };

        let keeps_map = is_unbroken && old.count() == draft.length;
        let runs = if keeps_map {
            old
        } else {
            blocks_for(mender, &old, draft.length)?
        };
        let was_inline = raw.flags().contains(InodeFlags::INLINE_DATA);
        raw.set_flag(InodeFlags::INLINE_DATA, false);
        if was_inline {
            raw.set_flag(InodeFlags::EXTENTS, mender.layout.has(Features::EXTENT));
            mender.disk().update_slot(inode, remove_data_attribute)?;
        }
        draft.write(mender.disk(), inode, &mut raw, &runs)?;
        mender.update(inode, |old| *old = raw)?;
        if keeps_map {
            Ok(())
        } else {
            mender.write_map(inode, &runs)
        }
    }

    fn with_dots(&self, mender: &Mender<'_>, own: InodeNo) -> Vec<DirectoryEntry<'_>> {
        let entry_type = mender.layout.entry_type(FileKind::Directory);
        let dot = |name: &'static [u8], inode| DirectoryEntry {
            name,
            inode,
            entry_type,
        };
        let named = self.entries.iter().map(
            |Listed {
                 name,
                 inode,
                 entry_type,
             }| DirectoryEntry {
                name,
                inode: *inode,
                entry_type: *entry_type,
            },
        );
        [dot(b".", own), dot(b"..", self.parent)]
            .into_iter()
            .chain(named)
            .collect()
    }
}

/// So many blocks without a hole: first those of `old`, unless they lie in clusters.
fn blocks_for(mender: &mut Mender<'_>, old: &FileMap, count: u64) -> Result<FileMap> {
    let reused = if mender.layout.blocks_per_cluster == 1 {
        count
    } else {
        0
    };
    let mut runs = FileMap::default();
    for (_, block) in old.blocks().take(reused.to_usize()) {
        runs.push(runs.end(), Run::one(block));
    }
    mender
        .editor
        .allocate(Run::between(runs.end().0, count), &mut runs)?;
    Ok(runs)
}

/// Makes `inode` a directory in new blocks, whatever it was.
pub(super) fn create(
    mender: &mut Mender<'_>,
    inode: InodeNo,
    listing: &Listing,
    permissions: u16,
) -> Result<()> {
    let mut raw = mender
        .editor
        .blank_inode(&Node::directory(permissions, mender.editor.clock.now));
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
    if rows
        .inode
        .as_ref()
        .is_some_and(|fields| fields.storage == Storage::Inline)
    {
        return retarget_inline(mender, rows, changes);
    }
    let runs = FileMap::of(rows, &mender.layout);
    let raw = mender.raw(rows.number)?;
    let seed = mender.disk().seed(rows.number, &raw);
    for change in changes {
        let logical = LogicalBlock(change.offset / mender.layout.block_bytes());
        let within = (change.offset % mender.layout.block_bytes()).to_usize();
        let place = runs
            .block(logical)
            .ok_or(Uneditable::DirectoryHole(logical))?;
        let keys_at =
            (logical == htree::ROOT && rows.htree.is_some()).then_some(htree::ROOT_KEYS_AT);
        mender
            .disk()
            .update_directory_block(seed, place, keys_at, |block| {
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
        if let Some(entry) = changed
            .entries
            .iter_mut()
            .find(|entry| entry.offset == change.offset)
        {
            entry.target = change.inode.into();
            entry.entry_type = change.entry_type;
        }
    }
    Listing::of(&changed).write(mender, &changed)
}
