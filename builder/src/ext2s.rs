//! The jobs that only ext2s has: to convert, to recount, to copy and remove files that share their
//! blocks, and to merge blocks of equal content.
//!
//! A file is named by its inode number or its path. An entry is named by its path, or as
//! `INODE/NAME`.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, RandomState};
use std::io;

use fsaudit_auditor::Facts;
use fsaudit_auditor::facts::RefcountWrong;
use fsaudit_dumper::Image;
use fsaudit_formats::ext::{RawInode, refmap};
use fsaudit_formats::rows::{FileKind, FileSystem, InodeRows, Level, RowSource};
use fsaudit_formats::{BlockNo, Convert, InodeNo, Overlay, RunSet, Structures, store, words};
use fsaudit_tree::Tree;
use itertools::Itertools;
use rayon::prelude::*;
use zerocopy::little_endian::U32;

use crate::conservation::{Proposal, Wanted};
use crate::edit::{Dentry, Edit};
use crate::error::{BadPath, Result, Uneditable, refuse_if};
use crate::ext::{Editor, Numbered};
use crate::{ImageFile, Original, Removed};

/// What [`ImageFile::dup`] made.
#[derive(Clone, Debug)]
pub struct Duplicate {
    /// The new inode.
    pub inode: InodeNo,
    /// The blocks by which the directory grew, indirect ones too.
    pub directory_blocks: RunSet<BlockNo>,
}

/// Blocks that had the same content.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Merged {
    /// The blocks in ascending order, each with its references from the named files. The first
    /// is the block that was kept.
    pub members: Vec<(BlockNo, u64)>,
}

impl ImageFile {
    /// Turns ext2 into ext2s.
    pub fn convert_to_ext2s(&self) -> Result<()> {
        self.transact(&[], |original| {
            match original.file_system() {
                FileSystem::Ext2 => {}
                FileSystem::Ext2s => return Err(Uneditable::AlreadyExt2s.into()),
                other => return Err(Uneditable::NotConvertible(other).into()),
            }
            Edit::run(original, &self.listener, |edit| {
                let dentry = edit.dentry_at(refmap::FILE_NAME)?;
                edit.require_free(dentry)?;
                edit.give_name(dentry, Wanted::Counters);
                let (editor, root) = edit.editor_with(dentry.parent)?;
                let (file, blocks) = editor.place_counters()?;
                editor.placed = Some((Tree::ROOT, blocks));
                let tree = Tree::of(file);
                editor.add_node(root, dentry.name, &mut Numbered::new(&tree), Tree::ROOT)?;
                Ok(())
            })
        })
    }

    /// Rewrites the counters of ext2s from the inodes.
    pub fn recount(&self) -> Result<()> {
        self.transact(&[RefcountWrong::KIND], |original| {
            require_ext2s(&original.image)?;
            // Every edit ends by counting afresh.
            let plan = Editor::open(original)?.finish()?.plan;
            Ok((Proposal::without_effect(plan), ()))
        })
    }

    /// On ext2s, makes a new file at `entry` that shares all blocks of `source`.
    pub fn dup(&self, source: &[u8], entry: &[u8]) -> Result<Duplicate> {
        self.transact(&[], |original| {
            require_ext2s(&original.image)?;
            let source = find_file(original, source)?;
            let (proposal, inode, blocks) = Edit::run_counting(original, &self.listener, |edit| {
                let dentry = find_dentry(edit, entry)?;
                edit.require_free(dentry)?;
                edit.give_name(dentry, Wanted::CopyOf(source.number));
                let (editor, directory) = edit.editor_with(dentry.parent)?;
                let inode = copy_inode(editor, &source)?;
                editor.add_entry(directory, dentry.name, inode, FileKind::File)?;
                Ok(inode)
            })?;
            let duplicate = Duplicate {
                inode,
                directory_blocks: blocks.taken,
            };
            Ok((proposal, duplicate))
        })
    }

