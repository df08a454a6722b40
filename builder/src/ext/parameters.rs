//! All that is settled about a new file system before its size is: the checked options, the
//! features, and the digest of the content that a reproducible UUID follows from.

use std::io;

use fsaudit_formats::ext::EXT4_GOOD_OLD_INODE_SIZE;
use fsaudit_formats::ext::journal::JBD2_MIN_JOURNAL_BLOCKS;
use fsaudit_formats::rows::{Features, QuotaKind};
use fsaudit_formats::{Convert, EXT4_GOOD_OLD_FIRST_INO, EXT4_MAX_BLOCK_SIZE, EXT4_MIN_BLOCK_SIZE};
use fsaudit_tree::{Body, Content, Owner, Tree};
use rayon::prelude::*;
use sha2::{Digest, Sha256};

use crate::error::{BadOptions, Result, refuse_if};
use crate::{Clock, Format, MkfsOptions};

const USUAL_BLOCK_SIZE: u32 = 4096;
const USUAL_INODE_SIZE: u32 = 256;
/// The largest power of two that `s_inode_size` can hold.
const LARGEST_INODE_SIZE: u32 = 32768;
/// Linux's `EXT4_LABEL_MAX`.
const LABEL_LIMIT: usize = 16;
const BYTES_PER_INODE: u64 = 16384;
/// Below this size, 1 KiB blocks keep the journal and the tables in proportion.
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
    .union(Features::QUOTA)
    .union(Features::PROJECT)
    .union(Features::CASEFOLD)
    .union(Features::VERITY)
    .union(Features::ENCRYPT)
    .union(Features::ORPHAN_FILE)
    .union(Features::CSUM_SEED)
    // The builder stores nothing in these two ways, but Linux then may.
    .union(Features::INLINE_DATA)
    .union(Features::EA_INODE)
    .union(Features::META_BG)
    .union(Features::UNINIT_BG)
    .union(Features::LARGE_DIR)
    .union(Features::FAST_COMMIT)
    .union(Features::STABLE_INODES)
    .union(Features::SPARSE_SUPER2)
    .union(Features::RESIZE_INODE);
/// The lengths of a journal that mke2fs allows.
const JOURNAL_BLOCKS: std::ops::RangeInclusive<u64> = 1024..=10_240_000;
/// Fast commits get one block for so many of a journal of the usual length.
const JOURNAL_BLOCKS_PER_FAST_COMMIT: u64 = 64;
pub(super) const SMALLEST_GROUP: u64 = 256;
/// One block in 20, as mke2fs has it.
const USUAL_RESERVED_PERCENT: f64 = 5.0;
/// Beyond this share the audit, like e2fsck, takes the superblock for damaged.
const MOST_RESERVED_PERCENT: f64 = 50.0;

pub(super) struct Parameters<'a> {
    pub format: Format,
    pub options: &'a MkfsOptions,
    pub clock: Clock,
    pub block_size: u32,
    pub inode_size: u32,
    pub features: Features,
    /// How many inodes the content and the reserved ones take.
    pub needed_inodes: u64,
    /// With a fixed clock, what the UUID follows from beside the options.
    pub content_digest: Option<[u8; 32]>,
    pub quotas: Vec<QuotaKind>,
}

