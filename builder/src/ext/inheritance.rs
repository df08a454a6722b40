//! What a new inode gets from its directory, as in Linux's `__ext4_new_inode`.

use fsaudit_formats::InodeNo;
use fsaudit_formats::ext::RawInode;
use fsaudit_formats::rows::{FileKind, InodeFlags};

use super::editor::Editor;
use crate::error::Result;

const fn flags(bits: u32) -> InodeFlags {
    InodeFlags::from_bits_retain(bits)
}

// From Linux's `fs/ext4/ext4.h`.
const EXT4_PROJINHERIT_FL: InodeFlags = flags(0x2000_0000);
/// `chattr`'s s, u, c, S, d, A, m, j, t, D, x, P and F.
const EXT4_FL_INHERITED: InodeFlags = flags(0x6201_c4cf);
/// D, T, P and F.
const ONLY_FOR_DIRECTORIES: InodeFlags = flags(0x6003_0000);
/// d and A.
const EXT4_OTHER_FLMASK: InodeFlags = flags(0xc0);

/// Those of `flags` that a file of this kind can have.
pub fn flags_for(kind: FileKind, flags: InodeFlags) -> InodeFlags {
    match kind {
        FileKind::Directory => flags,
        FileKind::File => flags - ONLY_FOR_DIRECTORIES,
        _ => flags & EXT4_OTHER_FLMASK,
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Inheritance {
    flags: InodeFlags,
    project: u32,
}

impl Inheritance {
    pub fn of(directory: &RawInode) -> Self {
        let passes_project = directory.flags().contains(EXT4_PROJINHERIT_FL);
        Self {
            flags: directory.flags() & EXT4_FL_INHERITED,
            project: if passes_project {
                directory.i_projid.get()
            } else {
                0
            },
        }
    }

    pub fn give_to(self, raw: &mut RawInode) {
        raw.set_flag(flags_for(raw.mode().kind(), self.flags), true);
        raw.i_projid.set(self.project);
    }
}

impl Editor {
    /// Whether Linux lets `directory` have a name for `inode`. One that passes on its project takes
    /// no file of another.
    pub fn shares_project(&self, directory: InodeNo, inode: InodeNo) -> Result<bool> {
        let directory = self.disk.inode(directory)?;
        Ok(!directory.flags().contains(EXT4_PROJINHERIT_FL)
            || directory.i_projid == self.disk.inode(inode)?.i_projid)
    }
}
