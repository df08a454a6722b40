//! A superblock that cannot be believed is taken from a backup.

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{FeatureUnknown, SuperblockRuined};
use fsaudit_dumper::containers::partitions::read_table;
use fsaudit_dumper::containers::signature;
use fsaudit_dumper::{Image, OpenOptions};
use fsaudit_formats::ext::{Decoded, RawSuperblock, SUPERBLOCK_OFFSET};
use fsaudit_formats::rows::{Features, Hex, Part, RowSource, Volume};
use fsaudit_formats::{
    BlockNo, Device, EXT4_MIN_BLOCK_SIZE, GroupNo, Layout, Metered, ReadError, load, store,
};

use crate::error::Result;
use crate::repair::state::{StagePlan, State};
use crate::repair::step::{Basis, Step};

const SIZE: usize = size_of::<RawSuperblock>();

/// The features that Linux sets in the primary alone, while it has the file system mounted.
const WHILE_MOUNTED: Features = Features::NEEDS_RECOVERY.union(Features::ORPHAN_PRESENT);

struct Backup {
    block: BlockNo,
    raw: RawSuperblock,
}

pub(super) fn restore_superblock(state: &State) -> Result<StagePlan> {
    let mut draft = state.draft(EXT4_MIN_BLOCK_SIZE);
    let mut raw: RawSuperblock = load(&state.overlay.read_up_to(SUPERBLOCK_OFFSET, SIZE)?);
    let step = if let Some((finding, _)) = state.first::<SuperblockRuined>() {
        let backup = backup_in_use(state, state.volume())?;
        if backup.is_some() && has_other_format(state)? {
            erase_other_format(state, &mut draft)?;
        }
        match backup {
            Some(backup) => Some(backup.replace(&mut raw, finding, "ruined")),
            None => restore_magic(&mut raw, finding),
        }
    } else if let Some((finding, facts)) = state.wrong_checksums(Part::Superblock).next() {
        Some(match backup_of(state, &raw)? {
            Some(mut backup) => {
                let features = backup.raw.features() - WHILE_MOUNTED;
                let features = features | (raw.features() & WHILE_MOUNTED);
                backup.raw.set_features(features);
                backup.raw.s_last_orphan = raw.s_last_orphan;
                backup.replace(&mut raw, finding, "damaged")
            }
            None => {
                let why = "the superblock fails its checksum, and no backup proves its fields";
                draft.steps.doubts.insert(why);
                let step = Step::kept(finding).because(why);
                step.change("s_checksum", facts.stored, facts.computed)
            }
        })
    } else {
        drop_unknown_features(state, &mut raw)
    };
    if let Some(step) = step {
        raw.set_checksum();
        store(draft.overlay.bytes(SUPERBLOCK_OFFSET, SIZE)?, &raw);
        draft.steps.add(step);
    }
    Ok(draft)
}

fn has_other_format(state: &State) -> Result<bool> {
    let has_table = read_table(&state.overlay, None).is_ok_and(|it| !it.entries.is_empty());
    Ok(has_table || signature::name(&state.overlay)?.is_some())
}

/// With the signature of another format beside the superblock, blkid would name neither.
fn erase_other_format(state: &State, draft: &mut StagePlan) -> Result<()> {
    let blocks = state.layout()?.block_size / EXT4_MIN_BLOCK_SIZE;
    for block in 0..blocks.into() {
        draft.overlay.block(BlockNo(block))?.fill(0);
    }
    let why = "it was written over the start";
    let step = Step::about("the file system", Basis::Restored, why);
    draft.log(step, "block 0", "another format", "zeros");
    Ok(())
}

/// A checksum, if there is one, must prove that nothing else is wrong.
fn restore_magic(raw: &mut RawSuperblock, finding: &Finding) -> Option<Step> {
    let mended = raw.with_magic();
    if mended == *raw || Decoded::new(mended).is_err() || !mended.has_right_checksum() {
        return None;
    }
    let [old, new] = [raw.s_magic, mended.s_magic].map(|magic| Hex(magic.into()));
    *raw = mended;
    let step = Step::restored(finding).change("s_magic", old, new);
    Some(step.because("all other fields fit together"))
}

impl Backup {
    fn replace(self, primary: &mut RawSuperblock, finding: &Finding, old: &str) -> Step {
        *primary = self.raw;
        primary.s_block_group_nr.set(0);
        let new = format!("its backup in block {}", self.block);
        Step::restored(finding).change("the superblock", old, new)
    }
}

/// The backup that `volume` was read with, if its primary was passed over.
fn backup_in_use(state: &State, volume: &Volume) -> Result<Option<Backup>> {
    let group = volume.ext.as_ref().map_or(GroupNo(0), |ext| ext.read_from);
    let Some(layout) = Layout::of(volume)?.filter(|_| group != GroupNo(0)) else {
        return Ok(None);
    };
    let block = layout.header(group).superblock.unwrap_or_default();
    let raw = load(&state.overlay.read_up_to(layout.offset(block), SIZE)?);
    Ok(Some(Backup { block, raw }))
}

/// The primary may be wrong about where its backups lie, so they are searched for as if it were
/// ruined. One of an earlier file system will not do.
fn backup_of(state: &State, primary: &RawSuperblock) -> Result<Option<Backup>> {
    let mut ruined = state.draft(EXT4_MIN_BLOCK_SIZE).overlay;
    let mut without_magic = *primary;
    without_magic.s_magic.set(0);
    store(ruined.bytes(SUPERBLOCK_OFFSET, SIZE)?, &without_magic);
    let device = Metered::new(ruined, state.budget.renewed());
    let backup = match Image::open_metered(device, &OpenOptions::default()) {
        Ok(image) => backup_in_use(state, image.volume())?,
        Err(ReadError::Unrecognised { .. }) => None,
        Err(error) => return Err(error.into()),
    };
    Ok(backup.filter(|Backup { raw, .. }| {
        raw.s_uuid == primary.s_uuid || raw.s_mkfs_time == primary.s_mkfs_time
    }))
}

/// A feature that is real is in the backups too.
fn drop_unknown_features(state: &State, raw: &mut RawSuperblock) -> Option<Step> {
    let (finding, facts) = state.first::<FeatureUnknown>()?;
    let uuid = state.volume().ext.as_ref()?.uuid;
    let mut backups = state.volume().backups.iter();
    let backup = backups.find(|backup| backup.usable && backup.uuid == uuid)?;
    if backup.features.intersects(facts.features) {
        return None;
    }
    raw.set_features(raw.features() - facts.features);
    let step = Step::restored(finding).change(facts.features, "on", "off");
    Some(step.because("the backup does not have it"))
}
