//! An inode's type and permissions.

use std::fmt;

keywords! {
    /// What an inode is.
    pub enum FileKind {
        /// None of the others.
        Unknown = "?",
        /// A regular file.
        File = "f",
        /// A directory.
        Directory = "d",
        /// A symbolic link.
        Symlink = "s",
        /// A character device.
        CharDevice = "c",
        /// A block device.
        BlockDevice = "b",
        /// A named pipe.
        Fifo = "p",
        /// A socket.
        Socket = "k",
    }
}

impl FileKind {
    /// The kind in words, with its article.
    pub fn noun(self) -> &'static str {
        match self {
            Self::Unknown => "of no known type",
            Self::File => "a regular file",
            Self::Directory => "a directory",
            Self::Symlink => "a symbolic link",
            Self::CharDevice => "a character device",
            Self::BlockDevice => "a block device",
            Self::Fifo => "a FIFO",
            Self::Socket => "a socket",
        }
    }

    /// Whether it is a device, FIFO or socket, which has no content.
    #[inline]
    pub fn is_special(self) -> bool {
        matches!(
            self,
            Self::CharDevice | Self::BlockDevice | Self::Fifo | Self::Socket
        )
    }
}

/// An inode's type and permission bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mode(pub u16);

impl Mode {
    /// Combines a kind with the low 12 bits of `permissions`.
    #[inline]
    pub fn new(kind: FileKind, permissions: u16) -> Self {
        const BY_KIND: [u16; 8] = [0, 0o10, 0o04, 0o12, 0o02, 0o06, 0o01, 0o14];
        Self(BY_KIND[kind as usize] << 12 | Self(permissions).permissions())
    }

    /// What the top four bits say.
    #[inline]
    pub fn kind(self) -> FileKind {
        use FileKind::{Unknown as X, *};
        const BY_TYPE_BITS: [FileKind; 16] = [
            X,
            Fifo,
            CharDevice,
            X,
            Directory,
            X,
            BlockDevice,
            X,
            File,
            X,
            Symlink,
            X,
            Socket,
            X,
            X,
            X,
        ];
        BY_TYPE_BITS[usize::from(self.0 >> 12)]
    }

    /// The low 12 bits.
    pub fn permissions(self) -> u16 {
        self.0 & 0o7777
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "0{:o}", self.0)
    }
}
