//! The fields and pointers of MiniVSFS inodes.

use foldhash::HashSet;
use fsaudit_auditor::facts::{
    BlockDuplicate, BlockInvalid, BlockReserved, ChecksumWrong, InodeField, InodeSize, MiniMode,
    PointerGap, RootBlock,
};
use fsaudit_auditor::{Facts, Finding};
use fsaudit_formats::minivsfs::{BLOCK_BYTES, BLOCK_SIZE, ROOT, RawInode};
use fsaudit_formats::rows::Part;
use fsaudit_formats::{BlockNo, Convert, Device, load};

use super::Mender;
use crate::error::Result;
use crate::repair::flip::FlipSearch;
use crate::repair::step::{Basis, Step};

pub(super) fn undo_flips(mender: &mut Mender<'_>) -> Result<()> {
    let mut search = FlipSearch::new();
    let table = BlockNo(mender.editor.superblock.inode_table_start.get());
    for (finding, facts) in mender
        .state
        .each::<ChecksumWrong>()
        .filter(|(_, facts)| facts.what.part == Part::Inode)
    {
        let inode = facts.what.owner;
        let start = mender.layout.inode_offset(table, inode);
        let slot = mender.editor.slot(inode)?;
        let is_right = |bytes: &[u8]| {
            let raw: RawInode = load(bytes);
            raw.inode_crc == u64::from(raw.computed_checksum())
        };
        if let Some(flip) = search.only(slot, is_right) {
            let step = flip.undo(slot, start, &format!("inode {inode}"), finding);
            mender.log(step);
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
    for (inode, findings) in mender
        .state
        .by_inode(|finding| signs.contains(&finding.kind))
    {
        let has = |kind| findings.iter().any(|finding| finding.kind == kind);
        if inode != ROOT && signs.into_iter().all(has) {
            mender.editor.slot(inode)?.fill(0);
            let step = Step::on(findings[0], Basis::Cut).change("the inode", "noise", "blank");
            mender.log(step.because("too many of its fields are impossible"));
        }
    }
    Ok(())
}

pub(super) fn mend(mender: &mut Mender<'_>) -> Result<()> {
    let state = mender.state;
    for (finding, facts) in state.each::<MiniMode>() {
        mender
            .editor
            .update_inode(facts.inode, |raw| raw.mode.set(facts.expected.0))?;
        mender.log(Step::on(finding, Basis::Recomputed).change("mode", facts.mode, facts.expected));
    }
    for (finding, facts) in state.each::<InodeField>() {
        mender
            .editor
            .update_inode(facts.inode, clear_unused_fields)?;
        mender.log(Step::on(finding, Basis::Recomputed).change(
            format_args!("its {}", facts.field),
            facts.value,
            0,
        ));
    }
    let is_about_pointers = |finding: &Finding| {
        let of_block = finding.is::<BlockInvalid>()
            || finding.is::<BlockReserved>()
            || finding.is::<BlockDuplicate>();
        of_block
            || finding.is::<PointerGap>()
            || finding.is::<RootBlock>()
            || (finding.is::<InodeSize>() && finding.inode != Some(ROOT))
    };
    // The first data block is the root's.
    let mut taken = HashSet::from_iter([mender.data_region.first()]);
    for (inode, findings) in state.by_inode(is_about_pointers) {
        let mut raw = mender.editor.inode(inode)?;
        match inode {
            ROOT => mend_root_pointers(mender, &mut raw, findings[0], &mut taken)?,
            _ => mend_pointers(mender, &mut raw, findings[0], &mut taken)?,
        }
        mender.editor.update_inode(inode, |old| *old = raw)?;
    }
    Ok(())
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

fn old_block(mender: &Mender<'_>, block: BlockNo) -> Result<Vec<u8>> {
    Ok(mender
        .state
        .overlay
        .read_up_to(block.0 * BLOCK_BYTES, BLOCK_SIZE)?)
}

/// If a file holds the first data block, it gets a copy in the next round.
fn mend_root_pointers(
    mender: &mut Mender<'_>,
    raw: &mut RawInode,
    finding: &Finding,
    taken: &mut HashSet<BlockNo>,
) -> Result<()> {
    let first = mender.data_region.first();
    let old: Vec<_> = (0..raw.direct.len())
        .map(|slot| block_at(raw, slot))
        .filter(|&block| block != BlockNo::NONE)
        .collect();
    let further = old
        .iter()
        .copied()
        .filter(|&block| mender.data_region.contains(block) && taken.insert(block));
    let new: Vec<_> = std::iter::once(first)
        .chain(further)
        .take(raw.direct.len())
        .collect();
    if new != old || (0..new.len()).any(|slot| block_at(raw, slot) != new[slot]) {
        raw.direct = Default::default();
        for (pointer, block) in raw.direct.iter_mut().zip(&new) {
            pointer.set(block.0.to_u32());
        }
        let show =
            |blocks: &[BlockNo]| Vec::from_iter(blocks.iter().map(BlockNo::to_string)).join(" ");
        mender.log(Step::on(finding, Basis::Inferred).change(
            "its pointers",
            show(&old),
            show(&new),
        ));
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
            (BlockNo::NONE, Step::on(finding, Basis::Cut))
        } else if !mender.data_region.contains(old) {
            let lost = format!("its bytes {start} to {}", start + BLOCK_BYTES - 1);
            (
                mender.new_block(vec![0; BLOCK_SIZE])?,
                Step::on(finding, Basis::Cut).losing(lost),
            )
        } else if !taken.insert(old) {
            (
                mender.new_block(old_block(mender, old)?)?,
                Step::on(finding, Basis::Kept).because(format_args!(
                    "block {old} has another owner, so this is a copy"
                )),
            )
        } else {
            continue;
        };
        if new != old {
            raw.direct[slot].set(new.0.to_u32());
            mender.log(step.change(format_args!("direct[{slot}]"), old, new));
        }
    }

    let end = length.to_u64() * BLOCK_BYTES;
    if size > end {
        raw.size_bytes.set(end);
        mender.log(
            Step::on(finding, Basis::Cut)
                .change("size_bytes", size, end)
                .losing(format_args!(
                    "its bytes {end} to {}, which have no block",
                    size - 1
                )),
        );
    } else if size.div_ceil(BLOCK_BYTES) < length.to_u64() {
        let last = mender.editor.plan.overlay.read(block_at(raw, length - 1))?;
        let in_last = last
            .iter()
            .rposition(|&byte| byte != 0)
            .map_or(BLOCK_SIZE, |last| last + 1);
        raw.size_bytes.set(end - BLOCK_BYTES + in_last.to_u64());
        mender.log(
            Step::on(finding, Basis::Inferred)
                .change("size_bytes", size, raw.size_bytes)
                .because("that is where the data in its last block ends"),
        );
    }
    Ok(())
}
