//! The inodes before the first ordinary one.

use foldhash::HashSet;
use fsaudit_formats::ext::inode::{
    EXT4_BAD_INO, EXT4_BOOT_LOADER_INO, EXT4_JOURNAL_INO, EXT4_RESIZE_INO, EXT4_ROOT_INO,
};
use fsaudit_formats::rows::{Features, FileKind, Inode, InodeFlags, InodeRows, Level};
use fsaudit_formats::{BlockNo, GroupNo, InodeNo, Pointer};

use super::Inspector;
use crate::catalogue::files::InodeReserved;
use crate::catalogue::volume::ResizeInode;

impl Inspector<'_> {
    /// Says whether the checks of an ordinary inode apply too.
    #[inline(never)]
    pub(super) fn check_reserved(&mut self, rows: &InodeRows, inode: &Inode) -> bool {
        let (number, kind) = (rows.number, inode.kind());

        let fault = match number {
            EXT4_ROOT_INO => return true,
            _ if self.context.system_files.contains(&number) => return true,
            EXT4_RESIZE_INO => {
                if let Some(fault) = self.resize_fault(rows, inode) {
                    self.found.add(ResizeInode {
                        inode: number,
                        fault,
                    });
                }
                return kind == FileKind::File;
            }
            EXT4_BAD_INO => {
                let fields = [
                    inode.mode.0.into(),
                    inode.uid.into(),
                    inode.gid.into(),
                    inode.links.into(),
                    inode.xattr_block.0,
                ];
                (fields != [0u64; 5]
                    || inode.flagged(InodeFlags::INLINE_DATA | InodeFlags::EXTENTS))
                .then(|| {
                    "lists bad blocks, but has a mode, owner, links, attributes or flags".to_owned()
                })
            }
            EXT4_BOOT_LOADER_INO if kind == FileKind::File => return true,
            EXT4_BOOT_LOADER_INO if kind == FileKind::Directory => {
                Some("is a directory".to_owned())
            }
            EXT4_JOURNAL_INO | InodeNo(3 | 4)
                if inode.links != 0 || !inode.pointers[0].is_hole() =>
            {
                Some("is not in use, but has links or blocks".to_owned())
            }
            InodeNo(6 | 9..) if inode.mode.0 != 0 => {
                Some(format!("has the mode {}, but must have none", inode.mode))
            }
            _ => None,
        };
        let fault = fault.or_else(|| {
            let holds_something = inode.sectors != 0 && number != EXT4_BAD_INO
                || inode.xattr_block.0 != 0
                || inode.size >> 31 != 0;
            (holds_something || (1..self.context.layout.inodes).contains(&inode.dtime)).then(|| {
                "is not in use, but has sectors, attributes, a huge size or an orphan link"
                    .to_owned()
            })
        });
        if let Some(fault) = fault {
            self.found.add(InodeReserved {
                inode: number,
                fault,
            });
        }
        false
    }

    fn resize_fault(&self, rows: &InodeRows, inode: &Inode) -> Option<String> {
        let layout = &self.context.layout;
        let used: Vec<_> = (0..15)
            .filter(|&slot| !inode.pointers[slot].is_hole())
            .collect();
        if !layout.has(Features::RESIZE_INODE) {
            let is_blank = used.is_empty() && (inode.mode.0 == 0 || inode.kind() == FileKind::File);
            return (!is_blank).then(|| "is not blank, but resize_inode is off".to_owned());
        }
        if used != [13] || inode.links == 0 || inode.kind() != FileKind::File {
            return Some(
                "is not a regular file with links and only a double indirect block".to_owned(),
            );
        }
        let is_reserved = |block: BlockNo| self.context.metadata.contains(block);
        if let Some(stray) = rows.indirects.iter().find(|row| {
            !row.target.block().is_some_and(|first| {
                is_reserved(first) && is_reserved(first + row.following.into())
            })
        }) {
            return Some(format!(
                "holds block {}, which is not reserved for descriptors",
                stray.target
            ));
        }
        let per_block = layout.pointers_per_block();
        let pointers: HashSet<_> = (rows.indirects.iter())
            .flat_map(|row| {
                (0..row.count()).map(|step| {
                    (
                        row.level,
                        row.logical + step,
                        row.target.0.saturating_add(step as i64),
                    )
                })
            })
            .collect();
        let backups: Vec<_> = layout
            .groups()
            .skip(1)
            .filter(|&group| layout.has_superblock(group))
            .take(per_block as usize)
            .collect();
        for (position, block) in (u64::from(layout.descriptor_blocks())..)
            .zip(layout.header(GroupNo(0)).reserved_gdt.iter())
        {
            let logical = Level::of_slot(13, per_block).1 + position % per_block * per_block;
            let copies = (0..).zip(&backups).map(|(slot, group)| {
                (
                    Level::Single,
                    logical + slot,
                    block + u64::from(group.0) * u64::from(layout.blocks_per_group),
                )
            });
            let mut expected = std::iter::once((Level::Double, logical, block)).chain(copies);
            if let Some((.., missing)) = expected.find(|&(level, logical, block)| {
                !pointers.contains(&(level, logical, Pointer::from(block).0))
            }) {
                return Some(format!(
                    "does not list reserved descriptor block {missing} in its place"
                ));
            }
        }
        None
    }
}
