//! Why an input or a file in it cannot be read.

use std::io;
use std::path::PathBuf;

use crate::region::{Content, Lingering};
use crate::rows::{Features, FileKind};
use crate::{Escaped, InodeNo, Limit, Uuid};

/// Why an input or a file in it cannot be read. Damage inside a file system is no error until it
/// keeps something from being given that was asked for.
#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    /// The bytes could not be read.
    #[error(transparent)]
    Io(io::Error),
    /// The input is a folder.
    #[error("it is a folder; name an image in it")]
    Folder,
    /// The input has no bytes.
    #[error("it is empty; fetch or make it again")]
    Empty,
    /// The input is something else, named here if its signature is known.
    #[error("{}", describe_unrecognised(*looks_like))]
    Unrecognised {
        /// For example, "an XFS file system".
        looks_like: Option<&'static str>,
    },
    /// The input is something else now, but a backup is left of what it was.
    #[error("it holds {content}, but {backup} lingers")]
    Overwritten {
        /// What the input is now.
        content: Content,
        /// What `OpenOptions::backup` would go by.
        backup: Lingering,
    },
    /// The input may hold ext, but in a way that fsaudit cannot open.
    #[error(
        "this is {0}, which fsaudit cannot open; \
         open it with its own tools, and name the file or device that they give"
    )]
    Opaque(&'static str),
    /// The file system has features that change its format in ways that fsaudit cannot follow.
    #[error(
        "it needs a feature that fsaudit cannot read: {0}; check it with the tools that made it"
    )]
    UnreadableFeatures(Features),
    /// A wrapper is intact, but uses something that fsaudit does not read.
    #[error("this {format} image has {obstacle}; turn it into a raw one with `qemu-img convert`")]
    UnsupportedWrapper {
        /// For example, "qcow2".
        format: &'static str,
        /// For example, "encryption".
        obstacle: String,
    },
    /// A wrapper is damaged.
    #[error(transparent)]
    DamagedWrapper(DamagedWrapper),
    /// The input passes a limit.
    #[error(transparent)]
    Limit(#[from] Limit),
    /// The input is of a known kind, but uses something that cannot be handled.
    #[error("{0}")]
    Unsupported(String),
    /// A row of a dump is wrong, or rows before it are missing.
    #[error("line {line}: {cause}")]
    Malformed {
        /// Counted from 1.
        line: u64,
        /// What is wrong there.
        cause: String,
    },
    /// A dump was saved in a code page, or in UTF-16 without a byte-order mark.
    #[error("line {line}: the dump is not in UTF-8")]
    NotUtf8 {
        /// Counted from 1.
        line: u64,
    },
    /// A dump lacks rows without which any verdict would be a guess.
    #[error("{0}")]
    Incomplete(String),
    /// The input has no region of the name that was asked for.
    #[error("{}", describe_no_such_region(wanted, present))]
    NoSuchRegion {
        /// What follows the `#`.
        wanted: String,
        /// What would follow the `#` for each region that the input has.
        present: Vec<String>,
    },
    /// The region that was asked for has none of its bytes.
    #[error("it starts past the end of the disk; fetch or copy the image again")]
    PastTheEnd,
    /// A volume was asked for, but the input has only other regions.
    #[error("none of its parts holds a file system that fsaudit reads")]
    NoVolume,
    /// One volume was asked for, but the input has several.
    #[error("it holds several file systems: {}", names.join(", "))]
    SeveralVolumes {
        /// The names of the volumes.
        names: Vec<String>,
    },
    /// Files were asked for, but the volume is a dump.
    #[error("this is a dump; name the image itself")]
    IsDump,
    /// Files were asked for, but no superblock says where they are.
    #[error("no superblock is usable")]
    NoSuperblock,
    /// The external journal that was named cannot be used.
    #[error("the journal {} cannot be used: {fault}", Escaped::path(path))]
    Journal {
        /// The journal's file.
        path: PathBuf,
        /// What is wrong with the journal.
        fault: JournalFault,
    },
    /// The file system awaits recovery from an external journal, and is inconsistent without it.
    #[error("it is inconsistent as it stands, but awaits recovery from its external journal ({0})")]
    NeedsJournal(Uuid),
    /// A file in the image cannot be found or read.
    #[error(transparent)]
    File(#[from] Box<FileError>),
}

fn describe_no_such_region(wanted: &str, present: &[String]) -> String {
    if present.is_empty() {
        return format!("it has no partition table, and so no part {wanted}");
    }
    let noun = if wanted.parse::<u32>().is_ok() {
        "partition"
    } else {
        "volume"
    };
    format!(
        "it has no {noun} {wanted}; choose from {}",
        present.join(", ")
    )
}

/// Why a file cannot serve as an external journal.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum JournalFault {
    /// The file cannot be read, for this reason.
    #[error("{0}")]
    Unreadable(String),
    /// The file is something else.
    #[error("it is no journal device")]
    NoJournal,
    /// The file is the journal of another file system.
    #[error("it has the UUID {found}, but the file system names {expected}")]
    OtherUuid {
        /// The journal's own UUID.
        found: Uuid,
        /// The UUID in the superblock of the file system.
        expected: Uuid,
    },
    /// Linux would refuse the journal's superblock.
    #[error("its superblock has a wrong checksum or block size")]
    Superblock,
}

