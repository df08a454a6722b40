//! `fsaudit resize`

use std::path::PathBuf;

use anyhow::{Context, bail};

use crate::exit::{Output, Status};
use crate::host_path::display_name;
use crate::input::image_file;
use crate::progress::Progress;
use crate::size;

/// Shrink or grow a file system in place, with its partition and the file that holds it
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  fsaudit resize root.img 8G\n  fsaudit resize sdcard.img minimum --extra-space 200M\n  fsaudit resize disk.img#2 4G"
)]
pub struct Resize {
    /// A file system, a partition such as disk#2, or a disk, which stands for its last partition
    image: PathBuf,
    /// The size of the file system, such as 8G, or minimum
    #[arg(value_name = "SIZE|minimum", value_parser = Target::parse)]
    size: Target,
    /// With minimum, leave room for Linux to write so much more
    #[arg(long, value_name = "SIZE", value_parser = size::parse)]
    extra_space: Option<u64>,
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
        let (image, progress) = (image_file(&self.image), Progress::new("resizing", None));
        let bytes = match (self.size.0, self.extra_space) {
            (size, None) => image.resize(size),
            (None, Some(extra_space)) => image.resize_to_fit(extra_space),
            (Some(_), Some(_)) => {
                bail!("--extra-space goes with minimum; leave it out, or add it to the size")
            }
        };
        drop(progress);
        let bytes = bytes.with_context(|| name.clone())?;
        writeln!(out, "{name}: {}", size::readable(bytes))?;
        Ok(Status::Clean)
    }
}
