//! Finds a usable superblock: the primary, or else a backup. Also says which field makes a
//! primary unusable.

use std::io;
use std::mem::offset_of;

use fsaudit_formats::ext::{
    Decoded, EXT4_CRC32C_CHKSUM, EXT4_DYNAMIC_REV, EXT4_SUPER_MAGIC, MAX_LOG_BLOCK_SIZE,
    RawSuperblock, SUPERBLOCK_OFFSET, Unusable,
};
use fsaudit_formats::rows::{Checksum, Features, FileSystem, Part, SuperblockFault};
use fsaudit_formats::{
    BlockNo, Convert, Device, EXT4_MIN_BLOCK_SIZE, ImpossibleSize, ReadError, largest_group, load,
    superblock_block,
};

use crate::Result;
use crate::containers::signature;

/// The first groups that have a backup with `sparse_super`.
const BACKUP_GROUPS: [u64; 5] = [1, 3, 5, 7, 9];
/// How many blocks mke2fs puts in a cluster unless it is told otherwise.
const USUAL_CLUSTER: u64 = 16;
/// Sizes of groups that people choose for small images.
const SMALL_GROUPS: [u64; 5] = [256, 512, 1024, 2048, 4096];

pub(crate) struct SuperblockSearch {
    pub usable: Option<Decoded>,
    /// Why the primary was passed over.
    pub ruin: Option<String>,
    /// The field that the primary was passed over for.
    pub fault: Option<SuperblockFault>,
    /// The checksum of the primary, if it is wrong.
    pub checksum: Option<Checksum>,
}

impl SuperblockSearch {
    pub fn file_system(&self) -> FileSystem {
        self.usable
            .as_ref()
            .map_or(FileSystem::Ext2, |usable| usable.raw.file_system())
    }
}

fn read(device: &dyn Device, offset: u64) -> io::Result<RawSuperblock> {
    let bytes = device.read_up_to(offset, size_of::<RawSuperblock>())?;
    Ok(load(&bytes))
}

/// With `prefers_backup`, another format's signature is no reason to pass over a backup.
pub(crate) fn find(device: &dyn Device, prefers_backup: bool) -> Result<SuperblockSearch> {
    if let Some(format) = signature::e2image(device)? {
        return Err(ReadError::Opaque(format));
    }
    let raw = read(device, SUPERBLOCK_OFFSET)?;
    let has_magic = raw.s_magic == EXT4_SUPER_MAGIC;
    let (stored, computed) = (raw.s_checksum.get(), raw.computed_checksum());
    let checksum = Checksum::mismatch(Part::Superblock, 0, stored, computed).filter(|_| has_magic);
    let unreadable = raw.features().unreadable();
    if has_magic && checksum.is_none() && unreadable == Features::JOURNAL_DEV {
        return Err(ReadError::Unrecognised {
            looks_like: Some(signature::EXTERNAL_JOURNAL),
        });
    }
    let mut fault = None;
    let ruin = match Decoded::new(raw) {
        Ok(usable) if unreadable.is_empty() => {
            return Ok(SuperblockSearch {
                usable: Some(usable),
                ruin: None,
                fault: None,
                checksum,
            });
        }
        Ok(_) if checksum.is_none() => return Err(ReadError::UnreadableFeatures(unreadable)),
        Ok(_) => format!("it names the feature {unreadable}, and its checksum is wrong"),
        Err(cause) => {
            fault = Some(fault_in(&raw, cause));
            cause.to_string()
        }
    };

    // A newer file system often leaves the backups of an older one in place.
    let looks_like = signature::name(device)?;
    let usable = if looks_like.is_none() || has_magic || prefers_backup {
        find_backup(device, &raw)?
    } else {
        None
    };
    // Two bytes match by chance now and then, so a superblock with no backup must look like one in
    // more ways.
    let has_sane_field =
        raw.s_rev_level <= EXT4_DYNAMIC_REV || raw.s_log_block_size <= MAX_LOG_BLOCK_SIZE;
    let lacks_only_magic = Decoded::new(raw.with_magic()).is_ok();
    let is_plausible = ((has_magic && has_sane_field) || lacks_only_magic) && looks_like.is_none();
    if usable.is_none() && !is_plausible {
        return Err(ReadError::Unrecognised { looks_like });
    }
    Ok(SuperblockSearch {
        usable,
        ruin: Some(ruin),
        // In a superblock that is overwritten, no single field is at fault.
        fault: fault.filter(|_| has_magic || lacks_only_magic),
        checksum,
    })
}

/// Whether a backup shows that a file system once started where `device` does. The number of its
/// group tells it from the primary of a partition.
pub(crate) fn has_backup(device: &dyn Device) -> io::Result<bool> {
    let backup = find_backup(device, &load(&[]))?;
    Ok(backup.is_some_and(|it| u32::from(it.raw.s_block_group_nr) == it.ext.read_from.0))
}

fn find_backup(device: &dyn Device, primary: &RawSuperblock) -> io::Result<Option<Decoded>> {
    for group in BACKUP_GROUPS {
        for shift in 0..=MAX_LOG_BLOCK_SIZE {
            let block_size = EXT4_MIN_BLOCK_SIZE << shift;
            for per_group in likely_group_sizes(primary, block_size) {
                let block = superblock_block(block_size) + group * per_group;
                if let Some(backup) = backup_at(device, block, block_size)? {
                    return Ok(Some(backup));
                }
            }
        }
    }
    Ok(None)
}

