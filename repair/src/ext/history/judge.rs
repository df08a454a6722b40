//! Whether what the journal has for a file fits what is on the disk now.

use fsaudit_editor::error::Result;
use fsaudit_formats::ext::inode::EXT4_ROOT_INO;
use fsaudit_formats::rows::{FileKind, InodeRows};
use fsaudit_formats::{BlockNo, InodeNo, RunSet};

use super::differences::Differences;
use super::slots::{Slot, Standing};
use super::structure::Structure;
use crate::ext::mender::Mender;
use crate::recall::Recall;
use crate::witness::Witness;

pub(super) const LAST_WORD: &str = "it is the last that Linux wrote, and fits the rest";

/// What the journal has for one file.
pub(super) struct Proposal {
    /// As the journal has them.
    pub rows: InodeRows,
    pub slot: Option<Slot>,
    pub blocks: Vec<Structure>,
}

pub(super) struct Judge<'a> {
    pub differences: &'a Differences<'a>,
    pub witness: Witness,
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

    /// None if nothing is to be taken.
    pub fn verdict(
        &self,
        mender: &Mender<'_>,
        proposal: &Proposal,
        path: &str,
    ) -> Result<Option<Recall>> {
        let Proposal { rows, slot, blocks } = proposal;
        let inode = rows.number;
        let is_slot_proven = slot.as_ref().is_none_or(|it| self.is_last_word(it.block));
        let is_ruined = slot
            .as_ref()
            .is_some_and(|it| it.standing == Standing::Ruined);
        let is_proven = is_slot_proven && blocks.iter().all(|it| self.is_last_word(it.block));
        if (slot.is_none() && blocks.is_empty()) || !(is_slot_proven || is_ruined) {
            return Ok(None);
        }
        if rows.inode.is_none() {
            let is_free = !self.witness.used_inodes.contains(inode);
            return Ok((is_free && !is_ruined).then_some(Recall::Outdated));
        }
        // The resize inode holds metadata, and the journal's has just been seen to work.
        if inode < mender.layout.first_inode && inode != EXT4_ROOT_INO {
            return Ok(is_ruined.then_some(Recall::Proven));
        }
        let held = rows.held_blocks(mender.layout.block_size);
        let holds_any_of = |blocks: &RunSet<_>| held.runs().any(|run| blocks.overlaps(run));
        if self.witness.free_inodes.contains(inode) || holds_any_of(&self.of_others) {
            return Ok(None);
        }
        let is_freed = holds_any_of(&self.witness.free_blocks);
        let was_readable = mender.state.is_readable(inode)?;
        Ok(match rows.kind() {
            _ if is_proven && !is_freed && was_readable => Some(Recall::Outdated),
            _ if is_proven && !is_freed => Some(Recall::Proven),
            Some(FileKind::Directory) => {
                let why = "it comes from a copy in the journal that may not be the last";
                let dot = rows.entries.first().and_then(|dot| dot.target.inode());
                (dot == Some(inode) && !is_freed).then(|| Recall::Doubtful(why.to_owned()))
            }
            _ => (!was_readable).then(|| {
                Recall::Doubtful(format!(
                    "it was {path} in a copy in the journal that may not be the last"
                ))
            }),
        })
    }
}
