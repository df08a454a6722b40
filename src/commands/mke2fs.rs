//! `fsaudit mke2fs`

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use anyhow::{Context, bail, ensure};
use fsaudit_base::convert::Convert;
use fsaudit_builder::{Format, MkfsOptions, Owner};
use fsaudit_editor::clock::Clock;
use fsaudit_formats::rows::{Features, FileKind, Mode, QuotaKind};
use fsaudit_formats::{Device, FileDevice, Uuid};
use fsaudit_tree::{Node, Tree};

use super::mkfs::{choose_features, owner_named};
use crate::exit::{Output, Status, say};
use crate::host_path::display_name;
use crate::input::image_file;
use crate::size;

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
const TIB: u64 = 1 << 40;
const SECTOR: u64 = 512;
/// mke2fs makes no journal in fewer.
const FEWEST_BLOCKS_WITH_JOURNAL: u64 = 2048;

/// Make an image by the command line of mke2fs 1.47.0, with its geometry and features
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Example:\n  fsaudit mke2fs -t ext4 -d rootfs/ -L root -O ^64bit root.img 60M"
)]
#[command(args_override_self = true)]
pub struct Mke2fs {
    /// The file to make, or a block device
    image: PathBuf,
    /// With k, m, g, t or s, or else in blocks of -b or of 1K [default: that of the file]
    size: Option<String>,
    /// The file system
    #[arg(short = 't', value_enum, default_value_t)]
    kind: Kind,
    /// The usual sizes of blocks and inodes [default: by the size]
    #[arg(short = 'T', value_enum)]
    usage: Option<Usage>,
    /// Fill it from this folder or tar archive
    #[arg(short = 'd', value_name = "DIR")]
    source: Option<PathBuf>,
    /// Bytes in a block
    #[arg(short = 'b', value_parser = size::parse)]
    block_size: Option<u64>,
    /// Bytes for each inode
    #[arg(short = 'i', value_parser = size::parse)]
    bytes_per_inode: Option<u64>,
    /// Bytes in an inode
    #[arg(short = 'I')]
    inode_size: Option<u32>,
    /// How many inodes; 0 goes by -i
    #[arg(short = 'N', default_value_t)]
    inodes: u32,
    /// The percentage of blocks that only root may use
    #[arg(short = 'm')]
    reserved: Option<f64>,
    /// The label
    #[arg(short = 'L')]
    label: Option<String>,
    /// The UUID, or random or clear
    #[arg(short = 'U')]
    uuid: Option<String>,
    /// Features to add, or with ^ to leave out
    #[arg(short = 'O', value_delimiter = ',')]
    features: Vec<String>,
    /// root_owner, hash_seed, quotatype, no_copy_xattrs, and those about discard and lazy tables
    #[arg(short = 'E', value_delimiter = ',')]
    extended: Vec<String>,
    /// size=MIB
    #[arg(short = 'J')]
    journal: Option<String>,
    /// The revision, which must be 1
    #[arg(short = 'r', value_parser = ["1"])]
    revision: Option<String>,
    /// Replace what is there without asking, as is always done without a terminal
    #[arg(short = 'F', action = clap::ArgAction::Count)]
    force: u8,
    /// Print nothing but warnings
    #[arg(short = 'q')]
    quiet: bool,
    /// Has no effect
    #[arg(short = 'v')]
    verbose: bool,
}

#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
enum Kind {
    #[default]
    Ext2,
    Ext3,
    Ext4,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Usage {
    Floppy,
    Small,
    Default,
    Big,
    Huge,
    News,
    Largefile,
    Largefile4,
}

impl Usage {
    fn of(size: u64) -> Self {
        let limits = [
            (3 * MIB, Self::Floppy),
            (512 * MIB, Self::Small),
            (4 * TIB, Self::Default),
            (16 * TIB, Self::Big),
        ];
        let fitting = limits.into_iter().find(|&(limit, _)| size < limit);
        fitting.map_or(Self::Huge, |(_, usage)| usage)
    }

    fn block_size(self) -> u64 {
        match self {
            Self::Floppy | Self::Small => KIB,
            _ => 4 * KIB,
        }
    }

    fn bytes_per_inode(self) -> u64 {
        match self {
            Self::Small | Self::News => 4 * KIB,
            Self::Floppy => 8 * KIB,
            Self::Default => 16 * KIB,
            Self::Big => 32 * KIB,
            Self::Huge => 64 * KIB,
            Self::Largefile => MIB,
            Self::Largefile4 => 4 * MIB,
        }
    }
}

impl Mke2fs {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let name = display_name(&self.image);
        let made = self.make().with_context(|| name.clone())?;
        if !self.quiet {
            super::mkfs::describe(&name, &made, out)?;
        }
        Ok(Status::Clean)
    }

    fn make(&self) -> anyhow::Result<fsaudit_builder::Made> {
        let mut options = self.options()?;
        let now = Clock::read()?.now;
        let mut tree = match &self.source {
            Some(source) => Tree::read(source, now)?,
            None => Tree::empty(now),
        };
        // The root gets nothing from the folder but its entries and its attributes.
        tree[Tree::ROOT].mode = Mode::new(FileKind::Directory, Node::USUAL_PERMISSIONS);
        tree[Tree::ROOT].owner = Owner::default();
        for option in &self.extended {
            apply_extended(option, &mut options, &mut tree)
                .with_context(|| format!("-E {option}"))?;
        }
        let format = match self.kind {
            Kind::Ext2 => Format::Ext2,
            Kind::Ext3 => Format::Ext3,
            Kind::Ext4 => Format::Ext4,
        };
        Ok(image_file(&self.image).mkfs_from(format, tree, &options)?)
    }

