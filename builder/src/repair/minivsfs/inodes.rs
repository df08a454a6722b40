//! The fields and pointers of MiniVSFS inodes.

use foldhash::HashSet;
use fsaudit_auditor::facts::{BlockInvalid, ChecksumWrong, InodeField, InodeSize, MiniMode};
use fsaudit_auditor::{Facts, Finding};
use fsaudit_formats::minivsfs::{BLOCK_BYTES, BLOCK_SIZE, ROOT, RawInode};
use fsaudit_formats::rows::Part;
use fsaudit_formats::{BlockNo, Convert, Device, load};
use itertools::Itertools;

use super::Mender;
use crate::error::Result;
use crate::repair::flip::FlipSearch;
use crate::repair::state::{is_about_pointer, is_any};
use crate::repair::step::Step;

pub(super) fn undo_flips(mender: &mut Mender<'_>) -> Result<()> {
    let mut search = FlipSearch::new();
    let table = BlockNo(mender.editor.superblock.inode_table_start.get());
    for (finding, facts) in mender.state.wrong_checksums(Part::Inode) {
        let inode = facts.what.owner;
        let start = mender.layout.inode_offset(table, inode);
        let slot = mender.editor.slot(inode)?;
        let is_right = |bytes: &[u8]| {
            let raw: RawInode = load(bytes);
            raw.inode_crc == u64::from(raw.computed_checksum())
        };
        if let Some(flip) = search.only(slot, is_right) {
            let step = flip.undo(slot, start, &format!("inode {inode}"), finding);
            mender.steps.add(step);
        }
    }
    Ok(())
}

/// Blanks each inode that is wrong in its mode, its unused fields, its pointers and its checksum
/// alike. To mend those one by one would make a file of it.
pub(super) fn clear_noise(mender: &mut Mender<'_>) -> Result<()> {
    let signs = [
        MiniMode::KIND,
        InodeField::KIND,
        BlockInvalid::KIND,
        ChecksumWrong::KIND,
    ];
    let is_sign = |finding: &Finding| signs.contains(&finding.kind);
    for (inode, findings) in mender.state.by_inode(is_sign) {
        let has = |kind| findings.iter().any(|finding| finding.kind == kind);
        if inode != ROOT && signs.into_iter().all(has) {
            mender.editor.slot(inode)?.fill(0);
            let step = Step::cut(findings[0]).because("too many of its fields are impossible");
            mender.log(step, "the inode", "noise", "blank");
        }
    }
    Ok(())
}

pub(super) fn mend(mender: &mut Mender<'_>) -> Result<()> {
    let state = mender.state;
    for (finding, facts) in state.each::<MiniMode>() {
        mender.update(facts.inode, |raw| raw.mode.set(facts.expected.0))?;
        let step = Step::recomputed(finding);
        mender.log(step, "mode", facts.mode, facts.expected);
    }
    for (finding, facts) in state.each::<InodeField>() {
        mender.update(facts.inode, clear_unused_fields)?;
        let field = format!("its {}", facts.field);
        mender.log(Step::recomputed(finding), field, facts.value, 0);
    }
    let is_wanted = |finding: &Finding| {
        is_about_direct_blocks(finding)
            || (finding.is::<InodeSize>() && finding.inode != Some(ROOT))
    };
    // The first data block is the root's.
    let mut taken = HashSet::from_iter([mender.data_region.first()]);
    for (inode, findings) in state.by_inode(is_wanted) {
        let mut raw = mender.editor.inode(inode)?;
        match inode {
            ROOT => mend_root_pointers(mender, &mut raw, findings[0], &mut taken)?,
            _ => mend_pointers(mender, &mut raw, findings[0], &mut taken)?,
        }
        mender.update(inode, |old| *old = raw)?;
    }
    Ok(())
}

pub(super) fn is_about_direct_blocks(finding: &Finding) -> bool {
    is_about_pointer(finding) || is_any!(finding, PointerGap | RootBlock)
}

