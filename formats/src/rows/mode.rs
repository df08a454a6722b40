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

// The values of the top four bits, from `linux/stat.h`.
const S_IFMT: u16 = 0o170_000;
const S_IFSOCK: u16 = 0o140_000;
const S_IFLNK: u16 = 0o120_000;
const S_IFREG: u16 = 0o100_000;
const S_IFBLK: u16 = 0o060_000;
const S_IFDIR: u16 = 0o040_000;
const S_IFCHR: u16 = 0o020_000;
const S_IFIFO: u16 = 0o010_000;

impl Mode {
    /// Combines a kind with the low 12 bits of `permissions`.
    #[inline]
    pub fn new(kind: FileKind, permissions: u16) -> Self {
        let type_bits = match kind {
            FileKind::Unknown => 0,
            FileKind::File => S_IFREG,
            FileKind::Directory => S_IFDIR,
            FileKind::Symlink => S_IFLNK,
            FileKind::CharDevice => S_IFCHR,
            FileKind::BlockDevice => S_IFBLK,
            FileKind::Fifo => S_IFIFO,
            FileKind::Socket => S_IFSOCK,
        };
        Self(type_bits).with_permissions(permissions)
    }

    /// What the top four bits say.
    #[inline]
    pub fn kind(self) -> FileKind {
        match self.0 & S_IFMT {
            S_IFREG => FileKind::File,
            S_IFDIR => FileKind::Directory,
            S_IFLNK => FileKind::Symlink,
            S_IFCHR => FileKind::CharDevice,
            S_IFBLK => FileKind::BlockDevice,
            S_IFIFO => FileKind::Fifo,
            S_IFSOCK => FileKind::Socket,
            _ => FileKind::Unknown,
        }
    }

    /// The low 12 bits.
    pub fn permissions(self) -> u16 {
        self.0 & !S_IFMT
    }

    /// The same top four bits, with the low 12 of `permissions`.
    #[inline]
    pub(crate) fn with_permissions(self, permissions: u16) -> Self {
        Self(self.0 & S_IFMT | permissions & !S_IFMT)
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "0{:o}", self.0)
    }
}
