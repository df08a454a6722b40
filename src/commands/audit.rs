//! `fsaudit audit`

use std::io;
use std::path::PathBuf;

use anyhow::bail;
use fsaudit_auditor::Kind;
use rayon::prelude::*;

use crate::discover;
use crate::examine::Examiner;
use crate::exit::{Output, Status, say};
use crate::input::{Reading, display_name};
use crate::progress::Progress;
use crate::report::{Format, Outcome, Report, Snapshots, Treatment};

/// How many inputs are audited before their results are printed.
const INPUTS_PER_ROUND: usize = 64;

/// Find what is wrong with images, dumps, or folders of them
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  fsaudit audit disk.img
  fsaudit audit submissions/ --expect golden/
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
    pub fn run(self, out: Output<'_>) -> anyhow::Result<Status> {
        let mut candidates = discover::candidates(&self.paths);
        let progress = Progress::new("auditing", Some(candidates.len()));
        let is_folder_run = candidates.len() > 1 || self.paths.iter().any(|path| path.is_dir());
        let examiner = self.examiner();
        let mut snapshots = self.snapshots();
        let mut report = Report::new(self.format, is_folder_run, self.all);
        let mut unrelated = 0;
        let mut has_audited = false;

        for round in candidates.chunks_mut(INPUTS_PER_ROUND) {
            let round = round.par_iter_mut().with_max_len(1);
            let results: Vec<_> = round
                .map(|file| examiner.examine(file, progress.input()))
                .collect();
            unrelated += results
                .iter()
                .filter(|outcomes| outcomes.is_empty())
                .count();
            for mut outcome in results.into_iter().flatten() {
                has_audited |= outcome.treatment == Treatment::Audited;
                if let Some(snapshots) = &mut snapshots {
                    snapshots.judge(&mut outcome)?;
                }
                progress.suspend(|| print(&outcome, &mut report, out))?;
            }
        }
        drop(progress);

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

    fn examiner(&self) -> Examiner<'_> {
        let mut options = self.reading.options();
        options.forensic = self.forensic;
        Examiner {
            options,
            allowed: &self.allow,
            is_strict: self.strict,
            draws_maps: self.format == Format::Html,
        }
    }

    fn snapshots(&self) -> Option<Snapshots> {
        let folder = self.expect.as_ref()?;
        Some(Snapshots::new(folder, &self.paths, self.format, self.bless))
    }
}

fn print(outcome: &Outcome, report: &mut Report, out: Output<'_>) -> io::Result<()> {
    for remark in &outcome.remarks {
        say(remark);
    }
    if let Some(failure) = &outcome.failure {
        say(format_args!("{}: {failure}", outcome.name));
    }
    report.add(outcome, out)?;
    out.flush()
}
