//! The parts of an `INODE` row in which neighbouring inodes usually agree.

use super::{FileKind, Hex, InodeFlags, Mode, Storage};
use crate::cell::{CellSink, Cells, RepeatedCells};
use crate::{BlockNo, Timestamp};

macro_rules! repeated_cells {
    ($($name:ident in $slot:literal { $($field:ident: $type:ty = $column:literal,)* })*) => {
        $(
            #[derive(Clone, Copy, PartialEq)]
            pub(super) struct $name {
                $(pub $field: $type,)*
            }

            impl RepeatedCells for $name {
                const SLOT: usize = $slot;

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

repeated_cells! {
    Access in 0 {
        kind: FileKind = "type",
        permissions: Mode = "mode",
        uid: u32 = "uid",
        gid: u32 = "gid",
        links: u32 = "links",
    }
    Form in 1 {
        storage: Storage = "storage",
        full_mode: Mode = "full_mode",
        flags: InodeFlags = "flags",
        xattr_block: BlockNo = "xattr_block",
        project: u32 = "project",
    }
    MinorFields in 2 {
        extra_size: u16 = "extra_size",
        fragment: Hex = "fragment",
        ignored_sectors: u16 = "ignored_sectors",
        dtime: u32 = "dtime",
    }
    Times in 3 {
        ctime: Timestamp = "ctime",
        mtime: Timestamp = "mtime",
        atime: Timestamp = "atime",
        crtime: Timestamp = "crtime",
    }
}
