//! Directories that have lost their inodes, but not their blocks.
//!
//! The first block of a directory names its own inode as `.`, and its parent as `..`. With
//! checksums it also gives away the inode's generation, which tells the other blocks.

use std::collections::BTreeMap;

use foldhash::HashMap;
use fsaudit_auditor::facts::{EntryUnallocated, InodeNotOnFreelist, RootMissing};
use fsaudit_dumper::files::Metadata;
use fsaudit_formats::ext::dirent::{TAIL_SIZE, is_dot};
use fsaudit_formats::ext::{EXT4_ROOT_INO, Seed, dirent, htree};
use fsaudit_formats::rows::{EntryType, Features};
use fsaudit_formats::{BlockNo, InodeNo, Run};
use fsaudit_tree::Node;

use super::listing::{DirectoryPlan, PlannedEntry};
use super::{Mender, listing, lost};
use crate::error::Result;
use crate::repair::evidence::BitmapEvidence;
use crate::repair::flip::only;
use crate::repair::names::UniqueNames;
use crate::repair::step::{Basis, Recall, Step};

/// Nothing says who may look into a rebuilt directory.
const PRIVATE_PERMISSIONS: u16 = 0o700;

/// Without sound bitmaps, the search would read the whole disk.
const MOST_SEARCHED_BLOCKS: usize = 1 << 20;

/// What the checksum of a block of entries has from its seed. All blocks of a directory agree in it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct SeedStamp(u32);

struct FirstBlock {
    block: BlockNo,
    parent: InodeNo,
}

/// The blocks of entries that nothing holds.
#[derive(Default)]
struct StrayBlocks {
    first: BTreeMap<InodeNo, Vec<FirstBlock>>,
    further: HashMap<SeedStamp, Vec<BlockNo>>,
}

pub(super) fn rebuild(mender: &mut Mender<'_>) -> Result<()> {
    let state = mender.state;
    let mut wanted = state
        .units(|facts: &EntryUnallocated| facts.inode)
        .union(&state.units(|facts: &InodeNotOnFreelist| facts.inode));
    if state.has::<RootMissing>() {
        wanted = wanted.union(&Run::one(EXT4_ROOT_INO).into());
    }
    // Without its inode, nothing says that a directory's names are ciphertext.
    if mender.layout.has(Features::ENCRYPT) {
        return Ok(());
    }
    let StrayBlocks { first, further } = find_strays(mender)?;
    let short_of_names = lost::short_of_names(state);
    let nameless = lost::nameless(state);
    for (inode, candidates) in first {
        let is_blank = |file: Metadata| file.mode().0 == 0 && file.size() == 0;
        let is_blank = wanted.contains(inode) && state.file(inode)?.is_none_or(is_blank);
        let Some(first) = only(candidates).filter(|_| is_blank) else {
            continue;
        };
        let mut blocks = vec![first.block];
        let stamp = stamp_by_first_block(mender, inode, &mender.old_block(first.block)?);
        blocks.extend(stamp.and_then(|it| further.get(&it)).into_iter().flatten());

        let mut entries = entries_in(mender, &blocks)?;
        entries.retain(|PlannedEntry { inode, .. }| {
            nameless.contains_key(inode)
                || short_of_names.contains_key(inode)
                || wanted.contains(*inode)
        });
        let permissions = match inode {
            EXT4_ROOT_INO => Node::USUAL_PERMISSIONS,
            _ => PRIVATE_PERMISSIONS,
        };
        let new = format!("a directory of {} names", entries.len());
        let parent = first.parent;
        let plan = DirectoryPlan { parent, entries };
        listing::create(mender, inode, &plan, permissions)?;
        let evidence = format!("block {} is in use, and its `.` names it", first.block);
        let step = Step::about(format_args!("inode {inode}"), Basis::Inferred, evidence);
        mender.log(step, "the inode", "blank", new);
        let why =
            "its inode is gone, so its owner, mode and times are new, and names may be missing";
        let recall = Recall::Doubtful(why.to_owned());
        mender.steps.recalls.insert(inode, recall);
    }
    Ok(())
}

