//! The counters of ext2s, and the file that holds them.

use fsaudit_formats::ext::refmap;
use fsaudit_formats::layout::Layout;
use fsaudit_formats::rows::{InodeRows, Part, ReadError};
use fsaudit_formats::{BlockNo, GroupNo, InodeNo, Run, depths};

use crate::catalogue::groups::{RefcountWrong, RefmapFile};
use crate::collector::Collector;
use crate::context::Context;
use crate::survey::Survey;

pub(crate) fn reference_counts(context: &Context<'_>, survey: &Survey) -> Vec<(Run<BlockNo>, u64)> {
    let layout = &context.layout;
    let padding = Run::between(
        layout.blocks,
        layout.group_span(GroupNo(layout.group_count - 1)).end(),
    );
    depths(
        super::blocks::claims(context, survey)
            .chain(context.metadata.runs())
            .chain([padding]),
    )
}

pub(super) fn check(
    context: &Context<'_>,
    survey: &Survey,
    found: &mut Collector,
) -> Result<(), ReadError> {
    if !context.is_ext2s || !context.unread_inodes.is_empty() {
        return Ok(());
    }
    check_counters(context, survey, found);
    let Some(inode) = survey.refmap_file.and_then(|target| target.inode()) else {
        found.add(RefmapFile {
            inode: InodeNo::NONE,
            fault: "is missing",
        });
        return Ok(());
    };
    survey.recheck(context, &Run::one(inode).into(), found, |rows, found| {
        if let Some(fault) = file_fault(context, rows) {
            found.add(RefmapFile { inode, fault });
        }
    })
}

fn check_counters(context: &Context<'_>, survey: &Survey, found: &mut Collector) {
    let expected = reference_counts(context, survey);
    let stored: Vec<_> = context
        .volume
        .refcounts
        .iter()
        .map(|row| (Run::new(row.first, row.count), row.references))
        .collect();
    let unknown = context.unread(Part::Refmap, Layout::group_span);
    let runs = expected
        .iter()
        .map(|(run, _)| run)
        .chain(stored.iter().map(|(run, _)| run));
    let mut edges: Vec<_> = runs.flat_map(|run| [run.start(), run.end()]).collect();
    edges.sort();
    edges.dedup();
    for piece in edges.windows(2).map(|pair| Run::between(pair[0], pair[1])) {
        let (references, counter) = (
            value_at(&expected, piece.first()),
            value_at(&stored, piece.first()),
        );
        for blocks in unknown.gaps(piece).filter(|_| references != counter.into()) {
            let state = |block| {
                if context.volume.free_blocks.contains(block) {
                    "free"
                } else {
                    "used"
                }
            };
            found.add_each(blocks, |block| RefcountWrong {
                block,
                references,
                state: state(block),
                counter,
            });
        }
    }
}

fn value_at<V: Copy + Default>(runs: &[(Run<BlockNo>, V)], block: BlockNo) -> V {
    let found = runs.get(runs.partition_point(|(run, _)| run.end() <= block.0));
    found
        .filter(|(run, _)| run.contains(block))
        .map_or_else(V::default, |(_, value)| *value)
}

fn file_fault(context: &Context<'_>, rows: &InodeRows) -> Option<&'static str> {
    let inode = rows.inode.as_ref()?;
    let (mut held, mut expected) = (Vec::new(), Vec::new());
    rows.each_mapped(context.layout.block_size, |mapped| {
        mapped
            .data()
            .and(mapped.blocks())
            .unwrap_or_default()
            .append_to(&mut held);
    });
    context
        .groups()
        .iter()
        .for_each(|group| refmap::blocks(group).append_to(&mut expected));
    if held != expected
        || inode.size
            != context.groups().len() as u64 * refmap::BLOCKS * context.layout.block_bytes()
    {
        return Some("does not hold exactly the blocks that the group descriptors name");
    }
    ((inode.mode.0, inode.uid, inode.gid, inode.links) != (refmap::FILE_MODE, 0, 0, 1))
        .then_some("has the wrong mode, owner or link count")
}
