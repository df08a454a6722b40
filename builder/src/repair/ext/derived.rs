//! The counts, sizes and checksums that follow from everything else.

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{
    ChecksumWrong, DirectoryMalformed, ExpectedSize, InodeSectors, InodeSize, LinkCount,
    QuotaUsage, RefcountWrong, RefmapFile, XattrRefcount, XattrValueRefcount,
};
use fsaudit_formats::ext::xattr::RawBlockHeader;
use fsaudit_formats::ext::{EXT4_LINK_MAX, htree};
use fsaudit_formats::rows::{Features, FileKind, InodeFlags, Part};
use fsaudit_formats::{BlockNo, Convert, FileMap, InodeNo, LogicalBlock, high32, low32, update};

use super::{Mender, bitmaps, orphans, system};
use crate::error::Result;
use crate::repair::step::Step;

pub(super) fn recompute(mender: &mut Mender<'_>) -> Result<()> {
    let state = mender.state;
    // Names that could not be read would not be counted.
    let knows_all_names = mender.usage.is_complete && !state.has::<DirectoryMalformed>();
    for (finding, facts) in state.each::<LinkCount>() {
        if facts.counted > 0 && (knows_all_names || facts.counted > facts.recorded.into()) {
            set_links(mender, finding, facts)?;
        }
    }
    for (finding, facts) in state.each::<InodeSize>() {
        set_size(mender, finding, facts)?;
    }
    for (finding, facts) in state.each::<InodeSectors>() {
        mender.update(facts.inode, |raw| raw.set_sectors(facts.counted))?;
        let step = Step::recomputed(finding);
        mender.log(step, "i_blocks", facts.recorded, facts.counted);
    }
    for (finding, facts) in state.each::<XattrRefcount>() {
        let count = |header: &mut RawBlockHeader| header.h_refcount.set(facts.counted.to_u32());
        let disk = mender.disk();
        disk.update_xattr_block(facts.block, |block| update(block, count))?;
        let step = Step::recomputed(finding);
        mender.log(step, "h_refcount", facts.recorded, facts.counted);
    }
    for (finding, facts) in state.each::<XattrValueRefcount>() {
        count_value_users(mender, finding, facts)?;
    }
    let mut blocks = (InodeNo::NONE, FileMap::default());
    for (finding, facts) in state.each::<ChecksumWrong>() {
        set_checksum(mender, finding, facts, &mut blocks)?;
    }
    bitmaps::recompute(mender)
}

fn set_links(mender: &mut Mender<'_>, finding: &Finding, facts: &LinkCount) -> Result<()> {
    let step = Step::recomputed(finding);
    let mut links = facts.counted.to_u16();
    if facts.counted > EXT4_LINK_MAX.into() && mender.kind(facts.inode)? == FileKind::Directory {
        // This count stands for more than can be counted.
        links = 1;
        mender.switch(step.clone(), Features::DIR_NLINK, true)?;
    }
    mender.update(facts.inode, |raw| raw.i_links_count.set(links))?;
    mender.log(step, "i_links_count", facts.recorded, links);
    Ok(())
}

fn set_size(mender: &mut Mender<'_>, finding: &Finding, facts: &InodeSize) -> Result<()> {
    let step = Step::recomputed(finding);
    let (size, step) = match (facts.expected.only_value(), facts.expected) {
        (Some(size), _) => (size, step),
        (None, ExpectedSize::Small) => return mender.switch(step, Features::LARGE_FILE, true),
        (None, ExpectedSize::SmallDirectory) => return Ok(()),
        (None, _) => (
            data_end(mender, facts.inode)?,
            Step::inferred(finding).because("that is where the data in its last block ends"),
        ),
    };
    mender.update(facts.inode, |raw| raw.set_size(size))?;
    mender.log(step, "i_size", facts.size, size);
    Ok(())
}

