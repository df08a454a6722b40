//! A journal on a device of its own.

use std::path::Path;
use std::sync::Arc;

use fsaudit_formats::ext::{EXT4_SUPER_MAGIC, RawSuperblock, SUPERBLOCK_OFFSET};
use fsaudit_formats::rows::Features;
use fsaudit_formats::{
    Budget, Device, FileDevice, InodeNo, JournalFault, Metered, ReadError, Uuid, join64, load,
};

use crate::containers::Unpacking;
use crate::ext::disk::Disk;
use crate::{OpenOptions, Result};

pub(in crate::ext) struct ExternalJournal {
    pub device: Arc<dyn Device>,
    /// How many blocks the journal's device says it has.
    pub blocks: u64,
}

impl ExternalJournal {
    /// The one that the options name, if the file system has its journal elsewhere.
    pub fn open(disk: &Disk<'_>, options: &OpenOptions) -> Result<Option<Self>> {
        let is_needed =
            disk.ext.has(Features::HAS_JOURNAL) && disk.ext.journal_inode == InodeNo::NONE;
        let Some(path) = options.journal.as_deref().filter(|_| is_needed) else {
            return Ok(None);
        };
        let journal = Self::read(disk, path, options.unpack_limit);
        journal.map(Some).map_err(|fault| ReadError::Journal {
            path: path.to_owned(),
            fault,
        })
    }

    fn read(disk: &Disk<'_>, path: &Path, unpack_limit: Option<u64>) -> Result<Self, JournalFault> {
        let file = FileDevice::open(path).map_err(unreadable)?;
        let mut budget = Budget::default();
        let mut unpacking = Unpacking::new(file.size(), unpack_limit);
        let unwrapped = unpacking.take_off_wrappers(Arc::new(file), &mut budget, &mut Vec::new());
        let device = Metered::new(unwrapped.map_err(unreadable)?, budget);
        let bytes = device.read_up_to(SUPERBLOCK_OFFSET, size_of::<RawSuperblock>());
        let raw: RawSuperblock = load(&bytes.map_err(unreadable)?);
        if raw.s_magic != EXT4_SUPER_MAGIC || !raw.features().contains(Features::JOURNAL_DEV) {
            return Err(JournalFault::NoJournal);
        }
        let found = Uuid(raw.s_uuid);
        let expected = disk.ext.journal_uuid;
        if found != expected {
            return Err(JournalFault::OtherUuid { found, expected });
        }
        if !raw.has_right_checksum() || raw.s_log_block_size != disk.raw.s_log_block_size {
            return Err(JournalFault::Superblock);
        }
        Ok(Self {
            device: Arc::new(device),
            blocks: join64(raw.s_blocks_count_lo, raw.s_blocks_count_hi),
        })
    }
}

fn unreadable(error: impl ToString) -> JournalFault {
    JournalFault::Unreadable(error.to_string())
}
