//! The counters of ext2s, and the file that holds them.

use fsaudit_formats::ext::refmap;
use fsaudit_formats::rows::{InodeRows, Level, Mode, Part};
use fsaudit_formats::{BlockNo, Convert, InodeNo, Layout, ReadError, Run};

use crate::allocation::{References, references};
use crate::facts::{RefcountWrong, RefmapFault, RefmapFile};
use crate::{Collector, Context, Survey};

pub(super) fn check(
    context: &Context<'_>,
    survey: &Survey,
    found: &mut Collector,
) -> Result<(), ReadError> {
    check_counters(context, survey, found);

    let Some(inode) = survey.refmap_file.and_then(|target| target.inode()) else {
        found.add(RefmapFile {
            inode: InodeNo::NONE,
            fault: RefmapFault::Missing,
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
    let mut counted = references(context, survey);
    counted.push(References {
        blocks: refmap::padding(&context.layout),
        count: 1,
    });
    let stored: Vec<_> = context
        .volume
        .refcounts
        .iter()
        .map(|row| References {
            blocks: Run::new(row.first, row.count),
            count: row.references.into(),
        })
        .collect();

    // Between two neighbouring edges, neither list changes its value.
    let mut edges: Vec<_> = counted
        .iter()
        .chain(&stored)
        .flat_map(|run| [run.blocks.start(), run.blocks.end()])
        .collect();
    edges.sort();
    edges.dedup();

    let unknown = context.unread(Part::Refmap, Layout::group_span);
    for pair in edges.windows(2) {
        let piece = Run::between(pair[0], pair[1]);
        let references = count_at(&counted, piece.first());
        let counter = count_at(&stored, piece.first());
        if references == counter {
            continue;
        }
        for blocks in unknown.gaps(piece) {
            found.add_each(blocks, |block| RefcountWrong {
                block,
                references,
                is_free: context.volume.free_blocks.contains(block),
                counter: counter.to_u32(),
            });
        }
    }
}

fn count_at(runs: &[References], block: BlockNo) -> u64 {
    let position = runs.partition_point(|run| run.blocks.end() <= block.0);
    match runs.get(position) {
        Some(run) if run.blocks.contains(block) => run.count,
        _ => 0,
    }
}

fn file_fault(context: &Context<'_>, rows: &InodeRows) -> Option<RefmapFault> {
    let layout = &context.layout;
    let inode = rows.inode.as_ref()?;

    let mut held = Vec::new();
    rows.each_mapped(layout.block_size, |mapped| {
        if mapped.level == Level::Data {
            mapped.blocks().unwrap_or_default().append_to(&mut held);
        }
    });
    let mut expected = Vec::new();
    for group in context.groups {
        refmap::blocks(group).append_to(&mut expected);
    }
    let size = layout.bytes_in(context.groups.len().to_u64() * refmap::BLOCKS);
    if held != expected || inode.size != size {
        return Some(RefmapFault::Blocks);
    }

    let is_roots = inode.uid == 0 && inode.gid == 0;
    let is_right = inode.mode == Mode(refmap::FILE_MODE) && is_roots && inode.links == 1;
    (!is_right).then_some(RefmapFault::Fields)
}
