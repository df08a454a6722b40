//! The bytes of superblocks and descriptors that a file system's features leave unused.

use std::ops::Range;

use super::RawSuperblock;
use super::descriptor::RawDescriptor;
use crate::rows::Features;
use crate::{Convert, FieldSpan, Layout};

/// The unused bytes of a superblock in ascending order, with neighbours joined. `s_reserved`, which
/// nothing uses, is not among them.
pub fn in_superblock(raw: &RawSuperblock) -> Vec<Range<usize>> {
    let has = |feature| raw.features().contains(feature);
    unused_fields(RawSuperblock::FIELDS, |name| match name {
        "s_algorithm_usage_bitmap" => has(Features::COMPRESSION),
        "s_journal_uuid" | "s_journal_inum" | "s_journal_dev" | "s_jnl_blocks" => {
            has(Features::HAS_JOURNAL)
        }
        "s_first_meta_bg" => has(Features::META_BG),
        "s_blocks_count_hi" | "s_r_blocks_count_hi" | "s_free_blocks_count_hi" => {
            has(Features::BIT64)
        }
        "s_mmp_interval" | "s_mmp_block" => has(Features::MMP),
        "s_reserved_pad" | "s_snapshot" => false,
        "s_error_details" => raw.s_error_count != 0,
        "s_usr_quota_inum" | "s_grp_quota_inum" | "s_prj_quota_inum" => has(Features::QUOTA),
        "s_backup_bgs" => has(Features::SPARSE_SUPER2),
        "s_encrypt_algos" | "s_encrypt_pw_salt" => has(Features::ENCRYPT),
        "s_checksum_seed" => has(Features::CSUM_SEED),
        "s_encoding" | "s_encoding_flags" => has(Features::CASEFOLD),
        "s_orphan_file_inum" => has(Features::ORPHAN_FILE),
        "s_checksum" => has(Features::METADATA_CSUM),
        _ => true,
    })
}

/// The unused bytes of a descriptor in ascending order, with neighbours joined.
pub fn in_descriptor(layout: &Layout, is_ext2s: bool) -> Vec<Range<usize>> {
    let size = layout.descriptor_size.to_usize();
    let has_bitmap_checksums = layout.has(Features::METADATA_CSUM);
    let has_own_checksum = layout.has_group_checksums();
    let mut unused = unused_fields(RawDescriptor::FIELDS, |name| match name {
        "bg_refmap" => is_ext2s,
        "bg_block_bitmap_csum_lo" | "bg_inode_bitmap_csum_lo" => has_bitmap_checksums,
        "bg_block_bitmap_csum_hi" | "bg_inode_bitmap_csum_hi" => has_bitmap_checksums,
        "bg_itable_unused_lo" | "bg_itable_unused_hi" | "bg_checksum" => has_own_checksum,
        "bg_exclude_bitmap_hi" | "bg_reserved" => false,
        _ => true,
    });
    // `bg_reserved` goes on to the end of a larger descriptor.
    if let Some(reserved) = unused.last_mut() {
        reserved.end = reserved.end.max(size);
    }
    unused.retain(|bytes| bytes.end <= size);
    unused
}

fn unused_fields(fields: &[FieldSpan], is_used: impl Fn(&str) -> bool) -> Vec<Range<usize>> {
    let mut unused: Vec<Range<usize>> = Vec::new();
    for field in fields.iter().filter(|field| !is_used(field.name)) {
        match unused.last_mut() {
            Some(last) if last.end == field.at => last.end += field.width,
            _ => unused.push(field.at..field.at + field.width),
        }
    }
    unused
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::load;
    use crate::rows::{ExtSuperblock, Superblock};

    /// A misspelt name would leave its field out.
    #[test]
    fn without_features_every_named_field_is_unused() {
        let unused = [
            200..204,
            208..232,
            260..264,
            268..348,
            358..368,
            374..376,
            384..404,
            408..512,
            576..584,
            588..616,
            620..628,
            636..644,
            1020..1024,
        ];
        assert_eq!(in_superblock(&load(&[])), unused);

        let sizes = Superblock {
            blocks: 1024,
            inodes: 16,
            block_size: 4096,
            inode_size: 256,
            blocks_per_group: 1024,
            inodes_per_group: 16,
            first_inode: crate::InodeNo(11),
        };
        let ext = ExtSuperblock {
            blocks_per_cluster: 1,
            descriptor_size: 128,
            ..ExtSuperblock::default()
        };
        let layout = Layout::ext(&sizes, &ext).unwrap();
        assert_eq!(in_descriptor(&layout, false), [20..32, 50..128]);
    }
}
