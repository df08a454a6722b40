//! Merges blocks of equal content.
//!
//! An indirect block is rewritten in place even if a file that was not named shares it: its pointers
//! only move to blocks with the same bytes, and the counters are counted afresh at the end.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::Path;

use fsaudit_formats::raw::{store, words};
use fsaudit_formats::rows::Level;
use fsaudit_formats::{BlockNo, InodeNo};
use rayon::prelude::*;
use zerocopy::little_endian::U32;

use super::{find_file, require_ext2s};
use crate::edit::edit;
use crate::error::Result;
use crate::ext::{Editor, Structures};
use crate::plan::Plan;

/// Blocks that had the same content.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Merged {
    /// In ascending order, each with its references from the named files. The first is the one that was kept.
    pub members: Vec<(BlockNo, u64)>,
}

/// Merges equal blocks among `files`: data first, then single, double and triple indirect blocks.
pub fn share(image: &Path, files: &[&[u8]]) -> Result<Vec<Merged>> {
    edit(image, &[], |original| {
        require_ext2s(original)?;
        let inodes = files
            .iter()
            .map(|file| Ok(find_file(original, file)?.number))
            .collect::<Result<BTreeSet<_>>>()?;
        let (mut editor, mut merged) = (Editor::open(original)?, Vec::new());
        for level in [Level::Data, Level::Single, Level::Double, Level::Triple] {
            let mut references = BTreeMap::new();
            redirect(&mut editor.disk, &inodes, level, &mut |block| {
                *references.entry(block).or_default() += 1;
                block
            })?;
            let groups = equal_groups(&editor.disk.plan, references)?;
            let kept: BTreeMap<_, _> = groups
                .iter()
                .flat_map(|group| {
                    group
                        .members
                        .iter()
                        .map(|member| (member.0, group.members[0].0))
                })
                .collect();
            redirect(&mut editor.disk, &inodes, level, &mut |block| {
                kept.get(&block).copied().unwrap_or(block)
            })?;
            merged.extend(groups);
        }
        Ok((editor.finish()?.0, merged))
    })
}

type Redirection<'a> = &'a mut dyn FnMut(BlockNo) -> BlockNo;

/// Replaces each pointer to a block of the `wanted` level by what `target` gives, once for every path.
fn redirect(
    disk: &mut Structures,
    inodes: &BTreeSet<InodeNo>,
    wanted: Level,
    target: Redirection<'_>,
) -> io::Result<()> {
    for &inode in inodes {
        for (slot, pointer) in disk.inode(inode)?.i_block.into_iter().enumerate() {
            let level = Level::of_slot(slot, disk.layout.pointers_per_block()).0;
            if let Some(moved) = follow(&mut disk.plan, pointer.get(), level, wanted, target)? {
                disk.update_inode(inode, |raw| raw.i_block[slot] = moved)?;
            }
        }
    }
    Ok(())
}

/// Returns the pointer's new value, if it has one.
fn follow(
    plan: &mut Plan,
    pointer: u32,
    level: Level,
    wanted: Level,
    target: Redirection<'_>,
) -> io::Result<Option<U32>> {
    let block = BlockNo(pointer.into());
    if pointer == 0 || level < wanted {
        return Ok(None);
    } else if level == wanted {
        return Ok(Some(target(block))
            .filter(|&moved| moved != block)
            .map(|moved| U32::new(moved.0 as u32)));
    }
    for (slot, below) in words(&plan.read(block)?).enumerate() {
        if let Some(moved) = follow(plan, below, level.below(), wanted, target)? {
            store(&mut plan.block(block)?[slot * 4..], &moved);
        }
    }
    Ok(None)
}

/// Sorts by a keyed hash, so that no input can force collisions, and then compares the bytes.
fn equal_groups(plan: &Plan, references: BTreeMap<BlockNo, u64>) -> io::Result<Vec<Merged>> {
    let hasher = RandomState::new();
    let hash = |member: (BlockNo, u64)| Ok((hasher.hash_one(plan.read(member.0)?), member));
    let mut hashed = Vec::from_iter(references)
        .into_par_iter()
        .map(hash)
        .collect::<io::Result<Vec<_>>>()?;
    hashed.par_sort_unstable();
    let compare = |alike: &[(u64, (BlockNo, u64))]| {
        let mut by_content: BTreeMap<Vec<u8>, Vec<_>> = BTreeMap::new();
        for &(_, member) in alike {
            by_content
                .entry(plan.read(member.0)?)
                .or_default()
                .push(member);
        }
        Ok(by_content
            .into_values()
            .filter(|members| members.len() > 1)
            .map(|members| Merged { members })
            .collect())
    };
    // Comparing in the order of the disk, not of the hashes, keeps the reads together.
    let mut candidates: Vec<_> = hashed
        .chunk_by(|one, next| one.0 == next.0)
        .filter(|alike| alike.len() > 1)
        .map(|alike| (alike[0].1.0, alike))
        .collect();
    candidates.par_sort_unstable_by_key(|(first, _)| *first);
    let groups: io::Result<Vec<Vec<_>>> = candidates
        .into_par_iter()
        .map(|(_, alike)| compare(alike))
        .collect();
    let mut groups: Vec<_> = groups?.into_iter().flatten().collect();
    groups.sort_by_key(|group| group.members[0]);
    Ok(groups)
}
