//! The two programs of BRAC University's CSE321.

use std::path::PathBuf;

use anyhow::Context;
use fsaudit_builder::{AddOptions, Format, MkfsOptions};

use crate::commands::edit::add;
use crate::exit::{Output, Program, Status};
use crate::host_path::display_name;
use crate::input::image_file;

/// Make an empty MiniVSFS image
#[derive(Debug, clap::Parser)]
#[command(
    name = "mkfs_builder",
    version,
    after_help = "Example:\n  mkfs_builder --image out.img --size-kib 180 --inodes 128"
)]
pub struct MkfsBuilder {
    /// The file to make or replace
    #[arg(long)]
    image: PathBuf,
    /// A multiple of 4 from 180 to 4096
    #[arg(long, value_name = "N")]
    size_kib: u32,
    /// From 128 to 512
    #[arg(long, value_name = "N")]
    inodes: u32,
    /// The project of the root, which files take over
    #[arg(long, value_name = "N", default_value_t = 0)]
    proj_id: u32,
}

impl Program for MkfsBuilder {
    fn run(self, _: Output<'_>) -> anyhow::Result<Status> {
        let options = MkfsOptions {
            size: Some(u64::from(self.size_kib) << 10),
            inodes: Some(self.inodes),
            project: self.proj_id,
            force: true,
            ..MkfsOptions::default()
        };
        image_file(&self.image)
            .mkfs(Format::MiniVsfs, &options)
            .with_context(|| display_name(&self.image))?;
        Ok(Status::Clean)
    }
}

/// Add a file to the root of a MiniVSFS image
#[derive(Debug, clap::Parser)]
#[command(
    name = "mkfs_adder",
    version,
    after_help = "Example:\n  mkfs_adder --input out.img --output out2.img --file hello.txt"
)]
pub struct MkfsAdder {
    /// The image to start from
    #[arg(long)]
    input: PathBuf,
    /// Where to write the result; it may be the input
    #[arg(long)]
    output: PathBuf,
    /// The file to store under its last path component
    #[arg(long)]
    file: PathBuf,
}

impl Program for MkfsAdder {
    fn run(self, _: Output<'_>) -> anyhow::Result<Status> {
        let options = AddOptions {
            output: Some(self.output),
            ..AddOptions::default()
        };
        add(&self.input, &self.file, b"/", &options)
    }
}