impl<'a> Parameters<'a> {
    pub fn new(
        format: Format,
        options: &'a MkfsOptions,
        clock: Clock,
        tree: &Tree,
    ) -> Result<Self> {
        let nodes = tree.named_nodes().count();
        let is_small = options.size.is_some_and(|size| size < SMALL_IMAGE) && format != Format::Cos;
        let usual = match is_small {
            true => EXT4_MIN_BLOCK_SIZE,
            false => USUAL_BLOCK_SIZE,
        };
        let inode_size = options.inode_size.unwrap_or(USUAL_INODE_SIZE);
        let features = features_of(format, options);
        let quotas = quotas_of(features, options);
        let system_files = usize::from(features.contains(Features::ORPHAN_FILE))
            + usize::from(quotas.contains(&QuotaKind::Project));
        let sector_size = options.sector_size.unwrap_or(0);
        let block_size = options.block_size.unwrap_or(usual.max(sector_size));
        let has_values = features.contains(Features::EA_INODE);
        let values = has_values.then(|| super::attributes::large_values(tree, block_size.into()));
        let nodes = nodes + values.map_or(0, Iterator::count);
        let mut parameters = Self {
            format,
            options,
            clock,
            block_size,
            inode_size,
            features,
            quotas,
            needed_inodes: (nodes + system_files).to_u64() + u64::from(EXT4_GOOD_OLD_FIRST_INO.0),
            content_digest: None,
        };
        parameters.check()?;
        if clock.is_fixed && options.uuid.is_none() {
            parameters.content_digest = Some(tree_digest(tree, clock)?);
        }
        // mke2fs keeps the feature, though it then means nothing.
        if !parameters.has_large_inodes() && !options.like_mke2fs {
            parameters.features.remove(Features::EXTRA_ISIZE);
        }
        Ok(parameters)
    }

    fn check(&self) -> Result<()> {
        let (block_size, inode_size, features) = (self.block_size, self.inode_size, self.features);
        let (options, is_ext2s) = (self.options, self.format == Format::Ext2s);
        let available = if is_ext2s { EXT2 } else { AVAILABLE };
        let unavailable = features.difference(available);
        let why = BadOptions::Features {
            unavailable,
            available,
        };
        refuse_if(!unavailable.is_empty(), why)?;
        let block_sizes = EXT4_MIN_BLOCK_SIZE..=EXT4_MAX_BLOCK_SIZE;
        let is_block_size = block_size.is_power_of_two() && block_sizes.contains(&block_size);
        refuse_if(!is_block_size, BadOptions::BlockSize(block_size))?;
        let sector_size = options.sector_size.unwrap_or(0);
        let why = BadOptions::SmallerThanSector {
            block_size,
            sector_size,
        };
        refuse_if(sector_size > block_size, why)?;
        let most = u64::from(block_size) * u64::from(u8::BITS);
        let is_group = |blocks| (SMALLEST_GROUP..=most).contains(&blocks) && blocks % 8 == 0;
        if let Some(blocks) = self.blocks_per_group() {
            refuse_if(!is_group(blocks), BadOptions::GroupSize { blocks, most })?;
        }
        let inode_sizes = EXT4_GOOD_OLD_INODE_SIZE.to_u32()..=block_size.min(LARGEST_INODE_SIZE);
        let is_inode_size = inode_size.is_power_of_two() && inode_sizes.contains(&inode_size);
        refuse_if(!is_inode_size, BadOptions::InodeSize(inode_size))?;
        let needs = |feature, what, is_met: bool| {
            let why = BadOptions::FeatureNeeds { feature, what };
            refuse_if(features.contains(feature) && !is_met, why)
        };
        for feature in [Features::PROJECT, Features::INLINE_DATA] {
            needs(
                feature,
                "inodes of more than 128 bytes",
                self.has_large_inodes(),
            )?;
        }
        for (feature, other, what) in [
            (Features::INLINE_DATA, Features::EXT_ATTR, "ext_attr"),
            (Features::EA_INODE, Features::EXT_ATTR, "ext_attr"),
            (Features::VERITY, Features::EXTENT, "extent"),
            (Features::ORPHAN_FILE, Features::HAS_JOURNAL, "has_journal"),
            (
                Features::RESIZE_INODE,
                Features::SPARSE_SUPER,
                "sparse_super",
            ),
        ] {
            needs(feature, what, features.contains(other))?;
        }
        let is_usual = block_size == USUAL_BLOCK_SIZE && inode_size == USUAL_INODE_SIZE;
        let is_cos = self.format == Format::Cos;
        refuse_if(is_cos && !is_usual, BadOptions::NotForCos)?;
        let percent = options.reserved_percent.unwrap_or(0.0);
        let is_share = (0.0..=MOST_RESERVED_PERCENT).contains(&percent);
        refuse_if(!is_share, BadOptions::ReservedShare)?;
        let label = options.label.as_deref().unwrap_or_default();
        refuse_if(label.len() > LABEL_LIMIT, BadOptions::LongLabel)
    }

