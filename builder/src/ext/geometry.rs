//! Chooses the features and sizes of a new file system.

use fsaudit_formats::ext::inode::{EXT4_GOOD_OLD_INODE_SIZE, EXTRA_SIZE};
use fsaudit_formats::ext::superblock::{self, RawSuperblock};
use fsaudit_formats::ext::{hash, journal, refmap};
use fsaudit_formats::layout::Layout;
use fsaudit_formats::raw::store;
use fsaudit_formats::rows::Features;
use fsaudit_formats::{GroupNo, Uuid};
use zerocopy::FromZeros;

use crate::clock::Clock;
use crate::error::{BuildError, Result, lack};
use crate::{Format, MkfsOptions};

pub(super) const FIRST_INODE: u32 = 11;
pub(super) const GROUPS_PER_FLEX: u32 = 16;
const BYTES_PER_INODE: u64 = 16384;
/// Below this, 1 KiB blocks keep the journal and the tables in proportion.
const SMALL_IMAGE: u64 = 32 << 20;

const EXT2: Features = Features::EXT_ATTR
    .union(Features::DIR_INDEX)
    .union(Features::FILETYPE)
    .union(Features::SPARSE_SUPER)
    .union(Features::LARGE_FILE);
const EXT4: Features = EXT2
    .union(Features::HAS_JOURNAL)
    .union(Features::EXTENT)
    .union(Features::BIT64)
    .union(Features::FLEX_BG)
    .union(Features::HUGE_FILE)
    .union(Features::DIR_NLINK)
    .union(Features::EXTRA_ISIZE)
    .union(Features::METADATA_CSUM);
const AVAILABLE: Features = EXT4
    .union(Features::META_BG)
    .union(Features::UNINIT_BG)
    .union(Features::LARGE_DIR);

/// All that is settled before the size is.
pub(super) struct Recipe<'a> {
    pub format: Format,
    pub options: &'a MkfsOptions,
    pub clock: Clock,
    pub block_size: u32,
    pub inode_size: u32,
    features: Features,
    /// How many inodes the content and the reserved ones take.
    pub needed_inodes: u64,
}

impl<'a> Recipe<'a> {
    pub fn new(
        format: Format,
        options: &'a MkfsOptions,
        clock: Clock,
        nodes: usize,
    ) -> Result<Self> {
        let usual = match format {
            Format::Ext4 => EXT4,
            Format::Ext3 => EXT2 | Features::HAS_JOURNAL,
            Format::Cos => Features::FILETYPE | Features::EXTENT,
            _ => EXT2,
        };
        let mut features = (usual | options.with).difference(options.without);
        features.set(
            Features::BIT64,
            features.contains(Features::BIT64 | Features::EXTENT),
        );
        features.set(
            Features::UNINIT_BG,
            features & (Features::UNINIT_BG | Features::METADATA_CSUM) == Features::UNINIT_BG,
        );
        let is_small = options.size.is_some_and(|size| size < SMALL_IMAGE) && format != Format::Cos;
        let block_size = options
            .block_size
            .unwrap_or(if is_small { 1024 } else { 4096 });
        let inode_size = options.inode_size.unwrap_or(256);
        let allowed = if format == Format::Ext2s {
            EXT2
        } else {
            AVAILABLE
        };
        if !allowed.contains(features) {
            refuse!(
                "the builder cannot make {} here; choose from {allowed}",
                features.difference(allowed)
            );
        } else if !block_size.is_power_of_two() || !(1024..=65536).contains(&block_size) {
            refuse!(
                "the block size is {block_size}, but must be a power of two from 1024 to 65536"
            );
        } else if !inode_size.is_power_of_two()
            || !(128..=block_size.min(32768)).contains(&inode_size)
        {
            refuse!(
                "the inode size is {inode_size}, but must be a power of two from 128 to the block size"
            );
        } else if format == Format::Cos && (block_size, inode_size) != (4096, 256) {
            refuse!("COS reads only 4096-byte blocks and 256-byte inodes; leave those options out");
        } else if options.label.as_ref().is_some_and(|label| label.len() > 16) {
            refuse!("the label is too long; shorten it to 16 bytes");
        }
        features.set(
            Features::EXTRA_ISIZE,
            features.contains(Features::EXTRA_ISIZE)
                && inode_size as usize > EXT4_GOOD_OLD_INODE_SIZE,
        );
        Ok(Self {
            format,
            options,
            clock,
            block_size,
            inode_size,
            features,
            needed_inodes: nodes as u64 + u64::from(FIRST_INODE),
        })
    }

