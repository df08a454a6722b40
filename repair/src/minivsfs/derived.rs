//! The counts, bitmaps and checksums of MiniVSFS.

use fsaudit_auditor::facts::{
    BitmapPadding, ChecksumWrong, ExpectedSize, InodeSize, LinkCount, MiniChecksum, RootLinks,
};
use fsaudit_base::convert::Convert;
use fsaudit_editor::error::Result;
use fsaudit_formats::rows::Part;
use fsaudit_formats::{Run, RunSet, Unit, bitmap};

use super::Mender;
use crate::step::{Basis, Step, Steps};

pub(super) fn recompute(mender: &mut Mender<'_>) -> Result<()> {
    let state = mender.state;
    let of_root = state
        .each::<RootLinks>()
        .map(|(finding, facts)| (finding, facts.inode, facts.expected));
    let of_files = state
        .each::<LinkCount>()
        .map(|(finding, facts)| (finding, facts.inode, facts.counted));
    for (finding, inode, links) in of_root.chain(of_files).filter(|&(.., links)| links > 0) {
        let old = mender.editor.inode(inode)?.links;
        mender
            .editor
            .update_inode(inode, |raw| raw.links.set(links.to_u16()))?;
        mender.log(Step::on(finding, Basis::Recomputed).change("links", old, links));
    }
    for (finding, facts) in state.each::<InodeSize>() {
        if let ExpectedSize::EntriesOrBlocks { of_entries, .. } = facts.expected {
            mender
                .editor
                .update_inode(facts.inode, |raw| raw.size_bytes.set(of_entries))?;
            mender.log(Step::on(finding, Basis::Recomputed).change(
                "size_bytes",
                facts.size,
                of_entries,
            ));
        }
    }
    for (finding, facts) in state.each::<ChecksumWrong>() {
        match facts.what.part {
            Part::Entry => mender.editor.update_entry(facts.what.location, |_| {})?,
            _ => mender.editor.update_inode(facts.what.owner, |_| {})?,
        }
        mender.log(Step::signing(finding).change(
            format_args!("the checksum of {}", facts.what),
            facts.stored,
            facts.computed,
        ));
    }
    for (finding, facts) in state.each::<MiniChecksum>() {
        mender.editor.write_superblock()?;
        mender.log(Step::on(finding, Basis::Recomputed).change(
            "the superblock's checksum",
            facts.stored,
            facts.computed,
        ));
    }

    let usage = state.usage()?;
    rewrite(
        mender.editor.data_bitmap()?,
        "blocks",
        mender.data_region,
        &usage.blocks,
        &mut mender.steps,
    );
    rewrite(
        mender.editor.inode_bitmap()?,
        "inodes",
        mender.layout.all_inodes(),
        &usage.inodes,
        &mut mender.steps,
    );
    for (finding, facts) in state.each::<BitmapPadding>() {
        mender.log(Step::on(finding, Basis::Recomputed).change(
            format_args!("{} bits of padding", facts.count),
            1,
            0,
        ));
    }
    Ok(())
}

fn rewrite<T: Unit>(bits: &mut [u8], what: &str, units: Run<T>, used: &RunSet<T>, steps: &mut Steps)
where
    Run<T>: std::fmt::Display,
{
    let all = RunSet::from(units);
    let marked = all.minus(&bitmap::free_runs(bits, units, 1).collect());
    let used = used.intersection(&all);
    steps.add_bitmap_changes(what, &marked, &used);
    bits.fill(0);
    for run in used.runs() {
        bitmap::fill(
            bits,
            run.start() - units.start()..run.end() - units.start(),
            true,
        );
    }
}
