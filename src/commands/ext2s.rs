//! `fsaudit convert`, `recount`, `dup` and `share`. They print what the course's programs print.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use anyhow::Context;
use fsaudit_builder::ext2s;
use fsaudit_formats::{BlockNo, InodeNo, RunSet};

use crate::exit::{Output, Status};
use crate::input::display_name;

/// Turn an ext2 image into ext2s
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:\n  fsaudit convert disk.img\n  robin convert disk.img")]
pub struct Convert {
    /// The image to change
    image: PathBuf,
}

impl Convert {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        ext2s::convert(&self.image).with_context(|| display_name(&self.image, None))?;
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
    pub fn run(self) -> anyhow::Result<Status> {
        ext2s::recount(&self.image).with_context(|| display_name(&self.image, None))?;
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
        let copy = ext2s::dup(&self.image, self.source.as_bytes(), self.dest.as_bytes())
            .with_context(|| display_name(&self.image, None))?;
        print_inode_and_blocks(copy.inode, &copy.directory_blocks, out)
    }
}

pub fn print_inode_and_blocks(
    inode: InodeNo,
    blocks: &RunSet<BlockNo>,
    out: Output<'_>,
) -> anyhow::Result<Status> {
    write!(
        out,
        "{inode}\n{}",
        if blocks.is_empty() { "-1" } else { "" }
    )?;
    blocks
        .units()
        .enumerate()
        .try_for_each(|(position, block)| {
            write!(out, "{}{block}", if position == 0 { "" } else { " " })
        })?;
    writeln!(out)?;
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
        let files: Vec<_> = self.paths.iter().map(|path| path.as_bytes()).collect();
        for group in
            ext2s::share(&self.image, &files).with_context(|| display_name(&self.image, None))?
        {
            write!(out, "{}", group.members[0].0)?;
            group
                .members
                .iter()
                .try_for_each(|(block, references)| write!(out, " {block}:{references}"))?;
            writeln!(out)?;
        }
        Ok(Status::Clean)
    }
}
