//! Why a job was not done. No message names a command or a flag: that advice is the caller's.

mod refusals;

use std::io;
use std::path::{Path, PathBuf};

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::Text;
use fsaudit_formats::output::OutputError;
use fsaudit_formats::{ChangeError, Escaped, ReadError};

pub use refusals::{BadFault, BadOptions, BadPath, BadUndo, Uneditable, Unstorable};

/// The outcome of a job.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a job was not done. Unless it is [`Error::Interrupted`] or [`Error::FormatInterrupted`],
/// nothing has changed but, after a shrink or a trim, the content of free blocks.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// No image can be made as the options say.
    #[error(transparent)]
    Options(#[from] BadOptions),
    /// The image is in no state for this job.
    #[error(transparent)]
    Image(#[from] Uneditable),
    /// A path or a name does not suit the job.
    #[error(transparent)]
    Path(#[from] BadPath),
    /// The file system cannot hold something.
    #[error("{}{why}", quoted(name.as_ref()))]
    Unstorable {
        /// The file's name, if it is about one that was to be added.
        name: Option<Text>,
        /// What stands in the way.
        why: Unstorable,
    },
    /// A fault cannot be planted.
    #[error(transparent)]
    Fault(#[from] BadFault),
    /// There are too few free blocks or inodes, and this much is needed, if that is known.
    #[error("no space left: there are not enough free {0}; {advice}", advice = way_out(*.1))]
    NoSpace(Shortage, Option<Need>),
    /// A folder, an archive or a device table cannot be used.
    #[error(transparent)]
    Source(Box<fsaudit_tree::Error>),
    /// The planned image fails its audit, which is a fault of fsaudit's.
    #[error(
        "the result would be inconsistent, so nothing was written; please report this: {}",
        .0.message
    )]
    Inconsistent(Box<Finding>),
    /// A file of the planned image is not as it should be, which is a fault of fsaudit's.
    #[error(
        "the result would be wrong in the {aspect} of {path}, so nothing was written; please report this"
    )]
    NotConserved {
        /// The file.
        path: Text,
        /// What is wrong with the file.
        aspect: fsaudit_tree::Field,
    },
    /// The image could not be read.
    #[error(transparent)]
    Read(#[from] ReadError),
    /// A file could not be read or written.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The file that the job makes may not take its name.
    #[error(transparent)]
    Name(#[from] OutputError),
    /// A copy of the image or an undo file could not be written.
    #[error("cannot write {}: {why}", Escaped::path(path))]
    Output {
        /// Where the file was to go.
        path: PathBuf,
        /// Why not.
        why: Box<Error>,
    },
    /// The recovery log could not be written.
    #[error(
        "cannot write the recovery log {}: {why}; its folder must be writable and have room",
        Escaped::path(path)
    )]
    Log {
        /// Where the file was to go.
        path: PathBuf,
        /// Why not.
        why: io::Error,
    },
    /// An undo file cannot be applied.
    #[error("the undo file {}: {why}", Escaped::path(path))]
    Undo {
        /// Where the undo file is.
        path: PathBuf,
        /// Why not.
        why: BadUndo,
    },
    /// Writing failed halfway. The recovery log beside the image holds the rest.
    #[error("{0}; the edit is kept in a recovery log")]
    Interrupted(io::Error),
    /// Formatting a file failed halfway, and so did putting its old content back.
    #[error("{0}; the old content of the file is kept in a recovery log")]
    FormatInterrupted(io::Error),
}

/// Fails with `why` if `condition` holds. `why` is made in any case, so it should allocate nothing.
pub(crate) fn refuse_if(condition: bool, why: impl Into<Error>) -> Result<()> {
    if condition { Err(why.into()) } else { Ok(()) }
}

fn quoted(name: Option<&Text>) -> String {
    name.map(|name| format!("'{name}': ")).unwrap_or_default()
}

/// How much room a job takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(
    missing_docs,
    reason = "each message says what its variant and its fields are"
)]
pub enum Need {
    #[error("an image of {}K would do", bytes.div_ceil(1024))]
    ImageSize { bytes: u64 },
    #[error("it takes at least {needed}, and {free} are free")]
    Count { needed: u64, free: u64 },
}

/// What an image has too few of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Shortage {
    /// Free blocks.
    #[error("blocks")]
    Blocks,
    /// Free inodes.
    #[error("inodes")]
    Inodes,
    /// Blocks to hold the inode tables.
    #[error("blocks for so many inodes")]
    BlocksForInodes,
    /// Entries in the root of MiniVSFS.
    #[error("entries in the root")]
    RootEntries,
}

impl Shortage {
    /// The error of a job that takes at least `needed` units where only `free` are left.
    pub(crate) fn counted(self, needed: u64, free: u64) -> Error {
        Error::NoSpace(self, Some(Need::Count { needed, free }))
    }
}

impl From<Shortage> for Error {
    fn from(shortage: Shortage) -> Self {
        Self::NoSpace(shortage, None)
    }
}

fn way_out(need: Option<Need>) -> String {
    let unknown = || "use a larger image, or remove something".to_owned();
    need.map_or_else(unknown, |need| need.to_string())
}

impl Error {
    /// Names the output. Other messages are about the image.
    pub fn about_output(self, path: &Path) -> Self {
        Self::Output {
            path: path.to_owned(),
            why: Box::new(self),
        }
    }

    /// Says which file could not be stored, if that is what the error is about.
    pub fn about_file(self, name: &[u8]) -> Self {
        match self {
            Self::Unstorable { name: None, why } => Self::Unstorable {
                name: Some(name.into()),
                why,
            },
            other => other,
        }
    }
}

impl From<Unstorable> for Error {
    fn from(why: Unstorable) -> Self {
        Self::Unstorable { name: None, why }
    }
}

impl From<fsaudit_tree::Error> for Error {
    fn from(error: fsaudit_tree::Error) -> Self {
        match error {
            fsaudit_tree::Error::Io(error) => Self::Io(error),
            other => Self::Source(Box::new(other)),
        }
    }
}

impl From<ChangeError> for Error {
    fn from(error: ChangeError) -> Self {
        match error {
            ChangeError::Io(error) => Self::Io(error),
            ChangeError::NoSpace => Shortage::Blocks.into(),
            ChangeError::FarBlock(block) => Unstorable::FarBlock(block).into(),
            ChangeError::DirectoryHole(logical) => Uneditable::DirectoryHole(logical).into(),
            ChangeError::HtreeFull => Unstorable::HtreeFull.into(),
        }
    }
}
