//! Writes one table for all volumes of many inputs, in their order.

use std::path::PathBuf;

use anyhow::ensure;
use fsaudit_auditor::{Severity, audit_region};
use fsaudit_dumper::{Input, NamedVolume, Source};
use fsaudit_formats::{Convert, InodeNo, ReadError, counted, in_order, usual_width};

use crate::discover::Candidate;
use crate::exit::{Output, Status, say};
use crate::input::Reading;
use crate::terminal::display_name;
use crate::{advice, discover, input, regions};

/// A volume with more batches of inodes than this is written as it is read.
const SMALL_VOLUME_BATCHES: usize = 8;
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
    /// Those about the kind and the state of `source`.
    pub fn on(source: &Source) -> Self {
        let mut notes = input::remarks(source);
        notes.extend(input::state_remarks(source.rows().volume()).map(str::to_owned));
        Self {
            notes,
            ..Self::default()
        }
    }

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

/// A volume that is to be written.
pub struct OpenVolume {
    pub name: String,
    pub source: Source,
    /// Whether the table has other volumes too.
    pub is_among_others: bool,
}

/// Writes one volume's share of a table.
type WriteVolume<'a> = dyn Fn(&OpenVolume, Output<'_>) -> anyhow::Result<Remarks> + Sync + 'a;

/// How far a volume got before its turn to be written.
enum HeadStart {
    Opened(OpenVolume),
    /// Small volumes are written side by side, in memory.
    Written(Vec<u8>, Remarks),
}

pub fn write_all(
    paths: &[PathBuf],
    reading: &Reading,
    out: Output<'_>,
    write: &WriteVolume<'_>,
) -> anyhow::Result<Status> {
    let mut candidates = discover::candidates(paths);
    let has_several_inputs = candidates.len() > 1;
    let start = |volume: &NamedVolume, input: &Input| {
        let volume = OpenVolume {
            name: volume.name().to_string(),
            source: volume.source()?,
            is_among_others: has_several_inputs || input.volumes().count() > 1,
        };
        if volume.source.rows().batch_count() > SMALL_VOLUME_BATCHES {
            return Ok(HeadStart::Opened(volume));
        }
        let mut text = Vec::new();
        write(&volume, &mut text).map(|remarks| HeadStart::Written(text, remarks))
    };
    let prepare = |file: &mut Candidate, (): &mut ()| {
        let input = input::open_candidate(file, &reading.options());
        let first = input
            .as_ref()
            .ok()
            .and_then(|input| Some(start(input.volumes().next()?, input)));
        (display_name(&file.path), file.is_expected, input, first)
    };

    let mut status = Status::Clean;
    let mut unrelated = 0;
    let width = input::open_at_once(usual_width());
    in_order(
        &mut candidates,
        width,
        prepare,
        |(name, is_expected, input, mut first)| {
            let input = match input {
                Ok(input) => input,
                Err(error) => {
                    match error {
                        ReadError::Empty | ReadError::Unrecognised { looks_like: None }
                            if !is_expected =>
                        {
                            unrelated += 1
                        }
                        _ => status = fail(&name, &error.into()),
                    }
                    return anyhow::Ok(());
                }
            };
            status = status.max(judge_regions(&input));
            for volume in input.volumes() {
                let remarks = match first.take().unwrap_or_else(|| start(volume, &input)) {
                    Ok(HeadStart::Opened(volume)) => write(&volume, out),
                    Ok(HeadStart::Written(text, remarks)) => {
                        Ok(out.write_all(&text).map(|()| remarks)?)
                    }
                    Err(error) => Err(error),
                };
                let name = volume.name().to_string();
                status = status
                    .max(remarks.map_or_else(|error| fail(&name, &error), |it| it.say(&name)));
            }
            Ok(())
        },
    )?;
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

/// Names what is amiss with the parts of an input, and fails if none of them is a volume.
fn judge_regions(input: &Input) -> Status {
    regions::warn_of_all(input);
    if input.volumes().next().is_none() {
        return fail(
            &input.regions()[0].name().to_string(),
            &ReadError::NoVolume.into(),
        );
    }
    let regions = input.regions().iter();
    let mut findings = regions.flat_map(|region| audit_region(region.content(), region.flaws()));
    Status::inconsistent_if(findings.any(|finding| finding.kind.severity == Severity::Error))
}

fn fail(name: &str, error: &anyhow::Error) -> Status {
    say(format_args!("{name}: {}", advice::explain(error)));
    Status::Failed
}
