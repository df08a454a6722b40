//! `fsaudit repair` and `undo`

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Context;
use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::ImageTruncated;
use fsaudit_builder::repair::{self, Destination, Fate};
use fsaudit_formats::counted;

use crate::exit::{Output, Status, say, write_wrapped};
use crate::input::{Rescue, image_file, on_image};
use crate::progress::Progress;
use crate::report::line;
use crate::report::repair::{write_jsonl, write_text};
use crate::terminal::display_name;

/// Plan a repair that keeps as much data as the image allows, and write it on request
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Without --output or --in-place nothing is written, and the exit status is the audit's.
With either, it is 0 if no error remains.

Examples:
  fsaudit repair disk.img
  fsaudit repair disk.img.xz --output mended.img
  fsaudit repair disk.img#2 --in-place --undo-file disk.undo")]
pub struct Repair {
    /// The image, or a volume such as disk#2
    image: PathBuf,
    /// Write a repaired copy, and leave the image as it is
    #[arg(long, short, value_name = "FILE", conflicts_with = "in_place")]
    output: Option<PathBuf>,
    /// Change a raw image or partition itself, all or nothing
    #[arg(long)]
    in_place: bool,
    /// With --in-place, first save the bytes that are replaced in this new file, for `fsaudit undo`
    #[arg(
        long,
        value_name = "FILE",
        requires = "in_place",
        conflicts_with = "output"
    )]
    undo_file: Option<PathBuf>,
    /// Let the copy or the undo file replace a file that is not blank
    #[arg(long)]
    force: bool,
    /// How to print the steps, and the files that do not come through whole
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    /// Repair the file system that starts at this byte, as `fsaudit scan` gives it
    #[arg(long, value_name = "BYTES", value_parser = crate::size::parse)]
    offset: Option<u64>,
    #[command(flatten)]
    rescue: Rescue,
    /// Refuse compressed or piped input that unpacks to more data than this [default: 64G plus 32 times its size]
    #[arg(long, value_name = "BYTES", value_parser = crate::size::parse)]
    unpack_limit: Option<u64>,
}

#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
enum Format {
    /// For a person
    #[default]
    Text,
    /// One JSON object for each step and each file; the rest goes to standard error
    Jsonl,
}

impl Repair {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let name = display_name(&self.image);
        let destination = match self.output {
            Some(output) => Destination::Copy(output),
            None if self.in_place => Destination::InPlace,
            None => Destination::Nowhere,
        };
        let mut options = self.rescue.options();
        options.offset = self.offset;
        options.accept_cut = true;
        options.unpack_limit = self.unpack_limit;
        let image = image_file(&self.image).with_force(self.force);
        let repair = Progress::spin("repairing", || match &self.undo_file {
            Some(undo_file) => image.repair_undoably(undo_file, &options),
            None => image.repair(&destination, &options),
        });
        let repair = repair.with_context(|| name.clone())?;

        match self.format {
            Format::Text => write_text(&repair, out)?,
            Format::Jsonl => write_jsonl(&repair, out)?,
        }
        let closing = format!("{name}: {}", conclusion(&repair, &destination));
        for line in leftovers(&repair).chain([closing]) {
            match self.format {
                Format::Text => write_wrapped(out, &line)?,
                Format::Jsonl => say(line),
            }
        }
        let errors = match destination {
            Destination::Nowhere => &repair.found,
            _ => &repair.remaining,
        };
        Ok(Status::inconsistent_if(!errors.is_empty()))
    }
}

/// What the repair does not mend, and why.
fn leftovers(repair: &repair::Repair) -> impl Iterator<Item = String> {
    let errors = repair.remaining.iter();
    let errors = errors.map(|error| format!("not mended: {}", line(error)));
    let given_up = |why| format!("given up: {why}");
    let obstacles = repair.obstacles.iter().map(given_up);
    let cut = repair.remaining.iter().find_map(Finding::facts);
    let way_on = cut.map(|ImageTruncated { expected, .. }| {
        format!(
            "next: `fsaudit extract` takes all that is there; or extend a copy with `truncate -s {expected}` \
             and repair that, which leaves zeros in the files named above"
        )
    });
    errors.chain(obstacles).chain(way_on)
}

/// What a repair costs, such as `2 files lost, 1 moved`.
fn losses(repair: &repair::Repair) -> String {
    let mut counts: BTreeMap<Fate, usize> = BTreeMap::new();
    for file in &repair.files {
        *counts.entry(file.fate).or_default() += 1;
    }
    let mut counts = counts.into_iter();
    let Some((fate, count)) = counts.next() else {
        return "no data lost".to_owned();
    };
    let first = format!("{} {fate}", counted(count, "file"));
    counts.fold(first, |text, (fate, count)| {
        format!("{text}, {count} {fate}")
    })
}

fn conclusion(repair: &repair::Repair, destination: &Destination) -> String {
    let steps = match repair.steps.len() + repair.unlisted_steps {
        0 if !repair.files.is_empty() => format!("no step helps, {}", losses(repair)),
        0 if repair.remaining.is_empty() => "nothing to repair".to_owned(),
        0 => "nothing can be repaired".to_owned(),
        count => format!("{}, {}", counted(count, "step"), losses(repair)),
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
        on_image(&self.image, |image| image.undo(&self.file))?;
        writeln!(out, "{name}: it is as it was before the repair")?;
        Ok(Status::Clean)
    }
}
