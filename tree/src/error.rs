//! What goes wrong with a tree, and what is worth saying about one.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::{fmt, io};

use fsaudit_dumper::containers::tar;
use fsaudit_formats::{Escaped, Limit, ReadError};

pub(crate) type Result<T> = std::result::Result<T, Error>;

/// Why a tree cannot be read, changed or written.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A file of the host could not be read or written. The message names it.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// An image could not be read.
    #[error(transparent)]
    Image(#[from] ReadError),
    /// An archive, a layer or a device table cannot be used.
    #[error("{}: {}{fault}", Escaped::path(file), place.as_ref().map(|place| format!("{place}: ")).unwrap_or_default())]
    Source {
        /// The source's file.
        file: PathBuf,
        /// The member or the line, if the fault is in one.
        place: Option<String>,
        /// What is wrong.
        fault: Fault,
    },
    /// A path in the tree cannot be used.
    #[error("'{}': {fault}", Escaped(path))]
    Path {
        /// The path.
        path: Vec<u8>,
        /// What is wrong.
        fault: Fault,
    },
    /// The folder to write to has something in it.
    #[error("{} is not empty; name a new or empty folder", Escaped::path(.0))]
    NotEmpty(PathBuf),
    /// One side of a comparison has rows, and the other only files.
    #[error("a dump can be compared only with a dump or an image")]
    NoRows,
    /// Paths are to be left out or text shown, but the comparison is of rows.
    #[error("dumps are compared by row, so there is no path to exclude and no text to show")]
    NoPaths,
    /// An [`Aspect`](crate::Aspect) is to be compared, but one side has only files.
    #[error("a folder or an archive has no geometry, superblock or allocation to compare")]
    NoVolume,
}

/// What is wrong with a source or a path.
#[derive(Debug, thiserror::Error)]
#[allow(
    missing_docs,
    reason = "each message says what its variant and its fields are"
)]
pub enum Fault {
    #[error("it is empty; name a folder or a tar archive")]
    Empty,
    #[error("it is no tar archive; name a folder or a tar archive")]
    NoArchive,
    #[error("the archive is cut off; fetch or make it again")]
    CutOff,
    #[error(
        "the archive has no end mark, so members may be cut off; fetch or make it again, or, if it is whole, \
        append 1024 zero bytes to the plain archive"
    )]
    NoEndMark,
    #[error(
        "data follows the end of the archive, so a header is wiped or archives were joined; \
        make it again, or unpack it with `tar --ignore-zeros` and name the folder"
    )]
    DataAfterEnd,
    /// With the part of the archive that is malformed.
    #[error("{0} is malformed; make the archive again")]
    Malformed(&'static str),
    #[error("it is continued from another volume; join the volumes with tar first")]
    Continued,
    #[error("it climbs out of the root; make the archive from inside its top folder")]
    LeavesRoot,
    #[error("it lies under '{}', which is no directory inside the root", Escaped(.0))]
    NoDirectory(Vec<u8>),
    #[error("it names the root, but is no directory")]
    RootIsFile,
    #[error("it is a hard link to no earlier file; make the archive again")]
    NoLinkTarget,
    #[error("it holds a zero byte")]
    ZeroByte,
    /// With what should be there.
    #[error("write {0}")]
    TableSyntax(&'static str),
    #[error("the tree has no such file; add it, or use the type F to pass over it")]
    NoSuchFile,
    #[error("the tree has another kind of file there")]
    OtherKind,
    /// With the names of each image that the source holds.
    #[error("it does not hold exactly one such container image; choose from: {0}")]
    WhichImage(String),
    #[error("it holds no container image")]
    NoContainerImage,
    #[error("a container image can only be the first source")]
    LaterContainer,
    #[error(
        "this part of the container image is missing, or is a link that leads out of the image; \
         save the image again, or copy it with `cp -RL`"
    )]
    MissingPart,
    /// With what is wrong in an index, a manifest or a configuration.
    #[error("this part of the container image is malformed: {0}; save the image again")]
    BadDocument(String),
    #[error("it has {found} bytes, but the container image states {stated}; save the image again")]
    WrongSize { found: u64, stated: u64 },
    #[error("its content does not have the digest {0}; save the container image again")]
    WrongDigest(String),
    /// With the digest that the configuration states for the layer once it is unpacked.
    #[error(
        "once unpacked, it does not have the digest {0} that its configuration states; \
         save the container image again"
    )]
    WrongDiffId(String),
    #[error("its digest {0} is neither sha256 nor sha512, so it cannot be checked")]
    UnknownDigest(String),
    #[error(transparent)]
    Read(Box<ReadError>),
}

impl Fault {
    /// The error for this fault of the source `file` as a whole.
    pub(crate) fn of(self, file: &Path) -> Error {
        self.at(file, None)
    }

    /// The error for this fault of a member or a line of the source `file`.
    pub(crate) fn at(self, file: &Path, place: impl Into<Option<String>>) -> Error {
        Error::Source {
            file: file.to_owned(),
            place: place.into(),
            fault: self,
        }
    }

    /// The error for this fault of a path in the tree.
    pub(crate) fn of_path(self, path: &[u8]) -> Error {
        let path = path.to_vec();
        Error::Path { path, fault: self }
    }
}

impl From<ReadError> for Fault {
    fn from(error: ReadError) -> Self {
        match error {
            ReadError::Limit(Limit::UnknownContent { .. }) | ReadError::Unrecognised { .. } => {
                Self::NoArchive
            }
            error => Self::Read(Box::new(error)),
        }
    }
}

impl From<tar::Fault> for Fault {
    fn from(fault: tar::Fault) -> Self {
        match fault {
            tar::Fault::NoArchive => Self::NoArchive,
            tar::Fault::CutOff => Self::CutOff,
            tar::Fault::NoEndMark => Self::NoEndMark,
            tar::Fault::Malformed(part) => Self::Malformed(part),
            tar::Fault::Io(error) => error.into(),
        }
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        ReadError::from(error).into()
    }
}

/// Something that was left out, changed or guessed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Note {
    /// The file that the note is about, escaped; empty if it is about none.
    pub path: String,
    /// What happened.
    pub what: String,
    /// Whether damage or a failure caused it, so that the result is not whole.
    pub is_damage: bool,
}

impl Note {
    /// A note about something that is no damage.
    pub fn remark(path: &[u8], what: impl Display) -> Self {
        Self {
            path: Escaped(path).to_string(),
            what: what.to_string(),
            is_damage: false,
        }
    }

    pub(crate) fn damage(path: &[u8], what: impl Display) -> Self {
        Self {
            is_damage: true,
            ..Self::remark(path, what)
        }
    }
}

impl Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.path.is_empty() {
            write!(f, "{}: ", self.path)?;
        }
        f.write_str(&self.what)
    }
}
