//! `fsaudit mkfs`

use std::path::PathBuf;

use anyhow::{Context, bail};
use fsaudit_builder::{Format, ImageFile, MkfsOptions};
use fsaudit_formats::Uuid;
use fsaudit_formats::rows::Features;
use fsaudit_tree::Owner;

use crate::exit::{Output, Status};
use crate::input::on_image;
use crate::progress::Progress;
use crate::size;
use crate::terminal::display_name;

/// Make an image, empty or from folders and tar archives
#[derive(Debug, clap::Args)]
#[command(after_help = "\
With SOURCE_DATE_EPOCH set, the same input gives the same bytes.

Examples:
  fsaudit mkfs ext4 disk.img --size 64M
  fsaudit mkfs ext2 root.img --from rootfs.tar.gz --owner 0:0
  fsaudit mkfs ext4 root.img --from base.tar --from app.tar --extra-space 1.5G")]
pub struct Mkfs {
    /// The file system
    #[arg(value_enum)]
    kind: Kind,
    /// The file to make, or a block device
    image: PathBuf,
    /// Such as 64M or 2T [default: what --from needs, or the size of the existing file]
    #[arg(long, value_parser = size::parse)]
    size: Option<u64>,
    /// Fill it from this folder, tar archive or saved container image, or - for standard input. Each further one is laid
    /// over those before it, with its OCI whiteouts
    #[arg(long, value_name = "DIR|TAR|-")]
    from: Vec<PathBuf>,
    /// Which container image to take, if the first --from holds several: a tag, a platform or a digest, or several with commas
    #[arg(long, value_name = "NAME", requires = "from")]
    container_image: Option<String>,
    /// Merge this folder into the tree as root's, through links and leaving directories as they are
    #[arg(long, value_name = "DIR")]
    overlay: Vec<PathBuf>,
    /// Make devices and set modes and owners, by a table in the format of genext2fs
    #[arg(long, value_name = "FILE")]
    device_table: Option<PathBuf>,
    /// Leave at least so much free
    #[arg(long, value_name = "SIZE", value_parser = size::parse)]
    extra_space: Option<u64>,
    /// The share of the blocks that only root may use [default: 5]
    #[arg(long, value_name = "PERCENT", value_parser = percentage)]
    reserved: Option<f64>,
    /// Bytes in a block [default: 4096, or 1024 for a --size under 32M, but no less than a sector]
    #[arg(long, value_name = "N", value_parser = small_size)]
    block_size: Option<u32>,
    /// At least so many inodes [default: one for each 16K of --size, and enough for --from]
    #[arg(long, value_name = "N")]
    inodes: Option<u32>,
    /// Bytes in an inode [default: 256]
    #[arg(long, value_name = "N")]
    inode_size: Option<u32>,
    /// A name of up to 16 bytes
    #[arg(long)]
    label: Option<String>,
    /// The file system's identity [default: random]
    #[arg(long, value_parser = |text: &str| Uuid::parse(text).ok_or("write 32 hexadecimal digits, with or without dashes"))]
    uuid: Option<Uuid>,
    /// Features to add, or with ^ to leave out, such as ^has_journal,^metadata_csum
    #[arg(long, short = 'O', value_name = "LIST", value_delimiter = ',')]
    features: Vec<String>,
    /// Add metadata_csum, which the cos layout lacks
    #[arg(long)]
    checksums: bool,
    /// Give every file to this owner
    #[arg(long, value_name = "UID:GID", value_parser = owner_named)]
    owner: Option<Owner>,
    /// The project of a MiniVSFS root
    #[arg(long, value_name = "N", default_value_t = 0)]
    proj_id: u32,
    /// Replace a file that is not blank
    #[arg(long)]
    force: bool,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Kind {
    Ext2,
    Ext2s,
    Ext3,
    Ext4,
    Cos,
    Minivsfs,
}

pub fn owner_named(text: &str) -> Result<Owner, &'static str> {
    match text
        .split_once(':')
        .map(|(uid, gid)| (uid.parse(), gid.parse()))
    {
        Some((Ok(uid), Ok(gid))) => Ok(Owner { uid, gid }),
        _ => Err("write two numbers, such as 0:0"),
    }
}

