//! Removes an entry, and whatever then has no name.

use fsaudit_dumper::Image;
use fsaudit_formats::ext::dirent::{self, RawDirent};
use fsaudit_formats::raw::update;
use fsaudit_formats::rows::{Dirent, Features, FileKind, InodeRows};
use fsaudit_formats::{DataRuns, InodeNo, LogicalBlock, Run};

use super::Editor;
use super::draft::place_of;
use crate::edit::kind_of;
use crate::error::Result;

impl Editor {
    /// `image` is the state before the edit, and `rows` are those of the inode that `entry` names.
    pub fn prune(
        &mut self,
        image: &Image<'_>,
        directory: &InodeRows,
        entry: &Dirent,
        rows: InodeRows,
    ) -> Result<()> {
        self.erase(directory, entry, kind_of(&rows))?;
        let mut pending = vec![rows.number];
        while let Some(number) = pending.pop() {
            let rows = image.inode(number)?;
            let listed = rows
                .entries
                .iter()
                .filter(|entry| !dirent::is_dot(rows.bytes(entry.name)));
            pending.extend(listed.filter_map(|entry| entry.target.inode()));
            self.unlink(&rows)?;
        }
        Ok(())
    }

    /// Merges the record into the one before it, or marks it unused if it is the first of its block.
    fn erase(&mut self, directory: &InodeRows, entry: &Dirent, kind: FileKind) -> Result<()> {
        let (mut raw, size) = (
            self.require_editable(directory)?,
            self.layout().block_bytes(),
        );
        let place = place_of(
            &DataRuns::of(directory, self.layout()),
            LogicalBlock(entry.offset / size),
        )?;
        let offset = (entry.offset % size) as usize;
        self.disk.update_directory_block(
            self.disk.seed(directory.number, &raw),
            place,
            None,
            |block| {
                let previous = dirent::records(block, block.len())
                    .flatten()
                    .map(|record| record.offset)
                    .take_while(|&start| start < offset)
                    .last();
                update(
                    &mut block[previous.unwrap_or(offset)..],
                    |record: &mut RawDirent| match previous {
                        Some(start) => {
                            record.set_length(offset + entry.record_length as usize - start)
                        }
                        None => record.inode.set(0),
                    },
                );
            },
        )?;
        // A count of 1 stands for more than can be counted.
        if kind == FileKind::Directory && raw.i_links_count > 2 {
            raw.i_links_count -= 1;
        }
        self.touch(&mut raw, true);
        Ok(self.disk.update_inode(directory.number, |old| *old = raw)?)
    }

    /// Takes a link from an inode. A deleted one keeps its size and pointers.
    fn unlink(&mut self, rows: &InodeRows) -> Result<()> {
        let (number, mut raw) = (rows.number, self.disk.inode(rows.number)?);
        let is_directory = raw.mode().kind() == FileKind::Directory;
        raw.i_links_count = if is_directory {
            0.into()
        } else {
            raw.i_links_count - 1
        };
        self.touch(&mut raw, false);
        if raw.i_links_count == 0 {
            if rows
                .xattrs
                .iter()
                .any(|row| row.value_inode != InodeNo::NONE)
            {
                refuse!(
                    "inode {number} uses {}, which the editor cannot keep right; mount the image to change it",
                    Features::EA_INODE
                );
            }
            // A smaller number would pass for a link of the orphan list.
            raw.i_dtime
                .set(self.clock.seconds().max(self.layout().inodes));
            rows.each_mapped(self.layout().block_size, |mapped| {
                self.release(mapped.blocks().unwrap_or_default())
            });
            let attribute_block = rows
                .inode
                .as_ref()
                .map(|inode| inode.xattr_block)
                .filter(|block| block.0 != 0);
            if let Some(block) = attribute_block
                && self.count_attribute_users(block, -1)? == 0
            {
                self.release(Run::one(block));
            }
            self.group_of(number).directories -= u32::from(is_directory);
            self.inodes.give(Run::one(number));
        }
        Ok(self.disk.update_inode(number, |old| *old = raw)?)
    }
}
