//! Gives findings their cause.

use std::sync::Arc;

use crate::finding::Finding;

/// Gives `cause` to each finding that `follows` from it and has none yet.
pub(super) fn explain(
    findings: &mut [Finding],
    cause: impl Into<Arc<str>>,
    follows: impl Fn(&Finding) -> bool,
) {
    let cause = cause.into();
    for finding in findings {
        if finding.cause.is_none() && follows(finding) {
            finding.cause = Some(Arc::clone(&cause));
        }
    }
}
