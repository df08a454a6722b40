//! Removes an entry, and whatever then has no name.

use fsaudit_base::convert::Convert;
use fsaudit_formats::ext::dirent::{self, RawDirent};
use fsaudit_formats::ext::inode::RawInode;
use fsaudit_formats::raw::update;
use fsaudit_formats::rows::{Dirent, Features, FileKind, InodeFlags, InodeRows};
use fsaudit_formats::{DataRuns, InodeNo, LogicalBlock, Run};

use super::directory::EMPTY_DIRECTORY_LINKS;
use super::draft::place_of;
use super::editor::Editor;
use crate::error::{Result, Uneditable};

impl Editor {
    pub fn delete_entry(
        &mut self,
        directory: &InodeRows,
        entry: &Dirent,
        is_directory: bool,
    ) -> Result<()> {
        let mut raw = self.require_editable(directory)?;
        if raw.flags().contains(InodeFlags::INLINE_DATA) {
            self.delete_inline(directory, &mut raw, entry)?;
        } else {
            let block_size = self.layout().block_bytes();
            let runs = DataRuns::of(directory, self.layout());
            let place = place_of(&runs, LogicalBlock(entry.offset / block_size))?;
            let offset = (entry.offset % block_size).to_usize();
            let seed = self.disk.seed(directory.number, &raw);
            self.disk
                .update_directory_block(seed, place, None, |block| {
                    delete_record(block, block.len(), offset, entry.record_length.to_usize());
                })?;
        }
        // A lower count stands for more than can be counted, and stays.
        if is_directory && raw.i_links_count > EMPTY_DIRECTORY_LINKS {
            raw.i_links_count -= 1;
        }
        self.mark_modified(&mut raw);
        Ok(self.disk.update_inode(directory.number, |old| *old = raw)?)
    }

    /// Takes a link from an inode.
    pub fn unlink(&mut self, rows: &InodeRows) -> Result<()> {
        let mut raw = self.disk.inode(rows.number)?;
        if raw.mode().kind() == FileKind::Directory {
            raw.i_links_count.set(0);
        } else {
            raw.i_links_count -= 1;
        }
        self.mark_changed(&mut raw);
        if raw.i_links_count == 0 {
            self.free_inode(rows, &mut raw)?;
        }
        Ok(self.disk.update_inode(rows.number, |old| *old = raw)?)
    }

    /// It keeps its size and pointers.
    fn free_inode(&mut self, rows: &InodeRows, raw: &mut RawInode) -> Result<()> {
        let inode = rows.number;
        if rows
            .xattrs
            .iter()
            .any(|row| row.value_inode != InodeNo::NONE)
        {
            return Err(Uneditable::InodeFeature {
                inode,
                feature: Features::EA_INODE,
            }
            .into());
        }
        // A smaller number would pass for a link of the orphan list.
        raw.i_dtime
            .set(self.clock.seconds().max(self.layout().inodes));
        rows.each_mapped(self.layout().block_size, |mapped| {
            self.release(mapped.blocks().unwrap_or_default());
        });
        self.count_attribute_user(rows, -1)?;
        if raw.mode().kind() == FileKind::Directory {
            self.group_of(inode).directories -= 1;
        }
        self.inodes.give(Run::one(inode));
        Ok(())
    }
}

/// Merges a record into the one before it, or marks it unused if it is the first of its block.
pub(super) fn delete_record(block: &mut [u8], block_size: usize, offset: usize, length: usize) {
    let starts = dirent::records(block, block_size)
        .flatten()
        .map(|record| record.offset);
    match starts.take_while(|&start| start < offset).last() {
        Some(previous) => update(&mut block[previous..], |record: &mut RawDirent| {
            record.set_length(offset + length - previous);
        }),
        None => update(&mut block[offset..], |record: &mut RawDirent| {
            record.inode.set(0)
        }),
    }
}
