//! The formatter of the COS operating system.

use std::path::PathBuf;

use anyhow::Context;
use fsaudit_builder::{Format, MkfsOptions};
use fsaudit_formats::rows::Features;

use crate::exit::{Output, Program, Status};
use crate::host_path::display_name;
use crate::input::image_file;

/// Format an existing file in place as the minimal ext4 of COS
#[derive(Debug, clap::Parser)]
#[command(
    name = "cos_mkfs",
    version,
    after_help = "Example:\n  truncate -s 128M disk.img && cos_mkfs disk.img"
)]
pub struct CosMkfs {
    /// The file, whose size is kept and whose content is lost
    file: PathBuf,
    /// Add metadata_csum
    #[arg(long)]
    checksums: bool,
}

impl Program for CosMkfs {
    const FAILURE: u8 = 84;

    fn run(self, _: Output<'_>) -> anyhow::Result<Status> {
        let mut options = MkfsOptions {
            force: true,
            in_place: true,
            ..MkfsOptions::default()
        };
        options.with.set(Features::METADATA_CSUM, self.checksums);
        image_file(&self.file)
            .mkfs(Format::Cos, &options)
            .with_context(|| display_name(&self.file))?;
        Ok(Status::Clean)
    }
}
