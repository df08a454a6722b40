//! Takes a link from an inode, and frees it with the last.

use fsaudit_formats::rows::FileKind;

use super::editor::Editor;
use super::values::RowsWithValues;
use crate::error::Result;

impl Editor {
    /// Takes a link from an inode.
    pub fn unlink(&mut self, file: &RowsWithValues) -> Result<()> {
        let inode = file.rows.number;
        let mut raw = self.disk.inode(inode)?;
        self.mark_changed(&mut raw);
        if raw.mode().kind() == FileKind::Directory || raw.i_links_count <= 1 {
            self.release_attributes(file)?;
            self.free_inode(&file.rows, &mut raw);
        } else {
            raw.i_links_count -= 1;
        }
        Ok(self.disk.update_inode(inode, |old| *old = raw)?)
    }
}
