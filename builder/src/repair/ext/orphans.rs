//! Finishes the deletions and truncations that Linux would finish at the next mount.

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{OrphanAction, OrphanFlagStale, OrphanInvalid, OrphanPending};
use fsaudit_formats::ext::orphan::{self, RawTail};
use fsaudit_formats::rows::{Features, FileKind, InodeFlags, Storage};
use fsaudit_formats::{Convert, FileMap, InodeNo, Run};

use super::mender::fields_of;
use super::{Mender, damaged_map};
use crate::error::Result;
use crate::repair::step::Step;

/// Blocks and inodes are freed later, like any others that nothing holds.
pub(super) fn finish(mender: &mut Mender<'_>) -> Result<()> {
    for (finding, facts) in mender.state.each::<OrphanPending>() {
        match facts.action {
            OrphanAction::Delete => delete(mender, finding, facts.inode)?,
            _ => truncate(mender, finding, facts.inode)?,
        }
    }
    for (finding, facts) in mender.state.each::<OrphanInvalid>() {
        let field = format!("orphan {}", facts.inode);
        mender.log(Step::recovered(finding), field, "listed", "not listed");
    }
    for (finding, _) in mender.state.each::<OrphanFlagStale>() {
        let step = Step::recovered(finding);
        mender.switch(step, Features::ORPHAN_PRESENT, false)?;
    }
    mender.update_superblock(|raw| raw.s_last_orphan.set(0))?;
    if mender.layout.has(Features::ORPHAN_FILE) {
        mender.set_feature(Features::ORPHAN_PRESENT, false)?;
        rewrite_file(mender, |entries| entries.fill(0))?;
    }
    Ok(())
}

fn delete(mender: &mut Mender<'_>, finding: &Finding, inode: InodeNo) -> Result<()> {
    let now = mender.deletion_time();
    mender.update(inode, |raw| raw.i_dtime.set(now))?;
    let field = format!("inode {inode}");
    mender.log(Step::recovered(finding), field, "an orphan", "deleted");
    Ok(())
}

fn truncate(mender: &mut Mender<'_>, finding: &Finding, inode: InodeNo) -> Result<()> {
    let rows = mender.rows(inode)?;
    let fields = fields_of(&rows);
    let is_mapped = matches!(fields.storage, Storage::Blocks | Storage::Extents);
    if fields.kind() == FileKind::File && is_mapped && !fields.flagged(InodeFlags::VERITY) {
        let kept = Run::between(0, mender.layout.blocks_for(fields.size));
        let mappings = damaged_map::read(&rows, mender.layout).mappings;
        if mappings.iter().any(|it| !kept.covers(it.logical_run())) {
            let kept = mappings.iter().filter_map(|mapping| mapping.part(kept));
            mender.write_map(inode, &kept.collect())?;
        }
    }
    mender.update(inode, |raw| raw.i_dtime.set(0))?;
    let new = format!("truncated to {} bytes", fields.size);
    let field = format!("inode {inode}");
    mender.log(Step::recovered(finding), field, "an orphan", new);
    Ok(())
}

/// Has `change` work on the entries of each block of the orphan file, and sets its checksum.
pub(super) fn rewrite_file(mender: &mut Mender<'_>, change: impl Fn(&mut [u8])) -> Result<()> {
    let inode = mender.editor.ext.orphan_file;
    let rows = mender.rows(inode)?;
    let Some(fields) = &rows.inode else {
        return Ok(());
    };
    let (layout, seed) = (mender.layout, mender.checksums());
    let seed = seed.map(|seed| seed.for_inode(inode, fields.generation));
    let most_blocks = layout.blocks_for(orphan::largest_file(layout)).to_usize();
    for (_, place) in FileMap::of(&rows, layout).blocks().take(most_blocks) {
        if orphan::entries(&mender.old_block(place)?).is_some() {
            let block = mender.disk().overlay.block(place)?;
            let entries = block.len() - size_of::<RawTail>();
            change(&mut block[..entries]);
            orphan::checksum(seed, place, block).write(block);
        }
    }
    Ok(())
}