/// A free block may be of a deleted directory whose inode had the same number. So a block counts only
/// if a sound bitmap calls it used, or if it is the root's, which is never deleted.
fn find_strays(mender: &Mender<'_>) -> Result<StrayBlocks> {
    let evidence = BitmapEvidence::of(mender.state)?;
    let searched = match mender.state.has::<RootMissing>() {
        true => mender.unheld().minus(&evidence.free_blocks),
        false => mender.unheld().intersection(&evidence.used_blocks),
    };
    let mut strays = StrayBlocks::default();
    for block in searched.units().take(MOST_SEARCHED_BLOCKS) {
        let is_used = evidence.used_blocks.contains(block);
        let bytes = mender.old_block(block)?;
        let mut records = dirent::records(&bytes, bytes.len()).flatten();
        if let (Some(dot), Some(dot_dot)) = (records.next(), records.next())
            && (dot.name(), dot_dot.name()) == (b".", b"..")
        {
            let parent = InodeNo(dot_dot.raw.inode.get());
            let own = InodeNo(dot.raw.inode.get());
            if is_used || own == EXT4_ROOT_INO {
                let candidates = strays.first.entry(own).or_default();
                candidates.push(FirstBlock { block, parent });
            }
        } else if let Some(stamp) = stamp_of(&bytes).filter(|_| is_used) {
            strays.further.entry(stamp).or_default().push(block);
        }
    }
    Ok(strays)
}

/// A CRC is linear, so what the entries add to it can be taken out again.
fn stamp_of(block: &[u8]) -> Option<SeedStamp> {
    let unseeded = dirent::checksum(Seed(0), block)?;
    Some(SeedStamp(unseeded.stored(block) ^ unseeded.computed))
}

fn stamp_by_first_block(mender: &Mender<'_>, inode: InodeNo, block: &[u8]) -> Option<SeedStamp> {
    let seed = mender.checksums()?;
    stamp_of(block).or_else(|| {
        let of_root = |generation| {
            let seed = seed.for_inode(inode, generation);
            htree::checksum(seed, block, htree::ROOT_KEYS_AT)
        };
        let stored = of_root(0)?.stored(block);
        let generation = solve(|it| of_root(it).map_or(0, |sum| sum.computed), stored)?;
        let no_entries = vec![0; block.len() - TAIL_SIZE];
        Some(SeedStamp(seed.for_inode(inode, generation).of(&no_entries)))
    })
}

/// The word for which `crc` gives `wanted`, by Gauss's elimination over its bits.
fn solve(crc: impl Fn(u32) -> u32, wanted: u32) -> Option<u32> {
    /// To flip the bits of `cause` flips those of `effect`.
    #[derive(Clone, Copy)]
    struct Flip {
        cause: u32,
        effect: u32,
    }

    let reduce = |basis: &[Flip], mut flip: Flip| {
        for known in basis {
            if flip.effect ^ known.effect < flip.effect {
                flip.cause ^= known.cause;
                flip.effect ^= known.effect;
            }
        }
        flip
    };
    let of_zero = crc(0);
    let mut basis = Vec::new();
    for cause in (0..u32::BITS).map(|bit| 1 << bit) {
        let effect = crc(cause) ^ of_zero;
        basis.push(reduce(&basis, Flip { cause, effect }));
    }
    let effect = wanted ^ of_zero;
    let rest = reduce(&basis, Flip { cause: 0, effect });
    (rest.effect == 0).then_some(rest.cause)
}

fn entries_in(mender: &Mender<'_>, blocks: &[BlockNo]) -> Result<Vec<PlannedEntry>> {
    let mut entries = Vec::new();
    for &block in blocks {
        let bytes = mender.old_block(block)?;
        let records = dirent::records(&bytes, bytes.len()).flatten();
        let named = records.filter(|it| !is_dot(it.name()) && UniqueNames::is_legal(it.name()));
        for record in named {
            let (inode, entry_type) = (record.raw.inode.get(), EntryType(record.raw.file_type));
            entries.push(PlannedEntry::new(record.name(), InodeNo(inode), entry_type));
        }
    }
    Ok(entries)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_generation_follows_from_one_checksum() {
        let crc = |generation| Seed(7).for_inode(InodeNo(12), generation).of(b"entries");
        for generation in [0, 1, 0xdead_beef, u32::MAX] {
            assert_eq!(solve(crc, crc(generation)), Some(generation));
        }
    }
}
