//! The report for a CI server: one test case for each image.

use std::fmt::{self, Write as _};
use std::io::{self, Write};

use super::markup::markup;
use super::outcome::{Outcome, line};
use super::verdicts::Verdict;
use crate::exit::Status;

const SHOWN_PER_CODE: usize = 100;

pub(super) fn write_case(outcome: &Outcome, xml: &mut String) -> fmt::Result {
    let name = markup(&outcome.name);
    let message = markup(&format!("{}: {}", outcome.verdict(), outcome.tally()));
    let details = markup(&details(outcome)?);
    write!(xml, r#"    <testcase classname="fsaudit" name="{name}">"#)?;
    match outcome.status() {
        Status::Failed => write!(xml, r#"<error message="{message}"/>"#)?,
        Status::Inconsistent => write!(xml, r#"<failure message="{message}">{details}</failure>"#)?,
        Status::Clean if !details.is_empty() => write!(xml, "<system-out>{details}</system-out>")?,
        Status::Clean => {}
    }
    writeln!(xml, "</testcase>")
}

fn details(outcome: &Outcome) -> Result<String, fmt::Error> {
    if let Some(comparison) = &outcome.comparison {
        return Ok(comparison.to_string());
    }
    let mut text = String::new();
    for findings in outcome.by_code() {
        for finding in findings.iter().take(SHOWN_PER_CODE) {
            writeln!(text, "{}: {}", finding.kind.severity, line(finding))?;
        }
        if findings.len() > SHOWN_PER_CODE {
            let rest = findings.len() - SHOWN_PER_CODE;
            writeln!(text, "... and {rest} more of {}", findings[0].kind.code)?;
        }
    }
    Ok(text)
}

pub(super) fn write_suite(
    verdicts: &[Verdict],
    cases: &str,
    out: &mut dyn Write,
) -> io::Result<()> {
    let count = |status| {
        verdicts
            .iter()
            .filter(|verdict| verdict.status == status)
            .count()
    };
    let totals = format!(
        r#"tests="{}" failures="{}" errors="{}""#,
        verdicts.len(),
        count(Status::Inconsistent),
        count(Status::Failed)
    );
    writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
    writeln!(
        out,
        "<testsuites {totals}>\n  <testsuite name=\"fsaudit\" {totals}>\n{}  </testsuite>\n</testsuites>",
        cases
    )
}