    fn size(&self, present: Option<u64>) -> anyhow::Result<u64> {
        const PAGE: u64 = 4 * KIB;
        let Some(text) = &self.size else {
            let size = present.context("it does not exist, so give its size")?;
            return Ok(size - size % PAGE);
        };
        let count_of =
            |unit: u64, count: &str| count.parse().ok().and_then(|it| unit.checked_mul(it));
        let of_sectors = text
            .strip_suffix('s')
            .and_then(|count| count_of(SECTOR, count));
        match of_sectors.or(count_of(self.block_size.unwrap_or(KIB), text)) {
            Some(bytes) => Ok(bytes),
            None => size::parse(text).map_err(anyhow::Error::msg),
        }
    }

    fn options(&self) -> anyhow::Result<MkfsOptions> {
        let present = FileDevice::open(&self.image).ok().map(|file| file.size());
        let size = self.size(present)?;
        let usage = self.usage.unwrap_or(Usage::of(size));
        let block_size = self.block_size.unwrap_or(usage.block_size());
        let bytes_per_inode = self
            .bytes_per_inode
            .unwrap_or(usage.bytes_per_inode().max(block_size));
        ensure!(
            bytes_per_inode >= KIB && block_size >= KIB,
            "-b and -i must be at least 1024"
        );

        let mut options = MkfsOptions::default();
        options.like_mke2fs = true;
        options.size = Some(size);
        // mke2fs never makes a file shorter.
        options.in_place = present.is_some_and(|present| present > size);
        options.force = self.force > 0 || !io::stdin().is_terminal();
        options.block_size = Some(block_size.try_into().context("-b")?);
        options.inode_size = self.inode_size;
        options.inodes = Some(match self.inodes {
            0 => (size / bytes_per_inode).min(u32::MAX.into()).to_u32(),
            inodes => inodes,
        });
        options.reserved_percent = self.reserved;
        options.label.clone_from(&self.label);
        options.uuid = match self.uuid.as_deref() {
            None | Some("random") => None,
            Some("clear" | "null") => Some(Uuid::default()),
            Some(text) => Some(Uuid::parse(text).context("-U takes a UUID, random or clear")?),
        };
        options.with = Features::RESIZE_INODE;
        choose_features(&self.features, &mut options)?;
        if options.without.contains(Features::SPARSE_SUPER)
            || options.with.contains(Features::META_BG)
        {
            options.with.remove(Features::RESIZE_INODE);
        }
        self.choose_journal(size / block_size, &mut options)?;
        Ok(options)
    }

    fn choose_journal(&self, blocks: u64, options: &mut MkfsOptions) -> anyhow::Result<()> {
        if let Some(text) = &self.journal {
            let size = text
                .strip_prefix("size=")
                .and_then(|it| it.parse::<u32>().ok());
            let size =
                size.with_context(|| format!("-J {text} cannot be honoured; give size=MIB"))?;
            options.journal_size = Some(u64::from(size) * MIB);
            options.with |= Features::HAS_JOURNAL;
        }
        let is_usual =
            !matches!(self.kind, Kind::Ext2) && !options.without.contains(Features::HAS_JOURNAL);
        let is_asked_for = options.with.contains(Features::HAS_JOURNAL);
        let is_left_out = is_usual && !is_asked_for && blocks < FEWEST_BLOCKS_WITH_JOURNAL;
        if is_left_out {
            say(format_args!(
                "{}: warning: it is too small for a journal",
                display_name(&self.image)
            ));
            options.without |= Features::HAS_JOURNAL;
        }
        if is_left_out || !(is_usual || is_asked_for) {
            options.with.remove(Features::ORPHAN_FILE);
        }
        Ok(())
    }
}

fn apply_extended(option: &str, options: &mut MkfsOptions, tree: &mut Tree) -> anyhow::Result<()> {
    match option.split_once('=').unwrap_or((option, "")) {
        // The tables always read as zeros, and a new file is always sparse.
        ("lazy_itable_init" | "lazy_journal_init" | "discard" | "nodiscard" | "", _) => {}
        ("root_owner", "") => {
            let (uid, gid) = (
                rustix::process::getuid().as_raw(),
                rustix::process::getgid().as_raw(),
            );
            tree[Tree::ROOT].owner = Owner { uid, gid };
        }
        ("root_owner", owner) => {
            tree[Tree::ROOT].owner = owner_named(owner).map_err(anyhow::Error::msg)?
        }
        ("hash_seed", seed) => options.hash_seed = Some(Uuid::parse(seed).context("write a UUID")?),
        ("encoding", "utf8" | "utf8-12.1") => options.with |= Features::CASEFOLD,
        ("no_copy_xattrs", "") => tree.remove_attributes(),
        ("quotatype", kinds) => {
            let kinds = kinds.split(':').map(|kind| match kind {
                "usrquota" => Ok(QuotaKind::User),
                "grpquota" => Ok(QuotaKind::Group),
                "prjquota" => Ok(QuotaKind::Project),
                _ => bail!("choose from usrquota, grpquota and prjquota"),
            });
            let mut kinds = kinds.collect::<anyhow::Result<Vec<_>>>()?;
            kinds.sort();
            kinds.dedup();
            if kinds.contains(&QuotaKind::Project) {
                options.with |= Features::PROJECT;
            }
            options.quotas = Some(kinds);
        }
        _ => bail!("this option cannot be honoured; leave it out, or use mke2fs itself"),
    }
    Ok(())
}
