//! Works out the superblock of a new file system of a given size.

use fsaudit_formats::ext::hash::EXT4_ENC_UTF8_12_1;
use fsaudit_formats::ext::{Decoded, EXTRA_SIZE, RawSuperblock, Seed, refmap};
use fsaudit_formats::rows::{Features, Group, GroupFlags};
use fsaudit_formats::{
    BlockNo, Convert, EXT4_GOOD_OLD_FIRST_INO, EXT4_MIN_BLOCK_SIZE, EXT4_MIN_DESC_SIZE,
    EXT4_MIN_DESC_SIZE_64BIT, GroupNo, Layout, POINTER_SIZE, Run, ext, high32, largest_group, load,
    low32, store, until_nul,
};
use sha2::{Digest, Sha256};

use super::parameters::{Parameters, SMALLEST_GROUP};
use crate::error::{BadOptions, Result, Shortage, refuse_if};
use crate::{Format, stamps};

const FEWEST_BLOCKS: u64 = 8;
const FEWEST_INODES_PER_GROUP: u64 = 16;
/// A descriptor without `64bit` counts in 16 bits.
const COUNT_RANGE: u64 = 1 << 16;
/// A group's units fill whole bytes of its bitmap.
const BITS_PER_BYTE: u64 = 8;
/// mke2fs leaves out a last group with fewer.
const FEWEST_DATA_BLOCKS_OF_MKE2FS: u64 = 50;
/// Growth adds groups like the first, so a file system that is meant to grow has an inode for so many
/// bytes of a whole group.
const BYTES_PER_INODE_FOR_GROWTH: u64 = 64 << 10;
/// Linux's `FSCRYPT_MODE_AES_256_XTS` and `FSCRYPT_MODE_AES_256_CTS`.
const ENCRYPTION_MODES: [u8; 4] = [1, 4, 0, 0];
/// With `resize_inode`, a file system has descriptor blocks for growing to so many times its size.
const GROWTH: u64 = 1024;

/// How many blocks there are, and how they are divided.
#[derive(Clone, Copy)]
struct Span {
    blocks: u64,
    blocks_per_group: u64,
    /// How many blocks only root may use.
    reserved_blocks: u64,
    /// mke2fs stays with meta groups once a size that it has tried has needed them.
    has_meta_groups: bool,
}

struct Geometry {
    span: Span,
    groups: u64,
    inodes_per_group: u64,
}

