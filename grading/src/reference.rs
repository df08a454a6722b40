//! Turns the differences from a reference into findings.

use fsaudit_auditor::facts::{Omitted, ReferenceDiffers};
use fsaudit_auditor::{FINDINGS_PER_CODE, Facts, Finding, Sides};
use fsaudit_base::convert::Convert;
use fsaudit_formats::rows::RowSource;
use fsaudit_tree::{CompareOptions, Difference, Error, Side};

pub fn differences(
    reference: &Side,
    input: &Side,
    options: &CompareOptions,
) -> Result<Vec<Finding>, Error> {
    // Its audit says why. Were that finding allowed, this one would still keep it from passing.
    if input
        .image()
        .is_some_and(|image| image.volume().superblock.is_none())
    {
        let difference = "nothing can be compared, since its superblock is unusable".to_owned();
        return Ok(vec![ReferenceDiffers { difference }.into()]);
    }
    let differences = reference.compare(input, options)?;
    let count = differences.len().saturating_sub(FINDINGS_PER_CODE).to_u64();
    let mut findings: Vec<_> = differences
        .into_iter()
        .take(FINDINGS_PER_CODE)
        .map(finding)
        .collect();
    if count > 0 {
        findings.push(
            Omitted {
                kind: ReferenceDiffers::KIND,
                count,
                limit: FINDINGS_PER_CODE,
            }
            .into(),
        );
    }
    Ok(findings)
}

fn finding(difference: Difference) -> Finding {
    let mut finding = Finding::from(ReferenceDiffers {
        difference: difference.describe(),
    });
    let Difference {
        path,
        field,
        left,
        right,
        ..
    } = difference;
    finding.path = Some(path);
    finding.sides = Some(Box::new(Sides {
        field: field.to_string(),
        left,
        right,
    }));
    finding
}
