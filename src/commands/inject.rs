//! `fsaudit inject`

use std::path::PathBuf;

use anyhow::Context;
use fsaudit_builder::inject::Selection;

use crate::exit::{Output, Status};
use crate::input::image_file;
use crate::report::write_findings;
use crate::table::Sink;
use crate::terminal::display_name;

/// Write a damaged copy of a healthy image, and print the answer key
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  fsaudit inject disk.img --list
  fsaudit inject disk.img --fault link-count --output exercise.img
  fsaudit inject disk.img --random 3 --seed 7 --output exercise.img > key.jsonl")]
pub struct Inject {
    /// The healthy image, which is not changed
    image: PathBuf,
    /// List the kinds of fault that apply to it
    #[arg(long, conflicts_with_all = ["fault", "random", "output"], required_unless_present_any = ["fault", "random"])]
    list: bool,
    /// Plant a fault of this kind (repeatable)
    #[arg(long, value_name = "KIND", num_args = 1.., requires = "output")]
    fault: Vec<String>,
    /// Plant so many faults of random kinds
    #[arg(long, value_name = "N", requires = "output", value_parser = clap::value_parser!(u16).range(1..=1000))]
    random: Option<u16>,
    /// The same seed gives the same damage
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Where to write the damaged copy
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Let the copy replace a file that is not blank
    #[arg(long, requires = "output")]
    force: bool,
}

impl Inject {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let name = display_name(&self.image);
        let image = image_file(&self.image).with_force(self.force);
        let Some(output) = &self.output else {
            for kind in image.applicable_faults().context(name)? {
                writeln!(out, "{:<24} {}", kind.name, kind.about)?;
            }
            return Ok(Status::Clean);
        };
        let selection = Selection {
            faults: self.fault,
            random: self.random.map_or(0, usize::from),
            seed: self.seed,
        };
        let key = image.inject(output, &selection).context(name)?;
        write_findings(&display_name(output), &key, true, Sink::Jsonl(out))?;
        Ok(Status::Clean)
    }
}
