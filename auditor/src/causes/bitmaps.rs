//! Bitmaps that are wrong as a whole.

use std::collections::{BTreeMap, BTreeSet};

use fsaudit_formats::rows::{Group, Part};
use fsaudit_formats::{GroupNo, Layout, Run, RunSet, Unit};

use crate::allocation::Allocation;
use crate::facts::{BitmapPadding, ChecksumWrong, GroupCount, GroupCounter, Resource};
use crate::finding::explain;
use crate::offsets::{is_about_bit, is_about_bit_of_block, is_about_bit_of_inode};
use crate::{Context, Finding, Survey};

const BITS: u64 = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Mistake {
    AllOnes,
    AllZeros,
    Inverted,
    OneBitLate,
    OneBitEarly,
    /// MiniVSFS counts its data bitmap from the data region.
    ByBlockNumber,
    HighBitFirst,
}

impl Mistake {
    fn words(self, what: Resource) -> String {
        let first = match what {
            Resource::Block => "the first block that it covers",
            Resource::Inode => "the group's first inode, since inodes count from 1, not 0",
        };
        match self {
            Self::AllOnes => {
                format!("is all ones, so every {what} is marked as used; a free one has the bit 0")
            }
            Self::AllZeros => format!(
                "is all zeros, so every {what} is marked as free; it was never written, or has been wiped"
            ),
            Self::Inverted => "is inverted; 1 means used, and 0 means free".to_owned(),
            Self::OneBitLate => {
                format!("is off by one bit, each too late; bit 0 stands for {first}")
            }
            Self::OneBitEarly => {
                format!("is off by one bit, each too early; bit 0 stands for {first}")
            }
            Self::ByBlockNumber => {
                "is indexed by block numbers; bit 0 stands for the first block of the data region"
                    .to_owned()
            }
            Self::HighBitFirst => {
                "has the bits of each byte in reverse order; the lowest bit comes first".to_owned()
            }
        }
    }
}

/// The position of a bit in its bitmap.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Bit(u64);

impl Unit for Bit {
    fn index(self) -> u64 {
        self.0
    }

    fn at(index: u64) -> Self {
        Self(index)
    }
}

/// One group's bitmap, beside what it should be.
struct Bitmap {
    all: Run<Bit>,
    set: RunSet<Bit>,
    right: RunSet<Bit>,
    /// The number of the block that bit 0 stands for, if a writer may have forgotten to subtract it.
    first_block: Option<u64>,
    /// Whether the descriptor says that some are free.
    is_said_to_have_room: bool,
}

impl Bitmap {
    fn of<T: Unit>(units: Run<T>, free: &RunSet<T>, used: &RunSet<T>, recorded_free: u32) -> Self {
        let bits =
            |run: Run<T>| Run::between(run.start() - units.start(), run.end() - units.start());
        Self {
            all: bits(units),
            set: free.gaps(units).map(bits).collect(),
            right: used.within(units).map(bits).collect(),
            first_block: None,
            is_said_to_have_room: recorded_free > 0,
        }
    }

    fn mistake(&self) -> Option<Mistake> {
        let (length, used) = (self.all.len(), self.right.count());
        // A full file system that has lost files has all ones too.
        let has_room = length - used >= BITS && (self.is_said_to_have_room || 2 * used <= length);
        if self.set.count() == length {
            return has_room.then_some(Mistake::AllOnes);
        }
        if self.set.is_empty() {
            return Some(Mistake::AllZeros);
        }
        if self.set.runs().eq(self.right.gaps(self.all)) {
            return Some(Mistake::Inverted);
        }
        // A bit too many, or one too few, is no sign of anything.
        if self.set.minus(&self.right).is_empty() || self.right.minus(&self.set).is_empty() {
            return None;
        }
        let is_late_by = |shift| self.is_later_by(&self.set, &self.right, shift);
        if is_late_by(1) {
            Some(Mistake::OneBitLate)
        } else if self.is_later_by(&self.right, &self.set, 1) {
            Some(Mistake::OneBitEarly)
        } else if self.first_block.is_some_and(is_late_by) {
            Some(Mistake::ByBlockNumber)
        } else {
            // The last byte may be shared with the padding.
            let whole_bytes = Run::between(0, length / BITS * BITS);
            let reversed = reversed_in_bytes(&self.right);
            let is_reversed = self
                .set
                .within(whole_bytes)
                .eq(reversed.within(whole_bytes));
            (is_reversed && reversed != self.right).then_some(Mistake::HighBitFirst)
        }
    }

    /// The bits that are shifted in may be anything.
    fn is_later_by(&self, later: &RunSet<Bit>, earlier: &RunSet<Bit>, shift: u64) -> bool {
        let moved = earlier
            .runs()
            .map(|run| Run::between(run.start() + shift, run.end() + shift));
        let moved: RunSet<Bit> = moved.collect();
        let compared = Run::between(shift, self.all.end());
        later.within(compared).eq(moved.within(compared))
    }
}

