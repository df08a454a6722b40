//! The command line of mke2fs.

use std::ffi::OsString;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use clap::{Arg, ArgAction};
use fsaudit_formats::{Convert, EXT4_MAX_BLOCK_SIZE, EXT4_MIN_BLOCK_SIZE, SECTOR_SIZE};

use crate::exit::say_about;
use crate::terminal::display_name;

/// Make an image by the command line of mke2fs 1.47.0, with its geometry and features
#[derive(Debug, clap::Args)]
#[command(after_help = "\
MKE2FS_CONFIG, MKE2FS_DEVICE_SECTSIZE and E2FSPROGS_FAKE_TIME are obeyed. What is not listed here is refused.

Example:
  fsaudit mke2fs -t ext4 -d rootfs/ -L root -O ^64bit root.img 60M")]
#[command(args_override_self = true)]
// This takes the place of the global option, whose `-j` means a journal here.
#[command(arg = Arg::new("jobs").long("jobs").value_name("N").hide(true).value_parser(clap::value_parser!(u16).range(1..=1024)))]
pub struct Mke2fs {
    /// The file to format or make, a partition such as disk#1, or a block device
    #[arg(required_unless_present = "shows_version")]
    image: Option<PathBuf>,
    /// With k, m, g, t or s, or else in blocks of -b or of 1K [default: that of the file]
    pub(super) size: Option<String>,
    /// The file system: ext2, ext3, ext4, or another type of MKE2FS_CONFIG [default: ext2]
    #[arg(short = 't', value_name = "TYPE")]
    pub(super) kind: Option<String>,
    /// Usage types, such as small, news or largefile [default: by the size]
    #[arg(short = 'T', value_name = "LIST")]
    pub(super) usage: Vec<String>,
    /// Fill it from this folder or tar archive
    #[arg(short = 'd', value_name = "DIR")]
    pub(super) source: Option<PathBuf>,
    /// Bytes in a block, or with - at least so many
    #[arg(short = 'b', value_name = "BYTES", allow_hyphen_values = true, value_parser = block_size)]
    pub(super) block_size: Option<BlockSize>,
    /// Bytes for each inode
    #[arg(short = 'i', value_name = "BYTES", value_parser = bytes_per_inode)]
    pub(super) bytes_per_inode: Option<u64>,
    /// Bytes in an inode
    #[arg(short = 'I', value_name = "BYTES", value_parser = whole::<u32>)]
    pub(super) inode_size: Option<u32>,
    /// How many inodes; 0 goes by -i
    #[arg(short = 'N', value_name = "N", value_parser = whole::<u32>)]
    pub(super) inodes: Option<u32>,
    /// Blocks in a group
    #[arg(short = 'g', value_name = "N", value_parser = whole::<u32>)]
    pub(super) blocks_per_group: Option<u32>,
    /// Groups that keep their tables together, with flex_bg
    #[arg(short = 'G', value_name = "N", value_parser = whole::<u32>)]
    pub(super) groups_per_flex: Option<u32>,
    /// The percentage of blocks that only root may use
    #[arg(short = 'm', value_name = "PERCENT")]
    pub(super) reserved: Option<f64>,
    /// The label, which is cut to 16 bytes
    #[arg(short = 'L', allow_hyphen_values = true)]
    pub(super) label: Option<OsString>,
    /// Where it was last mounted
    #[arg(short = 'M', value_name = "DIR", allow_hyphen_values = true)]
    pub(super) last_mounted: Option<OsString>,
    /// The UUID, or random, time or clear
    #[arg(short = 'U')]
    pub(super) uuid: Option<String>,
    /// What Linux does when it finds an error: continue, remount-ro or panic
    #[arg(short = 'e', value_name = "ACTION")]
    pub(super) errors: Option<String>,
    /// Features to add, or with ^ to leave out
    #[arg(short = 'O', value_name = "LIST", allow_hyphen_values = true)]
    pub(super) features: Vec<String>,
    /// assume_storage_prezeroed, discard, encoding, encoding_flags, hash_seed, lazy_itable_init, lazy_journal_init,
    /// no_copy_xattrs, nodiscard, num_backup_sb, offset, orphan_file_size, packed_meta_blocks, quotatype, resize,
    /// root_owner, stride, stripe_width and test_fs
    #[arg(short = 'E', value_name = "LIST")]
    pub(super) extended: Vec<String>,
    /// Make a journal
    #[arg(short = 'j')]
    pub(super) has_journal: bool,
    /// size=MIB and fast_commit_size=KIB
    #[arg(short = 'J', value_name = "LIST")]
    pub(super) journal: Vec<String>,
    /// The revision: 1, or 0 for one without features
    #[arg(short = 'r', value_name = "N", value_parser = whole::<u32>)]
    pub(super) revision: Option<u32>,
    /// The system that it is for, which must be linux
    #[arg(short = 'o', value_name = "OS")]
    pub(super) creator_os: Option<String>,
    /// As -E nodiscard
    #[arg(short = 'K')]
    pub(super) keeps_blocks: bool,
    /// Replace a file system at a terminal too, and allow blocks of more than 4K
    #[arg(short = 'F', long, action = ArgAction::Count)]
    pub(super) force: u8,
    /// Write nothing, but print what would be made, and where its backups would lie
    #[arg(short = 'n')]
    pub(super) is_dry_run: bool,
    /// Print nothing but warnings
    #[arg(short = 'q')]
    pub(super) quiet: bool,
    /// Print where the backups of the superblock lie
    #[arg(short = 'v')]
    pub(super) verbose: bool,
    /// Taken for direct I/O, which changes nothing in the result
    #[arg(short = 'D')]
    is_direct: bool,
    /// Print the version
    #[arg(short = 'V')]
    pub(super) shows_version: bool,
}

