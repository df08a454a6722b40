//! The second gate, for each step of a repair: a file that could be read is still there, with its
//! bytes.

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{BlockDuplicate, EntryUnallocated};
use fsaudit_dumper::files::{Metadata, NameIndex};
use fsaudit_formats::rows::FileKind;
use fsaudit_formats::{Escaped, InodeNo, RunSet};

use super::ext::is_left_over;
use super::state::{StagePlan, State, is_any};
use super::step::Recall;
use crate::conservation::{ImageChange, UserFiles, stored};
use crate::error::Result;

/// The path of a file that `draft` would drop or change, which turns `before` into `after`.
pub(crate) fn endangered_file(
    before: &State,
    after: &State,
    draft: &StagePlan,
) -> Result<Option<String>> {
    let StagePlan { overlay, steps, .. } = draft;
    // A journal that is found again changes files, as it is meant to.
    let starts_replay = before.volume().replay.is_none() && after.volume().replay.is_some();
    let change = ImageChange::new(&before.image, &after.image, overlay, RunSet::default())?;
    let Some(change) = change.filter(|_| !starts_replay) else {
        return Ok(None);
    };
    let is_there_after = present(after)?;
    let vanished = present(before)?.minus(&is_there_after);
    let user_files = UserFiles::of(&before.image)?;
    let contested = before.units(|facts: &BlockDuplicate| facts.inode);
    let excused = before.by_inode(says_what_is_read_is_not_meant);
    for inode in change.suspects()?.union(&vanished).units() {
        if !user_files.contains(inode)
            || excused.contains_key(&inode)
            || steps.recalls.get(&inode) == Some(&Recall::Outdated)
            || !before.is_readable(inode)?
        {
            continue;
        }
        let Some(old) = before.file(inode)? else {
            continue;
        };
        let new = after.file(inode)?.filter(|new| !new.is_deleted());
        let is_kept = match new.filter(|_| is_there_after.contains(inode)) {
            Some(new) => keeps_bytes(&change, &old, &new, contested.contains(inode))?,
            None => is_left_over(before, &old),
        };
        if !is_kept {
            let path = NameIndex::of(&before.image)?.any_path(inode);
            return Ok(Some(Escaped(&path).to_string()));
        }
    }
    Ok(None)
}

/// The inodes in use, and those that a name leads to though their group calls them unused.
fn present(state: &State) -> Result<RunSet<InodeNo>> {
    let named = state.units(|facts: &EntryUnallocated| facts.inode);
    Ok(state.usage()?.inodes.union(&named))
}

/// Whether a finding's inode is read as other bytes than it was written with, or is to go anyway.
fn says_what_is_read_is_not_meant(finding: &Finding) -> bool {
    is_any!(
        finding,
        InodeFlag | InlineData | SymlinkInvalid | OrphanPending
    )
}

/// The entries of a directory need no comparing: a file that loses its name fails the audit until
/// it has another. A file that shares a block with another may get other bytes for it, but no hole.
fn keeps_bytes(
    change: &ImageChange<'_>,
    old: &Metadata,
    new: &Metadata,
    is_contested: bool,
) -> Result<bool> {
    let has_content = |file: &Metadata| matches!(file.kind(), FileKind::File | FileKind::Symlink);
    if !has_content(old) || !has_content(new) {
        return Ok(true);
    }
    let old = change.before.open_inode(old)?;
    let new = change.after.open_inode(new)?;
    Ok(match is_contested {
        true => stored(&old).minus(&stored(&new)).is_empty(),
        false => change.keeps_content(&old, &new)?,
    })
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use fsaudit_formats::rows::{GroupFlags, RowSource};
    use fsaudit_formats::{Budget, Device, GroupNo, Structures};

    use super::*;
    use crate::repair::state::{Length, StagePlan};

    const HEALTHY: &[u8] = include_bytes!("../../../samples/healthy/ext4.img");

    /// What the gate says to a step. `step` also gets the inode of a file with blocks.
    fn verdict(step: impl FnOnce(&mut Structures<'static>, &Metadata, &State)) -> Option<String> {
        let device = Arc::new(HEALTHY.to_vec());
        let budget = Budget::for_raw(device.size());
        let before = State::open(device, budget, Length::Fixed).unwrap();
        let layout = before.layout().unwrap();
        let draft = before.draft(layout.block_size);
        let groups = before.image.volume().groups.clone();
        let mut disk = Structures::new(draft.overlay, layout.clone(), groups).unwrap();
        step(
            &mut disk,
            &before.image.metadata("/home/numbers.txt").unwrap(),
            &before,
        );
        let draft = StagePlan {
            overlay: disk.overlay,
            ..draft
        };
        let after = before.after(&draft).unwrap().unwrap();
        endangered_file(&before, &after, &draft).unwrap()
    }

    #[test]
    fn a_step_may_not_drop_cut_or_overwrite_a_readable_file() {
        let dropped = verdict(|disk, file, _| disk.slot(file.inode()).unwrap().fill(0));
        let cut = verdict(|disk, file, _| {
            disk.update_inode(file.inode(), |raw| raw.set_size(5))
                .unwrap()
        });
        let overwritten = verdict(|disk, file, state| {
            let block = state.image.inode(file.inode()).unwrap().extents[0].block;
            disk.overlay.block(block).unwrap()[0] ^= 1;
        });
        for path in [dropped, cut, overwritten] {
            assert_eq!(path.as_deref(), Some("/home/numbers.txt"));
        }
    }

    #[test]
    fn a_step_may_not_hide_inodes_that_it_never_writes_to() {
        let hide = |disk: &mut Structures<'static>, _: &Metadata, _: &State| {
            let flags = GroupFlags::INODE_UNINIT.bits();
            disk.update_descriptor(GroupNo(0), |raw| raw.bg_flags.set(flags))
                .unwrap();
        };
        assert!(verdict(hide).is_some());
    }

    #[test]
    fn a_step_may_change_a_count() {
        let recount = |disk: &mut Structures<'static>, file: &Metadata, _: &State| {
            disk.update_inode(file.inode(), |raw| raw.i_links_count.set(9))
                .unwrap();
        };
        assert_eq!(verdict(recount), None);
    }
}