fn reversed_in_bytes(bits: &RunSet<Bit>) -> RunSet<Bit> {
    let mut reversed = Vec::new();
    for run in bits.runs() {
        let whole_bytes = Run::between(run.start().next_multiple_of(BITS), run.end() / BITS * BITS);
        reversed.push(whole_bytes);
        let edges = RunSet::from(run).minus(&whole_bytes.into());
        let mirrored = edges.units().map(|Bit(bit)| Bit(bit ^ (BITS - 1)));
        reversed.extend(mirrored.map(Run::one));
    }
    reversed.into_iter().collect()
}

pub(super) fn explain_all(context: &Context<'_>, survey: &Survey, findings: &mut [Finding]) {
    let layout = &context.layout;
    if !findings.iter().any(is_about_bit) {
        return;
    }
    let truth = Allocation::new(context, survey);
    if !truth.is_complete {
        return;
    }
    for what in [Resource::Block, Resource::Inode] {
        let unexplained = findings.iter().filter(|finding| finding.cause.is_none());
        let groups = unexplained.filter_map(|finding| group_of_bit(layout, finding, what));
        let suspects: BTreeSet<_> = groups.collect();
        let mut by_mistake: BTreeMap<Mistake, BTreeSet<GroupNo>> = BTreeMap::new();
        for group in suspects.into_iter().filter_map(|it| context.group(it)) {
            if let Some(mistake) = bitmap(context, &truth, group, what).mistake() {
                by_mistake.entry(mistake).or_default().insert(group.index);
            }
        }
        for (mistake, groups) in by_mistake {
            let whose = match groups.first() {
                _ if layout.group_count == 1 => String::new(),
                Some(group) if groups.len() == 1 => format!(" of group {group}"),
                _ => format!(" of each of {} groups", groups.len()),
            };
            let cause = format!("the {what} bitmap{whose} {}", mistake.words(what));
            explain(findings, cause, |finding| {
                let group =
                    group_of_bit(layout, finding, what).or_else(|| group_of_summary(finding, what));
                group.is_some_and(|group| groups.contains(&group))
            });
        }
    }
}

fn bitmap(context: &Context<'_>, truth: &Allocation, group: &Group, what: Resource) -> Bitmap {
    let (free_blocks, free_inodes) = (&context.volume.free_blocks, &context.volume.free_inodes);
    if what == Resource::Inode {
        let inodes = context.layout.group_inodes(group.index);
        return Bitmap::of(inodes, free_inodes, &truth.inodes, group.free_inodes);
    }
    let blocks = context.bitmap_blocks(group.index);
    Bitmap {
        first_block: context.is_mini().then_some(blocks.start()),
        ..Bitmap::of(blocks, free_blocks, &truth.blocks, group.free_blocks)
    }
}

/// The group whose bitmap of `what` has the bit that a finding is about.
fn group_of_bit(layout: &Layout, finding: &Finding, what: Resource) -> Option<GroupNo> {
    match what {
        Resource::Block if is_about_bit_of_block(finding) => {
            Some(layout.group_of_block(finding.block?))
        }
        Resource::Inode if is_about_bit_of_inode(finding) => {
            Some(layout.group_of_inode(finding.inode?))
        }
        _ => None,
    }
}

/// The group of a finding about the padding, the count or the checksum of the bitmap of `what`.
fn group_of_summary(finding: &Finding, what: Resource) -> Option<GroupNo> {
    let (counter, part) = match what {
        Resource::Block => (GroupCounter::FreeBlocks, Part::BlockBitmap),
        Resource::Inode => (GroupCounter::FreeInodes, Part::InodeBitmap),
    };
    let is_about_it = matches!(finding.facts::<BitmapPadding>(), Some(it) if it.what == what)
        || matches!(finding.facts::<GroupCount>(), Some(it) if it.what == counter)
        || matches!(finding.facts::<ChecksumWrong>(), Some(it) if it.what.part == part);
    finding.group.filter(|_| is_about_it)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Bit 0 is the first character.
    fn mistake(set: &str, right: &str) -> Option<Mistake> {
        let bits = |text: &str| {
            let ones = (0..).zip(text.chars()).filter(|&(_, digit)| digit == '1');
            ones.map(|(bit, _)| Run::one(Bit(bit))).collect()
        };
        let bitmap = Bitmap {
            all: Run::between(0, 24),
            set: bits(set),
            right: bits(right),
            first_block: Some(7),
            is_said_to_have_room: false,
        };
        bitmap.mistake()
    }

    #[test]
    fn each_mistake_is_told_from_the_others() {
        for (set, expected) in [
            ("111111111111111111111111", Mistake::AllOnes),
            ("", Mistake::AllZeros),
            ("000000000101111111111111", Mistake::Inverted),
            ("011111111101", Mistake::OneBitLate),
            ("111111111101", Mistake::OneBitLate),
            ("1111111101", Mistake::OneBitEarly),
            ("000000011111111101", Mistake::ByBlockNumber),
            ("1111111100000101", Mistake::HighBitFirst),
        ] {
            assert_eq!(mistake(set, "11111111101"), Some(expected), "{set}");
        }
    }

    #[test]
    fn stray_bits_and_a_full_file_system_have_no_cause() {
        assert_eq!(mistake("11111", "1111"), None);
        assert_eq!(mistake("111", "1111"), None);
        assert_eq!(mistake("1101001", "1111"), None);
        assert_eq!(mistake(&"1".repeat(24), &"1".repeat(14)), None);
    }
}
