//! Opens and audits the image or dump that a case has made.

use std::path::Path;

use fsaudit_auditor::{Finding, Severity, audit};
use fsaudit_dumper::{NamedVolume, OpenOptions, Source, open_device};
use fsaudit_formats::FileDevice;
use fsaudit_tree::{Error, Side};

use super::assignment::{Assignment, Case};

/// Opens the file at `path`, and nothing that lies beside it. Returns it with the findings that the
/// case does not allow. A wrapper may unpack to the case's limit on files.
pub fn audit_made(
    path: &Path,
    assignment: &Assignment,
    case: &Case,
) -> Result<(Side, Vec<Finding>), Error> {
    let options = OpenOptions {
        unpack_limit: Some(assignment.limits(Some(case)).files),
        ..OpenOptions::default()
    };
    let name = case.image.as_deref().unwrap_or(path);
    let input = open_device(name, Box::new(FileDevice::open(path)?), &options)?;
    let volume = input.into_only_volume()?;
    let source = volume.source()?;
    let mut findings = audit(source.rows())?;
    findings.retain(|finding| !case.allow.contains(&finding.kind));
    Ok((side_of(&volume, Some(source))?, findings))
}

/// A volume as one side of a comparison. An image that is already open is not opened again.
pub fn side_of(volume: &NamedVolume, source: Option<Source>) -> Result<Side, Error> {
    match source {
        Some(Source::Image(image)) => Ok(Side::from(*image)),
        _ => Side::of_volume(volume),
    }
}

pub fn first_error(findings: &[Finding]) -> Option<&Finding> {
    let is_error = |finding: &&Finding| finding.kind.severity == Severity::Error;
    findings.iter().find(is_error)
}
