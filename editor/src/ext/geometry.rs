//! Works out the superblock of a new file system of a given size.

use fsaudit_base::convert::{Convert, high32, low32};
use fsaudit_formats::Uuid;
use fsaudit_formats::ext::casefold::EXT4_ENC_UTF8_12_1;
use fsaudit_formats::ext::checksum::Seed;
use fsaudit_formats::ext::inode::EXTRA_SIZE;
use fsaudit_formats::ext::superblock::{self, RawSuperblock};
use fsaudit_formats::ext::superblock_rows::Decoded;
use fsaudit_formats::ext::{hash, refmap};
use fsaudit_formats::layout::Layout;
use fsaudit_formats::layout::{
    EXT4_GOOD_OLD_FIRST_INO, EXT4_MIN_BLOCK_SIZE, EXT4_MIN_DESC_SIZE, EXT4_MIN_DESC_SIZE_64BIT,
    POINTER_SIZE,
};
use fsaudit_formats::raw::{load, store};
use fsaudit_formats::rows::Features;
use sha2::{Digest, Sha256};
use zerocopy::FromZeros;

use super::parameters::Parameters;
use crate::error::{BadOptions, Error, Result, Shortage};
use crate::options::Format;

pub(super) const GROUPS_PER_FLEX: u32 = 16;
const FEWEST_BLOCKS: u64 = 8;
const FEWEST_INODES_PER_GROUP: u64 = 16;
/// A descriptor without `64bit` counts in 16 bits.
const COUNT_RANGE: u64 = 1 << 16;
/// A group's units fill whole bytes of its bitmap.
const BITS_PER_BYTE: u64 = 8;
/// mke2fs leaves out a last group with fewer.
const FEWEST_DATA_BLOCKS_OF_MKE2FS: u64 = 50;
const SMALLEST_GROUP: u64 = 256;
/// Growth adds groups like the first, so a file system that is meant to grow has an inode for so many
/// bytes of a whole group.
const BYTES_PER_INODE_FOR_GROWTH: u64 = 64 << 10;
/// Linux's `FSCRYPT_MODE_AES_256_XTS` and `FSCRYPT_MODE_AES_256_CTS`.
const ENCRYPTION_MODES: [u8; 4] = [1, 4, 0, 0];
const BITMAPS_PER_GROUP: u64 = 2;
/// With `resize_inode`, a file system has descriptor blocks for growing to so many times its size.
const GROWTH: u64 = 1024;
/// Linux's value for `s_errors`.
const EXT4_ERRORS_CONTINUE: u16 = 1;
/// Linux's bits of `s_default_mount_opts`.
const EXT4_DEFM_XATTR_USER: u32 = 0x4;
const EXT4_DEFM_ACL: u32 = 0x8;

/// How many blocks there are, and how they are divided.
#[derive(Clone, Copy)]
struct Span {
    blocks: u64,
    blocks_per_group: u64,
    /// Root's share is of so many blocks. For mke2fs, that is the last size that it has tried.
    basis_of_reserve: u64,
}

struct Geometry {
    blocks: u64,
    basis_of_reserve: u64,
    first_data_block: u64,
    blocks_per_group: u64,
    groups: u64,
    inodes_per_group: u64,
}

