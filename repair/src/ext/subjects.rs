//! Which part of a file a finding is about.

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{
    BlockDuplicate, BlockInvalid, BlockReserved, DirectoryHole, DirectoryMalformed,
    DirectoryNoChecksum, DotMissing, EntryDuplicate, EntryName, ExtentInvalid, ExtentNodeWrong,
    HtreeInvalid, HtreeMisplaced, InodeBlockMap,
};

pub(super) fn is_about_map(finding: &Finding) -> bool {
    let of_pointer = finding.is::<BlockInvalid>()
        || finding.is::<BlockReserved>()
        || finding.is::<BlockDuplicate>();
    of_pointer
        || finding.is::<ExtentInvalid>()
        || finding.is::<ExtentNodeWrong>()
        || finding.is::<InodeBlockMap>()
}

pub(super) fn is_about_content(finding: &Finding) -> bool {
    let of_blocks = finding.is::<DirectoryMalformed>()
        || finding.is::<DirectoryNoChecksum>()
        || finding.is::<DirectoryHole>();
    let of_names =
        finding.is::<DotMissing>() || finding.is::<EntryName>() || finding.is::<EntryDuplicate>();
    of_blocks || of_names || finding.is::<HtreeInvalid>() || finding.is::<HtreeMisplaced>()
}