impl Parameters<'_> {
    /// A last group that is too short for its own metadata is left out. A bitmap bounds the inodes
    /// of a group, so groups get smaller until there are enough for all inodes.
    pub fn superblock(&self, size: u64) -> Result<Decoded> {
        let like_mke2fs = self.options.like_mke2fs;
        let blocks = size / u64::from(self.block_size);
        let largest = u64::from(largest_group(self.block_size));
        let most_inodes = match like_mke2fs {
            true => u64::from(self.block_size) * BITS_PER_BYTE,
            false => largest,
        };
        let hold_inodes =
            |groups: u64| self.options.size.is_none() || groups * most_inodes >= self.inodes(size);
        let mut span = Span {
            blocks,
            blocks_per_group: self
                .blocks_per_group()
                .map_or(largest, |it| it.min(largest)),
            reserved_blocks: self.reserved_blocks(blocks, blocks),
            has_meta_groups: false,
        };
        while span.blocks_per_group >= SMALLEST_GROUP {
            if hold_inodes(self.groups_in(span)) {
                let whole = self.with_span(span, size)?;
                let Some(kept) = self.without_short_group(&whole) else {
                    return Ok(whole);
                };
                refuse_if(whole.layout.group_count == 1, Shortage::Blocks)?;
                let shortened = Span {
                    blocks: kept,
                    reserved_blocks: self.reserved_blocks(blocks, kept),
                    has_meta_groups: like_mke2fs && whole.layout.has(Features::META_BG),
                    ..span
                };
                if hold_inodes(self.groups_in(shortened)) {
                    return self.with_span(shortened, size);
                }
                // mke2fs goes on with what it has worked out for the shorter size.
                if like_mke2fs {
                    span = Span {
                        blocks,
                        ..shortened
                    };
                }
            }
            span.blocks_per_group -= BITS_PER_BYTE;
        }
        self.with_span(span, size)
    }

    fn first_data_block(&self) -> u64 {
        ext::SUPERBLOCK_OFFSET / u64::from(self.block_size)
    }

    fn groups_in(&self, span: Span) -> u64 {
        let blocks = span.blocks.saturating_sub(self.first_data_block());
        blocks.div_ceil(span.blocks_per_group)
    }

    /// How many blocks there are before the last group, if that is too short.
    fn without_short_group(&self, Decoded { raw, layout, .. }: &Decoded) -> Option<u64> {
        let last = layout.last_group();
        let mut header = layout.header(last).blocks.len();
        if self.options.like_mke2fs {
            // mke2fs counts all descriptors for a backup, even where meta groups have just a block.
            let descriptors =
                layout.descriptor_blocks() + u32::from(raw.s_reserved_gdt_blocks.get());
            header = u64::from(layout.has_superblock(last)) * (1 + u64::from(descriptors));
            header += FEWEST_DATA_BLOCKS_OF_MKE2FS - 1;
        }
        let mut metadata = header + BITMAPS_PER_GROUP + layout.table_blocks();
        if self.format == Format::Ext2s {
            metadata += refmap::BLOCKS;
        }
        let may_go = layout.group_count > 1 || self.options.like_mke2fs;
        let is_short = may_go && layout.group_blocks(last).len() <= metadata;
        let is_whole = layout.group_blocks(last) == layout.group_span(last);
        (is_short && !is_whole).then(|| layout.group_span(last).start())
    }

    fn with_span(&self, span: Span, size: u64) -> Result<Decoded> {
        let geometry = self.geometry(span, size)?;
        let mut raw = self.options.tuning.superblock;
        raw.set_features(self.features_for(&geometry)?);
        self.set_sizes(&mut raw, &geometry);
        self.set_descriptors(&mut raw, &geometry)?;
        self.set_defaults(&mut raw);
        self.set_identity(&mut raw, span.blocks);
        decode(raw)
    }

    fn geometry(&self, span: Span, size: u64) -> Result<Geometry> {
        let blocks_per_group = span.blocks_per_group;
        refuse_if(span.blocks < FEWEST_BLOCKS, Shortage::Blocks)?;
        let block_size = u64::from(self.block_size);
        let groups = self.groups_in(span);

        // A group's inodes fill whole blocks of its table too.
        let step = (block_size / u64::from(self.inode_size)).max(BITS_PER_BYTE);
        let most = u64::from(largest_group(self.block_size))
            .min(COUNT_RANGE - step)
            .min(u64::from(u32::MAX) / groups);
        let wanted = self.inodes_per_group(self.inodes(size).div_ceil(groups), blocks_per_group);
        let inodes_per_group = wanted.next_multiple_of(step).min(most / step * step);
        let needed = match self.options.like_mke2fs {
            true => 0,
            false => self.options.inodes.map_or(self.needed_inodes, u64::from),
        };
        // More groups would only have to be smaller, since inode numbers have 32 bits.
        if inodes_per_group * groups < needed && u64::from(u32::MAX) / groups < blocks_per_group {
            return Err(BadOptions::TooManyInodes(needed).into());
        }
        if inodes_per_group * groups < needed {
            return Err(Shortage::BlocksForInodes.into());
        }
        if groups == 1 && inodes_per_group < EXT4_GOOD_OLD_FIRST_INO.0.into() {
            return Err(Shortage::Inodes.into());
        }
        Ok(Geometry {
            span,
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
        let for_growth = Features::RESIZE_INODE | Features::META_BG;
        let may_grow = self.features.intersects(for_growth);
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
        let blocks = geometry.span.blocks;
        if self.journal_blocks(blocks) == 0 {
            features.remove(Features::HAS_JOURNAL | Features::ORPHAN_FILE);
        }
        if high32(blocks) != 0 {
            let lacks_64bit = !features.contains(Features::BIT64);
            refuse_if(lacks_64bit, BadOptions::Needs64Bit(blocks))?;
            // The resize inode's pointers have 32 bits.

            features.remove(Features::RESIZE_INODE);
        }
        Ok(features)
    }

    fn set_sizes(&self, raw: &mut RawSuperblock, geometry: &Geometry) {
        let span = geometry.span;
        raw.s_inodes_count
            .set((geometry.inodes_per_group * geometry.groups).to_u32());
        raw.s_blocks_count_lo.set(low32(span.blocks));
        raw.s_blocks_count_hi.set(high32(span.blocks));
        raw.s_r_blocks_count_lo.set(low32(span.reserved_blocks));
        raw.s_r_blocks_count_hi.set(high32(span.reserved_blocks));
        raw.s_first_data_block.set(self.first_data_block().to_u32());
        raw.s_log_block_size
            .set((self.block_size / EXT4_MIN_BLOCK_SIZE).ilog2());
        raw.s_log_cluster_size = raw.s_log_block_size;
        raw.s_blocks_per_group.set(span.blocks_per_group.to_u32());
        raw.s_clusters_per_group = raw.s_blocks_per_group;
        raw.s_inodes_per_group
            .set(geometry.inodes_per_group.to_u32());
        raw.s_inode_size.set(self.inode_size.to_u16());
        let last = (geometry.groups - 1).to_u32();
        let [one, other] = raw.s_backup_bgs.map(|group| group.get().min(last));
        let backups = match raw.features().contains(Features::SPARSE_SUPER2) {
            false => [0, 0],
            true if one == other => [0, one],
            true => [one.min(other), one.max(other)],
        };
        raw.s_backup_bgs = backups.map(Into::into);
    }

    /// Reserves descriptor blocks for growth. If the descriptors would crowd the first group, they
    /// go into meta groups, which grow without reserved blocks.
    fn set_descriptors(&self, raw: &mut RawSuperblock, geometry: &Geometry) -> Result<()> {
        let Geometry { span, groups, .. } = *geometry;
        let mut features = raw.features();
        let mut descriptor_size = EXT4_MIN_DESC_SIZE;
        if features.contains(Features::BIT64) {
            descriptor_size = EXT4_MIN_DESC_SIZE_64BIT;
            raw.s_desc_size.set(descriptor_size.to_u16());
        }
        let per_block = u64::from(self.block_size / descriptor_size);
        let present = groups.div_ceil(per_block);
        let blocks = span.blocks.saturating_mul(GROWTH).min(u32::MAX.into());
        let grown = self.groups_in(Span { blocks, ..span });
        let asked_for = u64::from(raw.s_reserved_gdt_blocks.get());
        let mut reserved = match asked_for {
            0 if features.contains(Features::RESIZE_INODE) => {
                let further = grown.div_ceil(per_block).saturating_sub(present);
                further.min(u64::from(self.block_size) / POINTER_SIZE)
            }
            blocks => blocks,
        };
        let is_crowded = match self.options.like_mke2fs {
            true => present + reserved > span.blocks_per_group * 3 / 4,
            false => present > span.blocks_per_group / 2,
        };
        if is_crowded || span.has_meta_groups || features.contains(Features::META_BG) {
            features = (features | Features::META_BG) - Features::RESIZE_INODE;
            reserved = 0;
        }
        if asked_for > 0 && !features.contains(Features::RESIZE_INODE) {
            let what = "larger groups, or fewer than 2^32 blocks";
            let feature = Features::RESIZE_INODE;
            return Err(BadOptions::FeatureNeeds { feature, what }.into());
        }
        raw.set_features(features);
        raw.s_reserved_gdt_blocks.set(reserved.to_u16());

        // mke2fs wants room for all of a group's metadata in it, even with `flex_bg`.
        let descriptors = match features.contains(Features::META_BG) {
            true => 1,
            false => present + reserved,
        };
        let table_bytes = geometry.inodes_per_group * u64::from(self.inode_size);
        let tables = BITMAPS_PER_GROUP + table_bytes.div_ceil(self.block_size.into());
        if self.options.like_mke2fs && 1 + descriptors + tables > span.blocks_per_group {
            return Err(Shortage::BlocksForInodes.into());
        }
        Ok(())
    }

    fn set_defaults(&self, raw: &mut RawSuperblock) {
        let features = raw.features();
        raw.s_magic.set(ext::EXT4_SUPER_MAGIC);
        raw.s_first_ino.set(EXT4_GOOD_OLD_FIRST_INO.0);
        raw.s_state.set(ext::EXT4_VALID_FS.to_u16());
        raw.s_mkfs_time.set(self.clock.seconds());
        raw.s_lastcheck.set(self.clock.seconds());
        if self.has_large_inodes() {
            raw.s_min_extra_isize.set(EXTRA_SIZE);
            raw.s_want_extra_isize.set(EXTRA_SIZE);
        }
        if !features.contains(Features::EXT_ATTR) && !self.options.like_mke2fs {
            raw.s_default_mount_opts.set(0);
        }
        if !features.contains(Features::FLEX_BG) {
            raw.s_log_groups_per_flex = 0;
        }
        if features.contains(Features::METADATA_CSUM) {
            raw.s_checksum_type = ext::EXT4_CRC32C_CHKSUM;
        }
        if features.contains(Features::CASEFOLD) {
            raw.s_encoding.set(EXT4_ENC_UTF8_12_1);
        }
        if features.contains(Features::ENCRYPT) {
            raw.s_encrypt_algos = ENCRYPTION_MODES;
        }
    }

    fn set_identity(&self, raw: &mut RawSuperblock, blocks: u64) {
        let (format, options, needed_inodes) = (self.format, self.options, self.needed_inodes);
        let label = options.label.as_deref().unwrap_or_default();
        store(&mut raw.s_volume_name, label.as_bytes());
        let mut derived = self.clock.is_fixed.then(|| {
            let now = self.clock.seconds();
            let input = format!(
                "{format:?} {now} {blocks} {needed_inodes} {:?} {:?}",
                options.label, options.uuid
            );
            let digest = Sha256::new_with_prefix(input)
                .chain_update(self.content_digest.unwrap_or_default())
                .chain_update(until_nul(&options.tuning.superblock.s_volume_name));
            fastrand::Rng::with_seed(u64::from_le_bytes(load(&digest.finalize())))
        });
        let mut next = || match &mut derived {
            Some(numbers) => stamps::from_bits(numbers.u128(..)),
            None => stamps::random_uuid(),
        };
        raw.s_uuid = options.uuid.unwrap_or(next()).0;
        raw.s_hash_seed = options.hash_seed.unwrap_or(next()).0;
        if raw.features().contains(Features::CSUM_SEED) {
            raw.s_checksum_seed.set(Seed::INITIAL.of(&raw.s_uuid));
        }
    }
}

pub(super) const BITMAPS_PER_GROUP: u64 = 2;

/// A group whose bitmaps and table have no places yet. With checksums, it can say that they were
/// never written.
pub(super) fn new_group(layout: &Layout, index: GroupNo, is_table_zeroed: bool) -> Group {
    let mut group = Group {
        index,
        ..Group::default()
    };
    if layout.has_group_checksums() {
        group.flags = GroupFlags::all();
        group.flags.set(GroupFlags::ITABLE_ZEROED, is_table_zeroed);
        group.unused_inodes = layout.inodes_per_group;
    }
    group
}

/// The first blocks of a group's block bitmap, inode bitmap and inode table.
pub(super) fn places_of(group: &mut Group) -> [&mut BlockNo; 3] {
    [
        &mut group.block_bitmap,
        &mut group.inode_bitmap,
        &mut group.inode_table,
    ]
}

/// Finds places for the bitmaps and tables that have none. The groups of one flex group keep their
/// block bitmaps together, then their inode bitmaps, then their tables.
///
/// `take` gets a count of blocks, the bounds within which they are best put, and those within which
/// they must lie.
pub(super) fn place_tables(
    layout: &Layout,
    groups: &mut [Group],
    log_groups_per_flex: u8,
    mut take: impl FnMut(u64, [Run<BlockNo>; 2]) -> Result<Run<BlockNo>>,
) -> Result<()> {
    for groups in groups.chunks_mut(2usize.saturating_pow(log_groups_per_flex.into())) {
        let mut start = None;
        for (part, count) in [1, 1, layout.table_blocks()].into_iter().enumerate() {
            for group in groups.iter_mut() {
                let span = layout.group_span(group.index);
                let bounds = layout.table_bounds(group.index);
                let place = &mut *places_of(group)[part];
                if *place == BlockNo::NONE {
                    let near = Run::between(*start.get_or_insert(span.start()), layout.blocks);
                    *place = take(count, [near.clip(bounds), bounds])?.first();
                }
            }
        }
    }
    Ok(())
}

/// Refuses a superblock whose sizes no file system can have.
pub(super) fn decode(raw: RawSuperblock) -> Result<Decoded> {
    Decoded::new(raw).map_err(|why| BadOptions::Geometry(why.to_string()).into())
}
