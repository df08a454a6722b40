//! Finds and copies a file by its rows. [`files`](crate::files) does the same with types of its
//! own, and says more about what it cannot give.

use std::io::Write;

use fsaudit_formats::rows::{InodeRows, ReadError};

use super::wrappers::reading_content;
use crate::files::{Cause, File};
use crate::{DeletedEntry, Image, Lookup};

impl Image<'_> {
    /// The rows of the inode at `path`, which starts at the root.
    #[deprecated = "use `Image::lookup`"]
    pub fn find(&self, path: &[u8], how: Lookup) -> Result<InodeRows, ReadError> {
        self.inode(self.resolve(path, how)?)
    }

    /// Writes the content of a file, with zeros for its holes, or the target of a symbolic link.
    /// A map that is damaged is an error, after all that can be read has been written.
    #[deprecated = "use `Image::open_file`"]
    pub fn copy_content(&self, rows: &InodeRows, out: &mut dyn Write) -> Result<(), ReadError> {
        if rows.inode.is_none() {
            return Ok(());
        }
        let file = File::of_rows(self, rows)?;
        reading_content(|| file.salvage_to(out))?;
        // The rows show these, and the bytes are those on the disk.
        let is_as_stored = |cause| {
            matches!(
                cause,
                Cause::Deleted | Cause::Encrypted | Cause::WrongChecksum
            )
        };
        match file
            .doubts()
            .iter()
            .find(|doubt| !is_as_stored(doubt.cause))
        {
            None => Ok(()),
            Some(doubt) if doubt.cause == Cause::PastTheEnd => {
                Err(ReadError::Io(doubt.clone().into()))
            }
            Some(doubt) => Err(ReadError::Incomplete(doubt.to_string())),
        }
    }

    /// The entries that linger in the slack of a directory's records.
    #[deprecated = "use `Walk::with_deleted`"]
    pub fn deleted_entries(&self, directory: &InodeRows) -> Result<Vec<DeletedEntry>, ReadError> {
        Ok(self.lingering_entries(directory)?)
    }
}