    /// As mke2fs sizes it.
    pub fn journal_blocks(&self, blocks: u64) -> u64 {
        let steps = [
            (1 << 15, 1024),
            (1 << 18, 4096),
            (1 << 19, 8192),
            (1 << 22, 16384),
            (1 << 23, 32768),
            (1 << 24, 65536),
            (1 << 25, 131_072),
        ];
        let wanted = steps
            .into_iter()
            .find(|(below, _)| blocks < *below)
            .map_or(262_144, |(_, journal)| journal);
        // mke2fs too makes a tiny ext4 without a journal; but ext3 would be ext2.
        let is_too_small = blocks < 2 * u64::from(journal::JBD2_MIN_JOURNAL_BLOCKS)
            && self.format == Format::Ext4
            && self.options.size.is_some();
        if self.features.contains(Features::HAS_JOURNAL) && !is_too_small {
            wanted
        } else {
            0
        }
    }

    pub fn inodes(&self, size: u64) -> u64 {
        let by_size = if self.options.size.is_some() {
            size / BYTES_PER_INODE
        } else {
            0
        };
        self.options.inodes.map_or(
            by_size.max(self.needed_inodes + self.needed_inodes / 16 + 16),
            u64::from,
        )
    }

    /// A last group that is too short for its own metadata is left out.
    pub fn superblock(&self, size: u64) -> Result<RawSuperblock> {
        let raw = self.with_blocks(size / u64::from(self.block_size), size)?;
        let layout: Layout = fsaudit_formats::ext::superblock_rows::Decoded::new(raw)
            .map(|d| (d.superblock, d.ext, d.layout))
            .map_err(|e| e.to_string())
            .or_else(|why| {
                refuse!("no such file system can be made: {why}; change the size or the block size")
            })?
            .2;
        let last = GroupNo(layout.group_count - 1);
        let counters = if self.format == Format::Ext2s {
            refmap::BLOCKS
        } else {
            0
        };
        let needed = layout.header(last).blocks.len() + 2 + layout.table_blocks() + counters;
        if last.0 > 0 && layout.group_blocks(last).len() <= needed {
            self.with_blocks(layout.group_span(last).start(), size)
        } else {
            Ok(raw)
        }
    }

    fn with_blocks(&self, blocks: u64, size: u64) -> Result<RawSuperblock> {
        let (block_size, mut features) = (u64::from(self.block_size), self.features);
        let (first_data_block, per_group) =
            (u64::from(block_size == 1024), (block_size * 8).min(65528));
        if blocks < 8 {
            return Err(BuildError::NoSpace(lack::BLOCKS));
        }
        let groups = (blocks - first_data_block).div_ceil(per_group);
        let step = (block_size / u64::from(self.inode_size)).max(8);
        let most = per_group
            .min(65536 - step)
            .min(u64::from(u32::MAX) / groups)
            / step
            * step;
        let inodes_per_group = self
            .inodes(size)
            .div_ceil(groups)
            .max(16)
            .next_multiple_of(step)
            .min(most);
        if inodes_per_group * groups < self.options.inodes.map_or(self.needed_inodes, u64::from) {
            return Err(BuildError::NoSpace(lack::ROOM_FOR_INODES));
        }
        // COS steps through descriptors by 64 bytes.
        features.set(
            Features::BIT64,
            features.contains(Features::BIT64) || self.format == Format::Cos && groups > 1,
        );
        features.set(Features::HAS_JOURNAL, self.journal_blocks(blocks) > 0);
        let descriptor_size = if features.contains(Features::BIT64) {
            64
        } else {
            32
        };
        if blocks >> 32 != 0 && descriptor_size == 32 {
            refuse!("{blocks} blocks need 64bit; use ext4 or larger blocks");
        } else if groups * descriptor_size / block_size > per_group / 2 {
            features |= Features::META_BG;
        }

        let mut raw = RawSuperblock::new_zeroed();
        raw.set_features(features);
        raw.s_inodes_count.set((inodes_per_group * groups) as u32);
        raw.s_blocks_count_lo = (blocks as u32).into();
        raw.s_blocks_count_hi = ((blocks >> 32) as u32).into();
        let reserved = if self.format == Format::Cos {
            0
        } else {
            blocks / 20
        };
        raw.s_r_blocks_count_lo = (reserved as u32).into();
        raw.s_r_blocks_count_hi = ((reserved >> 32) as u32).into();
        raw.s_first_data_block.set(first_data_block as u32);
        raw.s_log_block_size.set(self.block_size.ilog2() - 10);
        raw.s_blocks_per_group.set(per_group as u32);
        (raw.s_log_cluster_size, raw.s_clusters_per_group) =
            (raw.s_log_block_size, raw.s_blocks_per_group);
        raw.s_inodes_per_group.set(inodes_per_group as u32);
        raw.s_desc_size
            .set(if descriptor_size == 64 { 64 } else { 0 });
        self.describe(&mut raw, blocks);
        Ok(raw)
    }

