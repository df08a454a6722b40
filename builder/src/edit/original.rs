//! The image that an edit starts from.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use fsaudit_auditor::{Finding, Severity, audit};
use fsaudit_dumper::{Image, Lookup, OpenOptions, containers, entry_named};
use fsaudit_formats::name::Escaped;
use fsaudit_formats::rows::{FileKind, InodeRows, ReadError, RowSource};
use fsaudit_formats::{Device, FileDevice};

use crate::error::Result;
use crate::with_pending_log;

/// Warnings that say that someone else is not yet done with the image.
const UNFINISHED: [&str; 4] = [
    "journal-replayed",
    "journal-not-replayed",
    "orphan-pending",
    "mmp-in-use",
];

/// An image that has been audited and may be built upon.
pub(crate) struct Original {
    pub device: Arc<dyn Device>,
    pub image: Image<'static>,
    /// The errors that the job is about to mend.
    pub mended: Vec<Finding>,
}

impl Original {
    /// Refuses an image with errors, other than those whose codes are in `mends`.
    pub fn open(device: Arc<dyn Device>, mends: &[&str]) -> Result<Self> {
        if containers::is_wrapped(&device)?
            || !Image::recognises(&device)? && !containers::partitions(&device)?.is_empty()
        {
            refuse!(
                "it is packed or partitioned, and only a bare file system can be changed; extract that first"
            );
        }
        let image = Image::open(Arc::clone(&device), &OpenOptions::default())?;
        let findings = audit(&image)?;
        if let Some(finding) = findings
            .iter()
            .find(|finding| UNFINISHED.contains(&finding.kind.code))
        {
            let what = if image.volume().replay.is_some() {
                "its journal awaits replay (needs_recovery)"
            } else {
                &finding.message
            };
            refuse!("{what}; mount it once or run e2fsck first");
        }
        let errors = findings
            .into_iter()
            .filter(|finding| finding.kind.severity == Severity::Error);
        let (mended, others): (Vec<_>, Vec<_>) =
            errors.partition(|finding| mends.contains(&finding.kind.code));
        if let Some(first) = others.first() {
            refuse!(
                "the image is damaged: {} [{}]; `fsaudit audit` lists all that must be mended first",
                first.message,
                first.kind.code
            );
        }
        Ok(Self {
            device,
            image,
            mended,
        })
    }

    /// Opens an image that is only read.
    pub fn open_to_copy(path: &Path, mends: &[&str]) -> Result<(File, Self)> {
        let file = File::open(path)?;
        let (device, log) = with_pending_log(path, Box::new(FileDevice::new(file.try_clone()?)?))?;
        if log.is_some_and(|log| log.applies) {
            refuse!("an edit of it is half written; run `fsaudit recover` first");
        }
        Ok((file, Self::open(device.into(), mends)?))
    }

    pub fn is_mini(&self) -> bool {
        self.image.volume().mini.is_some()
    }

    pub fn find(
        &self,
        path: &[u8],
        follow_last: bool,
    ) -> std::result::Result<InodeRows, ReadError> {
        let mut how = Lookup::default();
        how.follow_last = follow_last;
        self.image.find(path, how)
    }

    /// The directory and the last name of `path`.
    pub fn split<'a>(&self, path: &'a [u8]) -> Result<(InodeRows, &'a [u8])> {
        let trimmed = &path[..path
            .iter()
            .rposition(|&byte| byte != b'/')
            .map_or(0, |last| last + 1)];
        let (folder, name) = trimmed.split_at(
            trimmed
                .iter()
                .rposition(|&byte| byte == b'/')
                .map_or(0, |slash| slash + 1),
        );
        Ok((directory(self.find(folder, true)?)?, name))
    }
}

pub(crate) fn kind_of(rows: &InodeRows) -> FileKind {
    rows.inode
        .as_ref()
        .filter(|_| rows.deleted.is_none())
        .map_or(FileKind::Unknown, |inode| inode.kind())
}

pub(crate) fn directory(rows: InodeRows) -> Result<InodeRows> {
    if kind_of(&rows) != FileKind::Directory {
        refuse!(
            "inode {} is not a directory; `fsaudit ls -r` shows those that are",
            rows.number
        );
    }
    Ok(rows)
}

pub(crate) fn require_free_name(directory: &InodeRows, name: &[u8]) -> Result<()> {
    if name.is_empty() || entry_named(directory, name).is_some() {
        refuse!(
            "the name '{}' is taken: it already exists; choose another, or remove that first",
            Escaped(name)
        );
    }
    Ok(())
}
