//! Whether what the journal has for a file fits what is on the disk now.

use fsaudit_formats::ext::extent::RawHeader;
use fsaudit_formats::ext::{EXT4_ROOT_INO, dirent, extent, htree};
use fsaudit_formats::rows::{FileKind, InodeRows, Level, Storage};
use fsaudit_formats::{BlockNo, InodeNo, Layout, LogicalBlock, Run, RunSet, is_zero, load};
use zerocopy::little_endian::U32;

use super::differences::{Differences, LoggedSlot, SlotState};
use crate::error::Result;
use crate::repair::evidence::BitmapEvidence;
use crate::repair::ext::mender::{Mender, fields_of, fits};
use crate::repair::step::Recall;

pub(super) const LAST_WORD: &str = "it is the last that Linux wrote, and fits the rest";

pub(super) const FROM_JOURNAL: &str = "its copy in the journal";

/// What the journal has for one file.
pub(super) struct Proposal {
    /// The file's rows as the journal has them.
    pub rows: InodeRows,
    pub slot: Option<LoggedSlot>,
    pub blocks: Vec<MetadataBlock>,
}

pub(super) struct Judge<'a> {
    pub differences: &'a Differences<'a>,
    pub evidence: BitmapEvidence,
    /// Whether no other tool has written to the file system since the journal's last transaction.
    pub is_current: bool,
    /// The inodes that have an error, or whose slot differs from the journal's.
    pub troubled: RunSet<InodeNo>,
    /// The blocks of the files that the journal has nothing new for.
    pub of_others: RunSet<BlockNo>,
}

impl Judge<'_> {
    pub fn is_last_word(&self, block: BlockNo) -> bool {
        self.is_current && self.differences.is_unbroken(block)
    }

    /// Leaves out the blocks whose copies are no better than what the disk has.
    pub fn narrow(&self, mender: &Mender<'_>, proposal: &mut Proposal) -> Result<()> {
        let rows = &proposal.rows;
        let named = rows.named_entries().filter_map(|it| it.target.inode());
        let mut concerned = named.chain([rows.number]);
        let is_troubled = concerned.any(|inode| self.troubled.contains(inode));
        for structure in std::mem::take(&mut proposal.blocks) {
            let block = structure.block;
            let is_sound = |bytes: &[u8]| structure.is_sound(bytes, rows, mender);
            let is_doubted = is_troubled || self.differences.is_earlier_version(block);
            let is_ruined = !is_sound(&mender.old_block(block)?);
            let is_wanted = is_ruined || (is_doubted && self.is_last_word(block));
            if is_wanted && is_sound(&self.differences.copy_of(block)?) {
                proposal.blocks.push(structure);
            }
        }
        Ok(())
    }

    /// How the file would come back, or `None` if nothing is to be taken.
    pub fn verdict(
        &self,
        mender: &Mender<'_>,
        proposal: &Proposal,
        path: &str,
    ) -> Result<Option<Recall>> {
        let Proposal { rows, slot, blocks } = proposal;
        let inode = rows.number;
        let is_slot_proven = slot.as_ref().is_none_or(|it| self.is_last_word(it.block));
        let is_ruined = slot.as_ref().map(|it| it.state) == Some(SlotState::Ruined);
        let is_proven = is_slot_proven && blocks.iter().all(|it| self.is_last_word(it.block));
        if (slot.is_none() && blocks.is_empty()) || !(is_slot_proven || is_ruined) {
            return Ok(None);
        }
        if rows.inode.is_none() {
            let is_free = !self.evidence.used_inodes.contains(inode);
            return Ok((is_free && !is_ruined).then_some(Recall::Outdated));
        }
        // The resize inode holds metadata, and the journal's has just been seen to work.
        if inode < mender.layout.first_inode && inode != EXT4_ROOT_INO {
            return Ok(is_ruined.then_some(Recall::Proven));
        }
        let held = rows.held_blocks(mender.layout.block_size);
        let holds_any_of = |blocks: &RunSet<_>| held.runs().any(|run| blocks.overlaps(run));
        if self.evidence.free_inodes.contains(inode) || holds_any_of(&self.of_others) {
            return Ok(None);
        }
        let is_freed = holds_any_of(&self.evidence.free_blocks);
        let was_readable = mender.state.is_readable(inode)?;
        Ok(match rows.kind() {
            _ if is_proven && !is_freed && was_readable => Some(Recall::Outdated),
            _ if is_proven && !is_freed => Some(Recall::Proven),
            Some(FileKind::Directory) => {
                let why = "it comes from a copy in the journal that may not be the last";
                let dot = rows.entries.first().and_then(|dot| dot.target.inode());
                (dot == Some(inode) && !is_freed).then(|| Recall::Doubtful(why.to_owned()))
            }
            _ if was_readable => None,
            _ => Some(Recall::Doubtful(format!(
                "it was {path} in a copy in the journal that may not be the last"
            ))),
        })
    }
}

