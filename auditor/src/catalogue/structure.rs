//! A structure on disk that failed its checksum, or could not be read.

use std::fmt;

use fsaudit_formats::rows::Part;
use fsaudit_formats::{BlockNo, GroupNo, InodeNo, Unit};

/// One structure on disk, as the `CHECKSUM` and `UNREADABLE` rows name it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Structure {
    /// What the structure is.
    pub part: Part,
    /// Which one. [`Part`] says what the number means.
    pub location: u64,
    /// The inode that the structure belongs to, or [`InodeNo::NONE`].
    pub owner: InodeNo,
}

impl Structure {
    pub(super) fn inode(self) -> InodeNo {
        match self.part {
            Part::Journal | Part::QuotaFile => InodeNo::at(self.location),
            _ => self.owner,
        }
    }

    pub(super) fn block(self) -> Option<BlockNo> {
        match self.part {
            Part::MapBlock | Part::XattrBlock | Part::Symlink | Part::Mmp => {
                Some(BlockNo(self.location))
            }
            _ => None,
        }
    }

    pub(super) fn group(self) -> Option<GroupNo> {
        match self.part {
            Part::Descriptor | Part::BlockBitmap | Part::InodeBitmap | Part::Refmap => {
                self.location.try_into().ok().map(GroupNo)
            }
            _ => None,
        }
    }

    /// Names `count` consecutive structures, of which this is the first.
    pub(super) fn and_following(self, count: u64) -> String {
        match count {
            0 | 1 => self.to_string(),
            _ => format!("{self} (and the next {})", count - 1),
        }
    }
}

impl fmt::Display for Structure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let at = self.location;
        let owner = self.owner;
        match self.part {
            Part::Superblock => write!(f, "the superblock"),
            Part::Descriptor => write!(f, "the descriptor of group {at}"),
            Part::BlockBitmap => write!(f, "the block bitmap of group {at}"),
            Part::InodeBitmap => write!(f, "the inode bitmap of group {at}"),
            Part::Refmap => write!(f, "the counters of group {at}"),
            Part::InodeTable | Part::Inode => write!(f, "inode {at}"),
            Part::MapBlock => write!(f, "block {at} in the map of inode {owner}"),
            Part::Directory => write!(f, "the block at byte {at} of directory {owner}"),
            Part::Entry => write!(f, "the entry at byte {at} of directory {owner}"),
            Part::Htree => write!(f, "the index block at byte {at} of directory {owner}"),
            Part::InodeXattrs => write!(f, "the attributes in inode {owner}"),
            Part::XattrBlock => write!(f, "attribute block {at} of inode {owner}"),
            Part::EaValue => write!(f, "the attribute value in inode {owner}"),
            Part::Symlink => write!(f, "the target of symbolic link {owner}"),
            Part::Journal => write!(f, "the journal's superblock"),
            Part::OrphanFile => write!(f, "block {at} of the orphan file"),
            Part::QuotaFile => write!(f, "the quota file in inode {at}"),
            Part::Mmp => write!(f, "block {at}, which guards against multiple mounts,"),
            part => write!(f, "{part} {at}"),
        }
    }
}
