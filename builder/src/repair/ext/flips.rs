//! Undoes single flipped bits in structures that have checksums.

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::SuperblockRuined;
use fsaudit_dumper::files::Credibility;
use fsaudit_formats::ext::descriptor::RawDescriptor;
use fsaudit_formats::ext::{
    EXT4_GOOD_OLD_INODE_SIZE, EXT4_SUPER_MAGIC, RawSuperblock, SUPERBLOCK_OFFSET, Seed, descriptor,
    dirent, extent, fields_length, htree, inode_checksum, xattr,
};
use fsaudit_formats::rows::{FileKind, InodeFlags, NodeId, Part};
use fsaudit_formats::{BlockNo, Convert, EXT4_MIN_BLOCK_SIZE, FileMap, InodeNo, is_zero, load};

use super::Mender;
use super::mender::fits;
use crate::error::Result;
use crate::repair::flip::{FlipSearch, only};
use crate::repair::state::{StagePlan, State, is_error};

pub(super) fn in_superblock(state: &State) -> Result<StagePlan> {
    let mut draft = state.draft(EXT4_MIN_BLOCK_SIZE);
    let of_checksum = state.wrong_checksums(Part::Superblock).next();
    let of_ruin = state.first::<SuperblockRuined>().map(|it| it.0);
    let Some(finding) = of_checksum.map(|it| it.0).or(of_ruin) else {
        return Ok(draft);
    };
    let is_right = |bytes: &[u8]| {
        let raw: RawSuperblock = load(bytes);
        raw.s_magic == EXT4_SUPER_MAGIC && raw.checksums().is_some() && raw.has_right_checksum()
    };
    let size = size_of::<RawSuperblock>();
    let bytes = draft.overlay.bytes(SUPERBLOCK_OFFSET, size)?;
    if let Some(flip) = FlipSearch::new().only(bytes, is_right) {
        let step = flip.undo(bytes, SUPERBLOCK_OFFSET, "the superblock", finding);
        draft.steps.add(step);
    }
    Ok(draft)
}

pub(super) fn in_descriptors(mender: &mut Mender<'_>) -> Result<()> {
    let superblock = mender.disk().superblock;
    let mut search = FlipSearch::new();
    for (finding, _) in mender.state.wrong_checksums(Part::Descriptor) {
        let Some(group) = finding.group else { continue };
        let is_right = |bytes: &[u8]| {
            descriptor::checksum(&superblock, group, bytes)
                == Some(load::<RawDescriptor>(bytes).bg_checksum.get())
        };
        let start = mender.layout.descriptor_offset(group);
        let bytes = mender.disk().descriptor(group)?;
        if let Some(flip) = search.only(bytes, is_right) {
            let step = flip.undo(bytes, start, "its descriptor", finding);
            mender.steps.add(step);
        }
    }
    Ok(())
}

pub(super) fn in_inodes(mender: &mut Mender<'_>) -> Result<()> {
    let Some(seed) = mender.checksums() else {
        return Ok(());
    };
    let mut search = FlipSearch::new();
    for (finding, facts) in mender.state.wrong_checksums(Part::Inode) {
        let inode = facts.what.owner;
        let file = mender.state.file(inode)?;
        if file.is_some_and(|file| file.credibility() == Credibility::Noise) {
            continue;
        }
        let slot = mender.disk().read_slot(inode)?;
        let mut scratch = slot.clone();
        let mut candidates = search.candidates(&slot, |bytes| {
            scratch.copy_from_slice(bytes);
            let checksum = inode_checksum::take_one(seed, inode, &mut scratch);
            checksum.stored == checksum.computed || is_zero(bytes)
        });
        // Without extra fields an inode has only half a checksum, which a wrong bit may fit by chance.
        if candidates.len() > 1 {
            candidates
                .retain(|flip| fields_length(&flip.applied_to(&slot)) > EXT4_GOOD_OLD_INODE_SIZE);
        }
        if let Some(flip) = only(candidates) {
            let start = mender.disk().slot_offset(inode);
            let slot = mender.disk().slot(inode)?;
            let step = flip.undo(slot, start, &format!("inode {inode}"), finding);
            mender.steps.add(step);
        }
    }
    Ok(())
}

/// A flipped bit may keep a block from being read as far as its checksum, so every block with a
/// checksum is tried, of every inode with an error.
pub(super) fn in_blocks(mender: &mut Mender<'_>) -> Result<()> {
    let mut search = FlipSearch::new();
    let Some(seed) = mender.checksums() else {
        return Ok(());
    };
    for (inode, findings) in mender.state.by_inode(is_error) {
        in_blocks_of(mender, &mut search, seed, inode, findings[0])?;
    }
    Ok(())
}

fn in_blocks_of(
    mender: &mut Mender<'_>,
    search: &mut FlipSearch,
    of_file_system: Seed,
    inode: InodeNo,
    finding: &Finding,
) -> Result<()> {
    let rows = mender.rows(inode)?;
    let Some(fields) = rows.inode.as_ref().filter(|_| rows.deleted.is_none()) else {
        return Ok(());
    };
    let (layout, usage) = (mender.layout, mender.usage);
    let mut try_block = |place: BlockNo, is_right: &dyn Fn(&[u8]) -> bool| -> Result<()> {
        if mender.may_hold_block(place)
            && let Some(flip) = search.only(&mender.disk().overlay.read(place)?, is_right)
        {
            let (bytes, start) = (mender.disk().overlay.block(place)?, layout.offset(place));
            let step = flip.undo(bytes, start, &format!("block {place}"), finding);
            mender.steps.add(step);
        }
        Ok(())
    };

    let seed = of_file_system.for_inode(inode, fields.generation);
    try_block(fields.xattr_block, &|block| {
        let checksum = xattr::checksum(of_file_system, fields.xattr_block, block);
        fits(block, Some(checksum))
    })?;
    for node in &rows.extent_nodes {
        if node.node != NodeId::ROOT {
            try_block(node.block, &|it| fits(it, extent::checksum(seed, it)))?;
        }
    }
    if fields.kind() != FileKind::Directory {
        return Ok(());
    }
    let is_indexed = fields.flagged(InodeFlags::INDEX);
    let most_blocks = layout.blocks_for(fields.size).min(usage.blocks.count());
    let map = FileMap::of(&rows, layout);
    for (logical, place) in map.blocks().take(most_blocks.to_usize()) {
        try_block(place, &|block| {
            fits(block, dirent::checksum(seed, block))
                || (is_indexed
                    && fits(block, htree::checksum(seed, block, htree::keys_at(logical))))
        })?;
    }
    Ok(())
}
