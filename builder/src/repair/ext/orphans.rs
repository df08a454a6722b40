//! Finishes the deletions and truncations that Linux would finish at the next mount.

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{OrphanAction, OrphanFlagStale, OrphanInvalid, OrphanPending};
use fsaudit_base::convert::Convert;
use fsaudit_formats::ext::orphan::{self, RawTail};
use fsaudit_formats::rows::{Features, FileKind, InodeFlags, Storage};
use fsaudit_formats::{InodeNo, Run};
use fsaudit_model::FileMap;

use super::superblock::switch;
use super::{Workshop, damaged_map};
use crate::error::Result;
use crate::repair::step::{Basis, Step};

/// Blocks and inodes are freed later, like any others that nothing holds.
pub(super) fn finish(shop: &mut Workshop<'_>) -> Result<()> {
    for (finding, facts) in shop.state.each::<OrphanPending>() {
        match facts.action {
            OrphanAction::Delete => delete(shop, finding, facts.inode)?,
            _ => truncate(shop, finding, facts.inode)?,
        }
    }
    for (finding, facts) in shop.state.each::<OrphanInvalid>() {
        shop.log(Step::on(finding, Basis::Recovered).change(
            format_args!("orphan {}", facts.inode),
            "listed",
            "not listed",
        ));
    }
    for (finding, _) in shop.state.each::<OrphanFlagStale>() {
        let step = Step::on(finding, Basis::Recovered);
        switch(shop, step, Features::ORPHAN_PRESENT, false)?;
    }
    shop.disk()
        .update_superblock(|raw| raw.s_last_orphan.set(0))?;
    if shop.layout.has(Features::ORPHAN_FILE) {
        shop.set_feature(Features::ORPHAN_PRESENT, false)?;
        rewrite_file(shop, |entries| entries.fill(0))?;
    }
    Ok(())
}

fn delete(shop: &mut Workshop<'_>, finding: &Finding, inode: InodeNo) -> Result<()> {
    let now = shop.deletion_time();
    shop.update(inode, |raw| raw.i_dtime.set(now))?;
    shop.log(Step::on(finding, Basis::Recovered).change(
        format_args!("inode {inode}"),
        "an orphan",
        "deleted",
    ));
    Ok(())
}

fn truncate(shop: &mut Workshop<'_>, finding: &Finding, inode: InodeNo) -> Result<()> {
    let rows = shop.rows(inode)?;
    let fields = rows.inode.clone().unwrap_or_default();
    let is_mapped = matches!(fields.storage, Storage::Blocks | Storage::Extents);
    if fields.kind() == FileKind::File && is_mapped && !fields.flagged(InodeFlags::VERITY) {
        let kept = Run::between(0, shop.layout.blocks_for(fields.size));
        let mappings = damaged_map::read(&rows, &shop.layout).mappings;
        if mappings
            .iter()
            .any(|mapping| !kept.covers(mapping.logical_run()))
        {
            let kept = mappings
                .iter()
                .filter_map(|mapping| mapping.part(kept))
                .collect();
            shop.write_map(inode, &kept)?;
        }
    }
    shop.update(inode, |raw| raw.i_dtime.set(0))?;
    shop.log(Step::on(finding, Basis::Recovered).change(
        format_args!("inode {inode}"),
        "an orphan",
        format_args!("truncated to {} bytes", fields.size),
    ));
    Ok(())
}

/// Has `change` work on the entries of each block of the orphan file, and sets its checksum.
pub(super) fn rewrite_file(shop: &mut Workshop<'_>, change: impl Fn(&mut [u8])) -> Result<()> {
    let inode = shop.editor.ext.orphan_file;
    let rows = shop.rows(inode)?;
    let Some(fields) = &rows.inode else {
        return Ok(());
    };
    let seed = shop
        .disk()
        .superblock
        .checksums()
        .map(|seed| seed.for_inode(inode, fields.generation));
    let most_blocks = shop.layout.blocks_for(orphan::largest_file(&shop.layout));
    for (_, place) in FileMap::of(&rows, &shop.layout)
        .blocks()
        .take(most_blocks.to_usize())
    {
        if orphan::entries(&shop.old_block(place)?).is_some() {
            let block = shop.disk().overlay.block(place)?;
            let entries = block.len() - size_of::<RawTail>();
            change(&mut block[..entries]);
            orphan::checksum(seed, place, block).write(block);
        }
    }
    Ok(())
}
