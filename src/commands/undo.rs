//! `fsaudit undo`

use std::path::PathBuf;

use anyhow::Context;

use crate::exit::{Output, Status};
use crate::host_path::display_name;
use crate::input::image_file;

/// Take back a repair in place, unless the image has changed since
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:
  fsaudit repair disk.img --in-place --undo-file disk.undo
  fsaudit undo disk.img disk.undo")]
pub struct Undo {
    /// The image that was repaired
    image: PathBuf,
    /// What --undo-file named
    file: PathBuf,
}

impl Undo {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let name = display_name(&self.image);
        let undone = image_file(&self.image).undo(&self.file);
        undone.with_context(|| name.clone())?;
        writeln!(out, "{name}: it is as it was before the repair")?;
        Ok(Status::Clean)
    }
}
