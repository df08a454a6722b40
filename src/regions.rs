//! Words for the parts of an input.

use fsaudit_auditor::{Severity, audit_region};
use fsaudit_dumper::{Input, Region};
use fsaudit_formats::region::Flaw;

use crate::exit::{say, say_about};
use crate::report::{line_with_severity, skipped_files};
use crate::size::readable;

/// A region's content and size, such as `ext4, 8.0 MiB`.
pub fn describe(region: &Region) -> String {
    format!("{}, {}", region.content(), readable(region.size()))
}

/// What was passed over in a region's wrappers, and is too usual for a finding.
pub fn remarks(region: &Region) -> Vec<String> {
    let name = region.name();
    let mut remarks = Vec::new();
    if region.unrelated_members() > 0 {
        let skipped = skipped_files(region.unrelated_members());
        remarks.push(format!("{name}: {skipped} in the archive"));
    }
    for flaw in region.flaws() {
        remarks.extend(match flaw {
            Flaw::Trailer { bytes } => Some(format!(
                "{name}: skipped {bytes} bytes after the compressed stream"
            )),
            Flaw::GuessedSectors(size) => Some(format!(
                "{name}: warning: its MBR is read with sectors of {size} bytes, which is a guess; \
                 say which with --sector-size"
            )),
            _ => None,
        });
    }
    remarks
}

/// For a command that is no audit: says on standard error what is amiss around the volumes.
pub fn warn(input: &Input) {
    say_findings(input, |severity| severity != Severity::Note);
}

/// For a command whose result seems to cover the whole input: also names each part that it skips.
pub fn warn_of_all(input: &Input) {
    say_findings(input, |_| true);
}

fn say_findings(input: &Input, is_said: impl Fn(Severity) -> bool) {
    for region in input.regions() {
        remarks(region).into_iter().for_each(say);
        for finding in audit_region(region.content(), region.flaws()) {
            if is_said(finding.kind.severity) {
                say_about(region.name(), line_with_severity(&finding));
            }
        }
    }
}
