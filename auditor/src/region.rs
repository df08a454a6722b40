//! Judges a part of an input by what it holds and how it lies.

use fsaudit_formats::region::{Content, Flaw};

use crate::facts::{
    ArchiveTrailer, BackupLingers, InputUnreadable, PartitionOverlap, PartitionTable,
    RegionForeign, RegionOpaque, RegionPastEnd, RegionUnrecognised, StaleFileSystem,
    WrapperTrailer,
};
use crate::{Collector, Finding};

/// More than the metadata and signature that are appended to firmware.
const LARGE_TRAILER: u64 = 64 << 10;

/// The findings about a region of an input, such as a partition: why it is not audited, and what
/// is amiss around it. Those about a file system in it come from [`audit`](crate::audit).
pub fn audit_region(content: &Content, flaws: &[Flaw]) -> Vec<Finding> {
    let mut found = Collector::default();
    for flaw in flaws {
        match *flaw {
            Flaw::PastTheEnd { size, present } => found.add(RegionPastEnd { size, present }),
            Flaw::Overlaps { partition } => found.add(PartitionOverlap { other: partition }),
            Flaw::Table(fault) => found.add(PartitionTable { fault }),
            Flaw::Overwritten(backup) => found.add(BackupLingers { backup }),
            Flaw::StaleFileSystem => found.add(StaleFileSystem {}),
            Flaw::Trailer { bytes } if bytes > LARGE_TRAILER => found.add(WrapperTrailer { bytes }),
            Flaw::AfterEndMark { bytes } => found.add(ArchiveTrailer { bytes }),
            _ => {}
        }
    }
    match content {
        Content::Foreign(what) => found.add(RegionForeign { what }),
        Content::Opaque(what) => found.add(RegionOpaque { what }),
        Content::Unrecognised => found.add(RegionUnrecognised {}),
        Content::Unreadable(why) => found.add(InputUnreadable { why: why.clone() }),
        _ => {}
    }
    found.finish()
}
