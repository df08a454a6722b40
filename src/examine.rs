//! Audits one input, and accounts for every part of it.

use std::collections::VecDeque;

use fsaudit_auditor::facts::{
    ImageTruncated, InputUnreadable, NotSearched, RegionOpaque, RegionPastEnd,
};
use fsaudit_auditor::{Finding, Kind, Severity, audit, audit_region};
use fsaudit_dumper::{Input, NamedVolume, OpenOptions, Region, Source, Step, VolumeName};
use fsaudit_formats::ReadError;
use fsaudit_formats::region::{Content, Flaw};
use fsaudit_formats::rows::{ReplayOutcome, RowSource, Volume};

use crate::discover::Candidate;
use crate::grading::{References, SubmittedFile, first_error, side_of};
use crate::progress::Share;
use crate::report::{Outcome, Picture, Treatment};
use crate::{advice, input, regions, unread};

/// A disk may have hundreds of volumes, each with as many findings as an audit keeps.
const WAITING_FINDINGS: usize = 20_000;

pub struct Examiner<'a> {
    pub options: OpenOptions,
    pub allowed: &'a [&'static Kind],
    pub is_strict: bool,
    pub draws_maps: bool,
    pub references: Option<&'a References>,
}

/// One input's outcomes: one for each region that is worth listing, and none if it is unrelated.
pub struct Outcomes<'a> {
    examiner: &'a Examiner<'a>,
    progress: Share<'a>,
    ready: VecDeque<Outcome>,
    /// The input and its next region, if the audit paused before its end.
    rest: Option<(Input, usize)>,
}

impl Outcomes<'_> {
    pub fn is_empty(&self) -> bool {
        self.ready.is_empty() && self.rest.is_none()
    }

    /// Goes on until the input ends, or until so many findings wait that they should be printed.
    fn go_on(&mut self, input: Input, first: usize) {
        let mut findings = 0;
        for position in first..input.regions().len() {
            if findings > WAITING_FINDINGS {
                self.rest = Some((input, position));
                return;
            }
            let region = &input.regions()[position];
            let outcome = self.examiner.examine_region(region, &self.progress);
            findings += outcome.findings.len();
            self.ready.push_back(outcome);
        }
    }

    fn start(&mut self, input: Input, is_expected: bool) {
        let has_volume = input.volumes().next().is_some();
        self.go_on(input, 0);
        // A run that has checked nothing must not pass. An error says best why that is.
        let has_error = |outcome: &Outcome| outcome.count(Severity::Error) > 0;
        if is_expected && !has_volume && !self.ready.iter().any(has_error) {
            self.ready[0].fail(ReadError::NoVolume.to_string());
        }
        // A disk that is in order is listed only by its parts.
        let is_plain_disk =
            self.ready[0].volume.steps().is_empty() && self.ready[0].findings.is_empty();
        if is_plain_disk
            && self.ready.len() > 1
            && let Some(disk) = self.ready.pop_front()
        {
            self.ready[0].remarks.splice(..0, disk.remarks);
        }
    }
}

impl Iterator for Outcomes<'_> {
    type Item = Outcome;

    fn next(&mut self) -> Option<Outcome> {
        if self.ready.is_empty()
            && let Some((input, position)) = self.rest.take()
        {
            self.go_on(input, position);
        }
        let mut outcome = self.ready.pop_front()?;
        outcome.is_strict = self.examiner.is_strict;
        let allowed = self.examiner.allowed;
        outcome.findings.retain(|it| !allowed.contains(&it.kind));
        Some(outcome)
    }
}

