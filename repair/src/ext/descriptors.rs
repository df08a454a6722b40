//! A descriptor that fails its checksum is made afresh from what is on the disk.
//!
//! Its flags and its count of unused inodes say which inodes and blocks are never looked at. To
//! sign them as they are would free whatever they happen to cover.

use fsaudit_base::convert::Convert;
use fsaudit_dumper::files::{Credibility, Metadata};
use fsaudit_editor::error::Result;
use fsaudit_formats::ext::descriptor::{Bitmap, RawDescriptor};
use fsaudit_formats::raw::load;
use fsaudit_formats::rows::{Features, Group, GroupFlags, Hex, Part};
use fsaudit_formats::{GroupNo, InodeNo, Unit};

use super::Mender;
use super::flips::wrong_checksums;
use crate::state::State;
use crate::step::{Basis, Step};

/// Its counts and the checksums of its bitmaps are set later, like any others.
pub(super) fn rebuild(mender: &mut Mender<'_>) -> Result<()> {
    for (finding, _) in wrong_checksums(mender.state, Part::Descriptor) {
        let Some(index) = finding.group else { continue };
        let old = mender.disk().groups[index.position()].clone();
        let inodes = mender.layout.group_inodes(index);
        let last = last_own_inode(mender, index)?;
        let used_end = last.map_or(inodes.start(), |last| last.index() + 1);
        let new = Group {
            flags: match last {
                Some(_) => GroupFlags::empty(),
                None => GroupFlags::INODE_UNINIT,
            },
            unused_inodes: (inodes.end() - used_end).to_u32(),
            ..old.clone()
        };
        let bytes = mender.disk().descriptor(index)?;
        let stated: RawDescriptor = load(bytes);
        bytes.fill(0);
        mender.disk().update_descriptor(index, |raw| {
            raw.set(&new);
            for which in [Bitmap::Blocks, Bitmap::Inodes] {
                raw.set_bitmap_checksum(which, stated.bitmap_checksum(which));
            }
        })?;
        let step = Step::on(finding, Basis::Recomputed);
        let step = step.change("its descriptor", describe(&old), describe(&new));
        mender.log(step.because("it fails its checksum, and this is what its inode table holds"));
    }
    Ok(())
}

fn describe(group: &Group) -> String {
    let flags = Hex(group.flags.bits().into());
    format!("flags {flags}, {} unused inodes", group.unused_inodes)
}

/// The rest of a table may never have been written, and then holds whatever the disk had before.
fn last_own_inode(mender: &Mender<'_>, group: GroupNo) -> Result<Option<InodeNo>> {
    let in_use = mender
        .usage
        .inodes
        .within(mender.layout.group_inodes(group));
    let in_use: Vec<_> = in_use.collect();
    for inode in in_use.into_iter().rev().flat_map(|run| run.iter().rev()) {
        let is_own = |file: Metadata| {
            file.credibility() != Credibility::Noise && !is_left_over(mender.state, &file)
        };
        if inode < mender.layout.first_inode || mender.state.file(inode)?.is_some_and(is_own) {
            return Ok(Some(inode));
        }
    }
    Ok(None)
}

/// Whether an inode that shows only because its descriptor fails its checksum is of an earlier file
/// system. If it has a name after all, it is revived.
pub(crate) fn is_left_over(state: &State, file: &Metadata) -> bool {
    let (Some(ext), Ok(layout)) = (&state.volume().ext, state.layout()) else {
        return false;
    };
    let is_proven = ext.has(Features::METADATA_CSUM) && file.credibility() == Credibility::Sound;
    let is_older = file.crtime().unwrap_or(file.ctime()).seconds < ext.made;
    let group = layout.group_of_inode(file.inode());
    !is_proven && is_older && state.fails_checksum(Part::Descriptor, group)
}
