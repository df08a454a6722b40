//! Every inode against the inode bitmaps.

use fsaudit_formats::layout::Layout;
use fsaudit_formats::rows::Part;
use fsaudit_formats::{InodeNo, RunSet};

use crate::allocation::{listed_inodes, reserved_inodes};
use crate::collector::Collector;
use crate::context::Context;
use crate::facts::{InodeNotOnFreelist, InodeOnFreelist, ReservedInodeFree};
use crate::survey::Survey;

/// Returns the inodes that are really in use.
pub(super) fn check(
    context: &Context<'_>,
    survey: &Survey,
    found: &mut Collector,
) -> RunSet<InodeNo> {
    let free = &context.volume.free_inodes;
    let listed = listed_inodes(context, survey);
    found.add_all(&listed.intersection(free), |inode| InodeOnFreelist {
        inode,
    });

    let blank_reserved = reserved_inodes(context).minus(&listed);
    found.add_all(&blank_reserved.intersection(free), |inode| {
        ReservedInodeFree { inode }
    });

    let used = listed.union(&blank_reserved);
    let unused = used.gaps(context.layout.all_inodes());
    let leaked = free
        .gaps_in_each(unused)
        .minus(&context.unread(Part::InodeBitmap, Layout::group_inodes))
        .minus(&context.unread_inodes);
    found.add_all(&leaked, |inode| InodeNotOnFreelist { inode });
    used
}
