//! A file's extents, in a form in which ranges can be replaced.

use std::collections::BTreeMap;

use fsaudit_base::convert::Convert;
use fsaudit_formats::ext::extent::RawExtent;
use fsaudit_formats::{BlockNo, LogicalBlock, Run};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Mapping {
    pub blocks: Run<BlockNo>,
    pub is_unwritten: bool,
}

/// No two mappings overlap in the file.
#[derive(Debug, Default)]
pub(super) struct ExtentMap(BTreeMap<LogicalBlock, Mapping>);

impl ExtentMap {
    /// Replaces whatever lay in the same part of the file. It must fit one extent.
    pub fn insert(&mut self, logical: LogicalBlock, mapping: Mapping) {
        if !mapping.blocks.is_empty() {
            self.remove(Run::new(logical, mapping.blocks.len()));
            self.0.insert(logical, mapping);
        }
    }

    pub fn remove(&mut self, range: Run<LogicalBlock>) {
        let end = LogicalBlock(range.end());
        self.split_at(range.first());
        self.split_at(end);
        while let Some((&logical, _)) = self.0.range(range.first()..end).next() {
            self.0.remove(&logical);
        }
    }

    /// Makes sure that no mapping reaches across the start of `logical`.
    fn split_at(&mut self, logical: LogicalBlock) {
        let Some((start, before)) = self.0.range_mut(..logical).next_back() else {
            return;
        };
        let cut = before.blocks.first() + (logical.0 - start.0);
        if before.blocks.contains(cut) {
            let after = Mapping {
                blocks: Run::between(cut.0, before.blocks.end()),
                ..*before
            };
            before.blocks = Run::between(before.blocks.start(), cut.0);
            self.0.insert(logical, after);
        }
    }

    pub fn blocks(&self) -> impl Iterator<Item = Run<BlockNo>> {
        self.0.values().map(|mapping| mapping.blocks)
    }

    pub fn extents(&self) -> Vec<RawExtent> {
        let extent = |(logical, mapping): (&LogicalBlock, &Mapping)| {
            let length = mapping.blocks.len().to_u16();
            let written = RawExtent::new(logical.0.to_u32(), mapping.blocks.first(), length);
            if mapping.is_unwritten {
                written.unwritten()
            } else {
                written
            }
        };
        self.0.iter().map(extent).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_in_the_middle_of_an_extent_splits_it() {
        let mapping = |first, length, is_unwritten| Mapping {
            blocks: Run::new(BlockNo(first), length),
            is_unwritten,
        };
        let mut map = ExtentMap::default();
        map.insert(LogicalBlock(0), mapping(100, 10, true));
        map.insert(LogicalBlock(2), mapping(500, 3, false));
        map.remove(Run::between(4, 7));
        let expected = [
            RawExtent::new(0, BlockNo(100), 2).unwritten(),
            RawExtent::new(2, BlockNo(500), 2),
            RawExtent::new(7, BlockNo(107), 3).unwritten(),
        ];
        assert_eq!(map.extents(), expected);
    }
}