impl Mke2fs {
    /// Only `-V` goes without an image.
    pub(super) fn image(&self) -> &Path {
        self.image.as_deref().unwrap_or(Path::new(""))
    }

    pub(super) fn warn(&self, warning: impl Display) {
        say_about(display_name(self.image()), format!("warning: {warning}"));
    }
}

pub const KIB: u64 = 1 << 10;
pub const MIB: u64 = 1 << 20;
pub const TIB: u64 = 1 << 40;
const UNITS: [(char, u64); 5] = [
    ('s', SECTOR_SIZE),
    ('k', KIB),
    ('m', MIB),
    ('g', KIB * MIB),
    ('t', TIB),
];

/// What `-b` asks for.
#[derive(Clone, Copy, Debug)]
pub enum BlockSize {
    Exactly(u32),
    AtLeast(u32),
}

/// As in C, `0x` starts a hexadecimal number, and `0` an octal one.
pub fn whole<T: TryFrom<u64>>(text: &str) -> Result<T> {
    let lower = text.trim_start().to_ascii_lowercase();
    let number = match lower.strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16),
        None if lower.starts_with('0') => u64::from_str_radix(&lower, 8),
        None => lower.parse(),
    };
    let number = number.map_err(|_| anyhow!("{text:?} is no whole number"))?;
    T::try_from(number).map_err(|_| anyhow!("{text} is too large"))
}

/// The bytes in a size such as `64M`. A number without a letter counts units of `unit` bytes.
pub fn bytes(text: &str, unit: u64) -> Result<u64> {
    let before = |letter: char| text.strip_suffix([letter, letter.to_ascii_uppercase()]);
    let mut units = UNITS.into_iter();
    let with_letter = units.find_map(|(letter, unit)| Some((before(letter)?, unit)));
    let (count, unit) = with_letter.unwrap_or((text, unit));
    let bytes = whole(count).ok().and_then(|count| unit.checked_mul(count));
    let why =
        || format!("{text:?} is no size; write a whole number, alone or with k, m, g, t or s");
    bytes.filter(|&bytes| bytes > 0).with_context(why)
}

pub fn block_size(text: &str) -> Result<BlockSize> {
    let least = text.strip_prefix('-');
    let size = bytes(least.unwrap_or(text), 1)?.to_u32();
    ensure!(
        size.is_power_of_two() && (EXT4_MIN_BLOCK_SIZE..=EXT4_MAX_BLOCK_SIZE).contains(&size),
        "write a power of two from 1024 to 65536"
    );
    Ok(least.map_or(BlockSize::Exactly(size), |_| BlockSize::AtLeast(size)))
}

pub fn bytes_per_inode(text: &str) -> Result<u64> {
    let bytes = bytes(text, 1)?;
    ensure!(
        (KIB..=64 * MIB).contains(&bytes),
        "write a size from 1k to 64m"
    );
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_has_the_bases_of_c_and_one_letter() {
        for text in ["8192", "0x2000", "020000", "8M", "8m", "8192K", "16384s"] {
            assert_eq!(bytes(text, KIB).unwrap(), 8 * MIB, "{text}");
        }
        for text in ["", "0", "k", "08", "1.5G", "8MB", "-1", "99999999999t"] {
            assert!(bytes(text, KIB).is_err(), "{text}");
        }
    }
}
