//! Descriptors and bitmaps that prove nothing as they are.
//!
//! Both could be derived from the inodes. But those of the journal also say which blocks and inodes
//! the files had that are lost, which later stages need to find them.

use fsaudit_formats::ext::descriptor::{self, RawDescriptor};
use fsaudit_formats::rows::Group;
use fsaudit_formats::{BlockNo, Convert, load};

use super::judge::{FROM_JOURNAL, Judge, LAST_WORD};
use crate::error::Result;
use crate::repair::ext::mender::Mender;
use crate::repair::step::{Basis, Step};

pub(super) fn restore(mender: &mut Mender<'_>, judge: &Judge<'_>) -> Result<()> {
    for group in &mender.volume.groups {
        let bitmaps = [group.block_bitmap, group.inode_bitmap];
        let is_unproven = |block: &BlockNo| !judge.evidence.bitmaps.contains(*block);
        let Some(descriptor) = logged_descriptor(mender, judge, group)? else {
            continue;
        };
        let step = Step::about(format!("group {}", group.index), Basis::Restored, LAST_WORD);
        for block in bitmaps.into_iter().filter(is_unproven) {
            if judge.differences.blocks.contains(block) && judge.is_last_word(block) {
                let copy = judge.differences.copy_of(block)?;
                mender.disk().overlay.put(block, copy);
                let field = format!("the bitmap in block {block}");
                mender.log(step.clone(), field, "damaged", FROM_JOURNAL);
            }
        }
        let current = mender.disk().descriptor(group.index)?;
        if bitmaps.iter().any(is_unproven) && *current != descriptor {
            current.copy_from_slice(&descriptor);
            mender.log(step, "its descriptor", "damaged", FROM_JOURNAL);
        }
    }
    Ok(())
}

/// The journal's last word on a group, if that has its tables where they are now.
fn logged_descriptor(
    mender: &Mender<'_>,
    judge: &Judge<'_>,
    group: &Group,
) -> Result<Option<Vec<u8>>> {
    let layout = mender.layout;
    let block = layout.descriptor_block(group.index);
    if !judge.is_last_word(block) {
        return Ok(None);
    }
    let Some(copy) = judge.differences.newest_copy(block)? else {
        return Ok(None);
    };
    let start = layout.descriptor_offset_in(BlockNo(0), group.index);
    let bytes = &copy[start.to_usize()..][..layout.descriptor_size.to_usize()];
    let raw: RawDescriptor = load(bytes);
    let checksum = descriptor::checksum(&mender.editor.disk.superblock, group.index, bytes);
    let is_in_place = raw.places() == [group.block_bitmap, group.inode_bitmap, group.inode_table];
    let is_sound = checksum.is_none_or(|checksum| raw.bg_checksum == checksum);
    Ok((is_in_place && is_sound).then(|| bytes.to_vec()))
}
