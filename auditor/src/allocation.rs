//! The allocation that the inodes imply.

use fsaudit_formats::rows::FileKind;
use fsaudit_formats::{BlockNo, InodeNo, Run, RunSet, Unit, depths};

use crate::{Context, Survey};

/// What the bitmaps and counts of a file system should say.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Allocation {
    /// The blocks that metadata or an inode holds, in whole clusters.
    pub blocks: RunSet<BlockNo>,
    /// The held blocks in ascending order, with how often each is held. More than once is right
    /// only where blocks may be shared.
    pub references: Vec<References>,
    /// The inodes that are in use or reserved.
    pub inodes: RunSet<InodeNo>,
    /// The directories among the inodes in use.
    pub directories: RunSet<InodeNo>,
    /// False if an inode table or a block map could not be read to its end. What it held is then
    /// missing here, and must not be taken for free.
    pub is_complete: bool,
}

/// Consecutive blocks that are held equally often.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct References {
    /// The blocks.
    pub blocks: Run<BlockNo>,
    /// How many pointers lead to each. Metadata counts 1, and so does a shared attribute block.
    pub count: u64,
}

impl Allocation {
    pub(crate) fn new(context: &Context<'_>, survey: &Survey) -> Self {
        let references = references(context, survey);
        let directories = survey
            .inodes()
            .filter(|run| run.summary.kind == FileKind::Directory);
        Self {
            blocks: references.iter().map(|run| run.blocks).collect(),
            references,
            inodes: listed_inodes(context, survey).union(&reserved_inodes(context)),
            directories: directories.map(|run| run.inodes).collect(),
            is_complete: context.knows_all_inodes() && !survey.has_broken_map,
        }
    }
}

/// How often each block in use is held, in ascending order.
pub(crate) fn references(context: &Context<'_>, survey: &Survey) -> Vec<References> {
    let held = survey.claims.iter().copied().chain(context.metadata.runs());
    depths(held)
        .into_iter()
        .map(|(blocks, count)| References { blocks, count })
        .collect()
}

/// The inodes that have a row, or that bad blocks keep from being used.
pub(crate) fn listed_inodes(context: &Context<'_>, survey: &Survey) -> RunSet<InodeNo> {
    let with_rows = survey.inodes().map(|run| run.inodes);
    with_rows
        .chain(survey.inodes_on_bad_blocks(context).runs())
        .collect()
}

/// The inodes before the first ordinary one. They count as used even when they are blank.
pub(crate) fn reserved_inodes(context: &Context<'_>) -> RunSet<InodeNo> {
    let layout = &context.layout;
    let reserved = Run::between(0, layout.first_inode.index());
    reserved.clip(layout.all_inodes()).into()
}
