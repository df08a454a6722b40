//! The command line of mke2fs.

use std::ffi::OsString;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use clap::{Arg, ArgAction};

use super::numbers;
use crate::exit::say;
use crate::host_path::display_name;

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
    #[arg(short = 'b', value_name = "BYTES", allow_hyphen_values = true, value_parser = numbers::block_size)]
    pub(super) block_size: Option<numbers::BlockSize>,
    /// Bytes for each inode
    #[arg(short = 'i', value_name = "BYTES", value_parser = numbers::bytes_per_inode)]
    pub(super) bytes_per_inode: Option<u64>,
    /// Bytes in an inode
    #[arg(short = 'I', value_name = "BYTES", value_parser = numbers::whole::<u32>)]
    pub(super) inode_size: Option<u32>,
    /// How many inodes; 0 goes by -i
    #[arg(short = 'N', value_name = "N", value_parser = numbers::whole::<u32>)]
    pub(super) inodes: Option<u32>,
    /// Blocks in a group
    #[arg(short = 'g', value_name = "N", value_parser = numbers::whole::<u32>)]
    pub(super) blocks_per_group: Option<u32>,
    /// Groups that keep their tables together, with flex_bg
    #[arg(short = 'G', value_name = "N", value_parser = numbers::whole::<u32>)]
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
    #[arg(short = 'r', value_name = "N", value_parser = numbers::whole::<u32>)]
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
        say(format_args!(
            "{}: warning: {warning}",
            display_name(self.image())
        ));
    }
}
