//! `fsaudit audit`

use std::io;
use std::path::PathBuf;

use anyhow::{bail, ensure};
use fsaudit_auditor::facts::InputMissing;
use fsaudit_auditor::{Facts, Kind};
use fsaudit_formats::in_order;

use crate::discover;
use crate::examine::Examiner;
use crate::exit::{Output, Status, say, say_about};
use crate::grading::{Comparing, References};
use crate::input::{Reading, open_at_once};
use crate::progress::Progress;
use crate::report::{Detail, Format, Outcome, Report, Snapshots, Treatment, line_with_severity};
use crate::terminal::display_name;

/// How many inputs are audited while the results of as many are printed.
const INPUTS_PER_ROUND: usize = 32;

/// Find what is wrong with images, dumps, or folders of them
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  fsaudit audit disk.img
  fsaudit audit submissions/ --expect golden/
  fsaudit audit class/ --reference solution.img --format summary
  fsaudit dump disk.img | fsaudit audit -")]
pub struct Audit {
    /// Images, dumps, volumes such as disk#2, folders to search, or - for standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// How to print the findings
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    /// Fail on warnings too
    #[arg(long)]
    strict: bool,
    /// Leave out findings with this code (repeatable)
    #[arg(long, value_name = "CODE", value_delimiter = ',', value_parser = super::manual::kind_named)]
    allow: Vec<&'static Kind>,
    /// In text, list every finding instead of the first ten of each code
    #[arg(long)]
    all: bool,
    /// Show the wrong bytes of each finding; in csv, add the column `offset`
    #[arg(long, short)]
    verbose: bool,
    /// Compare each input's files with this image, archive or dump, or with its namesake in this
    /// folder
    #[arg(long, value_name = "REF")]
    reference: Option<PathBuf>,
    #[command(flatten)]
    comparing: Comparing,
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
        let references = self.references()?;
        let mut candidates = discover::candidates(&self.paths);
        let progress = Progress::new("auditing", Some(candidates.len()));
        let is_folder_run = candidates.len() > 1 || self.paths.iter().any(|path| path.is_dir());
        self.reading.forensic = self.forensic;
        self.reading.audits = true;
        let examiner = Examiner {
            options: self.reading.options(),
            allowed: &self.allow,
            is_strict: self.strict,
            draws_maps: self.format == Format::Html,
            references: references.as_ref(),
        };
        let mut snapshots = self.expect.as_ref().map(|folder| {
            let options = self.reading.options();
            Snapshots::new(folder, &self.paths, options, self.format, self.bless)
        });
        if let (Some(snapshots), Some(references)) = (&mut snapshots, &references) {
            snapshots.references = references.files();
        }
        let detail = Detail {
            is_unfolded: self.all,
            is_verbose: self.verbose,
        };
        let mut report = Report::new(self.format, is_folder_run, detail);

        let mut unrelated = 0;
        let mut has_audited = false;
        let examine = |file, (): &mut ()| examiner.examine(file, progress.input());
        let width = open_at_once(INPUTS_PER_ROUND);
        in_order(&mut candidates, width, examine, |outcomes| {
            unrelated += usize::from(outcomes.is_empty());
            for mut outcome in outcomes {
                has_audited |= outcome.treatment == Treatment::Audited;
                if let Some(snapshots) = &mut snapshots {
                    snapshots.judge(&mut outcome)?;
                }
                progress.suspend(|| print(&outcome, &mut report, out))?;
            }
            anyhow::Ok(())
        })?;
        drop(progress);
        for outcome in self.missing(snapshots.as_ref(), references.as_ref()) {
            print(&outcome, &mut report, out)?;
        }

        let status = report.status();
        if status.is_some() {
            report.finish(unrelated, out)?;
        }
        match status {
            Some(status) if has_audited || status != Status::Clean => Ok(status),
            _ => bail!(
                "found no image or dump to audit among {} files in {}; name a folder that has some",
                candidates.len(),
                display_name(&self.paths[0])
            ),
        }
    }

    fn references(&self) -> anyhow::Result<Option<References>> {
        let Some(path) = &self.reference else {
            ensure!(
                !self.comparing.is_given(),
                "--also, --exact, --ignore and --times need --reference; --allow leaves out findings"
            );
            return Ok(None);
        };
        // Where a file system lies in the inputs says nothing about the reference.
        let mut opening = self.reading.options();
        (opening.partition, opening.offset, opening.journal) = (None, None, None);
        References::open(path, &self.paths, opening, self.comparing.options()).map(Some)
    }

    /// The inputs that the snapshots or references expect in the named folders.
    fn missing(
        &self,
        snapshots: Option<&Snapshots>,
        references: Option<&References>,
    ) -> Vec<Outcome> {
        if self.allow.contains(&InputMissing::KIND) {
            return Vec::new();
        }

        let mut missing = Vec::new();
        // A run over one partition of each disk leaves the snapshots of the others unused.
        let is_whole = self.reading.options().partition.is_none();
        if let Some(snapshots) = snapshots.filter(|_| !self.bless && is_whole) {
            let folders = self.paths.iter().filter(|path| path.is_dir());
            missing.extend(folders.flat_map(|folder| snapshots.missing(folder)));
        }
        missing.extend(references.iter().flat_map(|it| it.missing(&self.paths)));
        missing
    }
}

fn print(outcome: &Outcome, report: &mut Report, out: Output<'_>) -> io::Result<()> {
    outcome.remarks.iter().for_each(say);
    if let Some(failure) = &outcome.failure {
        say_about(&outcome.name, failure);
        // The first is the failure itself, and the others may explain it.
        for finding in outcome.findings.iter().skip(1) {
            say_about(&outcome.name, line_with_severity(finding));
        }
    }
    report.add(outcome, out)?;
    out.flush()
}
