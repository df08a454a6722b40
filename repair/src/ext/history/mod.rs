//! Takes ruined inodes, maps and directories from the old transactions in the journal.
//!
//! Linux writes all of these through the journal. So the newest copy of a block there is what the
//! disk should hold, unless a later transaction is lost, or another tool has written since. Such a
//! copy is called the last word. Any other copy replaces only what is ruined, and is not believed.

mod apart;
mod differences;
mod groups;
mod judge;
mod slots;
mod structure;

use std::collections::BTreeMap;

use fsaudit_auditor::Severity;
use fsaudit_dumper::Image;
use fsaudit_dumper::files::NameIndex;
use fsaudit_editor::error::Result;
use fsaudit_formats::name::Escaped;
use fsaudit_formats::rows::{InodeRows, Part, each_inode};
use fsaudit_formats::{InodeNo, Run, RunSet};

use super::{Mender, bitmaps};
use crate::recall::Recall;
use crate::step::{Basis, Step};
use crate::witness::Witness;
use apart::Quarantine;
use differences::Differences;
use judge::{Judge, LAST_WORD, Proposal};
use slots::{Slot, Standing};
use structure::Structure;

pub(super) fn restore(mender: &mut Mender<'_>) -> Result<()> {
    let state = mender.state;
    let past = state.image.past()?;
    let differences = Differences::of(mender, &past)?;
    if differences.blocks.is_empty() {
        return Ok(());
    }
    let remembered = past.laid_over(&state.image)?;
    let witness = Witness::of(state)?;
    let errors = state.by_inode(|finding| finding.kind.severity == Severity::Error);
    let damaged: RunSet<_> = errors.into_keys().map(Run::one).collect();
    let slots = slots::compare(mender, &differences, &remembered, &damaged)?;
    let is_bypassed = differences.contradict(&witness.bitmaps)
        || slots
            .values()
            .any(|slot| slot.standing == Standing::Newer && differences.is_unbroken(slot.block));
    let troubled = damaged.with_each(slots.keys().copied().map(Run::one));
    let proposals = propose(mender, &differences, &remembered, slots)?;

    let mut replaced = Vec::new();
    for proposal in &proposals {
        let old = mender.rows(proposal.rows.number)?;
        replaced.extend(old.held_blocks(mender.layout.block_size).runs());
    }
    let judge = Judge {
        differences: &differences,
        witness,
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

/// One for each file that the journal has otherwise than the disk.
fn propose(
    mender: &Mender<'_>,
    differences: &Differences<'_>,
    remembered: &Image<'_>,
    mut slots: BTreeMap<InodeNo, Slot>,
) -> Result<Vec<Proposal>> {
    let differing = |rows: &InodeRows| Structure::among(&differences.blocks, rows, &mender.layout);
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
        if slot
            .as_ref()
            .is_some_and(|it| it.standing == Standing::Newer)
        {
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
    let change = |what| step.clone().change(what, old, "its copy in the journal");
    if let Some(slot) = &proposal.slot {
        mender.disk().slot(inode)?.copy_from_slice(&slot.bytes);
        // A descriptor that is not proven is made afresh from its table, and must not be signed.
        let group = mender.layout.group_of_inode(inode);
        if !mender.state.fails_checksum(Part::Descriptor, group) {
            bitmaps::reveal(mender, inode)?;
        }
        mender.log(change(format!("inode {inode}")));
    }
    for &Structure { block, .. } in &proposal.blocks {
        let copy = differences.copy_of(block)?;
        mender.disk().overlay.put(block, copy);
        mender.log(change(format!("block {block}")));
    }
    mender.steps.recalls.insert(inode, recall);
    Ok(())
}