impl Examiner<'_> {
    pub fn examine<'a>(&'a self, candidate: &mut Candidate, progress: Share<'a>) -> Outcomes<'a> {
        let mut outcomes = Outcomes {
            examiner: self,
            progress,
            ready: VecDeque::new(),
            rest: None,
        };
        match input::open_candidate(candidate, &self.options) {
            Ok(input) => outcomes.start(input, candidate.is_expected),
            Err(error) => {
                if let Some(mut outcome) = unopened(candidate, error) {
                    self.account_for(&SubmittedFile::file(&candidate.path), &mut outcome);
                    outcomes.ready.push_back(outcome);
                }
            }
        }
        outcomes
    }

    /// When grading, notes what has been handed in. An archive that cannot be opened must not pass.
    fn account_for(&self, handed: &SubmittedFile, outcome: &mut Outcome) {
        let Some(references) = self.references else {
            return;
        };
        let is_file = matches!(handed.volume.steps(), [] | [.., Step::Member(_)]);
        let opaque = outcome.findings.iter().find_map(Finding::facts);
        if let Some(&RegionOpaque { what }) = opaque.filter(|_| is_file) {
            outcome.treatment = Treatment::Audited;
            outcome.remove::<RegionOpaque>();
            outcome.fail(format!(
                "it is {what}, which fsaudit cannot open; unpack it, and grade what it holds"
            ));
        }
        if outcome.treatment == Treatment::Audited {
            references.note(handed);
        }
    }

    fn examine_region(&self, region: &Region, progress: &Share<'_>) -> Outcome {
        let mut outcome = self.judge_region(region, progress);
        self.account_for(&SubmittedFile::region(region), &mut outcome);
        if let Some(references) = self.references
            && region.name().steps().is_empty()
            && !region.member_names().is_empty()
        {
            references.note_archive(region.name().path(), region.member_names());
        }
        outcome
    }

    fn judge_region(&self, region: &Region, progress: &Share<'_>) -> Outcome {
        let mut outcome = Outcome::new(region.name().clone());
        outcome.remarks = regions::remarks(region);
        outcome.findings = audit_region(region.content(), region.flaws());
        if let Some(error) = region.error() {
            // The same again, with advice.
            outcome.remove::<InputUnreadable>();
            outcome.fail(advice::explain_opening(error));
            return outcome;
        }
        if !region.name().steps().is_empty() {
            outcome.description = Some(regions::describe(region));
        }
        match region.volume() {
            Some(volume) => {
                let source = self.audit(volume, progress, &mut outcome);
                let source = source.map_err(|error| outcome.fail(advice::explain_opening(&error)));
                match self.compare(region, volume, source.ok()) {
                    Ok(findings) => outcome.findings.extend(findings),
                    Err(error) if outcome.failure.is_none() => {
                        outcome.fail(advice::explain(&error))
                    }
                    Err(_) => {}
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
    ) -> Result<Source, ReadError> {
        let source = volume.source()?;
        for remark in input::remarks(&source) {
            outcome.remarks.push(format!("{}: {remark}", outcome.name));
        }
        self.audit_rows(&progress.watch(source.rows()), outcome)?;
        if let (Source::Image(image), Some(_)) = (&source, &self.options.rescue_map) {
            let unread = unread::findings(image, &unread::bytes_of(image))?;
            outcome.findings.splice(..0, unread);
        }
        Ok(source)
    }

    fn audit_rows(&self, rows: &dyn RowSource, outcome: &mut Outcome) -> Result<(), ReadError> {
        let volume = rows.volume();
        let mut findings = audit(rows)?;
        require_journal(volume, &findings)?;
        if findings.iter().any(Finding::is::<ImageTruncated>) {
            // That is the same fault, and says more.
            outcome.remove::<RegionPastEnd>();
        }
        // A dump from before there was a row for the search shows it only by what it found.
        if self.options.forensic && volume.search.is_none() && volume.hidden.is_empty() {
            findings.push(NotSearched {}.into());
        }
        outcome.findings.append(&mut findings);
        outcome.is_minivsfs = volume.mini.is_some();
        if self.draws_maps {
            outcome.picture = Picture::of(rows)?;
        }
        Ok(())
    }

    /// `source` is absent if the audit failed. A dump whose rows it refused can still be compared.
    fn compare(
        &self,
        region: &Region,
        volume: &NamedVolume,
        source: Option<Source>,
    ) -> anyhow::Result<Vec<Finding>> {
        let Some(references) = self.references else {
            return Ok(Vec::new());
        };
        references.compare(&SubmittedFile::region(region), &side_of(volume, source)?)
    }
}

/// Errors prove nothing while a journal that was not read may hold what mends them.
fn require_journal(volume: &Volume, findings: &[Finding]) -> Result<(), ReadError> {
    let is_missing = volume.replay.as_ref().map(|it| it.outcome) == Some(ReplayOutcome::External);
    let has_errors = first_error(findings).is_some();
    match &volume.ext {
        Some(ext) if is_missing && has_errors && !ext.journal_uuid.is_nil() => {
            Err(ReadError::NeedsJournal(ext.journal_uuid))
        }
        _ => Ok(()),
    }
}

/// A file in a folder is not expected to be readable unless it is named like an image. It is
/// unrelated only if it does not look like one either.
fn unopened(candidate: &Candidate, error: ReadError) -> Option<Outcome> {
    let mut outcome = Outcome::new(VolumeName::new(&candidate.path));
    let mut flaws = Vec::new();
    let content = match error {
        ReadError::Opaque(what) if !candidate.is_expected => Content::Opaque(what),
        ReadError::Unrecognised { looks_like } if !candidate.is_expected => {
            Content::Foreign(looks_like?)
        }
        ReadError::Overwritten { content, backup } if !candidate.is_expected => {
            flaws.push(Flaw::Overwritten(backup));
            content
        }
        ReadError::Empty if !candidate.is_expected => return None,
        error => {
            outcome.fail(advice::explain_opening(&error));
            return Some(outcome);
        }
    };
    outcome.treatment = Treatment::Skipped;
    outcome.findings = audit_region(&content, &flaws);
    Some(outcome)
}
