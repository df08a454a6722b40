//! Messages that are clearer than the catalogue's. Snapshots keep the catalogue's.

use crate::facts::{ChecksumWrong, RefcountWrong};
use crate::finding::Finding;

/// Only a MiniVSFS inode has a checksum in a field that is wider than the row's cells.
fn with_high_bytes(finding: &Finding) -> Option<&ChecksumWrong> {
    let facts = finding.facts::<ChecksumWrong>()?;
    (facts.stored == facts.computed).then_some(facts)
}

pub(crate) fn clarify(finding: &mut Finding) {
    if let Some(ChecksumWrong { what, computed, .. }) = with_high_bytes(finding) {
        finding.reword(format!(
            "the checksum of {what} has the right value, {computed}, in its low 4 bytes, but its \
             high 4 bytes are not 0"
        ));
    }
}

impl Finding {
    /// Its path as snapshots have it. They have none for a wrong counter of ext2s.
    pub fn stable_path(&self) -> Option<&str> {
        self.path.as_deref().filter(|_| !self.is::<RefcountWrong>())
    }
}
