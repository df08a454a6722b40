//! Finds the one mistake behind many findings. It changes no finding, and only adds a sentence.
//!
//! A cause is claimed only if the mistake, made on a sound file system, gives these very rows.

mod bitmaps;
mod checksums;
mod ruins;
mod slots;

use std::collections::BTreeSet;
use std::mem::offset_of;

use fsaudit_formats::ext::{EXT4_SUPER_MAGIC, RawSuperblock};
use fsaudit_formats::minivsfs::MAGIC;
use fsaudit_formats::rows::{Inode, InodeRows, Volume};
use fsaudit_formats::{BlockNo, Convert, InodeNo, ReadError, low16};

use crate::claims::block_of_short_link;
use crate::facts::{
    BlockUnreferenced, InodeSectors, MiniMagicWrong, SuperblockRuined, SymlinkInvalid,
};
use crate::finding::{explain, units_in};
use crate::{Context, Finding, Survey};

/// Attaches the causes that need no layout.
pub(crate) fn attach_to_superblock(volume: &Volume, findings: &mut [Finding]) {
    explain_magic(volume, findings);
    checksums::explain_all(volume, findings);
}

/// A finding keeps its first cause, so the causes that reach furthest come first.
pub(crate) fn attach(
    context: &Context<'_>,
    survey: &Survey,
    findings: &mut [Finding],
) -> Result<(), ReadError> {
    if findings.is_empty() {
        return Ok(());
    }
    slots::explain_all(context, survey, findings);
    explain_links(context, survey, findings)?;
    bitmaps::explain_all(context, survey, findings);
    ruins::explain_all(context, findings)?;
    attach_to_superblock(context.volume, findings);
    Ok(())
}

fn explain_links(
    context: &Context<'_>,
    survey: &Survey,
    findings: &mut [Finding],
) -> Result<(), ReadError> {
    let invalid = units_in(findings, |facts: &SymlinkInvalid| Some(facts.inode));
    if invalid.is_empty() {
        return Ok(());
    }
    let leaked = units_in(findings, |facts: &BlockUnreferenced| Some(facts.block));
    let examine = |found: &mut Vec<(InodeNo, BlockNo)>, rows: &InodeRows| {
        if let Some(inode) = &rows.inode
            && let Some(block) = block_of_short_link(&context.layout, inode)
            && (leaked.contains(block) || inode.sectors > 0)
        {
            found.push((rows.number, block));
        }
    };
    let of_threads = survey.revisit(context, &invalid, examine)?;
    let (inodes, blocks): (BTreeSet<_>, BTreeSet<_>) = of_threads.into_iter().flatten().unzip();
    let cause = format!(
        "a symbolic link's target is stored in a block, but one of less than {} bytes belongs in i_block itself",
        Inode::POINTER_BYTES
    );
    let is_about_link = |it: &Finding| it.is::<SymlinkInvalid>() || it.is::<InodeSectors>();
    explain(findings, cause, |it| match (it.inode, it.block) {
        (Some(inode), _) => inodes.contains(&inode) && is_about_link(it),
        (_, Some(block)) => blocks.contains(&block) && it.is::<BlockUnreferenced>(),
        _ => false,
    });
    Ok(())
}

fn explain_magic(volume: &Volume, findings: &mut [Finding]) {
    if let Some(row) = &volume.mini_magic {
        let cause = describe("magic", row.magic.0, MAGIC, MAGIC.swap_bytes());
        explain(findings, cause, Finding::is::<MiniMagicWrong>);
    } else if let Some(fault) = &volume.superblock_fault
        && volume.mini.is_none()
        && fault.at.to_usize() == offset_of!(RawSuperblock, s_magic)
    {
        let swapped = EXT4_SUPER_MAGIC.swap_bytes();
        let found = low16(fault.found.to_u32()).into();
        let cause = describe("s_magic", found, EXT4_SUPER_MAGIC.into(), swapped.into());
        explain(findings, cause, Finding::is::<SuperblockRuined>);
    }
}

fn describe(field: &str, found: u32, right: u32, swapped: u32) -> String {
    let mistake = match found {
        0 => "was never set, or has been wiped",
        _ if found == swapped => "has its bytes in the wrong order",
        _ => "is wrong",
    };
    format!("the superblock's {field} {mistake}; it must be {right:#x}, stored little-endian")
}