/// The sizes of groups that the primary still suggests, and then the usual ones.
fn likely_group_sizes(primary: &RawSuperblock, block_size: u32) -> impl Iterator<Item = u64> {
    let suggested = [primary.s_blocks_per_group, primary.s_clusters_per_group].map(u64::from);
    let largest = u64::from(largest_group(block_size));
    let usual = [largest, largest * USUAL_CLUSTER];
    let sizes = suggested.into_iter().chain(usual).chain(SMALL_GROUPS);
    sizes.filter(|&size| size > 0)
}

/// The superblock in `block`, if it is usable and expects a backup there.
fn backup_at(device: &dyn Device, block: BlockNo, block_size: u32) -> io::Result<Option<Decoded>> {
    let raw = read(device, block.0 * u64::from(block_size))?;
    let Ok(mut backup) = Decoded::new(raw) else {
        return Ok(None);
    };
    let group = backup.layout.group_of_block(block);
    let is_in_place = backup.layout.block_size == block_size
        && backup.layout.header(group).superblock == Some(block);
    if !is_in_place || !raw.has_right_checksum() || !raw.features().unreadable().is_empty() {
        return Ok(None);
    }
    backup.ext.read_from = group;
    Ok(Some(backup))
}

/// The field that is to blame if `raw` is unusable.
fn fault_in(raw: &RawSuperblock, why: Unusable) -> SuperblockFault {
    macro_rules! wrong {
        ($field:ident) => {
            wrong!($field, raw.$field)
        };
        ($field:ident, $expected:expr) => {
            SuperblockFault {
                at: offset_of!(RawSuperblock, $field).to_u32(),
                found: raw.$field.into(),
                expected: $expected.into(),
            }
        };
    }
    use ImpossibleSize as Size;

    // Without bigalloc, each of the two fields about clusters repeats that about blocks.
    let has_clusters = raw.features().contains(Features::BIGALLOC);
    match why {
        Unusable::Magic(_) => wrong!(s_magic, EXT4_SUPER_MAGIC),
        Unusable::Revision(_) => wrong!(s_rev_level),
        Unusable::BlockSize(_) | Unusable::Size(Size::BlockSize(_)) => wrong!(s_log_block_size),
        // A group of 8 blocks for each byte of one tells the true block size.
        Unusable::ClusterSize { cluster, .. } if !has_clusters && fills_bitmap(raw, cluster) => {
            wrong!(s_log_block_size, cluster)
        }
        Unusable::ClusterSize { block, .. } if !has_clusters => wrong!(s_log_cluster_size, block),
        Unusable::ClusterSize { .. } | Unusable::Size(Size::ClusterSize(_)) => {
            wrong!(s_log_cluster_size)
        }
        Unusable::GroupSize { clusters, .. } if !has_clusters && is_usual_group(raw, clusters) => {
            wrong!(s_blocks_per_group, clusters)
        }
        Unusable::GroupSize { blocks, .. } if !has_clusters => wrong!(s_clusters_per_group, blocks),
        Unusable::GroupSize { .. } => wrong!(s_clusters_per_group),
        Unusable::DescriptorSize(_)
        | Unusable::OddDescriptorSize(_)
        | Unusable::Size(Size::DescriptorSize { .. }) => wrong!(s_desc_size),
        Unusable::ChecksumType(_) => wrong!(s_checksum_type, EXT4_CRC32C_CHKSUM),
        Unusable::Size(Size::InodeSize(_)) => wrong!(s_inode_size),
        Unusable::Size(Size::BlocksPerGroup { .. } | Size::TinyGroup(_)) => {
            wrong!(s_blocks_per_group)
        }
        Unusable::Size(Size::InodesPerGroup { .. } | Size::TinyInodeTable) => {
            wrong!(s_inodes_per_group)
        }
        Unusable::Size(Size::FirstDataBlock { expected, .. }) => {
            wrong!(s_first_data_block, expected.0)
        }
        Unusable::Size(Size::InodeCount { .. }) => wrong!(s_inodes_count),
        Unusable::Size(Size::FirstInode(_)) => wrong!(s_first_ino),
        Unusable::Size(Size::ReservedGdt(_)) => wrong!(s_reserved_gdt_blocks),
        Unusable::Size(Size::FirstMetaGroup(_)) => wrong!(s_first_meta_bg),
        Unusable::Size(_) => wrong!(s_blocks_count_lo),
    }
}

/// How many blocks one bitmap covers, if blocks are 1024 shifted by `shift`.
fn bitmap_bits(shift: u32) -> Option<u32> {
    (EXT4_MIN_BLOCK_SIZE * u8::BITS)
        .checked_shl(shift)
        .filter(|&bits| bits != 0)
}

fn fills_bitmap(raw: &RawSuperblock, shift: u32) -> bool {
    bitmap_bits(shift) == Some(raw.s_blocks_per_group.get())
}

fn is_usual_group(raw: &RawSuperblock, blocks: u32) -> bool {
    bitmap_bits(raw.s_log_block_size.get()) == Some(blocks)
}
