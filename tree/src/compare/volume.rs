//! What is compared of a file system as a whole, as names and values.

use std::io;

use fsaudit_dumper::Image;
use fsaudit_formats::ext::{RawSuperblock, SUPERBLOCK_OFFSET};
use fsaudit_formats::minivsfs::RawSuperblock as RawMini;
use fsaudit_formats::rows::{Features, RowSource};
use fsaudit_formats::{Escaped, FieldSpan, load, until_nul};

pub(super) type Values = Vec<(&'static str, String)>;

pub(super) const GEOMETRY: [&str; 11] = [
    "file_system",
    "block_size",
    "block_count",
    "inode_count",
    "inode_size",
    "blocks_per_group",
    "inodes_per_group",
    "first_inode",
    "blocks_per_cluster",
    "reserved_gdt_blocks",
    "features",
];

/// Times and identifiers, and what is computed from them.
const VARYING: [&str; 17] = [
    "s_mtime",
    "s_wtime",
    "s_lastcheck",
    "s_mkfs_time",
    "s_wtime_hi",
    "s_mtime_hi",
    "s_mkfs_time_hi",
    "s_other_times_hi",
    "s_error_details",
    "s_uuid",
    "s_journal_uuid",
    "s_hash_seed",
    "s_encrypt_pw_salt",
    "s_checksum_seed",
    "s_checksum",
    "mtime_epoch",
    "checksum",
];
const FEATURE_WORDS: [&str; 3] = [
    "s_feature_compat",
    "s_feature_incompat",
    "s_feature_ro_compat",
];
const TEXTS: [&str; 3] = ["s_volume_name", "s_last_mounted", "s_mount_opts"];
/// Linux sets these while it has the file system mounted.
const WHILE_MOUNTED: Features = Features::NEEDS_RECOVERY.union(Features::ORPHAN_PRESENT);

pub(super) fn geometry(image: &Image<'_>) -> Values {
    let volume = image.volume();
    let (Some(header), Some(superblock)) = (&volume.header, &volume.superblock) else {
        return Values::new();
    };
    let ext = volume.ext.as_ref();
    let features = ext
        .map(|ext| ext.features - WHILE_MOUNTED)
        .filter(|features| !features.is_empty());
    let values = [
        header.file_system.to_string(),
        superblock.block_size.to_string(),
        superblock.blocks.to_string(),
        superblock.inodes.to_string(),
        superblock.inode_size.to_string(),
        superblock.blocks_per_group.to_string(),
        superblock.inodes_per_group.to_string(),
        superblock.first_inode.to_string(),
        ext.map_or(1, |ext| ext.blocks_per_cluster).to_string(),
        ext.map_or(0, |ext| ext.reserved_gdt_blocks).to_string(),
        features.map_or("none".to_owned(), |features| features.to_string()),
    ];
    let mut named: Values = GEOMETRY.into_iter().zip(values).collect();
    // MiniVSFS has no groups.
    named.retain(|(name, _)| ext.is_some() || !name.ends_with("_per_group"));
    named
}

/// The fields that are compared, with the array of features as the three that Linux has.
fn spans(fields: &'static [FieldSpan]) -> impl Iterator<Item = FieldSpan> {
    let split = |&span: &FieldSpan| -> Vec<FieldSpan> {
        if span.name != "s_features" {
            return vec![span];
        }
        let width = size_of::<u32>();
        let words = FEATURE_WORDS.into_iter().zip((span.at..).step_by(width));
        words
            .map(|(name, at)| FieldSpan { name, at, width })
            .collect()
    };
    fields
        .iter()
        .filter(|span| !VARYING.contains(&span.name))
        .flat_map(split)
}

pub(super) fn superblock_names() -> impl Iterator<Item = &'static str> {
    spans(RawSuperblock::FIELDS)
        .chain(spans(RawMini::FIELDS))
        .map(|span| span.name)
}

pub(super) fn superblock(image: &Image<'_>) -> io::Result<Values> {
    let (start, fields) = match image.volume().mini {
        Some(_) => (0, RawMini::FIELDS),
        None => (SUPERBLOCK_OFFSET, RawSuperblock::FIELDS),
    };
    let bytes: [u8; size_of::<RawSuperblock>()] = load(
        &image
            .bytes()
            .read_up_to(start, size_of::<RawSuperblock>())?,
    );
    let value = |span: FieldSpan| (span.name, show(span.name, &bytes[span.at..][..span.width]));
    Ok(spans(fields).map(value).collect())
}

fn show(name: &str, bytes: &[u8]) -> String {
    if TEXTS.contains(&name) {
        format!("'{}'", Escaped(until_nul(bytes)))
    } else if FEATURE_WORDS.contains(&name) || name.ends_with("magic") {
        format!("{:#x}", load::<u64>(bytes).to_le())
    } else if bytes.len() <= size_of::<u64>() {
        load::<u64>(bytes).to_le().to_string()
    } else {
        let used = bytes.iter().rposition(|&byte| byte != 0).unwrap_or(0);
        bytes[..=used]
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect()
    }
}
