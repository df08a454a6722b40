//! Ranges of an inode table that something has been written over.

use std::collections::{BTreeMap, BTreeSet};

use fsaudit_formats::rows::each_inode;
use fsaudit_formats::{
    BlockNo, InodeNo, Layout, ReadError, Run, RunSet, SECTOR_SIZE, Unit, agreeing,
};

use crate::facts::{
    BlockUnreferenced, BlocksLost, ChecksumWrong, DirectoryUnreachable, DotDotWrong, GroupCount,
    InodeDtime, InodeField, InodeFlag, InodeMode, InodeNotOnFreelist, InodeSectors, InodeSize,
    LinkCount, LostFound, NamesLost, SuperblockCount,
};
use crate::finding::{explain, units_in};
use crate::{Context, Facts, Finding};

/// So many kinds of fault in the fields of one inode are no slip of a program.
const KINDS_OF_NOISE: usize = 3;
const MOST_RANGES: usize = 16;

pub(super) fn explain_all(
    context: &Context<'_>,
    findings: &mut [Finding],
) -> Result<(), ReadError> {
    if !context.is_ext() {
        return Ok(());
    }
    let blank = blank_in_use(context, findings)?;
    let noisy = noisy(findings);
    let blank = whole_sectors(&context.layout, &blank).map(|inodes| (inodes, "blank"));
    let noisy = whole_sectors(&context.layout, &noisy).map(|inodes| (inodes, "noise"));
    let ruins: Vec<_> = blank.chain(noisy).take(MOST_RANGES).collect();
    for &(inodes, state) in &ruins {
        let blocks = blocks_of(context, inodes);
        let noun = agreeing(blocks.len(), "block", "blocks");
        let cause = format!(
            "the inode table is overwritten in {noun} {blocks}, where inodes {inodes} are {state}"
        );
        let is_among = |inode: Option<InodeNo>| inode.is_some_and(|it| inodes.contains(it));
        // Of several ranges, nothing says which one held a block or a name.
        let is_only = ruins.len() == 1;
        explain(findings, cause, |finding| {
            is_among(finding.inode)
                || is_among(finding.directory)
                || (is_only && is_left_behind(finding))
        });
    }
    Ok(())
}

/// The inodes that the bitmap calls used, and that are not even deleted.
fn blank_in_use(context: &Context<'_>, findings: &[Finding]) -> Result<RunSet<InodeNo>, ReadError> {
    let marked = units_in(findings, |facts: &InodeNotOnFreelist| Some(facts.inode));
    if whole_sectors(&context.layout, &marked).next().is_none() {
        return Ok(RunSet::default());
    }
    let mut with_rows = Vec::new();
    each_inode(context.source, |rows| {
        Run::one(rows.number).append_to(&mut with_rows)
    })?;
    let with_rows = RunSet::from_vec(with_rows);
    // A free or reserved inode beside them is blank too, and gives no finding.
    let mut blank = Vec::new();
    for group in &context.volume.groups {
        let all = context.layout.group_inodes(group.index);
        let used = Run::new(all.first(), all.len() - context.layout.unused_inodes(group));
        for gap in with_rows.gaps(used) {
            let last = marked.within(gap).last();
            blank.extend(last.map(|last| Run::between(gap.start(), last.end())));
        }
    }
    Ok(RunSet::from_vec(blank))
}

fn noisy(findings: &[Finding]) -> RunSet<InodeNo> {
    let of_fields = [
        ChecksumWrong::KIND,
        InodeDtime::KIND,
        InodeField::KIND,
        InodeFlag::KIND,
        InodeMode::KIND,
        InodeSectors::KIND,
        InodeSize::KIND,
    ];
    let mut codes: BTreeMap<InodeNo, BTreeSet<&str>> = BTreeMap::new();
    for finding in findings.iter().filter(|it| of_fields.contains(&it.kind)) {
        if let Some(inode) = finding.inode {
            codes.entry(inode).or_default().insert(finding.kind.code);
        }
    }
    // Nothing more is said of an inode of no known type, so its neighbours have to prove it.
    codes.retain(|_, codes| codes.len() > 1 || codes.contains(InodeMode::KIND.code));
    let suspects: RunSet<_> = codes.keys().copied().map(Run::one).collect();
    let is_noise = |inode| codes[&inode].len() >= KINDS_OF_NOISE;
    suspects
        .runs()
        .filter(|run| run.iter().any(is_noise))
        .collect()
}

/// The runs that fill a sector, since a disk loses no less, and that are more than one inode.
fn whole_sectors<'a>(
    layout: &Layout,
    inodes: &'a RunSet<InodeNo>,
) -> impl Iterator<Item = Run<InodeNo>> + use<'a> {
    let per_sector = (SECTOR_SIZE / u64::from(layout.inode_size)).max(2);
    inodes.runs().filter(move |run| {
        let first_slot = run.first().index().saturating_sub(1);
        first_slot.next_multiple_of(per_sector) + per_sector <= first_slot + run.len()
    })
}

fn blocks_of(context: &Context<'_>, inodes: Run<InodeNo>) -> Run<BlockNo> {
    let layout = &context.layout;
    let block_of = |inode| {
        let position = layout.group_of_inode(inode).position();
        let group = context.volume.groups.get(position);
        let table = group.map_or(BlockNo::NONE, |group| group.inode_table);
        layout.inode_offset(table, inode) / layout.block_bytes()
    };
    Run::between(block_of(inodes.first()), block_of(inodes.last()) + 1)
}

/// Whether a finding is about what remains of a file or a directory whose inode is gone.
fn is_left_behind(finding: &Finding) -> bool {
    let kinds = [
        BlockUnreferenced::KIND,
        BlocksLost::KIND,
        DirectoryUnreachable::KIND,
        DotDotWrong::KIND,
        GroupCount::KIND,
        LostFound::KIND,
        NamesLost::KIND,
        SuperblockCount::KIND,
    ];
    let lacks_name = |facts: &LinkCount| facts.counted < facts.recorded.into();
    kinds.contains(&finding.kind) || finding.facts().is_some_and(lacks_name)
}
