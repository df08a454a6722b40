//! A wrong magic number.

use std::mem::offset_of;

use fsaudit_base::convert::{Convert, low16};
use fsaudit_formats::ext::superblock::{EXT4_SUPER_MAGIC, RawSuperblock};
use fsaudit_formats::minivsfs::MAGIC;
use fsaudit_formats::rows::Volume;

use super::explain::explain;
use crate::facts::{MiniMagicWrong, SuperblockRuined};
use crate::finding::Finding;

pub(super) fn explain_all(volume: &Volume, findings: &mut [Finding]) {
    if let Some(row) = &volume.mini_magic {
        let cause = describe("magic", row.magic.0, MAGIC, MAGIC.swap_bytes());
        explain(findings, cause, Finding::is::<MiniMagicWrong>);
    } else if let Some(fault) = &volume.superblock_fault
        && volume.mini.is_none()
        && fault.at.to_usize() == offset_of!(RawSuperblock, s_magic)
    {
        let swapped = EXT4_SUPER_MAGIC.swap_bytes();
        let cause = describe(
            "s_magic",
            low16(fault.found.to_u32()).into(),
            EXT4_SUPER_MAGIC.into(),
            swapped.into(),
        );
        explain(findings, cause, Finding::is::<SuperblockRuined>);
    }
}

fn describe(field: &str, found: u32, right: u32, swapped: u32) -> String {
    let mistake = match found {
        0 => "was never set, or has been wiped",
        _ if found == swapped => "has its bytes in the wrong order",
        _ => "is wrong",
    };
    format!("the superblock's {field} {mistake}; it must be {right:#x}, stored little-endian")
}
