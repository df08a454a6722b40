//! A member of an archive of either kind.

use crate::containers::tar::sparse::Content;

pub struct Member {
    /// As the archive has it, so it may be absolute, or climb.
    pub name: Vec<u8>,
    pub kind: MemberKind,
    pub size: u64,
    pub is_executable: bool,
}

#[derive(Clone)]
pub enum MemberKind {
    Directory,
    File(Storage),
    /// The link's content is the target.
    Symlink(Storage),
    /// A device or a FIFO.
    Special,
}

/// Where the content of a member is.
#[derive(Clone)]
pub enum Storage {
    InZip { index: usize },
    InTar(Content),
    InHeader(Vec<u8>),
}

/// Any of the three bits that let a file be run.
pub(crate) const EXECUTABLE: u32 = 0o111;