fn data_end(mender: &Mender<'_>, inode: InodeNo) -> Result<u64> {
    let runs = mender.old_map(inode)?;
    let Some((_, blocks)) = runs.runs().last() else {
        return Ok(0);
    };
    let in_last = match mender.data_length(blocks.last())? {
        0 => mender.layout.block_bytes(),
        length => length,
    };
    Ok(mender.layout.bytes_in(runs.end().0 - 1) + in_last)
}

/// A value without a user becomes an ordinary file, and then gets a name in lost+found.
fn count_value_users(
    mender: &mut Mender<'_>,
    finding: &Finding,
    facts: &XattrValueRefcount,
) -> Result<()> {
    if facts.counted == 0 {
        return mender.clear_flag(Step::kept(finding), facts.inode, InodeFlags::EA_INODE);
    }
    mender.update(facts.inode, |raw| {
        raw.i_ctime.set(high32(facts.counted));
        raw.i_osd1.set(low32(facts.counted));
    })?;
    let step = Step::recomputed(finding);
    mender.log(step, "its count of users", facts.recorded, facts.counted);
    Ok(())
}

/// `blocks` are those of the directory that was last looked at.
fn set_checksum(
    mender: &mut Mender<'_>,
    finding: &Finding,
    facts: &ChecksumWrong,
    blocks: &mut (InodeNo, FileMap),
) -> Result<()> {
    let inode = facts.what.owner;
    let step = match facts.what.part {
        // The audit has held these against the rest.
        Part::Htree | Part::OrphanFile | Part::Mmp => Step::recomputed(finding),
        _ => Step::signing(finding),
    };
    let place = BlockNo(facts.what.location);
    match facts.what.part {
        Part::Inode => mender.disk().update_slot(inode, |_| {})?,
        Part::MapBlock if mender.may_hold_block(place) => {
            let seed = mender.seed(inode)?;
            mender.disk().update_extent_block(seed, place, |_| {})?;
        }
        Part::XattrBlock if mender.may_hold_block(place) => {
            mender.disk().update_xattr_block(place, |_| {})?
        }
        Part::Directory | Part::Htree => {
            if blocks.0 != inode {
                *blocks = (inode, mender.old_map(inode)?);
            }
            let logical = LogicalBlock(facts.what.location / mender.layout.block_bytes());
            let Some(place) = blocks.1.block(logical) else {
                return Ok(());
            };
            let keys_at = (facts.what.part == Part::Htree).then(|| htree::keys_at(logical));
            let seed = mender.seed(inode)?;
            let disk = mender.disk();
            disk.update_directory_block(seed, place, keys_at, |_| {})?;
        }
        // An inode that holds a value keeps its hash there.
        Part::EaValue => mender.update(inode, |raw| raw.i_atime.set(facts.computed.0))?,
        Part::OrphanFile => orphans::rewrite_file(mender, |_| {})?,
        Part::Mmp => return system::reset_mmp(mender, step),
        _ => return Ok(()),
    }
    let field = format!("the checksum of {}", facts.what);
    mender.log(step, field, facts.stored, facts.computed);
    Ok(())
}

pub(super) fn recount_quotas(mender: &mut Mender<'_>) -> Result<()> {
    for (finding, facts) in mender.state.each::<QuotaUsage>() {
        let show = |bytes, inodes| format!("{bytes} bytes in {inodes} inodes");
        let field = format!("the usage of {} {}", facts.kind, facts.id);
        let old = show(facts.recorded_bytes, facts.recorded_inodes);
        let new = show(facts.bytes, facts.inodes);
        mender.log(Step::recomputed(finding), field, old, new);
    }
    mender.editor.update_quotas()
}

pub(super) fn recount_sharing(mender: &mut Mender<'_>) -> Result<()> {
    // The descriptors may then point at someone's data.
    if mender.state.has::<RefmapFile>() || !mender.usage.is_complete {
        return Ok(());
    }
    for (finding, facts) in mender.state.each::<RefcountWrong>() {
        let field = format!("the counter of block {}", facts.block);
        let step = Step::recomputed(finding);
        mender.log(step, field, facts.counter, facts.references);
    }
    mender.editor.recount()
}
