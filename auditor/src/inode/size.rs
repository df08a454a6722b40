//! An inode's size and sector count, against the blocks that it holds.

use fsaudit_formats::ext::xattr;
use fsaudit_formats::rows::{Features, FileKind, Inode, InodeFlags, InodeRows, Part, Storage};

use super::Inspector;
use super::blocks::Held;
use crate::catalogue::files::{InodeSectors, InodeSize, SymlinkInvalid};

impl Inspector<'_> {
    #[inline]
    pub(super) fn check_totals(
        &mut self,
        rows: &InodeRows,
        inode: &Inode,
        held: &Held,
        attribute_blocks: u64,
        is_intact: bool,
        is_orphan: bool,
    ) {
        let sectors_per_block = self.context.layout.block_bytes() / 512;
        let counted = held
            .blocks
            .saturating_add(attribute_blocks)
            .saturating_mul(sectors_per_block);
        if !is_intact || rows.unreadable.iter().any(|row| row.part == Part::MapBlock) {
            let missing = inode.sectors.saturating_sub(counted) / sectors_per_block;
            self.survey.cut_off_blocks = self.survey.cut_off_blocks.saturating_add(missing);
            return;
        }
        if held.is_doubtful || inode.kind() == FileKind::Unknown {
            return;
        }
        if counted != inode.sectors {
            self.found.add(InodeSectors {
                inode: rows.number,
                recorded: inode.sectors,
                counted,
            });
        }
        if inode.kind() == FileKind::Symlink {
            if let Some(fault) = self.symlink_fault(rows, inode, held) {
                self.found.add(SymlinkInvalid {
                    inode: rows.number,
                    fault,
                });
            }
        } else if let Some(expected) = self.expected_size(rows, inode, held).filter(|_| !is_orphan)
        {
            self.found.add(InodeSize {
                inode: rows.number,
                size: inode.size,
                expected,
            });
        }
    }

    /// What the size should be, if it is wrong.
    #[inline]
    fn expected_size(&self, rows: &InodeRows, inode: &Inode, held: &Held) -> Option<String> {
        let (layout, size) = (&self.context.layout, inode.size);
        let bytes = |blocks: u64| blocks.saturating_mul(layout.block_bytes());
        match (inode.kind(), inode.storage) {
            (FileKind::Directory, Storage::Inline) => inline_size(rows)
                .filter(|&stored| stored != size)
                .map(|stored| format!("{stored}, that of its inline data")),
            (FileKind::Directory, _) => {
                let spare = self
                    .context
                    .ext
                    .map_or(0, |ext| ext.preallocated_directory_blocks.into());
                let fits = size.is_multiple_of(layout.block_bytes())
                    && (bytes(held.end.saturating_sub(spare))..=bytes(held.end)).contains(&size);
                (!fits && held.end > 0)
                    .then(|| format!("{}, to end with its last block", bytes(held.end)))
            }
            (FileKind::File, _)
                if size < bytes(held.written_end.saturating_sub(1))
                    && !inode.flagged(InodeFlags::VERITY) =>
            {
                Some(format!(
                    "more than {}, to reach its last block",
                    bytes(held.written_end - 1)
                ))
            }
            (FileKind::File, _) if self.is_journal_of_another_size(rows, size, bytes(held.end)) => {
                Some(format!(
                    "{}, since the journal has no holes",
                    bytes(held.end)
                ))
            }
            (FileKind::File, _) if size >> 31 == 0 => None,
            (FileKind::File, storage) => {
                let most = if storage == Storage::Extents {
                    bytes(1 << 32) - 1
                } else {
                    bytes(layout.mappable_blocks())
                };
                match self.context.ext {
                    Some(ext)
                        if !ext.has(Features::LARGE_FILE)
                            && !self.context.is_system(rows.number) =>
                    {
                        Some("under 2 GiB without large_file".to_owned())
                    }
                    _ => {
                        (size > most).then(|| format!("at most {most}, all that its map can reach"))
                    }
                }
            }
            _ => (size != 0).then(|| format!("0 for {}", inode.kind().noun())),
        }
    }

    #[inline]
    fn is_journal_of_another_size(&self, rows: &InodeRows, size: u64, mapped: u64) -> bool {
        let journal = self.context.volume.journal.as_ref().filter(|_| {
            self.context
                .ext
                .is_some_and(|ext| ext.journal_inode == rows.number)
        });
        journal.is_some_and(|journal| {
            size > mapped
                || size < mapped.min(u64::from(journal.blocks) * self.context.layout.block_bytes())
        })
    }

    #[inline(never)]
    fn symlink_fault(&self, rows: &InodeRows, inode: &Inode, held: &Held) -> Option<String> {
        let size = inode.size;
        let is_one_block = (held.written_end, held.end) == (1, 1)
            && rows.extents.len() <= 1
            && rows.extent_nodes.len() + rows.indirects.len() <= 1;
        let length = rows
            .symlink
            .as_ref()
            .map(|link| rows.bytes(link.target).len() as u64);
        Some(match inode.storage {
            _ if size == 0 || size >= self.context.layout.block_bytes() => {
                format!("has the size {size}, but a target has from 1 byte to less than a block")
            }
            Storage::None if inode.flagged(InodeFlags::EXTENTS) => {
                "keeps its target in the inode, but has the extents flag".to_owned()
            }
            Storage::Blocks | Storage::Extents
                if !is_one_block || held.blocks > self.context.layout.blocks_per_cluster.into() =>
            {
                format!("has a target of {size} bytes, but not exactly one block for it")
            }
            Storage::Inline if inline_size(rows).is_some_and(|stored| stored != size) => {
                format!("has the size {size}, which is not that of its inline data")
            }
            _ => format!(
                "has the size {size}, but a target of {} bytes",
                length.filter(|&length| length != size)?
            ),
        })
    }
}

/// How many bytes an inode with inline data holds, unless it lacks the attribute for them.
pub(super) fn inline_size(rows: &InodeRows) -> Option<u64> {
    let data = rows
        .xattrs
        .iter()
        .find(|row| xattr::is_inline_data(row.prefix, rows.bytes(row.name)))?;
    Some(Inode::POINTER_BYTES + u64::from(data.value_size))
}
