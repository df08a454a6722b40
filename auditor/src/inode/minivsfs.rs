//! The rules of a MiniVSFS inode.

use fsaudit_formats::minivsfs::{DIRECTORY_MODE, ENTRY_BYTES, FILE_MODE};
use fsaudit_formats::rows::Mode;
use fsaudit_formats::{Convert, Family};

use super::subject::Subject;
use crate::Collector;
use crate::facts::{
    ExpectedSize, ExpectedValue, InodeField, InodeFieldName, InodeSize, MiniMode, PointerGap,
    RootBlock, RootLinks,
};

/// The links that `.` and `..` give an empty root.
const EMPTY_ROOT_LINKS: u64 = 2;

#[inline(never)]
pub(super) fn check(subject: Subject<'_>, found: &mut Collector) {
    let inode = subject.inode;
    let number = subject.number();
    let expected = match subject.is_root() {
        true => Mode(DIRECTORY_MODE),
        false => Mode(FILE_MODE),
    };
    if inode.mode != expected {
        found.add(MiniMode {
            inode: number,
            mode: inode.mode,
            expected,
        });
    }
    check_unused_fields(subject, found);

    let used = inode
        .pointers
        .iter()
        .filter(|pointer| !pointer.is_hole())
        .count();
    let mut leading = inode.pointers[..used].iter();
    if let Some(slot) = leading.position(|pointer| pointer.is_hole()) {
        found.add(PointerGap {
            inode: number,
            slot,
        });
    }

    let blocks = used.to_u64();
    let end = subject.layout().bytes_in(blocks);
    if subject.is_root() {
        check_root(subject, end, found);
    } else if subject.layout().blocks_for(inode.size) != blocks {
        found.add(InodeSize {
            inode: number,
            size: inode.size,
            expected: ExpectedSize::WithinLastBlock { blocks, end },
        });
    }
}

fn check_unused_fields(subject: Subject<'_>, found: &mut Collector) {
    let rest = subject.rows.mini.clone().unwrap_or_default();
    let fields = [
        (InodeFieldName::Owner, subject.inode.uid.into()),
        (InodeFieldName::Group, subject.inode.gid.into()),
        (InodeFieldName::ReservedSpace, rest.reserved.0.into()),
        (
            InodeFieldName::ShortOwnerAndGroup,
            rest.uid16_gid16.0.into(),
        ),
        (InodeFieldName::AttributePointer, rest.xattr_pointer),
    ];
    for (field, value) in fields {
        if value != 0 {
            found.add(InodeField {
                inode: subject.number(),
                field,
                value,
                expected: ExpectedValue::Zero,
            });
        }
    }
}

/// `of_blocks` is the size of its whole blocks.
fn check_root(subject: Subject<'_>, of_blocks: u64, found: &mut Collector) {
    let Subject { rows, inode, .. } = subject;
    // If the first pointer is wrong, the entries were read from the wrong block and prove nothing.
    if let Family::Mini { data_region } = subject.layout().family
        && inode.pointers[0] != data_region.into()
    {
        return found.add(RootBlock {
            inode: rows.number,
            pointer: inode.pointers[0],
            block: data_region,
        });
    }

    let expected = EMPTY_ROOT_LINKS + rows.named_entries().count().to_u64();
    if u64::from(inode.links) != expected {
        found.add(RootLinks {
            inode: rows.number,
            recorded: inode.links,
            expected,
        });
    }

    // The assignment leaves the size open, so each sensible reading passes.
    let of_entries = rows.entries.len().to_u64() * ENTRY_BYTES;
    let last_entry = rows.entries.last();
    let to_last_entry = last_entry.map_or(0, |last| last.offset.saturating_add(ENTRY_BYTES));
    if ![of_entries, to_last_entry, of_blocks].contains(&inode.size) {
        found.add(InodeSize {
            inode: rows.number,
            size: inode.size,
            expected: ExpectedSize::EntriesOrBlocks {
                of_entries,
                of_blocks,
            },
        });
    }
}
