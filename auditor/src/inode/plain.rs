//! A short cut for the commonest inode, which the dumper offers without making its rows.
//!
//! It never reports anything. Whatever it is not sure of goes through all the checks, and so does every
//! inode of a dump. A new check that could object to a [`PlainFile`] must narrow that or this.

use fsaudit_formats::ext::plain::PlainFile;
use fsaudit_formats::rows::{Features, FileKind};
use fsaudit_formats::{InodeNo, Run};

use super::Inspector;
use crate::context::Context;
use crate::survey::{Role, Traits};

/// What the short cut needs to know of a file system that allows it.
#[derive(Clone, Copy)]
pub(super) struct ShortCut {
    /// From here on, no inode is reserved, an orphan or a system file.
    first: InodeNo,
    allows_extents: bool,
    block_size: u64,
}

impl ShortCut {
    pub fn of(context: &Context<'_>) -> Option<Self> {
        let layout = &context.layout;
        let special = context
            .system_files
            .iter()
            .copied()
            .chain(context.orphans.runs().map(Run::last));
        let first = special
            .map(|inode| InodeNo(inode.0.saturating_add(1)))
            .fold(layout.first_inode, InodeNo::max);
        let applies = !layout.has(Features::QUOTA) && layout.blocks_per_cluster == 1;
        applies.then(|| Self {
            first,
            allows_extents: layout.has(Features::EXTENT),
            block_size: layout.block_bytes(),
        })
    }
}

impl Inspector<'_> {
    /// Says whether the file is healthy and has been noted.
    #[inline]
    pub(super) fn accept_plain_file(&mut self, file: &PlainFile) -> bool {
        let Some(short_cut) = self.short_cut else {
            return false;
        };
        let bytes = file.blocks.len() * short_cut.block_size;
        let is_healthy = file.number >= short_cut.first
            && (short_cut.allows_extents || !file.has_extents)
            && u64::from(file.sectors) == bytes / 512
            && u64::from(file.size) + short_cut.block_size > bytes
            && (file.blocks.is_empty() || self.open_ground.covers(file.blocks));
        if is_healthy {
            file.blocks.append_to(&mut self.survey.claims);
            let links = file.links.into();
            self.note_traits(
                file.number,
                Traits {
                    kind: FileKind::File,
                    role: Role::Named,
                    links,
                    is_indexed: false,
                    policy: None,
                },
            );
        }
        is_healthy
    }
}
