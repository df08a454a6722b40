//! The image that an edit starts from.

use std::sync::Arc;

use fsaudit_auditor::facts::{JournalNotReplayed, JournalReplayed, MmpInUse, OrphanPending};
use fsaudit_auditor::{Finding, Kind, Severity, audit};
use fsaudit_containers;
use fsaudit_dumper::{Image, Lookup, OpenOptions};
use fsaudit_formats::ext::refmap;
use fsaudit_formats::rows::{FileSystem, InodeRows, RowSource};
use fsaudit_formats::{Device, InodeNo};

use crate::error::{Result, Uneditable};

/// An image that has been audited and may be built upon.
pub struct Original {
    pub device: Arc<dyn Device>,
    pub image: Image<'static>,
    /// The errors that the job is about to mend.
    pub mended: Vec<Finding>,
    pub warnings: Vec<Finding>,
}

impl Original {
    /// Refuses an image with errors, other than those of the kinds in `mends`.
    pub fn open(device: Arc<dyn Device>, mends: &[&Kind]) -> Result<Self> {
        if fsaudit_containers::is_wrapped(&device)? {
            return Err(Uneditable::NotBare.into());
        }
        if is_partitioned(&device)? {
            return Err(Uneditable::Partitioned.into());
        }
        let image = Image::open(Arc::clone(&device), &OpenOptions::default())?;
        let findings = audit(&image)?;
        if let Some(finding) = findings.iter().find(|finding| is_unfinished_work(finding)) {
            return Err(match image.volume().replay {
                Some(_) => Uneditable::NeedsRecovery.into(),
                None => Uneditable::Unfinished(Box::new(finding.clone())).into(),
            });
        }
        let (errors, warnings): (Vec<_>, _) = findings
            .into_iter()
            .partition(|finding| finding.kind.severity == Severity::Error);
        if let Some(error) = errors.iter().find(|error| !mends.contains(&error.kind)) {
            return Err(Uneditable::Damaged(Box::new(error.clone())).into());
        }
        Ok(Self {
            device,
            image,
            mended: errors,
            warnings,
        })
    }

    /// An image that is not audited, since it is in the middle of an edit.
    pub fn unchecked(device: Arc<dyn Device>) -> Result<Self> {
        let image = Image::open(Arc::clone(&device), &OpenOptions::default())?;
        Ok(Self {
            device,
            image,
            mended: Vec::new(),
            warnings: Vec::new(),
        })
    }

    /// How many bytes the file system takes.
    pub fn size(&self) -> u64 {
        size_of_file_system(&self.image)
    }

    pub fn file_system(&self) -> FileSystem {
        let header = self.image.volume().header.as_ref();
        header.map(|header| header.file_system).unwrap_or_default()
    }

    pub fn is_mini(&self) -> bool {
        self.file_system() == FileSystem::MiniVsfs
    }

    /// The rows of the inode at `path`. A symbolic link at its end is not followed.
    pub fn rows_at(&self, path: &[u8]) -> Result<InodeRows> {
        let found = self.image.lookup(path, Lookup::default())?;
        Ok(self.image.inode(found.inode())?)
    }

    pub fn inode_number(text: &[u8]) -> Option<InodeNo> {
        str::from_utf8(text).ok()?.parse().ok().map(InodeNo)
    }

    /// On ext2s, the file that holds the counters.
    pub fn counters_inode(&self) -> Result<Option<InodeNo>> {
        let is_ext2s = self.file_system() == FileSystem::Ext2s;
        is_ext2s
            .then(|| Ok(self.rows_at(refmap::FILE_NAME)?.number))
            .transpose()
    }
}

/// A superblock beside a well-formed table is left over from before the disk was partitioned.
pub fn is_partitioned(device: &dyn Device) -> Result<bool> {
    let table = fsaudit_containers::partitions::read_table(device, None)
        .map_err(fsaudit_formats::ReadError::from);
    Ok(match (table, Image::recognises(device)?) {
        (Err(fsaudit_formats::ReadError::DamagedWrapper(_)), true) => false,
        (table, true) => table?.is_well_formed(device),
        (table, false) => !table?.partitions().is_empty(),
    })
}

/// Whether it says that someone else is not yet done with the image.
fn is_unfinished_work(finding: &Finding) -> bool {
    finding.is::<JournalReplayed>()
        || finding.is::<JournalNotReplayed>()
        || finding.is::<OrphanPending>()
        || finding.is::<MmpInUse>()
}

/// How many bytes the file system in `image` says that it takes.
pub fn size_of_file_system(image: &Image<'_>) -> u64 {
    let superblock = image.volume().superblock.as_ref();
    superblock.map_or(0, |row| row.blocks.saturating_mul(row.block_size.into()))
}
