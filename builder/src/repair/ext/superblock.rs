//! The fields and features of the superblock.

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{
    BackupDiffers, Conflict, FeatureConflict, ImageTruncated, NotClean, SuperblockField,
    SuperblockFieldName,
};
use fsaudit_formats::ext::hash::{DX_HASH_HALF_MD4, EXT4_ENC_UTF8_12_1};
use fsaudit_formats::ext::{EXT4_DYNAMIC_REV, EXT4_GOOD_OLD_INODE_SIZE, EXT4_VALID_FS, EXTRA_SIZE};
use fsaudit_formats::rows::Features;
use fsaudit_formats::{Convert, EXT4_GOOD_OLD_FIRST_INO, EXT4_MIN_BLOCK_SIZE, Run};

use super::Mender;
use crate::error::Result;
use crate::repair::state::{StagePlan, State};
use crate::repair::step::{Basis, Step};

const USUAL_RESERVED_PERCENT: u64 = 5;
const USUAL_LOG_GROUPS_PER_FLEX: u8 = 4;

/// Makes a copy as long as its file system, if nothing in use lies in the missing part.
pub(super) fn extend(state: &State) -> Result<StagePlan> {
    let mut draft = state.draft(EXT4_MIN_BLOCK_SIZE);
    let layout = state.layout()?;
    let truncated = state.each::<ImageTruncated>();
    for (finding, facts) in truncated.filter(|_| state.may_resize()) {
        let missing = Run::between(facts.actual / layout.block_bytes(), layout.blocks);
        let usage = state.usage()?;
        if usage.is_complete && !usage.blocks.overlaps(missing) {
            draft.size = Some(facts.expected);
            let step = Step::restored(finding).because("only free blocks are missing");
            draft.log(step, "the image's length", facts.actual, facts.expected);
        }
    }
    Ok(draft)
}

pub(super) fn mend_fields(mender: &mut Mender<'_>) -> Result<()> {
    for (finding, facts) in mender.state.each::<SuperblockField>() {
        let value = reset(mender, facts.field)?;
        mender.log(Step::recomputed(finding), facts.field, facts.value, value);
    }
    for (finding, facts) in mender.state.each::<FeatureConflict>() {
        resolve(mender, finding, facts)?;
    }
    Ok(())
}

/// Gives a field the value that mke2fs would, and returns that.
fn reset(mender: &mut Mender<'_>, field: SuperblockFieldName) -> Result<u64> {
    use SuperblockFieldName::*;
    let room = mender.layout.inode_len() - EXT4_GOOD_OLD_INODE_SIZE;
    let value: u64 = match field {
        ReservedBlocks => {
            (mender.layout.blocks * USUAL_RESERVED_PERCENT / 100).min(u32::MAX.into())
        }
        LogGroupsPerFlex => USUAL_LOG_GROUPS_PER_FLEX.into(),
        MinExtraSize | WantExtraSize => room.to_u64().min(EXTRA_SIZE.into()),
        Encoding => EXT4_ENC_UTF8_12_1.into(),
        DefaultHash => DX_HASH_HALF_MD4.into(),
        _ => 0,
    };
    mender.update_superblock(|raw| match field {
        ReservedBlocks => {
            raw.s_r_blocks_count_lo.set(value.to_u32());
            raw.s_r_blocks_count_hi.set(0);
        }
        LogGroupsPerFlex => raw.s_log_groups_per_flex = value.to_u8(),
        MinExtraSize => raw.s_min_extra_isize.set(value.to_u16()),
        WantExtraSize => raw.s_want_extra_isize.set(value.to_u16()),
        ReservedGdtBlocks => raw.s_reserved_gdt_blocks.set(0),
        Encoding => raw.s_encoding.set(value.to_u16()),
        DefaultHash => raw.s_def_hash_version = value.to_u8(),
        UserQuotaInode => raw.s_usr_quota_inum.set(0),
        GroupQuotaInode => raw.s_grp_quota_inum.set(0),
        ProjectQuotaInode => raw.s_prj_quota_inum.set(0),
        OrphanFileInode => raw.s_orphan_file_inum.set(0),
    })?;
    Ok(value)
}

fn resolve(mender: &mut Mender<'_>, finding: &Finding, facts: &FeatureConflict) -> Result<()> {
    let step = Step::recomputed(finding);
    let has_journal_inode = mender.editor.ext.journal_inode.0 != 0;
    let (feature, is_on) = match facts.conflict {
        Conflict::Needs {
            other: Features::EXTENT,
        } => (Features::EXTENT, true),
        Conflict::Needs {
            other: Features::HAS_JOURNAL,
        } if has_journal_inode => (Features::HAS_JOURNAL, true),
        Conflict::Excludes { other } | Conflict::Replaces { other } => (other, false),
        Conflict::Needs { .. } => (facts.feature, false),
        Conflict::OldRevision => {
            mender.update_superblock(|raw| {
                raw.s_rev_level.set(EXT4_DYNAMIC_REV);
                raw.s_first_ino.set(EXT4_GOOD_OLD_FIRST_INO.0);
                raw.s_inode_size.set(EXT4_GOOD_OLD_INODE_SIZE.to_u16());
            })?;
            mender.log(step, "s_rev_level", 0, EXT4_DYNAMIC_REV);
            return Ok(());
        }
        _ => return Ok(()),
    };
    mender.switch(step, feature, is_on)
}

/// Marks a file system without errors as clean, and brings its backups up to date.
pub(super) fn conclude(mender: &mut Mender<'_>) -> Result<()> {
    for (finding, _) in mender.state.each::<NotClean>() {
        let old = mender.disk().superblock.s_state;
        mender.update_superblock(|raw| raw.s_state.set(EXT4_VALID_FS.to_u16()))?;
        let step = Step::recomputed(finding).because("no error remains");
        mender.log(step, "s_state", old, EXT4_VALID_FS);
    }
    if let Some((finding, _)) = mender.state.first::<BackupDiffers>() {
        mender.editor.write_backups()?;
        let step = Step::about("the file system", Basis::Recomputed, &finding.message);
        mender.log(step, "the backups", "stale", "copies of the primary");
    }
    Ok(())
}
