//! Inodes that something else has been written over, in whole or in part.

use fsaudit_auditor::facts::{EntryTypeWrong, Omitted};
use fsaudit_dumper::files::{Credibility, Metadata};
use fsaudit_formats::rows::Mode;
use fsaudit_formats::{InodeNo, Run, RunSet};

use super::{Mender, lost};
use crate::error::Result;
use crate::repair::state::{is_error, unless_blank};
use crate::repair::step::{Basis, Step};

/// `S_ISUID` and `S_ISGID`.
const SET_ID_BITS: u16 = 0o6000;

/// Calls `visit` with each inode that has an error, even a free one.
fn each_damaged(
    mender: &mut Mender<'_>,
    mut visit: impl FnMut(&mut Mender<'_>, &Metadata) -> Result<()>,
) -> Result<()> {
    let state = mender.state;

    let mut damaged: RunSet<InodeNo> = state.by_inode(is_error).into_keys().map(Run::one).collect();
    if state.has::<Omitted>() {
        damaged = damaged.union(&mender.usage.inodes);
    }
    for file in state.image.metadata_of_each(damaged.units()) {
        if let Some(file) = unless_blank(file)? {
            visit(mender, &file)?;
        }
    }
    Ok(())
}

fn cut(file: &Metadata, evidence: &str) -> Step {
    Step::about(format_args!("inode {}", file.inode()), Basis::Cut, evidence)
}

/// Blanks each inode that is noise. To mend its fields one by one would make a file of it.
pub(super) fn clear(mender: &mut Mender<'_>) -> Result<()> {
    each_damaged(mender, |mender, file| {
        if file.credibility() == Credibility::Noise {
            mender.blank(file.inode())?;
            let step = cut(file, "too many of its fields are impossible");
            mender.log(step, "the inode", "noise", "blank");
        }
        Ok(())
    })
}

/// An inode that cannot be believed is kept, but gives nobody another's rights or a way to a device.
pub(super) fn disarm(mender: &mut Mender<'_>) -> Result<()> {
    let nameless = lost::nameless(mender.state);
    let mistyped = mender.state.units(|facts: &EntryTypeWrong| facts.inode);
    each_damaged(mender, |mender, file| {
        let inode = file.inode();
        if file.credibility() == Credibility::Sound || file.is_deleted() {
            return Ok(());
        }
        let is_confirmed =
            file.credibility() == Credibility::Unproven && !nameless.contains_key(&inode);
        // If its entry calls it something else, a later stage makes it that.
        let is_device = file.device().is_some() && !mistyped.contains(inode);
        let step = cut(file, "its inode is damaged, so nothing proves its mode");
        if is_device && !is_confirmed {
            mender.blank(inode)?;
            mender.log(step.losing("the device"), "the inode", "a device", "blank");
        } else if file.mode().permissions() & SET_ID_BITS != 0 {
            let mode = Mode(file.mode().0 & !SET_ID_BITS);
            mender.update(inode, |raw| raw.i_mode.set(mode.0))?;
            mender.log(step, "i_mode", file.mode(), mode);
        }
        Ok(())
    })
}
