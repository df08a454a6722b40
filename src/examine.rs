//! Audits one input, and accounts for every part of it.

use fsaudit_auditor::facts::{ImageTruncated, InputUnreadable, RegionPastEnd};
use fsaudit_auditor::{Finding, Kind, Severity, audit, audit_region};
use fsaudit_dumper::{Error, Input, NamedVolume, OpenOptions, Region, VolumeName};
use fsaudit_formats::region::Content;

use crate::discover::Candidate;
use crate::progress::Share;
use crate::report::{BlockMap, Outcome, Treatment};
use crate::{advice, input, regions};

pub struct Examiner<'a> {
    pub options: OpenOptions,
    pub allowed: &'a [&'static Kind],
    pub is_strict: bool,
    pub draws_maps: bool,
}

impl Examiner<'_> {
    /// One outcome for each region that is worth listing; none if the file is unrelated.
    pub fn examine(&self, candidate: &mut Candidate, progress: &Share<'_>) -> Vec<Outcome> {
        let mut outcomes = match self.open(candidate) {
            Ok(input) => self.examine_regions(&input, candidate.is_expected, progress),
            Err(error) => Vec::from_iter(unopened(candidate, error)),
        };
        for outcome in &mut outcomes {
            outcome.is_strict = self.is_strict;
            outcome
                .findings
                .retain(|finding| !self.allowed.contains(&finding.kind));
        }
        outcomes
    }

    fn open(&self, candidate: &mut Candidate) -> Result<Input, Error> {
        let mut options = self.options.clone();
        options.may_be_unrelated = !candidate.is_expected;
        match candidate.error.take() {
            Some(error) if candidate.is_expected => Err(error.into()),
            Some(_) => Err(Error::Unrecognised { looks_like: None }),
            None => input::open(&candidate.path, &options),
        }
    }

    fn examine_regions(
        &self,
        input: &Input,
        is_expected: bool,
        progress: &Share<'_>,
    ) -> Vec<Outcome> {
        let examine = |region| self.examine_region(region, progress);
        let mut outcomes: Vec<_> = input.regions().iter().map(examine).collect();
        // A run that has checked nothing must not pass. An error says best why that is.
        let has_error = outcomes
            .iter()
            .any(|outcome| outcome.worst() == Some(Severity::Error));
        if is_expected && input.volumes().next().is_none() && !has_error {
            outcomes[0].fail(Error::NoVolume.to_string());
        }
        // A disk that is in order is listed only by its parts.
        if outcomes.len() > 1
            && outcomes[0].volume.steps().is_empty()
            && outcomes[0].findings.is_empty()
        {
            let disk = outcomes.remove(0);
            outcomes[0].remarks.splice(..0, disk.remarks);
        }
        outcomes
    }

    fn examine_region(&self, region: &Region, progress: &Share<'_>) -> Outcome {
        let mut outcome = Outcome::new(region.name().clone());
        outcome.remarks = regions::remarks(region);
        outcome.findings = audit_region(region.content(), region.flaws());
        if let Some(error) = region.error() {
            // The same again, with advice.
            outcome
                .findings
                .retain(|finding| !finding.is::<InputUnreadable>());
            outcome.fail(advice::explain_opening(error));
            return outcome;
        }
        if !region.name().steps().is_empty() {
            outcome.description = Some(regions::describe(region));
        }
        match region.volume() {
            Some(volume) => {
                if let Err(error) = self.audit(volume, progress, &mut outcome) {
                    outcome.fail(advice::explain_opening(&error));
                }
            }
            None if matches!(region.content(), Content::Container(_)) => {
                outcome.treatment = Treatment::Opened
            }
            None => outcome.treatment = Treatment::Skipped,
        }
        outcome
    }

    fn audit(
        &self,
        volume: &NamedVolume,
        progress: &Share<'_>,
        outcome: &mut Outcome,
    ) -> Result<(), Error> {
        let source = volume.source()?;
        let rows = progress.watch(source.rows());
        for remark in input::remarks(&source) {
            outcome.remarks.push(format!("{}: {remark}", outcome.name));
        }
        let mut findings = audit(&rows)?;
        if findings.iter().any(Finding::is::<ImageTruncated>) {
            // That is the same fault, and says more.
            outcome
                .findings
                .retain(|finding| !finding.is::<RegionPastEnd>());
        }
        findings.splice(..0, outcome.findings.drain(..));
        outcome.findings = findings;
        if self.draws_maps {
            outcome.map = BlockMap::draw(&rows)?;
        }
        Ok(())
    }
}

/// A file in a folder is not expected to be readable unless it is named like an image. It is
/// unrelated only if it does not look like one either.
fn unopened(candidate: &Candidate, error: Error) -> Option<Outcome> {
    let mut outcome = Outcome::new(VolumeName::new(&candidate.path));
    let content = match error {
        Error::Opaque(what) if !candidate.is_expected => Content::Opaque(what),
        Error::Unrecognised { looks_like } if !candidate.is_expected => {
            Content::Foreign(looks_like?)
        }
        Error::Empty if !candidate.is_expected => return None,
        error => {
            outcome.fail(advice::explain_opening(&error));
            return Some(outcome);
        }
    };
    outcome.treatment = Treatment::Skipped;
    outcome.findings = audit_region(&content, &[]);
    Some(outcome)
}
