//! Takes ruined inodes, maps and directories from the old transactions in the journal.
//!
//! Linux writes all of these through the journal. So the newest copy of a block there is what the
//! disk should hold, unless a later transaction is lost, or another tool has written since. Such a
//! copy is called the last word. Any other copy replaces only what is ruined, and is not believed.

mod differences;
mod groups;
mod judge;

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};
use fsaudit_dumper::Image;
use fsaudit_dumper::files::NameIndex;
use fsaudit_formats::rows::{Dirent, FileKind, InodeRows, Part, each_inode};
use fsaudit_formats::{Escaped, FileTime, InodeNo, LogicalBlock, Run, RunSet};

use super::listing::Retarget;
use super::mender::Mender;
use super::{bitmaps, listing};
use crate::error::Result;
use crate::repair::evidence::BitmapEvidence;
use crate::repair::state::{is_error, open_image};
use crate::repair::step::{Basis, Recall, Step};
use differences::{Differences, LoggedSlot, SlotState};
use judge::{BlockKind, FROM_JOURNAL, Judge, LAST_WORD, MetadataBlock, Proposal};

pub(super) fn restore(mender: &mut Mender<'_>) -> Result<()> {
    let state = mender.state;
    let past = state.image.past()?;
    let differences = Differences::of(mender, &past)?;
    if differences.blocks.is_empty() {
        return Ok(());
    }
    let remembered = past.laid_over(&state.image)?;
    let evidence = BitmapEvidence::of(state)?;
    let errors = state.by_inode(is_error);
    let damaged: RunSet<_> = errors.into_keys().map(Run::one).collect();
    let slots = differences::compare(mender, &differences, &remembered, &damaged)?;
    let is_newer =
        |slot: &LoggedSlot| slot.state == SlotState::Newer && differences.is_unbroken(slot.block);
    let is_bypassed = differences.contradict(&evidence.bitmaps) || slots.values().any(is_newer);
    let troubled = damaged.with_each(slots.keys().copied().map(Run::one));
    let proposals = propose(mender, &differences, &remembered, slots)?;

    let mut replaced = Vec::new();
    for proposal in &proposals {
        let old = mender.rows(proposal.rows.number)?;
        replaced.extend(old.held_blocks(mender.layout.block_size).runs());
    }
    let judge = Judge {
        differences: &differences,
        evidence,
        is_current: !is_bypassed,
        troubled,
        of_others: mender.usage.blocks.minus(&RunSet::from_vec(replaced)),
    };
    let names = NameIndex::of(&remembered)?;
    let mut quarantine = Quarantine::default();
    for mut proposal in proposals {
        judge.narrow(mender, &mut proposal)?;
        let path = Escaped(&names.any_path(proposal.rows.number)).to_string();
        if let Some(recall) = judge.verdict(mender, &proposal, &path)? {
            quarantine.note(&judge, &proposal, &recall);
            take(mender, &differences, &proposal, recall, &path)?;
        }
    }
    groups::restore(mender, &judge)?;
    quarantine.remove_unproven_names(mender)
}

/// A proposal for each file that the journal has otherwise than the disk.
fn propose(
    mender: &Mender<'_>,
    differences: &Differences<'_>,
    remembered: &Image<'_>,
    mut slots: BTreeMap<InodeNo, LoggedSlot>,
) -> Result<Vec<Proposal>> {
    let differing =
        |rows: &InodeRows| MetadataBlock::among(&differences.blocks, rows, mender.layout);
    let mut inodes: Vec<_> = slots.keys().copied().collect();
    each_inode(remembered, |rows| {
        if !slots.contains_key(&rows.number) && !differing(rows).is_empty() {
            inodes.push(rows.number);
        }
    })?;
    let mut proposals = Vec::new();
    let mut held = 0;
    for inode in inodes {
        let slot = slots.remove(&inode);
        if slot.as_ref().map(|it| it.state) == Some(SlotState::Newer) {
            continue;
        }
        let mut rows = remembered.inode(inode)?;
        if rows.deleted.is_some() {
            rows.reset(inode);
        }
        held += rows.footprint();
        mender.state.may_hold(held)?;
        let blocks = differing(&rows);
        proposals.push(Proposal { rows, slot, blocks });
    }
    Ok(proposals)
}

