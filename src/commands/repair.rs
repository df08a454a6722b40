//! `fsaudit repair`

use std::io;
use std::path::PathBuf;

use anyhow::Context;
use fsaudit_builder::repair::{self, Destination, Step};

use crate::exit::{Output, Status};
use crate::input::{display_name, image_file};
use crate::progress::Progress;
use crate::report::line;
use crate::size::counted;
use crate::terminal::for_stdout;

/// Plan a repair that keeps as much data as the image allows, and write it on request
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  fsaudit repair disk.img
  fsaudit repair disk.img.xz --output mended.img
  fsaudit repair disk.img#2 --in-place

Without --output or --in-place nothing is written, and the exit status is the audit's.
With either, it is 0 if no error remains.")]
pub struct Repair {
    /// The image, or a volume such as disk#2
    image: PathBuf,
    /// Write a repaired copy, and leave the image as it is
    #[arg(long, short, value_name = "FILE", conflicts_with = "in_place")]
    output: Option<PathBuf>,
    /// Change a raw image or partition itself, all or nothing
    #[arg(long)]
    in_place: bool,
    /// Refuse compressed or piped input that unpacks to more than this [default: 64G]
    #[arg(long, value_name = "BYTES", value_parser = crate::size::parse)]
    unpack_limit: Option<u64>,
}

impl Repair {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let name = display_name(&self.image);
        let destination = match self.output {
            Some(output) => Destination::Copy(output),
            None if self.in_place => Destination::InPlace,
            None => Destination::Nowhere,
        };
        let mut options = fsaudit_dumper::OpenOptions::default();
        options.unpack_limit = self.unpack_limit;
        let progress = Progress::new("repairing", None);
        let repair = image_file(&self.image).repair(&destination, &options);
        drop(progress);
        let repair = repair.with_context(|| name.clone())?;

        for step in &repair.steps {
            write_step(step, out)?;
        }
        if repair.unlisted_steps > 0 {
            writeln!(
                out,
                "... and {}",
                counted(repair.unlisted_steps, "more step")
            )?;
        }
        for error in &repair.remaining {
            writeln!(
                out,
                "{}",
                for_stdout(&format!("not mended: {}", line(error)))
            )?;
        }
        for obstacle in &repair.obstacles {
            writeln!(out, "{}", for_stdout(&format!("given up: {obstacle}")))?;
        }
        writeln!(
            out,
            "{}",
            for_stdout(&format!("{name}: {}", conclusion(&repair, &destination)))
        )?;
        let errors = if destination == Destination::Nowhere {
            &repair.found
        } else {
            &repair.remaining
        };
        Ok(Status::inconsistent_if(!errors.is_empty()))
    }
}

fn write_step(step: &Step, out: Output<'_>) -> io::Result<()> {
    let Step {
        basis,
        subject,
        field,
        old,
        new,
        evidence,
        loss,
        ..
    } = step;
    writeln!(
        out,
        "{}",
        for_stdout(&format!("{subject}: {field}: {old} -> {new}"))
    )?;
    let loss = loss
        .as_ref()
        .map_or("no data is lost".to_owned(), |loss| format!("LOSES {loss}"));
    writeln!(
        out,
        "{}",
        for_stdout(&format!("  {basis}: {evidence}; {loss}"))
    )
}

fn conclusion(repair: &repair::Repair, destination: &Destination) -> String {
    let lossy = repair
        .steps
        .iter()
        .filter(|step| step.loss.is_some())
        .count();
    let steps = match (repair.steps.len() + repair.unlisted_steps, lossy) {
        (0, _) if repair.remaining.is_empty() => "nothing to repair".to_owned(),
        (0, _) => "nothing can be repaired".to_owned(),
        (count, 0) => format!("{}, no data lost", counted(count, "step")),
        (count, lossy) => format!("{}, data lost in {lossy}", counted(count, "step")),
    };
    let remaining = match repair.remaining.len() {
        0 => String::new(),
        count => format!(", {} left", counted(count, "error")),
    };
    let written = match destination {
        Destination::Copy(output) => format!("; written to {}", display_name(output)),
        _ if repair.steps.is_empty() => String::new(),
        Destination::InPlace => "; written in place".to_owned(),
        Destination::Nowhere if repair.suits_in_place => {
            "; --output or --in-place writes this".to_owned()
        }
        Destination::Nowhere => "; --output writes this".to_owned(),
    };
    format!("{steps}{remaining}{written}")
}
