//! An ext inode's mode, flags and minor fields.

use fsaudit_formats::ext::inode::EXT4_GOOD_OLD_INODE_SIZE;
use fsaudit_formats::rows::{Deleted, Features, FileKind, Inode, InodeFlags, InodeRows, Storage};
use fsaudit_formats::{InodeNo, Timestamp};

use super::Inspector;
use crate::catalogue::files::*;

impl Inspector<'_> {
    #[inline]
    pub(super) fn check_fields(&mut self, rows: &InodeRows, inode: &Inode, is_orphan: bool) {
        let number = rows.number;
        if inode.kind() == FileKind::Unknown && number != self.context.root {
            return self.found.add(InodeMode {
                inode: number,
                mode: inode.mode,
            });
        }
        if !inode.flags.is_empty() {
            self.check_flags(rows, inode);
        }
        // Nothing reads the obsolete fields of the inodes that the file system keeps for itself.
        let is_system = self.context.is_system(number) || rows.ea_inode.is_some();
        if inode.dtime != 0
            && !is_orphan
            && (!self.context.is_system(number) || inode.dtime < self.context.layout.inodes)
        {
            self.found.add(InodeDtime {
                inode: number,
                fault: format!("is in use, but has the deletion time {}", inode.dtime),
            });
        }
        let mut require = |holds: bool, field, value: u64, expected| {
            if !holds {
                self.found.add(InodeField {
                    inode: number,
                    field,
                    value,
                    expected,
                });
            }
        };
        require(
            inode.fragment.0 == 0 || is_system,
            "fragment address",
            inode.fragment.0.into(),
            "0",
        );
        require(
            inode.ignored_sectors == 0 || is_system,
            "high half of the sector count",
            inode.ignored_sectors.into(),
            "0 without huge_file",
        );
        let fits = inode.extra_size.is_multiple_of(4)
            && u32::from(inode.extra_size) + EXT4_GOOD_OLD_INODE_SIZE as u32
                <= self.context.layout.inode_size;
        require(
            fits,
            "extra size",
            inode.extra_size.into(),
            "a multiple of 4 that fits the inode",
        );

        let is_misread = |time: &Timestamp| ((5 << 31)..(3 << 32)).contains(&time.0);
        if is_misread(&inode.ctime)
            | is_misread(&inode.mtime)
            | is_misread(&inode.atime)
            | is_misread(&inode.crtime)
        {
            self.found.add(InodeTime { inode: number });
        }
    }

    fn check_flags(&mut self, rows: &InodeRows, inode: &Inode) {
        use InodeFlags as F;
        let (kind, layout) = (inode.kind(), &self.context.layout);
        let is_directory = kind == FileKind::Directory;
        let has_no_data = kind.is_special() || kind == FileKind::Symlink;
        let mut forbid = |bit, flag, applies: bool, fault| {
            if inode.flagged(bit) && applies {
                self.found.add(InodeFlag {
                    inode: rows.number,
                    flag,
                    fault,
                });
            }
        };
        let lacks = |feature| !layout.has(feature);
        forbid(
            F::EXTENTS,
            "extents",
            lacks(Features::EXTENT),
            "the extent feature is off",
        );
        forbid(
            F::EXTENTS,
            "extents",
            kind.is_special(),
            "has no blocks to map",
        );
        forbid(
            F::INLINE_DATA,
            "inline data",
            lacks(Features::INLINE_DATA),
            "the inline_data feature is off",
        );
        forbid(
            F::INLINE_DATA,
            "inline data",
            kind.is_special(),
            "has no content",
        );
        forbid(
            F::INLINE_DATA,
            "inline data",
            inode.flagged(F::EXTENTS),
            "the extents flag too",
        );
        forbid(F::INDEX, "index", !is_directory, "is no directory");
        forbid(
            F::INDEX,
            "index",
            is_directory && lacks(Features::DIR_INDEX),
            "the dir_index feature is off",
        );
        forbid(F::CASEFOLD, "casefold", !is_directory, "is no directory");
        forbid(
            F::CASEFOLD,
            "casefold",
            is_directory && lacks(Features::CASEFOLD),
            "the casefold feature is off",
        );
        forbid(
            F::IMAGIC,
            "imagic",
            lacks(Features::IMAGIC_INODES),
            "the imagic_inodes feature is off",
        );
        forbid(
            F::EA_INODE,
            "ea_inode",
            lacks(Features::EA_INODE),
            "the ea_inode feature is off",
        );
        forbid(
            F::IMMUTABLE,
            "immutable",
            has_no_data,
            "is no file or directory",
        );
        forbid(
            F::APPEND,
            "append-only",
            has_no_data,
            "is no file or directory",
        );
        if inode.storage == Storage::Inline && super::size::inline_size(rows).is_none() {
            self.found.add(InlineData { inode: rows.number });
        }
    }

    pub(super) fn check_deleted(&mut self, inode: InodeNo, deleted: &Deleted) {
        let inodes = self.context.layout.inodes;
        // On a machine without a clock, real times are small numbers too.
        let is_early = |time: Timestamp| (1..inodes.into()).contains(&time.0);
        let has_clock = self.context.ext.is_some_and(|ext| {
            ![ext.made, ext.mounted, ext.written]
                .into_iter()
                .any(is_early)
        });
        let fault = match deleted.dtime {
            0 => "has no links, but no deletion time".to_owned(),
            next if next < inodes && has_clock => {
                format!(
                    "is not on the orphan list, but its deletion time, {next}, is a link of one"
                )
            }
            _ => return,
        };
        self.found.add(InodeDtime { inode, fault });
    }
}
