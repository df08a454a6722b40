//! The report for a CI server: one test case for each image.

use std::fmt::Write as _;
use std::io::Write;
use std::{fmt, io};

use super::listing::ListStyle;
use super::outcome::{Outcome, Verdict};
use crate::exit::Status;

const SHOWN_PER_CODE: usize = 100;

pub fn write_case(outcome: &Outcome, xml: &mut String) -> fmt::Result {
    let name = markup(&outcome.name);
    let message = markup(&format!("{}: {}", outcome.verdict(), outcome.tally()));
    let details = markup(&details(outcome));
    write!(xml, r#"    <testcase classname="fsaudit" name="{name}">"#)?;
    match outcome.status() {
        Status::Failed => write!(xml, r#"<error message="{message}"/>"#)?,
        Status::Inconsistent => write!(xml, r#"<failure message="{message}">{details}</failure>"#)?,
        Status::Clean if !details.is_empty() => write!(xml, "<system-out>{details}</system-out>")?,
        Status::Clean => {}
    }
    writeln!(xml, "</testcase>")
}

fn details(outcome: &Outcome) -> String {
    if let Some(comparison) = &outcome.comparison {
        return comparison.to_string();
    }
    let lines = ListStyle::plain(SHOWN_PER_CODE).lines(&outcome.findings);
    lines.into_iter().map(|line| line + "\n").collect()
}

pub fn write_suite(verdicts: &[Verdict], cases: &str, out: &mut dyn Write) -> io::Result<()> {
    let count = |status| verdicts.iter().filter(|it| it.status == status).count();
    let [failures, errors] = [Status::Inconsistent, Status::Failed].map(count);
    let tests = verdicts.len();
    let totals = format!(r#"tests="{tests}" failures="{failures}" errors="{errors}""#);
    writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
    writeln!(out, "<testsuites {totals}>")?;
    writeln!(out, r#"  <testsuite name="fsaudit" {totals}>"#)?;
    writeln!(out, "{cases}  </testsuite>\n</testsuites>")
}

/// Makes text safe in XML. Control characters in names have been escaped before.
fn markup(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}
