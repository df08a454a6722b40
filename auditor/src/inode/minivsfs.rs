//! The rules of a MiniVSFS inode.

use fsaudit_formats::ext::dirent::is_dot;
use fsaudit_formats::layout::Family;
use fsaudit_formats::minivsfs::{DIRECTORY_MODE, FILE_MODE, RawEntry};
use fsaudit_formats::rows::{Inode, InodeRows, Mode};

use super::Inspector;
use crate::catalogue::files::{InodeField, InodeSize};
use crate::catalogue::minivsfs::{MiniMode, PointerGap, RootBlock, RootLinks};

impl Inspector<'_> {
    #[inline(never)]
    pub(super) fn check_mini(&mut self, rows: &InodeRows, inode: &Inode) {
        let (number, is_root) = (rows.number, rows.number == self.context.root);
        let expected = Mode(if is_root { DIRECTORY_MODE } else { FILE_MODE });
        if inode.mode != expected {
            self.found.add(MiniMode {
                inode: number,
                mode: inode.mode,
                expected,
            });
        }
        let extra = rows.mini.clone().unwrap_or_default();
        let zeros = [
            ("owner", inode.uid.into()),
            ("group", inode.gid.into()),
            ("reserved space", extra.reserved.0.into()),
            ("16-bit owner and group", extra.uid16_gid16.0.into()),
            ("attribute pointer", extra.xattr_pointer),
        ];
        for (field, value) in zeros.into_iter().filter(|(_, value)| *value != 0) {
            self.found.add(InodeField {
                inode: number,
                field,
                value,
                expected: "0",
            });
        }

        let blocks = inode
            .pointers
            .iter()
            .filter(|pointer| !pointer.is_hole())
            .count();
        if let Some(slot) = inode.pointers[..blocks]
            .iter()
            .position(|pointer| pointer.is_hole())
        {
            self.found.add(PointerGap {
                inode: number,
                slot,
            });
        }
        let room = blocks as u64 * self.context.layout.block_bytes();
        if is_root {
            self.check_mini_root(rows, inode, room);
        } else if self.context.layout.blocks_for(inode.size) != blocks as u64 {
            let expected = format!("within the last of its {blocks} blocks, which end at {room}");
            self.found.add(InodeSize {
                inode: number,
                size: inode.size,
                expected,
            });
        }
    }

    fn check_mini_root(&mut self, rows: &InodeRows, inode: &Inode, room: u64) {
        const ENTRY: u64 = size_of::<RawEntry>() as u64;
        if let Family::Mini { data_region } = self.context.layout.family
            && inode.pointers[0] != data_region.into()
        {
            return self.found.add(RootBlock {
                inode: rows.number,
                pointer: inode.pointers[0],
                block: data_region,
            });
        }
        let expected = 2 + rows
            .entries
            .iter()
            .filter(|entry| !is_dot(rows.bytes(entry.name)))
            .count() as u64;
        if u64::from(inode.links) != expected {
            self.found.add(RootLinks {
                inode: rows.number,
                recorded: inode.links,
                expected,
            });
        }
        let (used, spanned) = (
            rows.entries.len() as u64 * ENTRY,
            rows.entries
                .last()
                .map_or(0, |last| last.offset.saturating_add(ENTRY)),
        );
        if ![used, spanned, room].contains(&inode.size) {
            let expected =
                format!("{used}, which is 64 for each entry, or {room} for its whole blocks");
            self.found.add(InodeSize {
                inode: rows.number,
                size: inode.size,
                expected,
            });
        }
    }
}
