//! All that one commit changes in a file.

use fsaudit_base::ByteNo;
use fsaudit_base::convert::Convert;
use fsaudit_containers::partitions::Sectors;
use fsaudit_editor::plan::Plan;
use fsaudit_formats::{Run, RunSet};

use super::pieces::shifted;

/// A plan, and what a resize changes around its volume. Offsets count from the start of the file.
pub(crate) struct Change<'a> {
    pub plan: &'a Plan,
    /// Where the volume starts.
    pub start: u64,
    /// The new sectors of a partition table. The plan changes none of them.
    pub sectors: Sectors,
    /// The bytes that a smaller volume leaves behind.
    pub abandoned: Run<ByteNo>,
    /// The length that the file gets.
    pub length: Option<u64>,
}

impl<'a> Change<'a> {
    pub fn of(plan: &'a Plan, start: u64) -> Self {
        Self {
            plan,
            start,
            sectors: Sectors::new(),
            abandoned: Run::default(),
            length: None,
        }
    }

    fn in_file(&self, bytes: &RunSet<ByteNo>) -> RunSet<ByteNo> {
        bytes.runs().map(|run| shifted(run, self.start)).collect()
    }

    /// The bytes that the old image has no use for.
    pub(super) fn spare_bytes(&self) -> RunSet<ByteNo> {
        self.in_file(&self.plan.data.spare)
    }

    pub(super) fn erased_bytes(&self) -> RunSet<ByteNo> {
        let sectors = self.sectors.iter();
        let of_table = sectors.map(|(&offset, it)| Run::new(ByteNo(offset), it.len().to_u64()));
        let erased = self.in_file(&self.plan.overlay.erased_bytes());
        erased
            .union(&self.abandoned.into())
            .minus(&of_table.collect())
    }
}