impl Parameters<'_> {
    /// A last group that is too short for its own metadata is left out. A bitmap bounds the inodes
    /// of a group, so groups get smaller until there are enough for all inodes.
    pub fn superblock(&self, size: u64) -> Result<Decoded> {
        let blocks = size / u64::from(self.block_size);
        let largest = self.largest_group();
        let hold_inodes =
            |groups: u64| self.options.size.is_none() || groups * largest >= self.inodes(size);
        let mut span = Span {
            blocks,
            blocks_per_group: largest,
            basis_of_reserve: blocks,
        };
        while span.blocks_per_group > SMALLEST_GROUP {
            if hold_inodes(self.groups_in(span)) {
                let whole = self.with_span(span, size)?;
                let Some(blocks) = self.without_short_group(&whole.layout) else {
                    return Ok(whole);
                };
                let shortened = Span {
                    blocks,
                    basis_of_reserve: blocks,
                    ..span
                };
                if hold_inodes(self.groups_in(shortened)) {
                    return self.with_span(shortened, size);
                }
                if self.options.like_mke2fs {
                    span.basis_of_reserve = blocks;
                }
            }
            span.blocks_per_group -= BITS_PER_BYTE;
        }
        self.with_span(span, size)
    }

    fn largest_group(&self) -> u64 {
        (u64::from(self.block_size) * BITS_PER_BYTE).min(COUNT_RANGE - BITS_PER_BYTE)
    }

    fn first_data_block(&self) -> u64 {
        superblock::OFFSET / u64::from(self.block_size)
    }

    fn groups_in(&self, span: Span) -> u64 {
        let blocks = span.blocks.saturating_sub(self.first_data_block());
        blocks.div_ceil(span.blocks_per_group)
    }

    /// How many blocks there are before the last group, if that is too short.
    fn without_short_group(&self, layout: &Layout) -> Option<u64> {
        let last = layout.last_group();
        let mut metadata =
            layout.header(last).blocks.len() + BITMAPS_PER_GROUP + layout.table_blocks();
        if self.format == Format::Ext2s {
            metadata += refmap::BLOCKS;
        }
        if self.options.like_mke2fs {
            metadata += FEWEST_DATA_BLOCKS_OF_MKE2FS - 1;
        }
        let is_short = layout.group_count > 1 && layout.group_blocks(last).len() <= metadata;
        is_short.then(|| layout.group_span(last).start())
    }

    fn with_span(&self, span: Span, size: u64) -> Result<Decoded> {
        let geometry = self.geometry(span, size)?;
        let mut raw = RawSuperblock::new_zeroed();
        raw.set_features(self.features_for(&geometry)?);
        self.set_sizes(&mut raw, &geometry);
        self.set_defaults(&mut raw);
        self.set_identity(&mut raw, span.blocks);
        Decoded::new(raw).map_err(|why| BadOptions::Geometry(why.to_string()).into())
    }

    fn geometry(&self, span: Span, size: u64) -> Result<Geometry> {
        let Span {
            blocks,
            blocks_per_group,
            basis_of_reserve,
        } = span;
        if blocks < FEWEST_BLOCKS {
            return Err(Error::NoSpace(Shortage::Blocks));
        }
        let block_size = u64::from(self.block_size);
        let groups = self.groups_in(span);

        // A group's inodes fill whole blocks of its table too.
        let step = (block_size / u64::from(self.inode_size)).max(BITS_PER_BYTE);
        let most = self
            .largest_group()
            .min(COUNT_RANGE - step)
            .min(u64::from(u32::MAX) / groups);
        let wanted = self.inodes_per_group(self.inodes(size).div_ceil(groups), blocks_per_group);
        let inodes_per_group = wanted.next_multiple_of(step).min(most / step * step);
        let asked_for = self.options.inodes.filter(|_| !self.options.like_mke2fs);
        let needed = asked_for.map_or(self.needed_inodes, u64::from);
        // More groups would only have to be smaller, since inode numbers have 32 bits.
        if inodes_per_group * groups < needed && u64::from(u32::MAX) / groups < blocks_per_group {
            return Err(BadOptions::TooManyInodes(needed).into());
        }
        if inodes_per_group * groups < needed {
            return Err(Error::NoSpace(Shortage::BlocksForInodes));
        }
        Ok(Geometry {
            blocks,
            basis_of_reserve,
            first_data_block: self.first_data_block(),
            blocks_per_group,
            groups,
            inodes_per_group,
        })
    }

    fn inodes_per_group(&self, share: u64, blocks_per_group: u64) -> u64 {
        let options = self.options;
        if options.like_mke2fs {
            let whole_blocks = share.next_multiple_of((self.block_size / self.inode_size).into());
            return (whole_blocks - whole_blocks % BITS_PER_BYTE).max(BITS_PER_BYTE);
        }
        let may_grow = self
            .features
            .intersects(Features::RESIZE_INODE | Features::META_BG);
        let fewest = match may_grow && options.size.is_none() && options.inodes.is_none() {
            true => blocks_per_group * u64::from(self.block_size) / BYTES_PER_INODE_FOR_GROWTH,
            false => FEWEST_INODES_PER_GROUP,
        };
        share.max(fewest)
    }

    fn features_for(&self, geometry: &Geometry) -> Result<Features> {
        let mut features = self.features;
        // COS steps through descriptors by 64 bytes.
        if self.format == Format::Cos && geometry.groups > 1 {
            features |= Features::BIT64;
        }
        features.set(
            Features::HAS_JOURNAL,
            self.journal_blocks(geometry.blocks) > 0,
        );
        let is_64bit = features.contains(Features::BIT64);
        if high32(geometry.blocks) != 0 && !is_64bit {
            return Err(BadOptions::Needs64Bit(geometry.blocks).into());
        }
        let descriptor_size = if is_64bit {
            EXT4_MIN_DESC_SIZE_64BIT
        } else {
            EXT4_MIN_DESC_SIZE
        };
        let descriptor_blocks =
            geometry.groups * u64::from(descriptor_size) / u64::from(self.block_size);
        if descriptor_blocks > geometry.blocks_per_group / 2 {
            features |= Features::META_BG;
        }
        // Meta groups grow without reserved blocks, and the resize inode's pointers have 32 bits.
        if features.contains(Features::META_BG) || high32(geometry.blocks) != 0 {
            features.remove(Features::RESIZE_INODE);
        }
        Ok(features)
    }

    fn set_sizes(&self, raw: &mut RawSuperblock, geometry: &Geometry) {
        let reserved = self.reserved_blocks(geometry.basis_of_reserve);
        raw.s_inodes_count
            .set((geometry.inodes_per_group * geometry.groups).to_u32());
        raw.s_blocks_count_lo.set(low32(geometry.blocks));
        raw.s_blocks_count_hi.set(high32(geometry.blocks));
        raw.s_r_blocks_count_lo.set(low32(reserved));
        raw.s_r_blocks_count_hi.set(high32(reserved));
        raw.s_first_data_block
            .set(geometry.first_data_block.to_u32());
        raw.s_log_block_size
            .set((self.block_size / EXT4_MIN_BLOCK_SIZE).ilog2());
        raw.s_log_cluster_size = raw.s_log_block_size;
        raw.s_blocks_per_group
            .set(geometry.blocks_per_group.to_u32());
        raw.s_clusters_per_group = raw.s_blocks_per_group;
        raw.s_inodes_per_group
            .set(geometry.inodes_per_group.to_u32());
        raw.s_inode_size.set(self.inode_size.to_u16());
        if raw.features().contains(Features::BIT64) {
            raw.s_desc_size.set(EXT4_MIN_DESC_SIZE_64BIT.to_u16());
        }
        if raw.features().contains(Features::RESIZE_INODE) {
            let descriptor_size = u32::from(raw.s_desc_size.get()).max(EXT4_MIN_DESC_SIZE);
            raw.s_reserved_gdt_blocks
                .set(self.reserved_gdt_blocks(geometry, descriptor_size).to_u16());
        }
    }

    fn reserved_gdt_blocks(&self, geometry: &Geometry, descriptor_size: u32) -> u64 {
        let per_block = u64::from(self.block_size / descriptor_size);
        let largest = geometry.blocks.saturating_mul(GROWTH).min(u32::MAX.into());
        let wanted = largest
            .div_ceil(geometry.blocks_per_group)
            .div_ceil(per_block);
        let further = wanted.saturating_sub(geometry.groups.div_ceil(per_block));
        further.min(u64::from(self.block_size) / POINTER_SIZE)
    }

    fn set_defaults(&self, raw: &mut RawSuperblock) {
        let features = raw.features();
        raw.s_magic.set(superblock::EXT4_SUPER_MAGIC);
        raw.s_rev_level.set(superblock::EXT4_DYNAMIC_REV);
        raw.s_first_ino.set(EXT4_GOOD_OLD_FIRST_INO.0);
        raw.s_state.set(superblock::EXT4_VALID_FS.to_u16());
        raw.s_errors.set(EXT4_ERRORS_CONTINUE);
        // That is -1: no count of mounts calls for a check.
        raw.s_max_mnt_count.set(u16::MAX);
        raw.s_mkfs_time.set(self.clock.seconds());
        raw.s_lastcheck.set(self.clock.seconds());
        raw.s_def_hash_version = hash::DX_HASH_HALF_MD4;
        raw.s_flags.set(superblock::EXT2_FLAGS_SIGNED_HASH);
        if self.has_large_inodes() {
            raw.s_min_extra_isize.set(EXTRA_SIZE);
            raw.s_want_extra_isize.set(EXTRA_SIZE);
        }
        if features.contains(Features::EXT_ATTR) {
            raw.s_default_mount_opts
                .set(EXT4_DEFM_XATTR_USER | EXT4_DEFM_ACL);
        }
        if features.contains(Features::FLEX_BG) {
            raw.s_log_groups_per_flex = GROUPS_PER_FLEX.ilog2().to_u8();
        }
        if features.contains(Features::METADATA_CSUM) {
            raw.s_checksum_type = superblock::EXT4_CRC32C_CHKSUM;
        }
        if features.contains(Features::CASEFOLD) {
            raw.s_encoding.set(EXT4_ENC_UTF8_12_1);
        }
        if features.contains(Features::ENCRYPT) {
            raw.s_encrypt_algos = ENCRYPTION_MODES;
        }
    }

    fn set_identity(&self, raw: &mut RawSuperblock, blocks: u64) {
        let Self {
            format,
            options,
            needed_inodes,
            ..
        } = self;
        store(
            &mut raw.s_volume_name,
            options.label.as_deref().unwrap_or_default().as_bytes(),
        );
        let mut random = if self.clock.is_fixed {
            let now = self.clock.seconds();
            let input = format!(
                "{format:?} {now} {blocks} {needed_inodes} {:?} {:?}",
                options.label, options.uuid
            );
            let digest = Sha256::new_with_prefix(input)
                .chain_update(self.content_digest.unwrap_or_default());
            fastrand::Rng::with_seed(u64::from_le_bytes(load(&digest.finalize())))
        } else {
            fastrand::Rng::new()
        };
        raw.s_uuid = options.uuid.unwrap_or(random_uuid(&mut random)).0;
        raw.s_hash_seed = options.hash_seed.unwrap_or(random_uuid(&mut random)).0;
        if raw.features().contains(Features::CSUM_SEED) {
            raw.s_checksum_seed.set(Seed::INITIAL.of(&raw.s_uuid));
        }
        if let Some(predecessor) = self.predecessor {
            predecessor.pass_on(raw);
        }
    }
}

fn random_uuid(random: &mut fastrand::Rng) -> Uuid {
    let uuid = uuid::Builder::from_random_bytes(random.u128(..).to_le_bytes()).into_uuid();
    Uuid(uuid.into_bytes())
}
