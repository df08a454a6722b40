//! What a file system that is rebuilt passes on to the new one.

use std::sync::Arc;

use fsaudit_base::convert::Convert;
use fsaudit_formats::Uuid;
use fsaudit_formats::ext::superblock::RawSuperblock;
use fsaudit_formats::rows::{Features, QuotaKind};
use fsaudit_model::Structures;

use crate::options::MkfsOptions;

pub(super) struct Predecessor {
    pub disk: Arc<Structures<'static>>,
    pub quota_files: Vec<(QuotaKind, Vec<u8>)>,
}

impl Predecessor {
    pub fn quota_file(&self, kind: QuotaKind) -> Option<&[u8]> {
        let found = self.quota_files.iter().find(|(own, _)| *own == kind);
        found.map(|(_, bytes)| &bytes[..])
    }

    /// What its owner has set, and what does not follow from its size.
    pub fn pass_on(&self, new: &mut RawSuperblock) {
        let old = &self.disk.superblock;
        *new = RawSuperblock {
            s_volume_name: old.s_volume_name,
            s_last_mounted: old.s_last_mounted,
            s_mtime: old.s_mtime,
            s_mkfs_time: old.s_mkfs_time,
            s_mnt_count: old.s_mnt_count,
            s_max_mnt_count: old.s_max_mnt_count,
            s_checkinterval: old.s_checkinterval,
            s_errors: old.s_errors,
            s_def_resuid: old.s_def_resuid,
            s_def_resgid: old.s_def_resgid,
            s_default_mount_opts: old.s_default_mount_opts,
            s_mount_opts: old.s_mount_opts,
            s_hash_seed: old.s_hash_seed,
            s_raid_stride: old.s_raid_stride,
            s_raid_stripe_width: old.s_raid_stripe_width,
            s_encrypt_pw_salt: old.s_encrypt_pw_salt,
            s_encoding_flags: old.s_encoding_flags,
            ..*new
        };
    }

    pub fn options(&self, size: Option<u64>, inodes: u64) -> MkfsOptions {
        let Structures {
            superblock, layout, ..
        } = &*self.disk;
        let reserved = f64::from(superblock.s_r_blocks_count_lo.get());
        let share = reserved / f64::from(layout.blocks.min(u32::MAX.into()).to_u32());
        MkfsOptions {
            size,
            inodes: Some(inodes.min(u32::MAX.into()).to_u32()),
            block_size: Some(layout.block_size),
            inode_size: Some(layout.inode_size),
            // To a tenth, or the share would fall with each rounding to whole blocks.
            reserved_percent: Some((share * 1000.0).round() / 10.0),
            uuid: Some(Uuid(superblock.s_uuid)),
            with: layout.features,
            without: Features::all() - layout.features,
            quotas: Some(self.quota_files.iter().map(|&(kind, _)| kind).collect()),
            ..MkfsOptions::default()
        }
    }
}
