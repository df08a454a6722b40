//! Gives each wrong counter of ext2s a file that holds its block.

use std::collections::BTreeMap;

use fsaudit_formats::{BlockNo, InodeNo, ReadError, Run, RunSet};

use crate::claims::{each_claim, xattr_claim};
use crate::context::Context;
use crate::facts::RefcountWrong;
use crate::finding::Finding;
use crate::survey::Survey;

/// Of several holders, the lowest inode.
type Holders = BTreeMap<BlockNo, InodeNo>;

pub(crate) fn attach(
    context: &Context<'_>,
    survey: &Survey,
    findings: &mut [Finding],
) -> Result<(), ReadError> {
    let block_of = |finding: &Finding| Some(finding.facts::<RefcountWrong>()?.block);
    let wanted: RunSet<_> = findings.iter().filter_map(block_of).map(Run::one).collect();
    if wanted.is_empty() {
        return Ok(());
    }
    let inodes = context.layout.all_inodes().into();
    let of_threads = survey.revisit(context, &inodes, |holders: &mut Holders, rows| {
        let mut note = |blocks| {
            for block in wanted.within(blocks).flat_map(Run::iter) {
                holders.entry(block).or_insert(rows.number);
            }
        };
        each_claim(&context.layout, rows, |_, blocks| note(blocks));
        xattr_claim(&context.layout, rows)
            .into_iter()
            .for_each(note);
    })?;
    for finding in findings {
        if let Some(block) = block_of(finding) {
            finding.inode = of_threads
                .iter()
                .filter_map(|holders| holders.get(&block))
                .min()
                .copied();
        }
    }
    Ok(())
}