/// A file in an image that cannot be found or read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{subject}: {kind}")]
pub struct FileError {
    /// The file's path, escaped, or else `inode` and its number.
    pub subject: String,
    /// What is wrong.
    pub kind: FileErrorKind,
}

/// What is wrong with a file in an image.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FileErrorKind {
    /// A directory on the way has no such name.
    #[error("'{}' was not found", Escaped(.0))]
    NotFound(Vec<u8>),
    /// A directory on the way can be read only in part, and that part has no such name.
    #[error(
        "'{}' was not found, but may be in a part of its directory where {cause}",
        Escaped(name)
    )]
    MaybeLost {
        /// The name.
        name: Vec<u8>,
        /// What is wrong with the directory.
        cause: Cause,
    },
    /// The name follows something that is no directory.
    #[error("what comes before '{}' is not a directory", Escaped(.0))]
    NotBelowDirectory(Vec<u8>),
    /// More symbolic links were followed than Linux follows.
    #[error("its symbolic links go round in a circle")]
    LinkLoop,
    /// The inode is blank, or does not exist.
    #[error("inode {0} is not in use")]
    UnusedInode(InodeNo),
    /// The inode's part of the inode table cannot be read.
    #[error("inode {0} cannot be read")]
    UnreadableInode(InodeNo),
    /// The file is of a kind that does not allow what was asked.
    #[error("it is {}", .0.noun())]
    WrongKind(FileKind),
    /// The value of this attribute is malformed, or is not where its entry says.
    #[error("the value of its attribute '{}' cannot be read", Escaped(.0))]
    UnreadableAttribute(Vec<u8>),
    /// A symbolic link on the way has a target that cannot be read, or is ciphertext.
    #[error("the target of the symbolic link '{}' cannot be read", Escaped(.0))]
    UnreadableLink(Vec<u8>),
    /// The file is a directory whose entries cannot all be given.
    #[error("entries may be missing or wrong, since {0}")]
    PartialDirectory(Cause),
}

impl FileError {
    /// The error about the file that `subject` names.
    pub fn new(subject: impl ToString, kind: FileErrorKind) -> Self {
        let subject = subject.to_string();
        Self { subject, kind }
    }
}

impl FileErrorKind {
    /// The error about the file that `subject` names.
    pub fn about(self, subject: impl ToString) -> ReadError {
        Box::new(FileError::new(subject, self)).into()
    }
}

/// Why some bytes of a file, or the entries of a directory, may not be the right ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, thiserror::Error)]
pub enum Cause {
    /// The blocks, or the part of the map that leads to them, are missing from the image.
    #[error("the image is cut off")]
    PastTheEnd,
    /// The bytes were never read from their disk, or an Android sparse image has nothing for them,
    /// as each file of a split one does.
    #[error(
        "they were never read, or a sparse image leaves them out and may be one file of several"
    )]
    Omitted,
    /// An extent tree, a block map or inline data breaks the rules of its format.
    #[error("its map is malformed")]
    MalformedMap,
    /// A pointer names a block outside the file system, or one of its metadata.
    #[error("its map points to blocks that no file can have")]
    InvalidPointer,
    /// What looks like a hole may be data that the map has lost.
    #[error("its map lacks blocks that the inode calls for")]
    MissingBlocks,
    /// The records of a directory cannot be followed.
    #[error("its records are malformed")]
    MalformedRecords,
    /// Attributes cannot be followed, or a value is not where it should be.
    #[error("its attributes are malformed")]
    MalformedAttributes,
    /// The inode or a block that it leads to fails its checksum, so Linux refuses it.
    #[error("a checksum is wrong")]
    WrongChecksum,
    /// The bytes are ciphertext.
    #[error("it is encrypted")]
    Encrypted,
    /// The blocks are free, and may have been used again.
    #[error("it is deleted")]
    Deleted,
    /// So much is impossible in the inode that something else must have been written over it.
    #[error("its inode is overwritten with noise")]
    Noise,
}

/// A wrapper whose own structures or checksums are wrong.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the {format} wrapper is damaged: {cause}; fetch or make it again")]
pub struct DamagedWrapper {
    /// For example, "gzip".
    pub format: &'static str,
    /// What is wrong.
    pub cause: String,
}

/// A [`Device`](crate::Device) can fail only with an I/O error, so limits and damage travel inside
/// one, and are told apart here.
impl From<io::Error> for ReadError {
    fn from(error: io::Error) -> Self {
        match Limit::behind(&error) {
            Some(limit) => Self::Limit(limit),
            None => error.downcast().map_or_else(Self::Io, Self::DamagedWrapper),
        }
    }
}

fn describe_unrecognised(looks_like: Option<&str>) -> String {
    match looks_like {
        Some(what) => format!(
            "this looks like {what}, which fsaudit does not read; \
             check it with the tools of that format"
        ),
        None => "no ext2, ext3, ext4 or MiniVSFS superblock, and no dump rows".to_owned(),
    }
}
