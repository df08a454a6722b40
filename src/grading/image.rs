//! Opens and audits the image or dump that a case has made.

use std::path::Path;

use fsaudit_auditor::{Finding, Severity, audit};
use fsaudit_dumper::{OpenOptions, Source, open_device};
use fsaudit_formats::FileDevice;
use fsaudit_tree::{Error, Side};

use super::assignment::Case;

pub(crate) struct Audited {
    pub side: Side,
    /// Those that the case does not allow.
    pub findings: Vec<Finding>,
}

impl Audited {
    /// It reads nothing but that file, whatever lies beside it. A wrapper may unpack to `limit` bytes.
    pub fn open(path: &Path, case: &Case, limit: u64) -> Result<Self, Error> {
        let options = OpenOptions {
            unpack_limit: Some(limit),
            ..OpenOptions::default()
        };
        let name = case.image.as_deref().unwrap_or(path);
        let volume =
            open_device(name, Box::new(FileDevice::open(path)?), &options)?.into_only_volume()?;
        let source = volume.source()?;
        let mut findings = audit(source.rows())?;
        findings.retain(|finding| !case.allow.contains(&finding.kind));
        let side = match source {
            Source::Image(image) => Side::from(*image),
            _ => Side::of_volume(&volume)?,
        };
        Ok(Self { side, findings })
    }
}

pub(crate) fn first_error(findings: &[Finding]) -> Option<&Finding> {
    findings
        .iter()
        .find(|finding| finding.kind.severity == Severity::Error)
}
