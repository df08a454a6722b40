//! Where a file's data lies.

use crate::layout::Layout;
use crate::rows::InodeRows;
use crate::{BlockNo, LogicalBlock, Run};

/// Runs of blocks, each with its place in the file, in ascending order of that.
#[derive(Clone, Debug, Default)]
pub struct DataRuns(Vec<(LogicalBlock, Run<BlockNo>)>);

impl DataRuns {
    /// The runs of an inode's written data that lie inside the file system.
    pub fn of(rows: &InodeRows, layout: &Layout) -> Self {
        let mut runs = Self::default();
        rows.each_mapped(layout.block_size, |mapped| {
            let is_written_data = mapped.data().is_some() && !mapped.unwritten;
            let blocks = mapped.blocks().unwrap_or_default();
            if is_written_data && layout.may_point_to(blocks) {
                runs.push(mapped.logical, blocks);
            }
        });
        // A damaged tree may list them in any order.
        runs.0.sort();
        runs
    }

    /// A file without holes that takes `blocks` in their order.
    pub fn unbroken(blocks: &[Run<BlockNo>]) -> Self {
        let mut runs = Self::default();
        for &blocks in blocks {
            runs.push(runs.end(), blocks);
        }
        runs
    }

    /// Appends a run, growing the last one where it can.
    pub fn push(&mut self, logical: LogicalBlock, blocks: Run<BlockNo>) {
        let follows_in_file = self.end() == logical;
        match self.0.last_mut() {
            Some((_, last)) if follows_in_file && last.end() == blocks.start() => {
                *last = Run::between(last.start(), blocks.end());
            }
            _ => self.0.push((logical, blocks)),
        }
    }

    /// Each run, with the logical block that it starts at.
    pub fn runs(&self) -> impl Iterator<Item = (LogicalBlock, Run<BlockNo>)> + '_ {
        self.0.iter().copied()
    }

    /// Each logical block, with the block that holds it.
    pub fn blocks(&self) -> impl Iterator<Item = (LogicalBlock, BlockNo)> + '_ {
        self.runs()
            .flat_map(|(start, blocks)| Run::new(start, blocks.len()).iter().zip(blocks.iter()))
    }

    /// The block that holds `logical`, unless that is a hole.
    pub fn block(&self, logical: LogicalBlock) -> Option<BlockNo> {
        let started = self.0.partition_point(|(start, _)| *start <= logical);
        let (start, blocks) = self.0[..started].last()?;
        let block = blocks.first() + (logical.0 - start.0);
        blocks.contains(block).then_some(block)
    }

    /// How many blocks there are.
    pub fn count(&self) -> u64 {
        self.runs()
            .map(|(_, blocks)| blocks.len())
            .fold(0, u64::saturating_add)
    }

    /// The logical block just past the last run.
    pub fn end(&self) -> LogicalBlock {
        self.0
            .last()
            .map_or(LogicalBlock(0), |&(start, blocks)| start + blocks.len())
    }

    /// The first logical block that has no data.
    pub fn first_hole(&self) -> LogicalBlock {
        let mut next = LogicalBlock(0);
        for (start, blocks) in self.runs() {
            if start == next {
                next = next + blocks.len();
            }
        }
        next
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn holes_have_no_block_and_neighbours_merge() {
        let mut runs = DataRuns::unbroken(&[Run::between(50, 52), Run::between(52, 53)]);
        runs.push(LogicalBlock(5), Run::between(53, 55));

        let found: Vec<_> = (0..8)
            .map(|logical| runs.block(LogicalBlock(logical)).map(|block| block.0))
            .collect();
        assert_eq!(
            found,
            [
                Some(50),
                Some(51),
                Some(52),
                None,
                None,
                Some(53),
                Some(54),
                None
            ]
        );
        assert_eq!((runs.runs().count(), runs.count()), (2, 5));
        assert_eq!(
            (runs.first_hole(), runs.end()),
            (LogicalBlock(3), LogicalBlock(7))
        );
    }
}
