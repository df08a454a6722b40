//! Takes a link from an inode, and frees it with the last.

use fsaudit_formats::ext::inode::RawInode;
use fsaudit_formats::rows::{Features, FileKind, InodeRows};
use fsaudit_formats::{InodeNo, Run};

use super::editor::Editor;
use crate::error::{Result, Uneditable};

impl Editor {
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
