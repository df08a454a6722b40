//! What a job does not stop for, but its user should know.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::Text;
use fsaudit_formats::Escaped;
use fsaudit_formats::output::NotKept;
use fsaudit_tree::Note;

/// Something that a job left out, set aside or went on in spite of.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(
    missing_docs,
    reason = "each message says what its variant and its fields are"
)]
pub enum Warning {
    /// About a folder, an archive or a device table.
    #[error("{0}")]
    Source(Note),
    #[error("{path}: ext has no namespace for its attribute '{name}', so that is left out")]
    ForeignAttribute { path: Text, name: Text },
    #[error(
        "inodes of 128 bytes hold no time after January 2038, so that of {files} files is set back"
    )]
    TimesClamped { files: usize },
    /// The superblock says so.
    #[error("{}", .0.message)]
    Unclean(Box<Finding>),
    #[error("its recovery log does not fit the image as it is now, and is kept as {}", Escaped::path(.0))]
    LogSetAside(PathBuf),
    #[error("{0}")]
    NotKept(NotKept),
    #[error("the old content in its free blocks could not be erased: {0}")]
    NotDiscarded(String),
    #[error("an interrupted edit has been finished first, from its recovery log")]
    EditFinished,
    #[error("/.block_refmap: ext2s keeps its counters under this name, so the file is left out")]
    CountersReplaced,
    #[error(
        "the hashes after the file system (AVB or dm-verity) no longer match it; \
         make them again, or it will not boot"
    )]
    HashesOutdated,
    #[error(
        "it has only {0} inodes, since each new group gets as many as an old one; for more, build a new image of this size"
    )]
    FewInodes(u32),
    #[error("the {0} bytes after the file system hold data, and are not erased")]
    TailNotErased(u64),
    #[error("its journal is on another device, and is not erased")]
    JournalNotErased,
    #[error(
        "Linux still has the old partition table; have it read the new one with `partx --update {}`",
        Escaped::path(.0)
    )]
    TableNotReread(PathBuf),
    #[error(
        "the device keeps its size; a partition follows only if it is named by its disk and number, as in /dev/sda#2"
    )]
    DeviceKeepsSize,
    #[error("it is a member of a Linux RAID; do not assemble the changed copy with the others")]
    CopyOfRaidMember,
    #[error(
        "the image leaves out {bytes} bytes, the first at {first}, and the copy has zeros for them; \
         if it is a sparse one of several files, join them with simg2img first"
    )]
    Omitted { bytes: u64, first: u64 },
}

/// Whoever gets the warnings.
#[derive(Clone, Default)]
pub struct Listener(pub Option<Arc<Listen>>);

type Listen = dyn Fn(&Warning) + Send + Sync;

impl Listener {
    pub fn warn(&self, warning: Warning) {
        if let Some(listen) = &self.0 {
            listen(&warning);
        }
    }
}

impl fmt::Debug for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Listener")
    }
}
