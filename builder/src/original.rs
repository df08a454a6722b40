//! What a job starts from: the audited image, and the device that watches the reads of it.
//!
//! Much of a job asks whether something can be read, and goes on if not. That is right for damage,
//! but a failing medium proves nothing. So no plan is written once any read has failed.

use std::io;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use fsaudit_auditor::facts::{JournalNotReplayed, JournalReplayed, MmpInUse, OrphanPending};
use fsaudit_auditor::{Finding, Kind, Severity, audit};
use fsaudit_dumper::containers::is_wrapped;
use fsaudit_dumper::containers::partitions::read_table;
use fsaudit_dumper::{Image, Lookup, OpenOptions};
use fsaudit_formats::ext::refmap;
use fsaudit_formats::rows::{FileSystem, InodeRows, RowSource};
use fsaudit_formats::{Convert, Device, InodeNo, ReadError, SectorSize};

use crate::error::{Result, Uneditable, refuse_if};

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
        refuse_if(is_wrapped(&device)?, Uneditable::NotBare)?;
        refuse_if(is_partitioned(&device)?, Uneditable::Partitioned)?;
        let image = Image::open(Arc::clone(&device), &OpenOptions::default())?;
        let findings = audit(&image)?;
        if let Some(finding) = findings.iter().find(|finding| is_unfinished_work(finding)) {
            return Err(match image.volume().replay {
                Some(_) => Uneditable::NeedsRecovery.into(),
                None => Uneditable::Unfinished(Box::new(finding.clone())).into(),
            });
        }
        let (errors, warnings): (Vec<_>, _) = findings.into_iter().partition(is_error);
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

    /// How many bytes the file system takes.
    pub fn size(&self) -> u64 {
        size_of_file_system(&self.image)
    }

    pub fn file_system(&self) -> FileSystem {
        self.image.volume().file_system()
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
    let table = read_table(device, None).map_err(ReadError::from);
    Ok(match (table, Image::recognises(device)?) {
        (Err(ReadError::DamagedWrapper(_)), true) => false,
        (table, true) => table?.is_well_formed(device),
        (table, false) => !table?.partitions().is_empty(),
    })
}

fn is_error(finding: &Finding) -> bool {
    finding.kind.severity == Severity::Error
}

/// The first error that an audit of `image` finds.
pub fn first_error(image: &Image<'_>) -> Result<Option<Box<Finding>>> {
    Ok(audit(image)?.into_iter().find(is_error).map(Box::new))
}

/// Whether `finding` says that someone else is not yet done with the image.
fn is_unfinished_work(finding: &Finding) -> bool {
    finding.is::<JournalReplayed>()
        || finding.is::<JournalNotReplayed>()
        || finding.is::<OrphanPending>()
        || finding.is::<MmpInUse>()
}

/// How many bytes the file system in `image` says that it takes.
pub fn size_of_file_system(image: &Image<'_>) -> u64 {
    let row = image.volume().sizes();
    row.blocks.saturating_mul(row.block_size.into())
}

/// A device that remembers its first failed read.
pub struct Watched {
    device: Arc<dyn Device>,
    failure: OnceLock<io::Error>,
}

impl Watched {
    pub fn new(device: Arc<dyn Device>) -> Arc<Self> {
        let failure = OnceLock::new();
        Arc::new(Self { device, failure })
    }

    /// Fails as the first read that failed did.
    pub fn require_no_failure(&self) -> io::Result<()> {
        self.failure.get().map_or(Ok(()), |error| Err(copy(error)))
    }

    /// What a job has come to, unless a read has failed, which is then the true cause.
    pub fn vouch_for<T>(&self, outcome: Result<T>) -> Result<T> {
        self.require_no_failure()?;
        outcome
    }
}

fn copy(error: &io::Error) -> io::Error {
    match error.raw_os_error() {
        Some(number) => io::Error::from_raw_os_error(number),
        None => io::Error::new(error.kind(), error.to_string()),
    }
}

impl Device for Watched {
    fn size(&self) -> u64 {
        self.device.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        // To ask for what lies past the end is no fault of the medium.
        let is_within = offset.saturating_add(buffer.len().to_u64()) <= self.size();
        self.device.read_at(offset, buffer).inspect_err(|error| {
            if is_within {
                self.failure.get_or_init(|| copy(error));
            }
        })
    }

    fn stored_bytes(&self) -> u64 {
        self.device.stored_bytes()
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        self.device.is_hole(bytes)
    }

    fn omitted_bytes(&self) -> Vec<Range<u64>> {
        self.device.omitted_bytes()
    }

    fn sector_size(&self) -> Option<SectorSize> {
        self.device.sector_size()
    }
}