    /// On ext2s, removes the entry of a regular file, and frees the blocks that no other file
    /// shares.
    pub fn remove_regular(&self, entry: &[u8]) -> Result<Removed> {
        self.remove_with(|edit| {
            let (before, counters) = (edit.before, edit.counters);
            require_ext2s(before)?;
            let dentry = find_dentry(edit, entry)?;
            edit.remove_entry(dentry, |rows| {
                require_regular(before, counters, rows, entry)
            })
        })
    }

    /// On ext2s, merges equal blocks among `files`: data first, then single, double and triple
    /// indirect blocks.
    pub fn share(&self, files: &[&[u8]]) -> Result<Vec<Merged>> {
        self.transact(&[], |original| {
            require_ext2s(&original.image)?;
            let mut inodes = BTreeSet::new();
            for file in files {
                inodes.insert(find_file(original, file)?.number);
            }
            let mut editor = Editor::open(original)?;
            let mut merged = Vec::new();
            for level in [Level::Data, Level::Single, Level::Double, Level::Triple] {
                merged.extend(merge_level(&mut editor.disk, &inodes, level)?);
            }
            let plan = editor.finish()?.plan;
            Ok((Proposal::without_effect(plan), merged))
        })
    }
}

/// Merges the equal blocks of one level among `inodes`.
///
/// An indirect block is rewritten in place even if a file that was not named shares it: its
/// pointers only move to blocks with the same bytes, and the counters are counted afresh at the
/// end.
fn merge_level(
    disk: &mut Structures<'static>,
    inodes: &BTreeSet<InodeNo>,
    level: Level,
) -> io::Result<Vec<Merged>> {
    let mut references: BTreeMap<BlockNo, u64> = BTreeMap::new();
    redirect(disk, inodes, level, &mut |block| {
        *references.entry(block).or_default() += 1;
        block
    })?;
    let groups = equal_groups(&disk.overlay, references.keys().copied().collect())?;
    let mut kept = BTreeMap::new();
    for group in &groups {
        kept.extend(group.iter().map(|&block| (block, group[0])));
    }
    redirect(disk, inodes, level, &mut |block| {
        kept.get(&block).copied().unwrap_or(block)
    })?;

    let counted = |block| (block, references[&block]);
    let describe = |group: Vec<BlockNo>| Merged {
        members: group.into_iter().map(counted).collect(),
    };
    Ok(groups.into_iter().map(describe).collect())
}

type Redirection<'a> = &'a mut dyn FnMut(BlockNo) -> BlockNo;

/// Replaces each pointer to a block of the `wanted` level by what `target` gives, once for every
/// path.
fn redirect(
    disk: &mut Structures<'static>,
    inodes: &BTreeSet<InodeNo>,
    wanted: Level,
    target: Redirection<'_>,
) -> io::Result<()> {
    for &inode in inodes {
        for (slot, pointer) in disk.inode(inode)?.i_block.into_iter().enumerate() {
            let level = Level::of_slot(slot, disk.layout.pointers_per_block()).0;
            if let Some(moved) = follow(&mut disk.overlay, pointer.get(), level, wanted, target)? {
                disk.update_inode(inode, |raw| raw.i_block[slot] = moved)?;
            }
        }
    }
    Ok(())
}

/// Returns the pointer's new value, if it has one.
fn follow(
    overlay: &mut Overlay<'_>,
    pointer: u32,
    level: Level,
    wanted: Level,
    target: Redirection<'_>,
) -> io::Result<Option<U32>> {
    let block = BlockNo(pointer.into());
    if pointer == 0 || level < wanted {
        return Ok(None);
    }
    if level == wanted {
        let moved = target(block);
        return Ok((moved != block).then(|| U32::new(moved.0.to_u32())));
    }
    for (slot, below) in words(&overlay.read(block)?).enumerate() {
        if let Some(moved) = follow(overlay, below, level.below(), wanted, target)? {
            let offset = slot * size_of::<U32>();
            store(&mut overlay.block(block)?[offset..], &moved);
        }
    }
    Ok(None)
}

