//! Writes one table for all volumes of many inputs, in their order.

use std::path::PathBuf;

use anyhow::ensure;
use fsaudit_auditor::{Severity, audit_region};
use fsaudit_dumper::{Input, NamedVolume};
use fsaudit_formats::{Convert, InodeNo, ReadError, counted};
use rayon::prelude::*;

use crate::discover::Candidate;
use crate::exit::{Output, Status, say};
use crate::input::Reading;
use crate::terminal::display_name;
use crate::{advice, discover, input, regions};

const INPUTS_PER_THREAD: usize = 4;
const SHOWN_PROBLEMS: usize = 10;

/// What is to be said about a volume on standard error.
#[derive(Default)]
pub struct Remarks {
    pub notes: Vec<String>,
    /// The first few rows or directories that are wrong or missing, by their inodes.
    problems: Vec<(InodeNo, String)>,
    pub problem_count: u64,
    pub has_ciphertext: bool,
}

impl Remarks {
    pub fn add_problem(&mut self, inode: InodeNo, message: String) {
        self.problem_count += 1;
        self.problems.push((inode, message));
        self.problems.sort();
        self.problems.truncate(SHOWN_PROBLEMS);
    }

    fn say(self, name: &str) -> Status {
        for line in self
            .notes
            .iter()
            .chain(self.problems.iter().map(|(_, message)| message))
        {
            say(format_args!("{name}: {line}"));
        }
        if self.has_ciphertext {
            say(format_args!(
                "{name}: names and targets in encrypted directories are shown as ciphertext"
            ));
        }
        if self.problem_count > 0 {
            say(format_args!(
                "{name}: the table is not whole, in {}; `fsaudit audit` lists any damage",
                counted(self.problem_count.to_usize(), "place")
            ));
        }
        Status::inconsistent_if(self.problem_count > 0)
    }
}

/// One volume's share of a table.
pub trait VolumeRows: Send {
    /// Small ones are written side by side, in memory.
    fn is_small(&self) -> bool;

    fn write(self: Box<Self>, out: Output<'_>) -> anyhow::Result<Remarks>;
}

/// Whether a volume is the only one of its table.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Company {
    Alone,
    AmongOthers,
}

type Open<'a> = dyn Fn(&NamedVolume, Company) -> anyhow::Result<Box<dyn VolumeRows>> + Sync + 'a;

#[derive(Clone, Copy)]
struct Opener<'a> {
    open: &'a Open<'a>,
    has_several_inputs: bool,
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
    Opened(Box<dyn VolumeRows>),
    Written(Vec<u8>, Remarks),
}

pub fn write_all(
    paths: &[PathBuf],
    reading: &Reading,
    out: Output<'_>,
    open: &Open<'_>,
) -> anyhow::Result<Status> {
    let mut candidates = discover::candidates(paths);
    let opener = Opener {
        open,
        has_several_inputs: candidates.len() > 1,
    };
    let mut status = Status::Clean;
    let mut unrelated = 0;
    let per_round = input::open_at_once(INPUTS_PER_THREAD * rayon::current_num_threads());
    for round in candidates.chunks_mut(per_round) {
        let prepared: Vec<_> = round
            .par_iter_mut()
            .with_max_len(1)
            .map(|file| prepare(file, reading, opener))
            .collect();
        for (file, prepared) in round.iter().zip(prepared) {
            status = status.max(match prepared {
                Prepared::Unrelated => {
                    unrelated += 1;
                    Status::Clean
                }
                Prepared::Failed(error) => fail(&display_name(&file.path), &error),
                Prepared::Opened { input, head_start } => {
                    write_input(&input, head_start, opener, out)?
                }
            });
        }
    }
    ensure!(
        unrelated < candidates.len(),
        "found no image or dump in {}; name a folder that has some",
        display_name(&paths[0])
    );
    if unrelated > 0 {
        say(format_args!(
            "skipped {}",
            counted(unrelated, "unrelated file")
        ));
    }
    Ok(status)
}

fn prepare(file: &mut Candidate, reading: &Reading, opener: Opener<'_>) -> Prepared {
    let input = match input::open_candidate(file, &reading.options()) {
        Ok(input) => input,
        Err(ReadError::Empty | ReadError::Unrecognised { looks_like: None })
            if !file.is_expected =>
        {
            return Prepared::Unrelated;
        }
        Err(error) => return Prepared::Failed(error.into()),
    };
    let first = input.volumes().next();
    let head_start = first.map(|volume| opener.start(volume, &input));
    Prepared::Opened { input, head_start }
}

impl Opener<'_> {
    fn start(self, volume: &NamedVolume, input: &Input) -> anyhow::Result<HeadStart> {
        let company = match self.has_several_inputs || input.volumes().count() > 1 {
            true => Company::AmongOthers,
            false => Company::Alone,
        };
        let rows = (self.open)(volume, company)?;
        if !rows.is_small() {
            return Ok(HeadStart::Opened(rows));
        }
        let mut text = Vec::new();
        let remarks = rows.write(&mut text)?;
        Ok(HeadStart::Written(text, remarks))
    }
}

fn write_input(
    input: &Input,
    mut head_start: Option<anyhow::Result<HeadStart>>,
    opener: Opener<'_>,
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
        return Ok(fail(&whole.name().to_string(), &ReadError::NoVolume.into()));
    }
    for volume in input.volumes() {
        let name = volume.name().to_string();
        let remarks = match head_start
            .take()
            .unwrap_or_else(|| opener.start(volume, input))
        {
            Ok(HeadStart::Opened(rows)) => rows.write(out),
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
