//! The parts of an `INODE` row in which neighbouring inodes usually agree.

use super::{FileKind, Hex, InodeFlags, Mode, Storage};
use crate::cell::{CellSink, Cells, Spelling, Stretch};
use crate::{BlockNo, Timestamp};

macro_rules! stretches {
    ($($stretch:ident in $slot:ident { $($field:ident: $type:ty = $column:literal,)* })*) => {
        /// The last stretch of each kind that was written, or read.
        #[derive(Default)]
        pub(crate) struct RecentStretches {
            $($slot: Option<Spelling<$stretch>>,)*
        }

        $(
            #[derive(Clone, Copy, PartialEq)]
            pub(super) struct $stretch {
                $(pub $field: $type,)*
            }

            impl Stretch for $stretch {
                #[inline(always)]
                fn recent(all: &mut RecentStretches) -> &mut Option<Spelling<Self>> {
                    &mut all.$slot
                }

                #[inline(always)]
                fn write_cells(&self, sink: &mut impl CellSink) {
                    $(sink.cell($column, &self.$field);)*
                }

                #[inline(always)]
                fn read_cells<C: Cells>(cells: &mut C) -> Result<Self, C::Error> {
                    Ok(Self { $($field: cells.column($column)?,)* })
                }
            }
        )*
    };
}

stretches! {
    Access in access {
        kind: FileKind = "type",
        permissions: Mode = "mode",
        uid: u32 = "uid",
        gid: u32 = "gid",
        links: u32 = "links",
    }
    Form in form {
        storage: Storage = "storage",
        full_mode: Mode = "full_mode",
        flags: InodeFlags = "flags",
        xattr_block: BlockNo = "xattr_block",
        project: u32 = "project",
    }
    MinorFields in minor_fields {
        extra_size: u16 = "extra_size",
        fragment: Hex = "fragment",
        ignored_sectors: u16 = "ignored_sectors",
        dtime: u32 = "dtime",
    }
    Times in times {
        ctime: Timestamp = "ctime",
        mtime: Timestamp = "mtime",
        atime: Timestamp = "atime",
        crtime: Timestamp = "crtime",
    }
}
