//! Scores a submission.

use std::path::Path;

use fsaudit_auditor::Finding;
use fsaudit_formats::Escaped;
use fsaudit_tree::Side;

use super::assignment::{Case, Points};
use super::error::{Failure, Result};
use super::expected::Expected;
use super::image::{audit_made, first_error};
use super::process::Ending;
use super::references::differences;
use super::runner::{Runner, Workspace};
use super::submission::Submission;

/// Scores submissions against the expected results. Threads may share a grader.
pub struct Grader<'a> {
    runner: Runner<'a>,
    /// The expected result of each case.
    expected: Vec<Expected>,
}

pub struct Grade<'a> {
    pub student: String,
    pub results: Vec<CaseResult<'a>>,
}

pub struct CaseResult<'a> {
    pub case: &'a Case,
    /// What is wrong besides the findings. Each is safe to print, and may have further, indented lines.
    pub reasons: Vec<String>,
    /// The findings of the case's image, and its differences from the expected image.
    pub findings: Vec<Finding>,
}

impl CaseResult<'_> {
    pub fn passes(&self) -> bool {
        self.reasons.is_empty() && first_error(&self.findings).is_none()
    }

    pub fn score(&self) -> Points {
        match self.passes() {
            true => self.case.points,
            false => Points::default(),
        }
    }
}

impl<'a> Grader<'a> {
    pub fn new(runner: Runner<'a>) -> Result<Self> {
        let read = |case| Expected::read(runner.assignment, case);
        let cases = runner.assignment.cases.iter();
        let expected = cases.map(read).collect::<Result<_>>()?;
        Ok(Self { runner, expected })
    }

    /// Grading fails only if the host does. Whatever is wrong with the submission is in the results.
    pub fn grade(&self, submission: &Submission) -> Result<Grade<'a>> {
        let built = match self.runner.build(submission) {
            Ok(built) => Ok(built),
            Err(failure) => Err(failure.into_reason()?),
        };
        let mut results = Vec::new();
        for (case, expected) in self.runner.assignment.cases.iter().zip(&self.expected) {
            let mut result = CaseResult {
                case,
                reasons: Vec::new(),
                findings: Vec::new(),
            };
            let judged = match &built {
                Ok(built) => self.judge(built, expected, &mut result),
                Err(reason) => Err(Failure::Student(reason.clone())),
            };
            if let Err(failure) = judged {
                result.reasons.push(failure.into_reason()?);
            }
            results.push(result);
        }
        let student = submission.student.clone();
        Ok(Grade { student, results })
    }

    fn judge(
        &self,
        built: &Workspace,
        expected: &Expected,
        result: &mut CaseResult<'_>,
    ) -> Result<(), Failure> {
        let case = result.case;
        let (ran, workspace) = self.runner.run_case(built, case)?;
        match ran.ending {
            Ending::Exited(status) if status == expected.status => {}
            Ending::Exited(status) if !status.is_abnormal() => {
                let reason = format!("the program {}, expected {}", ran.ending, expected.status.0);
                result.reasons.push(reason);
            }
            // What the program has left is then no more than a consequence.
            _ => return Err(ran.failure("the program")),
        }
        if let Some(matching) = case.stdout {
            let difference = matching.difference(&expected.stdout, &ran.stdout);
            result.reasons.extend(difference);
        }
        if let Some((name, reference)) = case.image.as_ref().zip(expected.image.as_ref()) {
            match self.examine(&workspace, name, reference, case) {
                Ok(findings) => result.findings = findings,
                Err(reason) => result.reasons.push(reason),
            }
        }
        if !result.passes() && !ran.stderr.is_empty() {
            let said = format!("on standard error, the program said:{}", ran.complaints());
            result.reasons.push(said);
        }
        Ok(())
    }

    fn examine(
        &self,
        workspace: &Workspace,
        name: &Path,
        reference: &Side,
        case: &Case,
    ) -> Result<Vec<Finding>, String> {
        let shown = Escaped::path(name);
        let unreadable = |error| format!("{shown} cannot be read: {error}");
        let made = audit_made(&workspace.file(name)?, self.runner.assignment, case);
        let (side, mut findings) = made.map_err(unreadable)?;
        // Rows that match an image's are not that image, nor the other way round.
        match (side.image().is_some(), reference.image().is_some()) {
            (false, true) => return Err(format!("{shown} is a dump, expected an image")),
            (true, false) => return Err(format!("{shown} is an image, expected a dump")),
            _ => {}
        }
        let differences = differences(reference, &side, &case.compare_options());
        findings.extend(differences.map_err(unreadable)?);
        Ok(findings)
    }
}
