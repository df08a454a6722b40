//! `fsaudit files`

use std::path::PathBuf;

use anyhow::ensure;
use fsaudit_auditor::{Severity, audit_region};
use fsaudit_dumper::{Error, Input, NamedVolume};
use rayon::prelude::*;

use crate::discover::{self, Candidate};
use crate::exit::{Output, Status, say};
use crate::file_table::{Format, Listing, Shape};
use crate::host_path::display_name;
use crate::input::{self, Reading};
use crate::size::counted;
use crate::{advice, regions};

/// A volume with more names than this is written as it is read. Smaller ones are listed side by
/// side, in memory.
const SMALL_VOLUME_NAMES: usize = 10_000;
const INPUTS_PER_THREAD: usize = 4;

/// Print a table with one row for each name in images, dumps, or folders of them
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  fsaudit files images/ --hash > files.csv
  fsaudit files disk.img --deleted --format body | mactime")]
pub struct Files {
    /// Images, dumps, volumes such as disk#2, folders to search, or - for standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// How to print the rows
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    /// Add the SHA-256 of each regular file
    #[arg(long)]
    hash: bool,
    /// Add deleted names and inodes
    #[arg(long)]
    deleted: bool,
    #[command(flatten)]
    reading: Reading,
}

/// How far an input got before its turn to be written.
enum Prepared {
    Unrelated,
    Failed(anyhow::Error),
    Opened {
        input: Input,
        /// That of its first volume.
        head_start: Option<anyhow::Result<HeadStart>>,
    },
}

enum HeadStart {
    Indexed(Box<Listing>),
    Written(Vec<u8>, crate::file_table::Remarks),
}

impl Files {
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let mut candidates = discover::candidates(&self.paths);
        let shape = Shape {
            format: self.format,
            with_hash: self.hash,
            with_deleted: self.deleted,
            has_several_sources: candidates.len() > 1,
        };
        shape.write_header(out)?;

        let mut status = Status::Clean;
        let mut unrelated = 0;
        let per_round = input::open_at_once(INPUTS_PER_THREAD * rayon::current_num_threads());
        for round in candidates.chunks_mut(per_round) {
            let prepared: Vec<_> = round
                .par_iter_mut()
                .with_max_len(1)
                .map(|file| self.prepare(file, shape))
                .collect();
            for (file, prepared) in round.iter().zip(prepared) {
                status = status.max(match prepared {
                    Prepared::Unrelated => {
                        unrelated += 1;
                        Status::Clean
                    }
                    Prepared::Failed(error) => fail(&display_name(&file.path), &error),
                    Prepared::Opened { input, head_start } => {
                        write_input(&input, head_start, shape, out)?
                    }
                });
            }
        }
        ensure!(
            unrelated < candidates.len(),
            "found no image or dump in {}; name a folder that has some",
            display_name(&self.paths[0])
        );
        if unrelated > 0 {
            say(format_args!(
                "skipped {}",
                counted(unrelated, "unrelated file")
            ));
        }
        Ok(status)
    }

    fn prepare(&self, file: &mut Candidate, shape: Shape) -> Prepared {
        let input = match input::open_candidate(file, &self.reading.options()) {
            Ok(input) => input,
            Err(Error::Empty | Error::Unrecognised { looks_like: None }) if !file.is_expected => {
                return Prepared::Unrelated;
            }
            Err(error) => return Prepared::Failed(error.into()),
        };
        let head_start = input
            .volumes()
            .next()
            .map(|volume| start(volume, shape.for_input(&input)));
        Prepared::Opened { input, head_start }
    }
}

fn start(volume: &NamedVolume, shape: Shape) -> anyhow::Result<HeadStart> {
    let listing = Listing::open(volume, shape)?;
    if listing.name_count() > SMALL_VOLUME_NAMES {
        return Ok(HeadStart::Indexed(Box::new(listing)));
    }
    let mut text = Vec::new();
    let remarks = listing.write(&mut text)?;
    Ok(HeadStart::Written(text, remarks))
}

fn write_input(
    input: &Input,
    mut head_start: Option<anyhow::Result<HeadStart>>,
    shape: Shape,
    out: Output<'_>,
) -> anyhow::Result<Status> {
    regions::warn_of_all(input);
    let mut status = Status::Clean;
    for region in input.regions() {
        let findings = audit_region(region.content(), region.flaws());
        status = status.max(Status::inconsistent_if(
            findings
                .iter()
                .any(|finding| finding.kind.severity == Severity::Error),
        ));
    }
    if head_start.is_none()
        && let Some(whole) = input.regions().first()
    {
        return Ok(fail(&whole.name().to_string(), &Error::NoVolume.into()));
    }
    for volume in input.volumes() {
        let name = volume.name().to_string();
        let remarks = match head_start
            .take()
            .unwrap_or_else(|| start(volume, shape.for_input(input)))
        {
            Ok(HeadStart::Indexed(listing)) => listing.write(out),
            Ok(HeadStart::Written(text, remarks)) => Ok(out.write_all(&text).map(|()| remarks)?),
            Err(error) => Err(error),
        };
        status = status.max(match remarks {
            Ok(remarks) => remarks.say(&name),
            Err(error) => fail(&name, &error),
        });
    }
    Ok(status)
}

fn fail(name: &str, error: &anyhow::Error) -> Status {
    say(format_args!("{name}: {}", advice::explain(error)));
    Status::Failed
}