fn clear_unused_fields(raw: &mut RawInode) {
    raw.uid.set(0);
    raw.gid.set(0);
    raw.reserved = Default::default();
    raw.uid16_gid16.set(0);
    raw.xattr_ptr.set(0);
}

fn block_at(raw: &RawInode, slot: usize) -> BlockNo {
    BlockNo(raw.direct[slot].get().into())
}

/// If a file holds the first data block, it gets a copy in the next round.
fn mend_root_pointers(
    mender: &mut Mender<'_>,
    raw: &mut RawInode,
    finding: &Finding,
    taken: &mut HashSet<BlockNo>,
) -> Result<()> {
    let first = mender.data_region.first();
    let slots = (0..raw.direct.len()).map(|slot| block_at(raw, slot));
    let old: Vec<_> = slots.filter(|&block| block != BlockNo::NONE).collect();
    let is_own = |&block: &BlockNo| mender.data_region.contains(block) && taken.insert(block);
    let further = old.iter().copied().filter(is_own);
    let new = Vec::from_iter(std::iter::once(first).chain(further).take(raw.direct.len()));
    if new != old || (0..new.len()).any(|slot| block_at(raw, slot) != new[slot]) {
        raw.direct = Default::default();
        for (pointer, block) in raw.direct.iter_mut().zip(&new) {
            pointer.set(block.0.to_u32());
        }
        let (old, new) = (old.iter().join(" "), new.iter().join(" "));
        mender.log(Step::inferred(finding), "its pointers", old, new);
    }
    Ok(())
}

/// MiniVSFS has no holes, so what is lost within a file becomes a block of zeros.
fn mend_pointers(
    mender: &mut Mender<'_>,
    raw: &mut RawInode,
    finding: &Finding,
    taken: &mut HashSet<BlockNo>,
) -> Result<()> {
    let size = raw.size_bytes.get();
    let length = (0..raw.direct.len())
        .rfind(|&slot| mender.data_region.contains(block_at(raw, slot)))
        .map_or(0, |last| last + 1);
    for slot in 0..raw.direct.len() {
        let old = block_at(raw, slot);
        let start = slot.to_u64() * BLOCK_BYTES;
        let (new, step) = if slot >= length {
            (BlockNo::NONE, Step::cut(finding))
        } else if !mender.data_region.contains(old) {
            let lost = format!("its bytes {start} to {}", start + BLOCK_BYTES - 1);
            let zeros = mender.new_block(vec![0; BLOCK_SIZE])?;
            (zeros, Step::cut(finding).losing(lost))
        } else if !taken.insert(old) {
            let offset = old.0 * BLOCK_BYTES;
            let bytes = mender.state.overlay.read_up_to(offset, BLOCK_SIZE)?;
            let why = format!("block {old} has another owner, so this is a copy");
            (mender.new_block(bytes)?, Step::kept(finding).because(why))
        } else {
            continue;
        };
        if new != old {
            raw.direct[slot].set(new.0.to_u32());
            mender.log(step, format_args!("direct[{slot}]"), old, new);
        }
    }

    let end = length.to_u64() * BLOCK_BYTES;
    if size > end {
        raw.size_bytes.set(end);
        let lost = format!("its bytes {end} to {}, which have no block", size - 1);
        mender.log(Step::cut(finding).losing(lost), "size_bytes", size, end);
    } else if size.div_ceil(BLOCK_BYTES) < length.to_u64() {
        let last = mender.editor.plan.overlay.read(block_at(raw, length - 1))?;
        let in_last = last.iter().rposition(|&byte| byte != 0);
        let in_last = in_last.map_or(BLOCK_SIZE, |last| last + 1);
        raw.size_bytes.set(end - BLOCK_BYTES + in_last.to_u64());
        let why = "that is where the data in its last block ends";
        let step = Step::inferred(finding).because(why);
        mender.log(step, "size_bytes", size, raw.size_bytes);
    }
    Ok(())
}
