//! The second gate, for each step of a repair: a file that could be read is still there, with its
//! bytes.

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{
    EntryUnallocated, InlineData, InodeFlag, OrphanPending, SymlinkInvalid,
};
use fsaudit_dumper::files::{Metadata, NameIndex};
use fsaudit_formats::name::Escaped;
use fsaudit_formats::rows::FileKind;
use fsaudit_formats::{InodeNo, RunSet};

use super::ext::is_left_over;
use super::state::State;
use crate::conservation::{Change, UserFiles};
use crate::error::Result;
use crate::plan::Plan;

/// The path of a file that `plan` would drop or change, which turns `before` into `after`.
pub(super) fn endangered_file(
    before: &State,
    after: &State,
    plan: &Plan,
) -> Result<Option<String>> {
    // A journal that is found again changes files, as it is meant to.
    let starts_replay = before.volume().replay.is_none() && after.volume().replay.is_some();
    let change = Change::new(&before.image, &after.image, plan)?;
    let Some(change) = change.filter(|_| !starts_replay) else {
        return Ok(None);
    };
    let is_there_after = present(after)?;
    let vanished = present(before)?.minus(&is_there_after);
    let user_files = UserFiles::of(&before.image)?;
    let excused = before.by_inode(says_what_is_read_is_not_meant);
    for inode in change.suspects()?.union(&vanished).units() {
        if !user_files.contains(inode)
            || excused.contains_key(&inode)
            || !before.is_readable(inode)?
        {
            continue;
        }
        let Some(old) = before.file(inode)? else {
            continue;
        };
        let new = after.file(inode)?.filter(|new| !new.is_deleted());
        let is_kept = match new.filter(|_| is_there_after.contains(inode)) {
            Some(new) => keeps_bytes(&change, &old, &new)?,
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

/// Such an inode is read as other bytes than it was written with, or is to go anyway.
fn says_what_is_read_is_not_meant(finding: &Finding) -> bool {
    let of_storage = finding.is::<InodeFlag>() || finding.is::<InlineData>();
    of_storage || finding.is::<SymlinkInvalid>() || finding.is::<OrphanPending>()
}

/// The entries of a directory need no comparing: a file that loses its name fails the audit until
/// it has another.
fn keeps_bytes(change: &Change<'_>, old: &Metadata, new: &Metadata) -> Result<bool> {
    let has_content = |file: &Metadata| matches!(file.kind(), FileKind::File | FileKind::Symlink);
    if !has_content(old) || !has_content(new) {
        return Ok(true);
    }
    let old = change.before.open_inode(old)?;
    let new = change.after.open_inode(new)?;
    Ok(change.keeps_content(&old, &new)?)
}
