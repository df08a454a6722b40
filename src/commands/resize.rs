//! `fsaudit resize`

use std::path::PathBuf;

use anyhow::Context;

use crate::exit::{Output, Status};
use crate::host_path::display_name;
use crate::input::image_file;
use crate::progress::Progress;
use crate::size;

/// Shrink or grow an image, by building it afresh with the same files, label and UUID
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  fsaudit resize root.img minimum\n  fsaudit resize root.img 8G"
)]
pub struct Resize {
    /// The image to change
    image: PathBuf,
    /// Such as 8G, or minimum
    #[arg(value_name = "SIZE|minimum", value_parser = Target::parse)]
    size: Target,
}

/// Without a size, the least that will do.
#[derive(Clone, Copy, Debug)]
struct Target(Option<u64>);

impl Target {
    fn parse(text: &str) -> Result<Self, String> {
        let size = (text != "minimum").then(|| size::parse(text));
        size.transpose().map(Self)
    }
}

impl Resize {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let name = display_name(&self.image);
        let progress = Progress::new("resizing", None);
        let bytes = image_file(&self.image).resize(self.size.0);
        drop(progress);
        let bytes = bytes.with_context(|| name.clone())?;
        writeln!(out, "{name}: {}", size::readable(bytes))?;
        Ok(Status::Clean)
    }
}
