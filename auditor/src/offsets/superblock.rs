//! Fields of the primary superblock, and hidden data.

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
use crate::field::{Field, WrongField};

const UNUSED_BYTES: Field = Field {
    structure: "unused bytes",
    name: "",
    at: 0,
    width: 1,
};
const FEATURE_WORDS: [Field; 3] = [
    feature_word("s_feature_compat", 0),
    feature_word("s_feature_incompat", 1),
    feature_word("s_feature_ro_compat", 2),
];

const fn feature_word(name: &'static str, position: usize) -> Field {
    let first = field!(RawSuperblock, s_features[_]);
    Field {
        name,
        at: first.at + position * first.width,
        ..*first
    }
}

pub(super) fn locate(volume: &Volume, finding: &Finding) -> Option<WrongField> {
    if let Some(hidden) = finding.facts::<HiddenData>() {
        return Some(UNUSED_BYTES.within(hidden.offset));
    }
    if finding.is::<SuperblockRuined>() {
        return ruinous_field(volume);
    }
    match &volume.ext {
        Some(ext) if ext.read_from.0 == 0 => in_ext(ext, finding),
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
    let is_number = |field: &&Field| field.width <= size_of::<u64>();
    let field = fields
        .iter()
        .filter(is_number)
        .find(|field| field.at == fault.at.to_usize())?;
    Some(
        field
            .within(start)
            .holding(fault.found)
            .expecting(fault.expected),
    )
}

fn in_ext(ext: &ExtSuperblock, finding: &Finding) -> Option<WrongField> {
    if let Some(facts) = finding.facts::<SuperblockCount>() {
        let field = match facts.what {
            Resource::Block => field!(RawSuperblock, s_free_blocks_count_lo),
            Resource::Inode => field!(RawSuperblock, s_free_inodes_count),
        };
        return Some(
            field
                .within(SUPERBLOCK_OFFSET)
                .holding(facts.recorded)
                .expecting(facts.counted),
        );
    }
    if let Some(facts) = finding.facts::<SuperblockField>() {
        let wrong = ext_field(facts.field).within(SUPERBLOCK_OFFSET);
        return Some(
            wrong
                .holding(facts.value)
                .maybe_expecting(facts.expected.only_value()),
        );
    }
    if let Some(facts) = finding.facts::<ChecksumWrong>()
        && facts.what.part == Part::Superblock
    {
        let wrong = field!(RawSuperblock, s_checksum).within(SUPERBLOCK_OFFSET);
        return Some(wrong.holding(facts.stored.0).expecting(facts.computed.0));
    }
    if finding.is::<NotClean>() {
        let wrong = field!(RawSuperblock, s_state).within(SUPERBLOCK_OFFSET);
        return Some(wrong.holding(ext.state.0).expecting(EXT4_VALID_FS));
    }
    let unknown = finding
        .facts::<FeatureUnknown>()
        .map(|facts| facts.features);
    let features = unknown.or(finding
        .facts::<FeatureConflict>()
        .map(|facts| facts.feature))?;
    let word = features.words().iter().position(|&bits| bits != 0)?;
    Some(
        FEATURE_WORDS[word]
            .within(SUPERBLOCK_OFFSET)
            .holding(ext.features.words()[word]),
    )
}

fn ext_field(name: SuperblockFieldName) -> &'static Field {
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
    let magic = || field!(RawMini, magic).within(0).expecting(minivsfs::MAGIC);
    if let Some(facts) = finding.facts::<MiniMagicWrong>() {
        return Some(magic().holding(facts.magic.0));
    }
    if finding.is::<BigEndian>() {
        return Some(magic().holding(minivsfs::MAGIC.swap_bytes()));
    }
    if finding.is::<Unpacked>() {
        // The padding stands where this field should.
        return Some(field!(RawMini, total_blocks).within(0));
    }
    if let Some(facts) = finding.facts::<MiniChecksum>() {
        let wrong = field!(RawMini, checksum).within(0);
        return Some(wrong.holding(facts.stored.0).expecting(facts.computed.0));
    }
    let facts = finding.facts::<MiniLayoutWrong>()?;
    Some(
        mini_field(facts.field)
            .within(0)
            .holding(facts.value)
            .expecting(facts.expected),
    )
}

fn mini_field(name: MiniFieldName) -> &'static Field {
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
