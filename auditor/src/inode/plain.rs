//! A short cut for the commonest inode: a healthy regular file of at most one extent.
//!
//! It never reports anything. Whatever it is not sure of goes through all the checks, so a new check
//! of regular files needs a condition here only if it could object to a file that meets these.

use fsaudit_formats::ext::inode::{BASE_SIZE, EXTRA_SIZE};
use fsaudit_formats::rows::{Features, FileKind, InodeFlags, InodeRows, Storage};
use fsaudit_formats::{InodeNo, Run};

use super::Inspector;
use crate::context::Context;
use crate::survey::{Role, Traits};

/// What the short cut needs to know of a file system that allows it.
#[derive(Clone, Copy)]
pub(super) struct Plain {
    /// From here on, no inode is reserved, an orphan or a system file.
    first: InodeNo,
    extra_size: u16,
    block_bits: u32,
}

impl Plain {
    pub fn of(context: &Context<'_>) -> Option<Self> {
        let layout = &context.layout;
        let special = context.system_files.iter().copied().chain(context.orphans.runs().map(Run::last));
        (layout.has(Features::EXTENT) && !layout.has(Features::QUOTA) && layout.blocks_per_cluster == 1).then(
            || Self {
                first: special
                    .map(|inode| InodeNo(inode.0.saturating_add(1)))
                    .fold(layout.first_inode, InodeNo::max),
                extra_size: if layout.inode_size as usize > BASE_SIZE { EXTRA_SIZE } else { 0 },
                block_bits: layout.block_size.trailing_zeros(),
            },
        )
    }
}

impl Inspector<'_> {
    #[inline]
    pub(super) fn accept_plain_file(&mut self, rows: &InodeRows) -> Option<()> {
        let (plain, inode) = (self.plain?, rows.inode.as_ref()?);
        let blocks = match &rows.extents[..] {
            [] => Run::default(),
            [only] if only.logical.0 == 0 && only.count > 0 => Some(Run::new(only.block, only.count.into()))
                .filter(|&blocks| self.open_ground.covers(blocks))?,
            _ => return None,
        };
        let bytes = blocks.len() << plain.block_bits;
        let times = inode.ctime.0 | inode.mtime.0 | inode.atime.0 | inode.crtime.0;
        let must_be_zero = u64::from(inode.dtime | inode.fragment.0 | u32::from(inode.ignored_sectors))
            | inode.xattr_block.0;
        let is_plain = (rows.number >= plain.first)
            & rows.is_bare()
            & (inode.kind() == FileKind::File)
            & (inode.links > 0)
            & (inode.flags == InodeFlags::EXTENTS)
            & (inode.storage == Storage::Extents)
            & (inode.extra_size == plain.extra_size)
            & (must_be_zero == 0)
            & (times >> 32 == 0)
            & (inode.sectors == bytes / 512)
            & (inode.size >> 31 == 0)
            & (inode.size.wrapping_add(1 << plain.block_bits) > bytes);
        is_plain.then(|| {
            blocks.append_to(&mut self.survey.claims);
            self.note_traits(
                rows,
                Traits {
                    kind: FileKind::File,
                    role: Role::Named,
                    links: inode.links,
                    is_indexed: false,
                    policy: None,
                },
            );
        })
    }
}
