//! Fields of the primary superblock, and hidden data.

use std::mem::offset_of;
use std::sync::LazyLock;

use fsaudit_formats::ext::{EXT4_VALID_FS, RawSuperblock, SUPERBLOCK_OFFSET};
use fsaudit_formats::minivsfs::RawSuperblock as RawMini;
use fsaudit_formats::rows::{ExtSuperblock, Part, Volume};
use fsaudit_formats::{Convert, minivsfs};

use crate::Finding;
use crate::facts::{
    BigEndian, ChecksumWrong, FeatureConflict, FeatureUnknown, HiddenData, MiniChecksum,
    MiniFieldName, MiniLayoutWrong, MiniMagicWrong, NotClean, Resource, SuperblockCount,
    SuperblockField, SuperblockFieldName, SuperblockRuined, Unpacked,
};
use crate::field::{CName, Field, WrongField};

const UNUSED_BYTES: Field = Field::of_array("unused bytes", 1);
static FEATURE_WORDS: [Field; 3] = [
    feature_word("s_feature_compat", 0),
    feature_word("s_feature_incompat", 1),
    feature_word("s_feature_ro_compat", 2),
];

const fn feature_word(name: &'static str, position: usize) -> Field {
    let at = offset_of!(RawSuperblock, s_features) + position * size_of::<u32>();
    Field::new(RawSuperblock::NAME, name, at, size_of::<u32>())
}

pub(super) fn locate(volume: &Volume, finding: &Finding) -> Option<WrongField> {
    if let Some(hidden) = finding.facts::<HiddenData>() {
        return Some(WrongField::of(&UNUSED_BYTES).within(hidden.offset));
    }
    if finding.is::<SuperblockRuined>() {
        return ruinous_field(volume);
    }
    match &volume.ext {
        Some(ext) if ext.read_from.0 == 0 => Some(in_ext(ext, finding)?.within(SUPERBLOCK_OFFSET)),
        Some(_) => None,
        None => in_minivsfs(finding),
    }
}

fn ruinous_field(volume: &Volume) -> Option<WrongField> {
    static OF_EXT: LazyLock<Vec<Field>> =
        LazyLock::new(|| Field::all_of::<RawSuperblock>(RawSuperblock::FIELDS));
    static OF_MINI: LazyLock<Vec<Field>> =
        LazyLock::new(|| Field::all_of::<RawMini>(RawMini::FIELDS));
    let fault = volume.superblock_fault.as_ref()?;
    let (fields, start) = match volume.mini {
        Some(_) => (&*OF_MINI, 0),
        None => (&*OF_EXT, SUPERBLOCK_OFFSET),
    };
    let mut numbers = fields.iter().filter(|it| it.width <= size_of::<u64>());
    let wrong = WrongField::of(numbers.find(|it| it.at == fault.at.to_usize())?);
    Some(wrong.within(start).mismatch(fault.found, fault.expected))
}

/// The field's offset counts from the start of the superblock.
fn in_ext(ext: &ExtSuperblock, finding: &Finding) -> Option<WrongField> {
    Some(if let Some(facts) = finding.facts::<SuperblockCount>() {
        let field = match facts.what {
            Resource::Block => field!(RawSuperblock, s_free_blocks_count_lo),
            Resource::Inode => field!(RawSuperblock, s_free_inodes_count),
        };
        field.mismatch(facts.recorded, facts.counted)
    } else if let Some(facts) = finding.facts::<SuperblockField>() {
        let wrong = ext_field(facts.field).holding(facts.value);
        wrong.maybe_expecting(facts.expected.only_value())
    } else if let Some(facts) = finding.facts::<ChecksumWrong>()
        && facts.what.part == Part::Superblock
    {
        field!(RawSuperblock, s_checksum).mismatch(facts.stored.0, facts.computed.0)
    } else if finding.is::<NotClean>() {
        field!(RawSuperblock, s_state).mismatch(ext.state.0, EXT4_VALID_FS)
    } else {
        let features = match finding.facts::<FeatureUnknown>() {
            Some(facts) => facts.features,
            None => finding.facts::<FeatureConflict>()?.feature,
        };
        let word = features.words().iter().position(|&bits| bits != 0)?;
        WrongField::of(&FEATURE_WORDS[word]).holding(ext.features.words()[word])
    })
}

fn ext_field(name: SuperblockFieldName) -> WrongField {
    use SuperblockFieldName::*;
    match name {
        ReservedBlocks => field!(RawSuperblock, s_r_blocks_count_lo),
        LogGroupsPerFlex => field!(RawSuperblock, s_log_groups_per_flex),
        MinExtraSize => field!(RawSuperblock, s_min_extra_isize),
        WantExtraSize => field!(RawSuperblock, s_want_extra_isize),
        ReservedGdtBlocks => field!(RawSuperblock, s_reserved_gdt_blocks),
        Encoding => field!(RawSuperblock, s_encoding),
        DefaultHash => field!(RawSuperblock, s_def_hash_version),
        UserQuotaInode => field!(RawSuperblock, s_usr_quota_inum),
        GroupQuotaInode => field!(RawSuperblock, s_grp_quota_inum),
        ProjectQuotaInode => field!(RawSuperblock, s_prj_quota_inum),
        OrphanFileInode => field!(RawSuperblock, s_orphan_file_inum),
    }
}

fn in_minivsfs(finding: &Finding) -> Option<WrongField> {
    Some(if let Some(facts) = finding.facts::<MiniMagicWrong>() {
        field!(RawMini, magic).mismatch(facts.magic.0, minivsfs::MAGIC)
    } else if finding.is::<BigEndian>() {
        field!(RawMini, magic).mismatch(minivsfs::MAGIC.swap_bytes(), minivsfs::MAGIC)
    } else if finding.is::<Unpacked>() {
        // The padding stands where this field should.
        field!(RawMini, total_blocks)
    } else if let Some(facts) = finding.facts::<MiniChecksum>() {
        field!(RawMini, checksum).mismatch(facts.stored.0, facts.computed.0)
    } else {
        let facts = finding.facts::<MiniLayoutWrong>()?;
        mini_field(facts.field).mismatch(facts.value, facts.expected)
    })
}

fn mini_field(name: MiniFieldName) -> WrongField {
    use MiniFieldName::*;
    match name {
        Version => field!(RawMini, version),
        BlockSize => field!(RawMini, block_size),
        InodeBitmapStart => field!(RawMini, inode_bitmap_start),
        InodeBitmapBlocks => field!(RawMini, inode_bitmap_blocks),
        DataBitmapStart => field!(RawMini, data_bitmap_start),
        DataBitmapBlocks => field!(RawMini, data_bitmap_blocks),
        InodeTableStart => field!(RawMini, inode_table_start),
        InodeTableBlocks => field!(RawMini, inode_table_blocks),
        DataRegionStart => field!(RawMini, data_region_start),
        DataRegionBlocks => field!(RawMini, data_region_blocks),
        RootInode => field!(RawMini, root_inode),
        Flags => field!(RawMini, flags),
    }
}
