//! What Linux notes in a superblock about mounts and errors. None of it bears on consistency, so it
//! has no rows.

use fsaudit_formats::ext::RawErrors;
use fsaudit_formats::{BlockNo, InodeNo, Timestamp, load, until_nul};

use crate::Image;
use crate::image::Inodes;

/// How an ext file system has been used.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct History {
    /// How often the file system has been mounted since it was last checked.
    pub mount_count: u16,
    /// Where the file system was last mounted; empty if that is not recorded.
    pub last_mounted_on: Vec<u8>,
    /// The first error that Linux met.
    pub first_error: Option<RecordedError>,
    /// The latest error.
    pub last_error: Option<RecordedError>,
}

/// An error as Linux records it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RecordedError {
    /// When the error happened.
    pub time: Timestamp,
    /// The kernel's function that met it.
    pub function: Vec<u8>,
    /// The line in that function's file.
    pub line: u32,
    /// The inode concerned, or 0.
    pub inode: InodeNo,
    /// The block concerned, or 0.
    pub block: BlockNo,
}

impl Image<'_> {
    /// There is none for MiniVSFS, or without a usable superblock.
    pub fn history(&self) -> Option<History> {
        let Inodes::Ext(inodes) = &self.inodes else {
            return None;
        };
        let raw = &inodes.disk.raw;
        let errors: RawErrors = load(&raw.s_error_details);
        let [_, first_time_hi, last_time_hi, ..] = raw.s_other_times_hi;
        let time = |low: u32, high: u8| Timestamp(i64::from(high) << u32::BITS | i64::from(low));
        let first = RecordedError {
            time: time(errors.s_first_error_time.get(), first_time_hi),
            function: until_nul(&errors.s_first_error_func).to_vec(),
            line: errors.s_first_error_line.get(),
            inode: InodeNo(errors.s_first_error_ino.get()),
            block: BlockNo(errors.s_first_error_block.get()),
        };
        let last = RecordedError {
            time: time(errors.s_last_error_time.get(), last_time_hi),
            function: until_nul(&errors.s_last_error_func).to_vec(),
            line: errors.s_last_error_line.get(),
            inode: InodeNo(errors.s_last_error_ino.get()),
            block: BlockNo(errors.s_last_error_block.get()),
        };
        let if_recorded = |error: RecordedError| {
            (error.time.0 != 0 || !error.function.is_empty()).then_some(error)
        };
        Some(History {
            mount_count: raw.s_mnt_count.get(),
            last_mounted_on: until_nul(&raw.s_last_mounted).to_vec(),
            first_error: if_recorded(first),
            last_error: if_recorded(last),
        })
    }
}