    /// The length of a group, if one is asked for.
    pub fn blocks_per_group(&self) -> Option<u64> {
        let blocks = self.options.tuning.superblock.s_blocks_per_group.get();
        (blocks > 0).then_some(blocks.into())
    }

    /// How many blocks only root may use, if `kept` of so many `blocks` are in the file system.
    #[expect(
        clippy::as_conversions,
        reason = "the checked percentage is from 0 to 50"
    )]
    pub fn reserved_blocks(&self, blocks: u64, kept: u64) -> u64 {
        let share = |percent: f64, blocks: u64| (percent * blocks as f64 / 100.0) as u64;
        let is_cos = self.format == Format::Cos;
        let usual = if is_cos { 0.0 } else { USUAL_RESERVED_PERCENT };
        let mut percent = self.options.reserved_percent.unwrap_or(usual);
        // mke2fs rounds twice.
        if self.options.like_mke2fs && kept < blocks {
            percent = 100.0 * share(percent, blocks) as f64 / blocks as f64;
        }
        share(percent, kept)
    }

    pub fn has_large_inodes(&self) -> bool {
        self.inode_size.to_usize() > EXT4_GOOD_OLD_INODE_SIZE
    }

    /// The length of the journal in a file system of so many blocks, as mke2fs chooses it. That
    /// includes the blocks for fast commits.
    pub fn journal_blocks(&self, blocks: u64) -> u64 {
        // mke2fs too makes a tiny ext4 without a journal; but ext3 would be ext2.
        let is_tiny =
            blocks < 2 * u64::from(JBD2_MIN_JOURNAL_BLOCKS) && self.options.size.is_some();
        let need_journal = Features::HAS_JOURNAL | Features::ORPHAN_FILE;
        let is_asked_for = self.options.with.intersects(need_journal);
        let is_optional = self.options.like_mke2fs || self.format == Format::Ext4 && !is_asked_for;
        if !self.features.contains(Features::HAS_JOURNAL) || is_tiny && is_optional {
            return 0;
        }
        let asked_for = self.options.journal_size;
        let log = asked_for.map(|bytes| bytes / u64::from(self.block_size));
        // A size of less than a block is refused, and not taken for no journal.
        log.unwrap_or(usual_journal_blocks(blocks)).max(1) + self.fast_commit_blocks(blocks)
    }

    /// Refuses a journal of a chosen size that is too short for Linux, or too long for the `free`
    /// ones among so many `blocks`.
    pub fn check_journal(&self, blocks: u64, free: u64) -> Result<()> {
        let (options, length) = (self.options, self.journal_blocks(blocks));
        let chosen = options.journal_size.or(options.tuning.fast_commit_size);
        if length == 0 || chosen.is_none() {
            return Ok(());
        }
        let log = length - self.fast_commit_blocks(blocks);
        let fits = JOURNAL_BLOCKS.contains(&log) && length <= (free / 2).min(*JOURNAL_BLOCKS.end());
        refuse_if(!fits, BadOptions::JournalSize)
    }

    /// How many blocks at the end of that journal are for fast commits.
    pub fn fast_commit_blocks(&self, blocks: u64) -> u64 {
        match self.options.tuning.fast_commit_size {
            _ if !self.features.contains(Features::FAST_COMMIT) => 0,
            Some(bytes) => bytes / u64::from(self.block_size),
            None => usual_journal_blocks(blocks) / JOURNAL_BLOCKS_PER_FAST_COMMIT,
        }
    }

    /// How many inodes are wanted in an image of `size` bytes.
    pub fn inodes(&self, size: u64) -> u64 {
        const SPARE_SHARE: u64 = 16;
        const LEAST_SPARE: u64 = 16;
        if let Some(inodes) = self.options.inodes {
            return inodes.into();
        }
        let spare = self.needed_inodes / SPARE_SHARE + self.options.extra_space / BYTES_PER_INODE;
        let by_content = self.needed_inodes + spare + LEAST_SPARE;
        let by_size = self.options.size.map_or(0, |_| size / BYTES_PER_INODE);
        by_content.max(by_size)
    }
}

