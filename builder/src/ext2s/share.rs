//! Merges blocks of equal content.
//!
//! An indirect block is rewritten in place even if a file that was not named shares it: its
//! pointers only move to blocks with the same bytes, and the counters are counted afresh at the
//! end.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, RandomState};
use std::io;

use fsaudit_formats::rows::Level;
use fsaudit_formats::{BlockNo, Convert, InodeNo, Overlay, Structures, store, words};
use rayon::prelude::*;
use zerocopy::little_endian::U32;

use super::copies::{find_file, require_ext2s};
use crate::ImageFile;
use crate::conservation::Proposal;
use crate::error::Error;
use crate::ext::Editor;

/// Blocks that had the same content.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Merged {
    /// In ascending order, each with its references from the named files. The first is the one that
    /// was kept.
    pub members: Vec<(BlockNo, u64)>,
}

impl ImageFile {
    /// On ext2s, merges equal blocks among `files`: data first, then single, double and triple
    /// indirect blocks.
    pub fn share(&self, files: &[&[u8]]) -> Result<Vec<Merged>, Error> {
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

    let describe = |group: Vec<BlockNo>| Merged {
        members: group
            .into_iter()
            .map(|block| (block, references[&block]))
            .collect(),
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
            store(
                &mut overlay.block(block)?[slot * size_of::<U32>()..],
                &moved,
            );
        }
    }
    Ok(None)
}

/// The sets of several blocks with the same content, each in ascending order.
fn equal_groups(overlay: &Overlay<'_>, blocks: Vec<BlockNo>) -> io::Result<Vec<Vec<BlockNo>>> {
    #[derive(PartialEq, Eq, PartialOrd, Ord)]
    struct Hashed {
        hash: u64,
        block: BlockNo,
    }

    // The hash is keyed, so that no input can force collisions.
    let hasher = RandomState::new();
    let hash = |block| {
        Ok(Hashed {
            hash: hasher.hash_one(overlay.read(block)?),
            block,
        })
    };
    let mut hashed: Vec<_> = blocks
        .into_par_iter()
        .map(hash)
        .collect::<io::Result<_>>()?;
    hashed.par_sort_unstable();
    let same_hash = hashed.chunk_by(|one, next| one.hash == next.hash);
    let mut candidates: Vec<_> = same_hash.filter(|alike| alike.len() > 1).collect();
    // Comparing in the order of the disk, not of the hashes, keeps the reads together.
    candidates.par_sort_unstable_by_key(|alike| alike[0].block);

    let compare = |alike: &[Hashed]| {
        let mut by_content: BTreeMap<Vec<u8>, Vec<BlockNo>> = BTreeMap::new();
        for &Hashed { block, .. } in alike {
            by_content
                .entry(overlay.read(block)?)
                .or_default()
                .push(block);
        }
        Ok(by_content
            .into_values()
            .filter(|blocks| blocks.len() > 1)
            .collect())
    };
    let groups: Vec<Vec<_>> = candidates
        .into_par_iter()
        .map(compare)
        .collect::<io::Result<_>>()?;
    let mut groups: Vec<_> = groups.into_iter().flatten().collect();
    groups.sort();
    Ok(groups)
}
