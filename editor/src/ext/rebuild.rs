//! Plans a file system of another size with all that an old one holds.

use std::sync::Arc;

use fsaudit_base::convert::Convert;
use fsaudit_formats::Uuid;
use fsaudit_formats::ext::inode::RawInode;
use fsaudit_formats::ext::quota;
use fsaudit_formats::ext::superblock::RawSuperblock;
use fsaudit_formats::rows::{Features, FileSystem, InodeFlags, QuotaKind, RowSource};
use fsaudit_model::Structures;
use fsaudit_tree::{Node, Tree};

use super::editor::Editor;
use super::parameters::{AVAILABLE, Parameters};
use super::sizing::build_with;
use crate::clock::Clock;
use crate::error::{Error, Need, Result, Shortage, Uneditable};
use crate::options::{Format, MkfsOptions};
use crate::original::Original;
use crate::plan::Plan;

/// A file system that was once shrunk to fit gets at least one inode for so many bytes as it grows.
const MOST_BYTES_PER_INODE: u64 = 64 << 10;

pub(super) struct Predecessor {
    pub disk: Arc<Structures<'static>>,
    quota_files: Vec<(QuotaKind, Vec<u8>)>,
}

impl Predecessor {
    fn of(original: &Original) -> Result<Self> {
        if original.file_system() == FileSystem::Ext2s {
            return Err(Uneditable::NotExt.into());
        }
        let Editor { disk, ext, .. } = Editor::open(original)?;
        let unavailable = ext.features.difference(AVAILABLE);
        if !unavailable.is_empty() {
            return Err(Uneditable::Features(unavailable).into());
        }
        let mut quota_files = Vec::new();
        for (kind, inode) in quota::files(&ext) {
            let mut bytes = Vec::new();
            original.image.open_file(inode)?.salvage_to(&mut bytes)?;
            quota_files.push((kind, bytes));
        }
        let disk = Arc::new(disk);
        Ok(Self { disk, quota_files })
    }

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

    fn options(&self, size: Option<u64>, inodes: u64) -> MkfsOptions {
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

/// `tree` has the files of `original`. Without a size, it is the least that holds them.
pub fn rebuild(
    original: &Original,
    tree: &mut Tree,
    size: Option<u64>,
    clock: Clock,
) -> Result<Plan> {
    const SPARE_INODES: u64 = 32;
    let predecessor = Predecessor::of(original)?;
    let old_inodes = u64::from(predecessor.disk.layout.inodes);
    let fewest_inodes = old_inodes - original.image.volume().free_inodes.count() + SPARE_INODES;
    let mut plan = |size, inodes| {
        let options = predecessor.options(size, inodes);
        let mut parameters = Parameters::new(Format::Ext4, &options, clock, tree)?;
        parameters.predecessor = Some(&predecessor);
        build_with(&parameters, tree)
    };
    let Some(size) = size else {
        return plan(None, fewest_inodes);
    };
    let bytes_per_inode = (original.size() / old_inodes).clamp(1, MOST_BYTES_PER_INODE);
    for inodes in [fewest_inodes.max(size / bytes_per_inode), fewest_inodes] {
        match plan(Some(size), inodes) {
            Err(Error::NoSpace(_) | Error::NoRoom { .. }) => {}
            outcome => return outcome,
        }
    }
    let bytes = fsaudit_formats::Device::size(&plan(None, fewest_inodes)?.overlay);
    Err(Error::NoRoom {
        shortage: Shortage::Blocks,
        need: Need::ImageSize { bytes },
    })
}

impl Editor {
    /// A file that the predecessor had keeps all its times, its flags and its project.
    pub(super) fn take_over_fields(&self, node: &Node, raw: &mut RawInode) -> Result<()> {
        let (Some(disk), Some(inode)) = (&self.predecessor, node.inode()) else {
            return Ok(());
        };
        let old = disk.inode(inode)?;
        for (flag, feature) in [
            (InodeFlags::ENCRYPT, Features::ENCRYPT),
            (InodeFlags::VERITY, Features::VERITY),
        ] {
            if old.flags().contains(flag) {
                return Err(Uneditable::InodeFeature { inode, feature }.into());
            }
        }
        raw.set_flag(old.flags().chosen_by_user(), true);
        *raw = RawInode {
            i_atime: old.i_atime,
            i_atime_extra: old.i_atime_extra,
            i_ctime: old.i_ctime,
            i_ctime_extra: old.i_ctime_extra,
            i_mtime: old.i_mtime,
            i_mtime_extra: old.i_mtime_extra,
            i_crtime: old.i_crtime,
            i_crtime_extra: old.i_crtime_extra,
            i_projid: old.i_projid,
            ..*raw
        };
        Ok(())
    }
}