fn usual_journal_blocks(blocks: u64) -> u64 {
    match blocks.max(1).ilog2() {
        ..15 => 1024,
        15..18 => 4096,
        18 => 8192,
        19..22 => 16384,
        22 => 32768,
        23 => 65536,
        24 => 131_072,
        _ => 262_144,
    }
}

fn features_of(format: Format, options: &MkfsOptions) -> Features {
    let usual = match format {
        Format::Ext4 => EXT4,
        Format::Ext3 => EXT2 | Features::HAS_JOURNAL,
        Format::Cos => Features::FILETYPE | Features::EXTENT,
        _ => EXT2,
    };
    let mut features = (usual | options.with).difference(options.without);
    // A block map cannot reach the blocks that 64bit is for.
    if !features.contains(Features::EXTENT) {
        features.remove(Features::BIT64);
    }
    // The one replaces the other.
    if features.contains(Features::METADATA_CSUM) {
        features.remove(Features::UNINIT_BG);
    } else {
        features.remove(Features::CSUM_SEED);
    }
    features
}

fn quotas_of(features: Features, options: &MkfsOptions) -> Vec<QuotaKind> {
    if !features.contains(Features::QUOTA) {
        return Vec::new();
    }
    let mut usual = vec![QuotaKind::User, QuotaKind::Group];
    if features.contains(Features::PROJECT) {
        usual.push(QuotaKind::Project);
    }
    options.quotas.clone().unwrap_or(usual)
}

/// A digest of `tree`, so that reproducible images of different content get different UUIDs. The
/// digest depends only on what the image will hold, and not on the kind of source.
fn tree_digest(tree: &Tree, clock: Clock) -> io::Result<[u8; 32]> {
    let mut hasher = Sha256::new();
    let mut contents = Vec::new();
    let names = tree.count_names();
    let mut add = |bytes: &[u8]| {
        hasher.update(bytes.len().to_u64().to_le_bytes());
        hasher.update(bytes);
    };
    tree.each_path(|path, id| {
        let node = &tree[id];
        let Owner { uid, gid } = node.owner;
        let time = clock.mtime_for(node.modified).seconds;
        add(path);
        add(format!("{} {uid}:{gid} {} {time}", node.mode, names[id.0]).as_bytes());
        for (name, value) in &node.attributes {
            add(name);
            add(value);
        }
        match node.body() {
            Body::File(content) => contents.push(&**content),
            Body::Symlink(target) => add(target),
            Body::Special(device) => add(device.to_string().as_bytes()),
            Body::Directory(_) | Body::Lost => {}
        }
        Ok::<_, io::Error>(())
    })?;
    let digests = contents.into_par_iter().map_init(Vec::new, digest_content);
    hasher.update(digests.collect::<io::Result<Vec<_>>>()?.concat());
    Ok(hasher.finalize().into())
}

/// A UUID only has to differ by chance, so the fast checksum does for the bulk.
fn digest_content(buffer: &mut Vec<u8>, content: &Content) -> io::Result<[u8; 4]> {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&content.size().to_le_bytes());
    content.each_piece(buffer, |offset, piece| {
        hasher.update(&offset.to_le_bytes());
        hasher.update(piece);
        Ok(())
    })?;
    Ok(hasher.finalize().to_le_bytes())
}
