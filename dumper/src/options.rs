//! How to read an input.

use std::path::PathBuf;

use fsaudit_formats::SectorSize;
use fsaudit_formats::rows::EditLog;

/// How to read an input. [`Image::open`](crate::Image::open) heeds only the first five.
#[derive(Clone, Debug, Default)]
pub struct OpenOptions {
    /// Show the image as it is, even if its journal awaits replay.
    pub skip_replay: bool,
    /// The file or device that holds an external journal. It may be packed.
    pub journal: Option<PathBuf>,
    /// Look for data in bytes that no structure uses.
    pub forensic: bool,
    /// What the caller knows of an interrupted edit. [`open`](crate::open) finds that out itself.
    pub edit_log: Option<EditLog>,
    /// Where another format lies over the start, go by a backup of the superblock or of the GPT.
    pub backup: bool,
    /// Read only this partition of a disk.
    pub partition: Option<u32>,
    /// Read only the file system that starts at this byte, once any wrappers are off.
    pub offset: Option<u64>,
    /// The unit of an MBR, in place of what a block device says or the partitions suggest.
    pub sector_size: Option<SectorSize>,
    /// The code page that a dump was saved in, such as `windows-1250`.
    pub encoding: Option<String>,
    /// Refuse a classic dump whose names were saved in a code page that `encoding` does not name.
    pub exact_names: bool,
    /// How many bytes of data, not counting runs of zeros, compressed or piped input may have,
    /// in place of a limit that starts at [`UNPACK_LIMIT`](fsaudit_formats::UNPACK_LIMIT).
    pub unpack_limit: Option<u64>,
    /// The map file of GNU ddrescue. What it does not list as read is unknown.
    pub rescue_map: Option<PathBuf>,
    /// Read a virtual disk that is cut off. What it has lost is unknown.
    pub accept_cut: bool,
    /// Go on where a sector of a raw image cannot be read. It is then among the
    /// [omitted bytes](fsaudit_formats::Device::omitted_bytes).
    pub accept_bad_sectors: bool,
    /// The input may be any file, so take text for a dump only if most of its lines are rows.
    pub may_be_unrelated: bool,
}