/// The sets of several blocks with the same content, each in ascending order.
fn equal_groups(overlay: &Overlay<'_>, blocks: Vec<BlockNo>) -> io::Result<Vec<Vec<BlockNo>>> {
    // The hash is keyed, so that no input can force collisions.
    let hasher = RandomState::new();
    let with_hash = |block| Ok((hasher.hash_one(overlay.read(block)?), block));
    let hashed = blocks.into_par_iter().map(with_hash);
    let mut hashed: Vec<(u64, BlockNo)> = hashed.collect::<io::Result<_>>()?;
    hashed.par_sort_unstable();
    let same_hash = hashed.chunk_by(|(one, _), (next, _)| one == next);
    let mut candidates: Vec<_> = same_hash.filter(|alike| alike.len() > 1).collect();
    // Comparing in the order of the disk, not of the hashes, keeps the reads together.
    candidates.par_sort_unstable_by_key(|alike| alike[0].1);
    let compare = |alike: &[(u64, BlockNo)]| {
        let mut by_content: BTreeMap<Vec<u8>, Vec<BlockNo>> = BTreeMap::new();
        for &(_, block) in alike {
            let content = overlay.read(block)?;
            by_content.entry(content).or_default().push(block);
        }
        let several = by_content.into_values().filter(|blocks| blocks.len() > 1);
        Ok(several.collect())
    };
    let groups = candidates.into_par_iter().map(compare);
    let groups: Vec<Vec<_>> = groups.collect::<io::Result<_>>()?;
    Ok(groups.into_iter().flatten().sorted().collect())
}

fn copy_inode(editor: &mut Editor, source: &InodeRows) -> Result<InodeNo> {
    let inode = editor.inodes.take_one()?;
    let mut copy = editor.disk.read_slot(source.number)?;
    let mut raw = RawInode::from_slot(&copy);
    let now = editor.encode_time(editor.clock.now);
    editor.mark_modified(&mut raw);
    (raw.i_atime, raw.i_atime_extra) = now;
    (raw.i_crtime, raw.i_crtime_extra) = now;
    raw.i_links_count.set(1);
    raw.write_to(&mut copy);
    editor
        .disk
        .update_slot(inode, |slot| slot.copy_from_slice(&copy))?;
    editor.count_attribute_user(source, 1)?;
    Ok(inode)
}

fn require_ext2s(image: &Image<'_>) -> Result<()> {
    match image.volume().file_system() {
        FileSystem::Ext2s => Ok(()),
        other => Err(Uneditable::NotExt2s(other).into()),
    }
}

/// Refuses all but an ordinary regular file. `shown` is what the caller named the file by.
fn require_regular(
    image: &Image<'_>,
    counters: Option<InodeNo>,
    rows: &InodeRows,
    shown: &[u8],
) -> Result<()> {
    let is_ordinary = rows.number >= image.layout()?.first_inode;
    if rows.kind() != Some(FileKind::File) || rows.deleted.is_some() || !is_ordinary {
        return Err(BadPath::NotRegular(shown.into()).into());
    }
    refuse_if(counters == Some(rows.number), BadPath::Refmap)
}

fn find_file(original: &Original, file: &[u8]) -> Result<InodeRows> {
    let rows = match Original::inode_number(file) {
        Some(inode) => original.image.inode(inode)?,
        None => original.rows_at(file)?,
    };
    require_regular(&original.image, original.counters_inode()?, &rows, file)?;
    Ok(rows)
}

fn find_dentry<'a>(edit: &mut Edit<'_>, entry: &'a [u8]) -> Result<Dentry<'a>> {
    match edit.numbered_dentry(entry)? {
        Some(dentry) => Ok(dentry),
        None if entry.starts_with(b"/") => edit.dentry_at(entry),
        None => Err(BadPath::Relative(entry.into()).into()),
    }
}
