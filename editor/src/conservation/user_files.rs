//! Tells the files of users from those that a file system keeps for itself.

use fsaudit_dumper::Image;
use fsaudit_formats::ext::inode::system_files;
use fsaudit_formats::ext::refmap;
use fsaudit_formats::rows::{FileSystem, RowSource};
use fsaudit_formats::{InodeNo, ReadError};

use crate::error::Result;

/// The inodes that a write must conserve: the root, and all that are not reserved or a system file.
pub struct UserFiles {
    root: InodeNo,
    first: InodeNo,
    system: Vec<InodeNo>,
}

impl UserFiles {
    pub fn of(image: &Image<'_>) -> Result<Self> {
        let volume = image.volume();
        let superblock = volume.superblock.as_ref();
        let mut system = volume.ext.as_ref().map(system_files).unwrap_or_default();
        if is_ext2s(image) {
            match image.metadata(refmap::FILE_NAME) {
                Ok(counters) => system.push(counters.inode()),
                Err(ReadError::File(_)) => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(Self {
            root: image.root(),
            first: superblock.map_or(InodeNo::NONE, |row| row.first_inode),
            system,
        })
    }

    pub fn contains(&self, inode: InodeNo) -> bool {
        inode == self.root || (inode >= self.first && !self.system.contains(&inode))
    }
}

pub(super) fn is_ext2s(image: &Image<'_>) -> bool {
    let header = image.volume().header.as_ref();
    header.is_some_and(|header| header.file_system == FileSystem::Ext2s)
}
