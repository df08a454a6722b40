//! Whether the blocks of a file that is gone have been used again.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use fsaudit_formats::bitmap::free_runs;
use fsaudit_formats::rows::{FileKind, InodeRows, RowSource};
use fsaudit_formats::{BlockNo, Cause, Convert, Layout, Run, RunSet, is_zero};

use super::inodes::ByInode;
use crate::files::Doubt;
use crate::files::rewind::Rewind;
use crate::past::{Moment, Past};
use crate::{Image, Result};

pub(super) const USED_AGAIN: &str = "some of its blocks have been used again";

/// Goes back in time, and keeps count of the blocks that have had another owner since.
pub(super) fn doubt_overwritten(
    image: &Image<'_>,
    past: &Past<'_>,
    rewind: &Rewind<'_>,
    remnants: &mut ByInode,
) -> Result<()> {
    let layout = image.layout()?;
    let mut allocations = allocations(image, layout, past)?;
    let mut taken = RunSet::from(layout.all_blocks()).minus(&image.volume().free_blocks);
    let mut remnants: Vec<_> = remnants.values_mut().collect();
    remnants.sort_by_key(|remnant| Reverse(remnant.deleted));
    for together in remnants.chunk_by_mut(|one, next| one.deleted == next.deleted) {
        let since = allocations.split_off(&together[0].deleted.unwrap_or(Moment(0)));
        taken = taken.with_each(since.into_values().flatten());
        let then = rewind.just_before(together[0].moment());
        let mut held = Vec::new();
        for remnant in together {
            let rows = then.inode(remnant.inode)?;
            let blocks = rows.held_blocks(layout.block_size);
            if blocks.runs().any(|run| taken.overlaps(run)) {
                remnant.doubt = Some(USED_AGAIN);
            } else if remnant.kind != FileKind::Directory && remnant.doubt.is_none() {
                remnant.doubt = content_doubt(image, layout, then, &rows)?;
            }
            held.extend(blocks.runs());
        }
        taken = taken.union(&RunSet::from_vec(held));
    }
    Ok(())
}

/// The blocks that each transaction marks as used. The oldest bitmap may have got any of its own.
fn allocations(
    image: &Image<'_>,
    layout: &Layout,
    past: &Past<'_>,
) -> Result<BTreeMap<Moment, Vec<Run<BlockNo>>>> {
    let mut allocations: BTreeMap<_, Vec<_>> = BTreeMap::new();
    let mut held = 0;
    for group in &image.volume().groups {
        let blocks = layout.group_blocks(group.index);
        let mut were_free = RunSet::from(blocks);
        for version in past.versions(group.block_bitmap).rev() {
            let Some(bitmap) = past.read(version)? else {
                continue;
            };
            let free = free_runs(&bitmap, blocks, layout.blocks_per_cluster.into()).collect();
            let new: Vec<_> = were_free.minus(&free).runs().collect();
            held += size_of_val(&new[..]).to_u64();
            image.budget().may_hold(held)?;
            allocations.entry(version.moment).or_default().extend(new);
            were_free = free;
        }
    }
    Ok(allocations)
}

fn content_doubt(
    image: &Image<'_>,
    layout: &Layout,
    then: &Image<'_>,
    rows: &InodeRows,
) -> Result<Option<&'static str>> {
    let file = then.open_rows(rows)?;
    // An inode of an earlier file system fails its checksum, and so does its map.
    let own = rows.number.0.into();
    let is_old = rows.checksums.iter().any(|row| row.location == own);
    let is_grave = |doubt: &Doubt| match doubt.cause {
        Cause::Encrypted => false,
        Cause::WrongChecksum => !is_old,
        _ => true,
    };
    if file.doubts().iter().any(is_grave) {
        return Ok(Some("a part of its map or its content is gone"));
    }
    let mut is_blank = false;
    if let Some((_, offset)) = file.segments().next() {
        is_blank = is_zero(&image.bytes().read_up_to(offset, layout.block_len())?);
    }
    Ok(is_blank.then_some("it starts with zeros, so its blocks may have been discarded"))
}
