//! `fsaudit audit`

use std::io;
use std::path::PathBuf;

use anyhow::bail;
use fsaudit_auditor::{Kind, audit};
use fsaudit_formats::rows::{ReadError, RowSource};
use rayon::prelude::*;

use crate::advice;
use crate::discover::{self, Candidate};
use crate::exit::{Output, Status, is_closed_pipe, say};
use crate::input::{Opened, Reading, display_name};
use crate::progress::Progress;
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
        let mut snapshots = self
            .expect
            .as_ref()
            .map(|folder| Snapshots::new(folder, &self.paths, self.format, self.bless));
        let mut report = Report::new(self.format, is_folder_run, self.all);
        let (mut status, mut audited, mut skipped) = (Status::Clean, 0, 0);
        // The verdict does not depend on whether anyone reads the report to its end.
        let unless_closed = |result: io::Result<()>| {
            result.map_err(anyhow::Error::from).or_else(|error| {
                if is_closed_pipe(&error) {
                    Ok(())
                } else {
                    Err(error)
                }
            })
        };

        for round in candidates.chunks_mut(INPUTS_PER_ROUND) {
            let results: Vec<_> = round
                .par_iter_mut()
                .with_max_len(1)
                .map(|candidate| self.examine(candidate, &progress))
                .collect();
            skipped += results
                .iter()
                .filter(|outcomes| outcomes.is_empty())
                .count();
            for mut outcome in results.into_iter().flatten() {
                if let Some(snapshots) = &mut snapshots {
                    snapshots.judge(&mut outcome)?;
                }
                (status, audited) = (status.max(outcome.status()), audited + 1);
                unless_closed(progress.suspend(|| {
                    outcome
                        .remarks
                        .iter()
                        .chain(&outcome.failure)
                        .for_each(|remark| say(format_args!("{}: {remark}", outcome.name)));
                    report.add(&outcome, out).and_then(|()| out.flush())
                }))?;
            }
        }
        drop(progress);
        if audited == 0 {
            bail!(
                "found no image or dump among {skipped} files in {}; name a folder that has some",
                display_name(&self.paths[0], None)
            );
        }
        unless_closed(report.finish(skipped, out).and_then(|()| out.flush()))?;
        Ok(status)
    }

    /// One outcome for each file system in the file; none if it is unrelated.
    fn examine(&self, candidate: &mut Candidate, progress: &Progress) -> Vec<Outcome> {
        let share = progress.input();
        let opened = match candidate.error.take() {
            Some(_) if !candidate.is_expected => return Vec::new(),
            Some(error) => Err(error.into()),
            None => self.reading.open(&candidate.path, !candidate.is_expected),
        };
        let opened = match opened {
            Err(ReadError::Unrecognised { .. }) if !candidate.is_expected => Vec::new(),
            Err(error) => vec![Opened {
                partition: None,
                source: Err(error),
            }],
            Ok(opened) => opened,
        };
        let examine_one = |Opened { partition, source }| {
            let mut outcome = Outcome::new(&candidate.path, partition, self.strict);
            let result = source.and_then(|source| {
                outcome.remarks = source.remarks();
                self.fill(&mut outcome, &share.watch(source.rows()))
            });
            outcome.failure = result.err().map(|error| advice::explain(&error.into()));
            outcome
        };
        opened.into_iter().map(examine_one).collect()
    }

    fn fill(&self, outcome: &mut Outcome, rows: &dyn RowSource) -> Result<(), ReadError> {
        outcome.findings = audit(rows)?;
        outcome
            .findings
            .retain(|finding| !self.allow.iter().any(|kind| kind.code == finding.kind.code));
        if self.format == Format::Html {
            outcome.map = BlockMap::draw(rows)?;
        }
        Ok(())
    }
}
