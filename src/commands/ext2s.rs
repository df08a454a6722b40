//! `fsaudit convert`, `recount`, `dup` and `share`. They print what the course's programs print.

use std::ffi::OsString;
use std::path::PathBuf;

use fsaudit_formats::host::name_bytes;
use fsaudit_formats::{BlockNo, InodeNo, RunSet};

use crate::exit::{Output, Status};
use crate::input::on_image;

/// Turn an ext2 image into ext2s
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:\n  fsaudit convert disk.img\n  robin convert disk.img")]
pub struct Convert {
    /// The image to change
    image: PathBuf,
}

impl Convert {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        on_image(&self.image, |image| image.convert_to_ext2s())?;
        writeln!(out, "Conversion successful.")?;
        Ok(Status::Clean)
    }
}

/// Rewrite the counters of an ext2s image from its inodes
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:\n  fsaudit recount disk.img\n  robin update disk.img")]
pub struct Recount {
    /// The image to change
    image: PathBuf,
}

impl Recount {
    pub fn run(self, _: Output<'_>) -> anyhow::Result<Status> {
        on_image(&self.image, |image| image.recount())?;
        Ok(Status::Clean)
    }
}

/// Copy a file in an ext2s image without copying its blocks
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  fsaudit dup disk.img /report /report.bak\n  ext2sutils dup disk.img 12 2/copy"
)]
pub struct Dup {
    /// The image to change
    image: PathBuf,
    /// An inode number or an absolute path
    source: OsString,
    /// INODE/NAME or an absolute path
    dest: OsString,
}

impl Dup {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let (source, dest) = (name_bytes(&self.source), name_bytes(&self.dest));
        let copy = on_image(&self.image, |image| image.dup(source, dest))?;
        print_inode_and_blocks(copy.inode, &copy.directory_blocks, out)
    }
}

pub fn print_inode_and_blocks(
    inode: InodeNo,
    blocks: &RunSet<BlockNo>,
    out: Output<'_>,
) -> anyhow::Result<Status> {
    let numbers: Vec<_> = blocks.units().map(|block| block.to_string()).collect();
    match numbers.is_empty() {
        true => writeln!(out, "{inode}\n-1")?,
        false => writeln!(out, "{inode}\n{}", numbers.join(" "))?,
    }
    Ok(Status::Clean)
}

/// Merge blocks of equal content among files of an ext2s image
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  fsaudit share disk.img /a.iso /b.iso\n  ext2sutils share disk.img /a.iso /b.iso"
)]
pub struct Share {
    /// The image to change
    image: PathBuf,
    /// Absolute paths or inode numbers
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<OsString>,
}

impl Share {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let files: Vec<_> = self.paths.iter().map(name_bytes).collect();
        for group in on_image(&self.image, |image| image.share(&files))? {
            let (kept, _) = group.members[0];
            write!(out, "{kept}")?;
            for (block, references) in &group.members {
                write!(out, " {block}:{references}")?;
            }
            writeln!(out)?;
        }
        Ok(Status::Clean)
    }
}