fn take(
    mender: &mut Mender<'_>,
    differences: &Differences<'_>,
    proposal: &Proposal,
    recall: Recall,
    path: &str,
) -> Result<()> {
    let inode = proposal.rows.number;
    let step = match recall {
        Recall::Doubtful(_) => Step::about(path, Basis::Kept, "nothing proves that it is the last"),
        _ => Step::about(path, Basis::Restored, LAST_WORD),
    };
    let old = match recall {
        Recall::Outdated => "outdated",
        _ => "damaged",
    };

    if let Some(slot) = &proposal.slot {
        mender.disk().slot(inode)?.copy_from_slice(&slot.bytes);
        // A descriptor that is not proven is made afresh from its table, and must not be signed.
        let group = mender.layout.group_of_inode(inode);
        if !mender.state.fails_checksum(Part::Descriptor, group) {
            bitmaps::reveal(mender, inode)?;
        }
        mender.log(step.clone(), format!("inode {inode}"), old, FROM_JOURNAL);
    }
    for &MetadataBlock { block, .. } in &proposal.blocks {
        let copy = differences.copy_of(block)?;
        mender.disk().overlay.put(block, copy);
        mender.log(step.clone(), format!("block {block}"), old, FROM_JOURNAL);
    }
    mender.steps.recalls.insert(inode, recall);
    Ok(())
}

#[derive(Default)]
struct Quarantine {
    files: HashSet<InodeNo>,
    /// The blocks of directories that come from old copies, and when those were made.
    listings: HashMap<(InodeNo, LogicalBlock), FileTime>,
}

impl Quarantine {
    fn note(&mut self, judge: &Judge<'_>, proposal: &Proposal, recall: &Recall) {
        let inode = proposal.rows.number;
        let is_directory = proposal.rows.kind() == Some(FileKind::Directory);
        if matches!(recall, Recall::Doubtful(_)) && !is_directory {
            self.files.insert(inode);
        }
        for structure in &proposal.blocks {
            if let BlockKind::Directory(logical) = structure.kind
                && !judge.is_last_word(structure.block)
            {
                let time = judge.differences.time_of(structure.block);
                self.listings.insert((inode, logical), time);
            }
        }
    }

    fn remove_unproven_names(&self, mender: &mut Mender<'_>) -> Result<()> {
        if self.files.is_empty() && self.listings.is_empty() {
            return Ok(());
        }
        let image = open_image(mender.editor.disk.overlay.clone(), &mender.state.budget)?;
        let block_bytes = mender.layout.block_bytes();
        let is_unproven = |rows: &InodeRows, entry: &Dirent| {
            let target = entry.target.inode().unwrap_or_default();
            let block = LogicalBlock(entry.offset / block_bytes);
            // An inode that was made after the copy is another file than the entry meant.
            let is_younger = |&copied: &FileTime| {
                let file = image.metadata(target);
                file.is_ok_and(|file| file.crtime().unwrap_or(file.ctime()) > copied)
            };
            let copied = self.listings.get(&(rows.number, block));
            self.files.contains(&target) || copied.is_some_and(is_younger)
        };
        let mut outcome = Ok(());
        each_inode(&image, |rows| {
            let unproven = rows.named_entries().filter(|it| is_unproven(rows, it));
            let removals: Vec<_> = unproven.map(Retarget::removal).collect();
            if outcome.is_ok() && !removals.is_empty() {
                outcome = listing::retarget(mender, rows, &removals);
            }
        })?;
        outcome
    }
}
