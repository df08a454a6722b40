//! The counts, bitmaps and checksums of MiniVSFS.

use fsaudit_auditor::facts::{
    BitmapPadding, ChecksumWrong, ExpectedSize, InodeSize, LinkCount, MiniChecksum, RootLinks,
};
use fsaudit_base::convert::Convert;
use fsaudit_formats::rows::Part;
use fsaudit_formats::{Run, RunSet, Unit, bitmap};

use super::Workshop;
use crate::error::Result;
use crate::repair::step::{Basis, Step, Steps};

pub(super) fn recompute(shop: &mut Workshop<'_>) -> Result<()> {
    let state = shop.state;
    let of_root = state
        .each::<RootLinks>()
        .map(|(finding, facts)| (finding, facts.inode, facts.expected));
    let of_files = state
        .each::<LinkCount>()
        .map(|(finding, facts)| (finding, facts.inode, facts.counted));
    for (finding, inode, links) in of_root.chain(of_files).filter(|&(.., links)| links > 0) {
        let old = shop.editor.inode(inode)?.links;
        shop.editor
            .update_inode(inode, |raw| raw.links.set(links.to_u16()))?;
        shop.log(Step::on(finding, Basis::Recomputed).change("links", old, links));
    }
    for (finding, facts) in state.each::<InodeSize>() {
        if let ExpectedSize::EntriesOrBlocks { of_entries, .. } = facts.expected {
            shop.editor
                .update_inode(facts.inode, |raw| raw.size_bytes.set(of_entries))?;
            shop.log(Step::on(finding, Basis::Recomputed).change(
                "size_bytes",
                facts.size,
                of_entries,
            ));
        }
    }
    for (finding, facts) in state.each::<ChecksumWrong>() {
        match facts.what.part {
            Part::Entry => shop.editor.update_entry(facts.what.location, |_| {})?,
            _ => shop.editor.update_inode(facts.what.owner, |_| {})?,
        }
        shop.log(Step::signing(finding).change(
            format_args!("the checksum of {}", facts.what),
            facts.stored,
            facts.computed,
        ));
    }
    for (finding, facts) in state.each::<MiniChecksum>() {
        shop.editor.write_superblock()?;
        shop.log(Step::on(finding, Basis::Recomputed).change(
            "the superblock's checksum",
            facts.stored,
            facts.computed,
        ));
    }

    let usage = state.usage()?;
    rewrite(
        shop.editor.data_bitmap()?,
        "blocks",
        shop.data_region,
        &usage.blocks,
        &mut shop.steps,
    );
    rewrite(
        shop.editor.inode_bitmap()?,
        "inodes",
        shop.layout.all_inodes(),
        &usage.inodes,
        &mut shop.steps,
    );
    for (finding, facts) in state.each::<BitmapPadding>() {
        shop.log(Step::on(finding, Basis::Recomputed).change(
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
