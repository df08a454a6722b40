//! Writes one table for all volumes of many inputs, in their order.

use std::fmt::Display;
use std::path::PathBuf;

use anyhow::ensure;
use fsaudit_auditor::{Severity, audit_region};
use fsaudit_dumper::{Input, NamedVolume, Source};
use fsaudit_formats::{Convert, InodeNo, ReadError, counted, in_order, usual_width};

use crate::discover::Candidate;
use crate::exit::{Output, Status, say, say_about};
use crate::input::Reading;
use crate::report::skipped_files;
use crate::terminal::display_name;
use crate::{advice, discover, input, regions};

/// A volume with more batches of inodes than this is written as it is read.
const SMALL_VOLUME_BATCHES: usize = 8;
pub const SHOWN_PROBLEMS: usize = 10;
pub const SHOWN_AS_CIPHERTEXT: &str =
    "names and targets in encrypted directories are shown as ciphertext";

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
    /// Starts with the notes about the kind and the state of `source`.
    pub fn on(source: &Source) -> Self {
        Self {
            notes: input::all_remarks(source).collect(),
            ..Self::default()
        }
    }

    pub fn add_problem(&mut self, inode: InodeNo, message: String) {
        self.problem_count += 1;
        self.problems.push((inode, message));
        self.problems.sort();
        self.problems.truncate(SHOWN_PROBLEMS);
    }

    fn say(mut self, name: &str) -> Status {
        self.notes.extend(self.problems.into_iter().map(|it| it.1));
        if self.has_ciphertext {
            self.notes.push(SHOWN_AS_CIPHERTEXT.to_owned());
        }
        if self.problem_count > 0 {
            let places = counted(self.problem_count.to_usize(), "place");
            let note =
                format!("the table is not whole, in {places}; `fsaudit audit` lists any damage");
            self.notes.push(note);
        }
        self.notes.iter().for_each(|note| say_about(name, note));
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
        let opened = input.map(|input| {
            let first = input.volumes().next().map(|first| start(first, &input));
            (input, first)
        });
        (display_name(&file.path), file.is_expected, opened)
    };

    let mut status = Status::Clean;
    let mut unrelated = 0;
    let width = input::open_at_once(usual_width());
    in_order(&mut candidates, width, prepare, |prepared| {
        match prepared {
            (_, false, Err(ReadError::Empty | ReadError::Unrecognised { looks_like: None })) => {
                unrelated += 1
            }
            (name, _, Err(error)) => status = fail(name, error),
            (_, _, Ok((input, mut first))) => {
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
                    let verdict =
                        remarks.map_or_else(|error| fail(&name, error), |it| it.say(&name));
                    status = status.max(verdict);
                }
            }
        }
        anyhow::Ok(())
    })?;
    ensure!(
        unrelated < candidates.len(),
        "found no image or dump in {}; name a folder that has some",
        display_name(&paths[0])
    );
    if unrelated > 0 {
        say(skipped_files(unrelated));
    }
    Ok(status)
}

/// Names what is amiss with the parts of an input, and fails if none of them is a volume.
fn judge_regions(input: &Input) -> Status {
    regions::warn_of_all(input);
    if input.volumes().next().is_none() {
        return fail(input.regions()[0].name(), ReadError::NoVolume);
    }
    let regions = input.regions().iter();
    let mut findings = regions.flat_map(|region| audit_region(region.content(), region.flaws()));
    Status::inconsistent_if(findings.any(|finding| finding.kind.severity == Severity::Error))
}

fn fail(name: impl Display, error: impl Into<anyhow::Error>) -> Status {
    say_about(name, advice::explain(&error.into()));
    Status::Failed
}