#[derive(Clone, Copy)]
pub(super) enum BlockKind {
    Directory(LogicalBlock),
    ExtentNode,
    Indirect,
    /// A link's target, or attributes.
    Other,
}

#[derive(Clone, Copy)]
pub(super) struct MetadataBlock {
    pub block: BlockNo,
    pub kind: BlockKind,
}

impl MetadataBlock {
    /// The metadata blocks of a file that lie in `blocks`.
    pub fn among(blocks: &RunSet<BlockNo>, rows: &InodeRows, layout: &Layout) -> Vec<Self> {
        let Some(inode) = &rows.inode else {
            return Vec::new();
        };
        let mut found = Vec::new();
        rows.each_mapped(layout.block_size, |mapped| {
            let own = mapped.blocks().unwrap_or_default();
            if mapped.level == Level::Data && inode.kind() == FileKind::File {
                return;
            }
            for block in blocks.within(own).flat_map(Run::iter) {
                let kind = match (mapped.level, inode.kind()) {
                    (Level::Data, FileKind::Directory) => {
                        BlockKind::Directory(mapped.logical + (block.0 - own.start()))
                    }
                    (Level::Data, _) => BlockKind::Other,
                    _ if inode.storage == Storage::Extents => BlockKind::ExtentNode,
                    _ => BlockKind::Indirect,
                };
                found.push(Self { block, kind });
            }
        });
        let (block, kind) = (inode.xattr_block, BlockKind::Other);
        if block != BlockNo::NONE && blocks.contains(block) {
            found.push(Self { block, kind });
        }
        found
    }

    /// Whether `bytes` could be this block of that file. A checksum proves that they once were.
    pub fn is_sound(self, bytes: &[u8], rows: &InodeRows, mender: &Mender<'_>) -> bool {
        let generation = fields_of(rows).generation;
        let seed = mender.checksums();
        let seed = seed.map(|seed| seed.for_inode(rows.number, generation));
        match (self.kind, seed) {
            (BlockKind::Directory(logical), Some(seed)) => {
                fits(bytes, dirent::checksum(seed, bytes))
                    || fits(bytes, htree::checksum(seed, bytes, htree::keys_at(logical)))
            }
            (BlockKind::Directory(_), None) => {
                dirent::records(bytes, bytes.len()).all(|it| it.is_ok())
            }
            (BlockKind::ExtentNode, _) => {
                load::<RawHeader>(bytes).defect(bytes.len(), None).is_none()
                    && seed.is_none_or(|seed| fits(bytes, extent::checksum(seed, bytes)))
            }
            (BlockKind::Indirect, _) => {
                let words = bytes.chunks(size_of::<U32>()).map(load::<U32>);
                let mut pointers = words.filter(|&word| word != 0).map(|it| BlockNo(it.into()));
                !is_zero(bytes) && pointers.all(|block| mender.may_hold_block(block))
            }
            (BlockKind::Other, _) => !is_zero(bytes),
        }
    }
}
