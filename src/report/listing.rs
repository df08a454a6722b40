//! Findings as lines of text: each cause first, with what follows from it folded.

use fsaudit_auditor::{Finding, Severity};

use super::outcome::{line, wrong_bytes};

/// Under a cause, a few of each code are enough to show it.
pub const SHOWN_PER_CAUSE_AND_CODE: usize = 3;

/// The findings of one mistake, or all those whose cause is not known.
pub struct OfOneCause<'a> {
    pub cause: Option<&'a str>,
    findings: Vec<&'a Finding>,
}

impl<'a> OfOneCause<'a> {
    /// Groups findings in the order in which their causes first appear, with the rest last.
    pub fn each(findings: &'a [Finding]) -> Vec<Self> {
        let mut all: Vec<Self> = Vec::new();
        for finding in findings {
            let cause = finding.cause.as_deref();
            match all.iter_mut().find(|known| known.cause == cause) {
                Some(known) => known.findings.push(finding),
                None => all.push(Self {
                    cause,
                    findings: vec![finding],
                }),
            }
        }
        all.sort_by_key(|known| known.cause.is_none());
        all
    }

    pub fn by_code(&self) -> impl Iterator<Item = &[&'a Finding]> {
        self.findings
            .chunk_by(|one, next| one.kind.code == next.kind.code)
    }
}

/// How a list of findings is written.
#[derive(Clone, Copy)]
pub struct ListStyle {
    /// Without a limit, all findings are listed.
    pub shown_per_code: Option<usize>,
    pub shows_bytes: bool,
    /// What follows the count of the findings that are folded.
    pub hint: &'static str,
    /// Gives a word, such as `error:`, its look.
    pub label: fn(&str, Severity) -> String,
}

impl ListStyle {
    pub fn plain(shown_per_code: usize) -> Self {
        Self {
            shown_per_code: Some(shown_per_code),
            shows_bytes: false,
            hint: "",
            label: |word, _| word.to_owned(),
        }
    }

    pub fn lines(&self, findings: &[Finding]) -> Vec<String> {
        let mut lines = Vec::new();
        for of_cause in OfOneCause::each(findings) {
            let (indent, limit) = match of_cause.cause {
                Some(cause) => {
                    let label = (self.label)("cause:", Severity::Error);
                    lines.push(format!("{label} {cause}"));
                    ("  ", self.shown_per_code.map(|_| SHOWN_PER_CAUSE_AND_CODE))
                }
                None => ("", self.shown_per_code),
            };
            for findings in of_cause.by_code() {
                let of_code = self.of_one_code(findings, limit.unwrap_or(usize::MAX));
                lines.extend(of_code.into_iter().map(|line| format!("{indent}{line}")));
            }
        }
        lines
    }

    fn of_one_code(&self, findings: &[&Finding], limit: usize) -> Vec<String> {
        let kind = findings[0].kind;
        let label = (self.label)(&format!("{}:", kind.severity), kind.severity);
        let mut lines = Vec::new();
        for finding in findings.iter().take(limit) {
            lines.push(format!("{label} {}", line(finding)));
            let bytes = self.shows_bytes.then(|| wrong_bytes(finding)).flatten();
            lines.extend(bytes.map(|bytes| format!("  {bytes}")));
        }
        if findings.len() > limit {
            let rest = findings.len() - limit;
            lines.push(format!("... and {rest} more of {}{}", kind.code, self.hint));
        }
        lines
    }
}