fn percentage(text: &str) -> Result<f64, &'static str> {
    let number = text.strip_suffix('%').unwrap_or(text);
    number.parse().map_err(|_| "write a number from 0 to 50")
}

fn small_size(text: &str) -> Result<u32, String> {
    u32::try_from(size::parse(text)?).map_err(|_| "write a power of two from 1K to 64K".to_owned())
}

impl From<Kind> for Format {
    fn from(kind: Kind) -> Self {
        match kind {
            Kind::Ext2 => Self::Ext2,
            Kind::Ext2s => Self::Ext2s,
            Kind::Ext3 => Self::Ext3,
            Kind::Ext4 => Self::Ext4,
            Kind::Cos => Self::Cos,
            Kind::Minivsfs => Self::MiniVsfs,
        }
    }
}

impl Mkfs {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let name = display_name(&self.image);
        let options = self.options()?;
        let make = |image: ImageFile| image.mkfs(self.kind.into(), &options);
        let made = Progress::spin("building", || on_image(&self.image, make))?;
        let summary = summary(made.bytes, made.block_size, made.inodes, made.features);
        writeln!(out, "{name}: {summary}")?;
        Ok(Status::Clean)
    }

    fn options(&self) -> anyhow::Result<MkfsOptions> {
        let mut options = MkfsOptions {
            size: self.size,
            from: self.from.first().cloned(),
            layers: self.from.iter().skip(1).cloned().collect(),
            container_image: self.container_image.clone(),
            overlays: self.overlay.clone(),
            device_table: self.device_table.clone(),
            extra_space: self.extra_space.unwrap_or(0),
            reserved_percent: self.reserved,
            owner: self.owner,
            force: self.force,
            block_size: self.block_size,
            inodes: self.inodes,
            inode_size: self.inode_size,
            label: self.label.clone(),
            uuid: self.uuid,
            project: self.proj_id,
            sector_size: stated_sector_size()?,
            ..MkfsOptions::default()
        };
        options.with.set(Features::METADATA_CSUM, self.checksums);
        choose_features(&self.features.join(","), &mut options)?;
        Ok(options)
    }
}

/// The items of a list in mke2fs's style, each with whether it is switched on.
pub fn switches(list: &str) -> impl Iterator<Item = (&str, bool)> {
    let items = list.split([',', ' ', '\t', '\n']);
    items.filter(|item| !item.is_empty()).map(|item| {
        let name = item.strip_prefix(['^', '-', '+']).unwrap_or(item);
        (name, !item.starts_with(['^', '-']))
    })
}

/// Takes the names of `-O` in their order. `none` leaves out all that came before.
pub fn choose_features(list: &str, options: &mut MkfsOptions) -> anyhow::Result<()> {
    for (name, is_on) in switches(list) {
        let (feature, is_on) = match name.to_ascii_lowercase().as_str() {
            "none" | "clear" if is_on => (Features::all(), false),
            "none" | "" => bail!("`{list}` lacks the name of a feature after a sign"),
            _ => match name.parse() {
                Ok(feature) => (feature, is_on),
                Err(why) => bail!("{why}; spell it as mke2fs does"),
            },
        };
        options.with.set(feature, is_on);
        options.without.set(feature, !is_on);
    }
    Ok(())
}

/// The number in a variable of the environment. As for mke2fs, an empty one and 0 are as none.
pub fn number_in(variable: &str) -> anyhow::Result<Option<u32>> {
    let text = std::env::var_os(variable).unwrap_or_default();
    let text = text.to_string_lossy();
    if text.is_empty() {
        return Ok(None);
    }
    let number = text.trim().parse().ok();
    let why =
        || format!("{variable} is {text:?}; set it to a decimal number below 2^32, or unset it");
    Ok(Some(number.with_context(why)?).filter(|&number| number != 0))
}

/// The size that the user has given to the device's sectors.
pub fn stated_sector_size() -> anyhow::Result<Option<u32>> {
    number_in("MKE2FS_DEVICE_SECTSIZE")
}

/// The line that sums up a new file system.
pub fn summary(bytes: u64, block_size: u32, inodes: u32, features: Features) -> String {
    let size = size::readable(bytes);
    let counts = format!("{size}, {block_size}-byte blocks, {inodes} inodes");
    match features.is_empty() {
        true => counts,
        false => format!("{counts}, {features}"),
    }
}
