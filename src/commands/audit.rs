//! `fsaudit audit`

use std::io;
use std::path::PathBuf;

use anyhow::bail;
use fsaudit_auditor::{Kind, audit};
use fsaudit_dumper::{Error, Input, NamedVolume, VolumeName};
use rayon::prelude::*;

use crate::advice;
use crate::discover::{self, Candidate};
use crate::exit::{Output, Status, say};
use crate::input::{self, Reading, display_name};
use crate::progress::{Progress, Share};
use crate::report::{BlockMap, Format, Outcome, Report, Snapshots};

/// How many inputs are audited before their results are printed.
const INPUTS_PER_ROUND: usize = 64;

/// Find what is wrong with images, dumps, or folders of them
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  fsaudit audit disk.img
  fsaudit audit submissions/ --expect golden/
  fsaudit dump disk.img | fsaudit audit -")]
pub struct Audit {
    /// Images, dumps, folders to search, or - for standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// How to print the findings
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    /// Fail on warnings too
    #[arg(long)]
    strict: bool,
    /// Leave out findings with this code (repeatable)
    #[arg(long, value_name = "CODE", value_delimiter = ',', value_parser = super::explain::kind_named)]
    allow: Vec<&'static Kind>,
    /// In text, list every finding instead of the first ten of each code
    #[arg(long)]
    all: bool,
    /// Compare each input's findings with its snapshot in this folder
    #[arg(long, value_name = "DIR")]
    expect: Option<PathBuf>,
    /// Write the snapshots instead of comparing with them
    #[arg(long, requires = "expect")]
    bless: bool,
    /// Also look for data in bytes that no structure uses
    #[arg(long)]
    forensic: bool,
    #[command(flatten)]
    reading: Reading,
}

impl Audit {
    pub fn run(mut self, out: Output<'_>) -> anyhow::Result<Status> {
        self.reading.forensic = self.forensic;
        let mut candidates = discover::candidates(&self.paths);
        let progress = Progress::new("auditing", Some(candidates.len()));
        let is_folder_run = candidates.len() > 1 || self.paths.iter().any(|path| path.is_dir());
        let mut snapshots = self.snapshots();
        let mut report = Report::new(self.format, is_folder_run, self.all);
        let mut skipped = 0;

        for round in candidates.chunks_mut(INPUTS_PER_ROUND) {
            let round = round.par_iter_mut().with_max_len(1);
            let results: Vec<_> = round.map(|file| self.examine(file, &progress)).collect();
            skipped += results
                .iter()
                .filter(|outcomes| outcomes.is_empty())
                .count();
            for mut outcome in results.into_iter().flatten() {
                if let Some(snapshots) = &mut snapshots {
                    snapshots.judge(&mut outcome)?;
                }
                progress.suspend(|| print(&outcome, &mut report, out))?;
            }
        }
        drop(progress);

        let Some(status) = report.status() else {
            bail!(
                "found no image or dump among {skipped} files in {}; name a folder that has some",
                display_name(&self.paths[0])
            );
        };
        report.finish(skipped, out)?;
        Ok(status)
    }

    fn snapshots(&self) -> Option<Snapshots> {
        let folder = self.expect.as_ref()?;
        Some(Snapshots::new(folder, &self.paths, self.format, self.bless))
    }

    /// One outcome for each file system in the file; none if it is unrelated.
    fn examine(&self, candidate: &mut Candidate, progress: &Progress) -> Vec<Outcome> {
        let share = progress.input();
        let input = match self.open(candidate) {
            Ok(Some(input)) => input,
            Ok(None) => return Vec::new(),
            Err(error) => return vec![self.failure(VolumeName::new(&candidate.path), error)],
        };
        let examine = |volume: &NamedVolume| {
            self.audit(volume, &share)
                .unwrap_or_else(|error| self.failure(volume.name().clone(), error))
        };
        input.volumes().map(examine).collect()
    }

    /// None if the file is unrelated.
    fn open(&self, candidate: &mut Candidate) -> Result<Option<Input>, Error> {
        let may_be_unrelated = !candidate.is_expected;
        if let Some(error) = candidate.error.take() {
            return if may_be_unrelated {
                Ok(None)
            } else {
                Err(error.into())
            };
        }
        let mut options = self.reading.options();
        options.may_be_unrelated = may_be_unrelated;
        let opened = input::open(&candidate.path, &options).and_then(Input::with_a_volume);
        match opened {
            Err(Error::Unrecognised { .. } | Error::Empty) if may_be_unrelated => Ok(None),
            opened => opened.map(Some),
        }
    }

    fn audit(&self, volume: &NamedVolume, share: &Share<'_>) -> Result<Outcome, Error> {
        let source = volume.source()?;
        let rows = share.watch(source.rows());
        let mut outcome = Outcome::new(volume.name().clone(), self.strict);
        outcome.remarks = input::remarks(&source);
        outcome.findings = audit(&rows)?;
        outcome
            .findings
            .retain(|finding| !self.allow.contains(&finding.kind));
        if self.format == Format::Html {
            outcome.map = BlockMap::draw(&rows)?;
        }
        Ok(outcome)
    }

    fn failure(&self, name: VolumeName, error: Error) -> Outcome {
        let mut outcome = Outcome::new(name, self.strict);
        outcome.failure = Some(advice::explain(&error.into()));
        outcome
    }
}

fn print(outcome: &Outcome, report: &mut Report, out: Output<'_>) -> io::Result<()> {
    for remark in outcome.remarks.iter().chain(&outcome.failure) {
        say(format_args!("{}: {remark}", outcome.name));
    }
    report.add(outcome, out)?;
    out.flush()
}
