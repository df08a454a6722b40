//! Messages that are clearer than the catalogue's. Snapshots keep the catalogue's.

use std::borrow::Cow;

use crate::facts::ChecksumWrong;
use crate::finding::Finding;

/// Only a MiniVSFS inode has a checksum in a field that is wider than the row's cells.
fn with_high_bytes(finding: &Finding) -> Option<&ChecksumWrong> {
    let facts = finding.facts::<ChecksumWrong>()?;
    (facts.stored == facts.computed).then_some(facts)
}

pub(crate) fn clarify(finding: &mut Finding) {
    if let Some(ChecksumWrong { what, computed, .. }) = with_high_bytes(finding) {
        finding.message = format!(
            "the checksum of {what} has the right value, {computed}, in its low 4 bytes, but its \
             high 4 bytes are not 0"
        );
    }
}

impl Finding {
    /// Its message as snapshots have it. This never changes between releases, as `message` may.
    pub fn stable_message(&self) -> Cow<'_, str> {
        match with_high_bytes(self) {
            Some(facts) => Self::from(facts.clone()).message.into(),
            None => self.message.as_str().into(),
        }
    }
}
