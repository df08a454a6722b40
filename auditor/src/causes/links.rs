//! A short symbolic link whose target is stored in a block.

use std::collections::BTreeSet;

use fsaudit_formats::rows::Inode;
use fsaudit_formats::{BlockNo, InodeNo, ReadError, Run, RunSet};

use super::explain::explain;
use crate::claims::block_of_short_link;
use crate::context::Context;
use crate::facts::{BlockUnreferenced, InodeSectors, SymlinkInvalid};
use crate::finding::Finding;
use crate::survey::Survey;

pub(super) fn explain_all(
    context: &Context<'_>,
    survey: &Survey,
    findings: &mut [Finding],
) -> Result<(), ReadError> {
    let invalid = findings.iter().filter_map(Finding::facts::<SymlinkInvalid>);
    let invalid: RunSet<_> = invalid.map(|facts| Run::one(facts.inode)).collect();
    if invalid.is_empty() {
        return Ok(());
    }
    let leaked = findings
        .iter()
        .filter_map(Finding::facts::<BlockUnreferenced>);
    let leaked: RunSet<_> = leaked.map(|facts| Run::one(facts.block)).collect();
    let of_threads = survey.revisit(
        context,
        &invalid,
        |found: &mut Vec<(InodeNo, BlockNo)>, rows| {
            if let Some(inode) = &rows.inode
                && let Some(block) = block_of_short_link(&context.layout, inode)
                && (leaked.contains(block) || inode.sectors > 0)
            {
                found.push((rows.number, block));
            }
        },
    )?;
    let (inodes, blocks): (BTreeSet<_>, BTreeSet<_>) = of_threads.into_iter().flatten().unzip();
    let cause = format!(
        "a symbolic link's target is stored in a block, but one of less than {} bytes belongs in i_block itself",
        Inode::POINTER_BYTES
    );
    explain(findings, cause, |finding| {
        match (finding.inode, finding.block) {
            (Some(inode), _) => {
                inodes.contains(&inode)
                    && (finding.is::<SymlinkInvalid>() || finding.is::<InodeSectors>())
            }
            (_, Some(block)) => blocks.contains(&block) && finding.is::<BlockUnreferenced>(),
            _ => false,
        }
    });
    Ok(())
}
