//! Undoes single flipped bits in structures that have checksums.

use fsaudit_auditor::facts::{ChecksumWrong, SuperblockRuined};
use fsaudit_auditor::{Finding, Severity};
use fsaudit_formats::ext::descriptor::RawDescriptor;
use fsaudit_formats::ext::{
    BlockChecksum, EXT4_GOOD_OLD_INODE_SIZE, EXT4_SUPER_MAGIC, RawSuperblock, SUPERBLOCK_OFFSET,
    descriptor, dirent, extent, fields_length, htree, inode_checksum, xattr,
};
use fsaudit_formats::rows::{FileKind, InodeFlags, NodeId, Part};
use fsaudit_formats::{BlockNo, Convert, EXT4_MIN_BLOCK_SIZE, FileMap, InodeNo, is_zero, load};

use super::Mender;
use crate::error::Result;
use crate::repair::flip::{FlipSearch, only};
use crate::repair::state::{Draft, State};

pub(super) fn wrong_checksums(
    state: &State,
    part: Part,
) -> impl Iterator<Item = (&Finding, &ChecksumWrong)> {
    state
        .each::<ChecksumWrong>()
        .filter(move |(_, facts)| facts.what.part == part)
}

pub(super) fn in_superblock(state: &State) -> Result<Draft> {
    let mut draft = state.draft(EXT4_MIN_BLOCK_SIZE);
    let of_checksum = wrong_checksums(state, Part::Superblock).map(|(finding, _)| finding);
    let Some(finding) = of_checksum
        .chain(state.each::<SuperblockRuined>().map(|(finding, _)| finding))
        .next()
    else {
        return Ok(draft);
    };
    let is_right = |bytes: &[u8]| {
        let raw: RawSuperblock = load(bytes);
        raw.s_magic == EXT4_SUPER_MAGIC && raw.checksums().is_some() && raw.has_right_checksum()
    };
    let bytes = draft
        .overlay
        .bytes(SUPERBLOCK_OFFSET, size_of::<RawSuperblock>())?;
    if let Some(flip) = FlipSearch::new().only(bytes, is_right) {
        draft
            .steps
            .add(flip.undo(bytes, SUPERBLOCK_OFFSET, "the superblock", finding));
    }
    Ok(draft)
}

pub(super) fn in_descriptors(mender: &mut Mender<'_>) -> Result<()> {
    let superblock = mender.disk().superblock;
    let mut search = FlipSearch::new();
    for (finding, _) in wrong_checksums(mender.state, Part::Descriptor) {
        let Some(group) = finding.group else { continue };
        let is_right = |bytes: &[u8]| {
            descriptor::checksum(&superblock, group, bytes)
                == Some(load::<RawDescriptor>(bytes).bg_checksum.get())
        };
        let start = mender.layout.descriptor_offset(group);
        let bytes = mender.disk().descriptor(group)?;
        if let Some(flip) = search.only(bytes, is_right) {
            let step = flip.undo(bytes, start, "its descriptor", finding);
            mender.log(step);
        }
    }
    Ok(())
}

pub(super) fn in_inodes(mender: &mut Mender<'_>) -> Result<()> {
    let Some(seed) = mender.disk().superblock.checksums() else {
        return Ok(());
    };
    let mut search = FlipSearch::new();
    for (finding, facts) in wrong_checksums(mender.state, Part::Inode) {
        let inode = facts.what.owner;
        if mender.state.is_noise(inode)? {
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
            let step = flip.undo(
                mender.disk().slot(inode)?,
                start,
                &format!("inode {inode}"),
                finding,
            );
            mender.log(step);
        }
    }
    Ok(())
}

/// A flipped bit may keep a block from being read as far as its checksum, so every block with a
/// checksum is tried, of every inode with an error.
pub(super) fn in_blocks(mender: &mut Mender<'_>) -> Result<()> {
    let mut search = FlipSearch::new();
    for (inode, findings) in mender
        .state
        .by_inode(|finding| finding.kind.severity == Severity::Error)
    {
        let mut blocks = Blocks {
            mender,
            search: &mut search,
            finding: findings[0],
        };
        blocks.of_inode(inode)?;
    }
    Ok(())
}

struct Blocks<'s, 'a> {
    mender: &'s mut Mender<'a>,
    search: &'s mut FlipSearch,
    finding: &'a Finding,
}

impl Blocks<'_, '_> {
    fn of_inode(&mut self, inode: InodeNo) -> Result<()> {
        let Some(of_file_system) = self.mender.disk().superblock.checksums() else {
            return Ok(());
        };
        let rows = self.mender.rows(inode)?;
        let Some(fields) = rows.inode.as_ref().filter(|_| rows.deleted.is_none()) else {
            return Ok(());
        };
        let seed = of_file_system.for_inode(inode, fields.generation);
        let fits = |block: &[u8], checksum: Option<BlockChecksum>| {
            checksum.is_some_and(|sum| sum.stored(block) == sum.computed)
        };

        let attributes = fields.xattr_block;
        self.try_block(attributes, |block| {
            fits(
                block,
                Some(xattr::checksum(of_file_system, attributes, block)),
            )
        })?;
        for node in rows
            .extent_nodes
            .iter()
            .filter(|node| node.node != NodeId::ROOT)
        {
            self.try_block(node.block, |block| {
                fits(block, extent::checksum(seed, block))
            })?;
        }
        if fields.kind() != FileKind::Directory {
            return Ok(());
        }
        let is_indexed = fields.flagged(InodeFlags::INDEX);
        let most_blocks = self
            .mender
            .layout
            .blocks_for(fields.size)
            .min(self.mender.usage.blocks.count());
        for (logical, place) in FileMap::of(&rows, &self.mender.layout)
            .blocks()
            .take(most_blocks.to_usize())
        {
            let is_node = |block: &[u8]| {
                is_indexed && fits(block, htree::checksum(seed, block, htree::keys_at(logical)))
            };
            self.try_block(place, |block| {
                fits(block, dirent::checksum(seed, block)) || is_node(block)
            })?;
        }
        Ok(())
    }

    fn try_block(&mut self, place: BlockNo, is_right: impl Fn(&[u8]) -> bool) -> Result<()> {
        if !self.mender.may_hold(fsaudit_formats::Run::one(place)) {
            return Ok(());
        }
        if let Some(flip) = self
            .search
            .only(&self.mender.disk().overlay.read(place)?, is_right)
        {
            let start = self.mender.layout.offset(place);
            let step = flip.undo(
                self.mender.disk().overlay.block(place)?,
                start,
                &format!("block {place}"),
                self.finding,
            );
            self.mender.log(step);
        }
        Ok(())
    }
}
