//! A symbolic link's size, against its target and where that is kept.

use fsaudit_base::convert::Convert;
use fsaudit_formats::rows::{InodeFlags, Storage};

use super::blocks::MapTotals;
use super::subject::Subject;
use crate::collector::Collector;
use crate::facts::{SymlinkFault, SymlinkInvalid};

#[inline(never)]
pub(super) fn check(subject: Subject<'_>, totals: &MapTotals, found: &mut Collector) {
    if let Some(fault) = fault(subject, totals) {
        let inode = subject.number();
        found.add(SymlinkInvalid { inode, fault });
    }
}

fn fault(subject: Subject<'_>, totals: &MapTotals) -> Option<SymlinkFault> {
    let Subject { rows, inode, .. } = subject;
    let size = inode.size;
    if size == 0 || size >= subject.layout().block_bytes() {
        return Some(SymlinkFault::ImpossibleSize { size });
    }

    match inode.storage {
        Storage::None if inode.flagged(InodeFlags::EXTENTS) => {
            return Some(SymlinkFault::ExtentsFlag);
        }
        Storage::Blocks | Storage::Extents if !has_one_block(subject, totals) => {
            return Some(SymlinkFault::NotOneBlock { size });
        }
        Storage::Inline if subject.inline_size().is_some_and(|stored| stored != size) => {
            return Some(SymlinkFault::InlineSize { size });
        }
        _ => {}
    }

    let length = rows.bytes(rows.symlink.as_ref()?.target).len().to_u64();
    (length != size).then_some(SymlinkFault::TargetLength { size, length })
}

/// Whether the map is one written block at offset 0, and nothing else.
fn has_one_block(subject: Subject<'_>, totals: &MapTotals) -> bool {
    let rows = subject.rows;
    totals.end == 1
        && totals.written_end == 1
        && totals.blocks <= subject.layout().blocks_per_cluster.into()
        && rows.extents.len() <= 1
        && rows.extent_nodes.len() + rows.indirects.len() <= 1
}