    /// Fills in the fields that do not place anything.
    fn describe(&self, raw: &mut RawSuperblock, blocks: u64) {
        const CONTINUE_ON_ERRORS: u16 = 1;
        const MOUNT_WITH_XATTRS_AND_ACLS: u32 = 0xc;
        let (features, now) = (raw.features(), self.clock.seconds().into());
        raw.s_magic = superblock::EXT4_SUPER_MAGIC.into();
        raw.s_rev_level = 1.into();
        raw.s_first_ino = FIRST_INODE.into();
        raw.s_state = (superblock::EXT4_VALID_FS as u16).into();
        raw.s_errors = CONTINUE_ON_ERRORS.into();
        raw.s_max_mnt_count = u16::MAX.into();
        (raw.s_mkfs_time, raw.s_lastcheck) = (now, now);
        raw.s_inode_size.set(self.inode_size as u16);
        if self.inode_size as usize > EXT4_GOOD_OLD_INODE_SIZE {
            (raw.s_min_extra_isize, raw.s_want_extra_isize) =
                (EXTRA_SIZE.into(), EXTRA_SIZE.into());
        }
        raw.s_default_mount_opts
            .set(if features.contains(Features::EXT_ATTR) {
                MOUNT_WITH_XATTRS_AND_ACLS
            } else {
                0
            });
        (raw.s_def_hash_version, raw.s_flags) = (
            hash::DX_HASH_HALF_MD4,
            superblock::EXT2_FLAGS_SIGNED_HASH.into(),
        );
        raw.s_log_groups_per_flex = if features.contains(Features::FLEX_BG) {
            GROUPS_PER_FLEX.ilog2() as u8
        } else {
            0
        };
        raw.s_checksum_type = if features.contains(Features::METADATA_CSUM) {
            superblock::EXT4_CRC32C_CHKSUM
        } else {
            0
        };
        store(
            &mut raw.s_volume_name,
            self.options.label.as_deref().unwrap_or_default().as_bytes(),
        );

        let input = format!(
            "{:?} {blocks} {} {:?} {:?}",
            self.format, self.needed_inodes, self.options.label, self.options.uuid
        );
        let seed =
            u64::from(crc32fast::hash(input.as_bytes())) << 32 | u64::from(self.clock.seconds());
        let mut random = if self.clock.is_fixed {
            fastrand::Rng::with_seed(seed)
        } else {
            fastrand::Rng::new()
        };
        raw.s_uuid = self.options.uuid.unwrap_or(random_uuid(&mut random)).0;
        raw.s_hash_seed = random_uuid(&mut random).0;
    }
}

fn random_uuid(random: &mut fastrand::Rng) -> Uuid {
    let mut bytes = random.u128(..).to_le_bytes();
    (bytes[6], bytes[8]) = (bytes[6] & 0x0f | 0x40, bytes[8] & 0x3f | 0x80);
    Uuid(bytes)
}
