//! The names that removed entries have left in their directories.

use std::collections::HashMap;

use fsaudit_dumper::Image;
use fsaudit_dumper::files::EntryState;
use fsaudit_formats::{InodeNo, ReadError};

/// A deeper name is left out, so that nesting cannot multiply what is kept.
const DEEPEST: usize = 256;

#[derive(Default)]
pub struct DeletedNames {
    by_inode: HashMap<InodeNo, Vec<Vec<u8>>>,
    without_inode: Vec<(InodeNo, Vec<u8>)>,
}

impl DeletedNames {
    pub fn of(image: &Image<'_>) -> Result<Self, ReadError> {
        let mut names = Self::default();
        for entry in image.walk("/").with_deleted(true).max_depth(DEEPEST) {
            match entry {
                Ok(entry) if entry.state() == EntryState::Deleted => {
                    names
                        .by_inode
                        .entry(entry.inode())
                        .or_default()
                        .push(entry.path());
                }
                Ok(entry) if matches!(entry.state(), EntryState::Reused | EntryState::Erased) => {
                    names.without_inode.push((entry.inode(), entry.path()));
                }
                // The index of the live names reports damaged directories.
                Ok(_) | Err(ReadError::File(_)) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(names)
    }

    /// Those of a deleted inode.
    pub fn paths(&self, inode: InodeNo) -> Option<&[Vec<u8>]> {
        self.by_inode.get(&inode).map(Vec::as_slice)
    }

    /// Those whose inode has been used again, or whose number was erased.
    pub fn without_inode(&self) -> &[(InodeNo, Vec<u8>)] {
        &self.without_inode
    }
}
