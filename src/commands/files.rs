//! `fsaudit files`

use std::path::PathBuf;

use anyhow::ensure;

use crate::exit::{Output, Status};
use crate::file_table::{Format, Shape};
use crate::input::Reading;
use crate::many_volumes;

/// Print a table with one row for each name in images, dumps, or folders of them
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  fsaudit files images/ --hash > files.csv
  fsaudit files disk.img --deleted --format body | mactime")]
pub struct Files {
    /// Images, dumps, volumes such as disk#2, folders to search, or - for standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    shape: Shape,
    #[command(flatten)]
    reading: Reading,
}

impl Files {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let shape = self.shape;
        ensure!(
            !(shape.long && shape.format == Format::Body),
            "the body format has no room for what --long adds; choose csv or jsonl"
        );
        shape.write_header(out)?;
        many_volumes::write_all(&self.paths, &self.reading, out, &|volume, out| {
            crate::file_table::write(volume, shape, out)
        })
    }
}
