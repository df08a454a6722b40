//! All that is settled about a new file system before its size is.

use fsaudit_formats::ext::EXT4_GOOD_OLD_INODE_SIZE;
use fsaudit_formats::ext::journal::JBD2_MIN_JOURNAL_BLOCKS;
use fsaudit_formats::rows::{Features, QuotaKind};
use fsaudit_formats::{Convert, EXT4_GOOD_OLD_FIRST_INO, EXT4_MAX_BLOCK_SIZE, EXT4_MIN_BLOCK_SIZE};
use fsaudit_tree::Tree;

use super::identity;
use crate::error::{BadOptions, Error};
use crate::{Clock, Format, MkfsOptions};

const USUAL_BLOCK_SIZE: u32 = 4096;
const USUAL_INODE_SIZE: u32 = 256;
/// The largest power of two that `s_inode_size` can hold.
const LARGEST_INODE_SIZE: u32 = 32768;
/// Linux's `EXT4_LABEL_MAX`.
const LABEL_LIMIT: usize = 16;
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
/// Those that mke2fs allows.
const JOURNAL_BLOCKS: std::ops::RangeInclusive<u64> = 1024..=10_240_000;
/// Fast commits get one block for so many of a journal of the usual length.
const JOURNAL_BLOCKS_PER_FAST_COMMIT: u64 = 64;
pub(super) const SMALLEST_GROUP: u64 = 256;
/// One block in 20, as mke2fs has it.
const USUAL_RESERVED_PERCENT: f64 = 5.0;
/// Beyond this the audit, like e2fsck, takes the superblock for damaged.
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
    ) -> Result<Self, Error> {
        let nodes = tree.named_nodes().count();
        let is_small = options.size.is_some_and(|size| size < SMALL_IMAGE) && format != Format::Cos;
        let usual_block_size = if is_small {
            EXT4_MIN_BLOCK_SIZE
        } else {
            USUAL_BLOCK_SIZE
        };
        let inode_size = options.inode_size.unwrap_or(USUAL_INODE_SIZE);
        let features = features_of(format, options);
        let quotas = quotas_of(features, options);
        let system_files = usize::from(features.contains(Features::ORPHAN_FILE))
            + usize::from(quotas.contains(&QuotaKind::Project));
        let sector_size = options.sector_size.unwrap_or(0);
        let block_size = options
            .block_size
            .unwrap_or(usual_block_size.max(sector_size));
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
            parameters.content_digest = Some(identity::digest(tree, clock)?);
        }
        // mke2fs keeps the feature, though it then means nothing.
        if !parameters.has_large_inodes() && !options.like_mke2fs {
            parameters.features.remove(Features::EXTRA_ISIZE);
        }
        Ok(parameters)
    }

    fn check(&self) -> Result<(), BadOptions> {
        let Self {
            format,
            block_size,
            inode_size,
            features,
            ..
        } = *self;
        let available = if format == Format::Ext2s {
            EXT2
        } else {
            AVAILABLE
        };
        if !available.contains(features) {
            return Err(BadOptions::Features {
                unavailable: features.difference(available),
                available,
            });
        }
        let block_sizes = EXT4_MIN_BLOCK_SIZE..=EXT4_MAX_BLOCK_SIZE;
        if !block_size.is_power_of_two() || !block_sizes.contains(&block_size) {
            return Err(BadOptions::BlockSize(block_size));
        }
        if let Some(sector_size) = self.options.sector_size.filter(|&it| it > block_size) {
            return Err(BadOptions::SmallerThanSector {
                block_size,
                sector_size,
            });
        }
        let most = u64::from(block_size) * u64::from(u8::BITS);
        let is_group = |blocks| (SMALLEST_GROUP..=most).contains(&blocks) && blocks % 8 == 0;
        if let Some(blocks) = self.blocks_per_group().filter(|&it| !is_group(it)) {
            return Err(BadOptions::GroupSize { blocks, most });
        }
        let inode_sizes = EXT4_GOOD_OLD_INODE_SIZE.to_u32()..=block_size.min(LARGEST_INODE_SIZE);
        if !inode_size.is_power_of_two() || !inode_sizes.contains(&inode_size) {
            return Err(BadOptions::InodeSize(inode_size));
        }
        let needs = [
            (
                Features::PROJECT,
                self.has_large_inodes(),
                "inodes of more than 128 bytes",
            ),
            (
                Features::INLINE_DATA,
                self.has_large_inodes(),
                "inodes of more than 128 bytes",
            ),
            (
                Features::INLINE_DATA,
                features.contains(Features::EXT_ATTR),
                "ext_attr",
            ),
            (
                Features::EA_INODE,
                features.contains(Features::EXT_ATTR),
                "ext_attr",
            ),
            (
                Features::VERITY,
                features.contains(Features::EXTENT),
                "extent",
            ),
            (
                Features::ORPHAN_FILE,
                features.contains(Features::HAS_JOURNAL),
                "has_journal",
            ),
            (
                Features::RESIZE_INODE,
                features.contains(Features::SPARSE_SUPER),
                "sparse_super",
            ),
        ];
        for (feature, is_met, what) in needs {
            if features.contains(feature) && !is_met {
                return Err(BadOptions::FeatureNeeds { feature, what });
            }
        }
        if format == Format::Cos
            && (block_size != USUAL_BLOCK_SIZE || inode_size != USUAL_INODE_SIZE)
        {
            return Err(BadOptions::NotForCos);
        }
        if self
            .options
            .reserved_percent
            .is_some_and(|percent| !(0.0..=MOST_RESERVED_PERCENT).contains(&percent))
        {
            return Err(BadOptions::ReservedShare);
        }
        if self
            .options
            .label
            .as_ref()
            .is_some_and(|label| label.len() > LABEL_LIMIT)
        {
            return Err(BadOptions::LongLabel);
        }
        Ok(())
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
        let usual = if self.format == Format::Cos {
            0.0
        } else {
            USUAL_RESERVED_PERCENT
        };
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
        let is_asked_for = self
            .options
            .with
            .intersects(Features::HAS_JOURNAL | Features::ORPHAN_FILE);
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
    pub fn check_journal(&self, blocks: u64, free: u64) -> Result<(), BadOptions> {
        let options = self.options;
        let length = self.journal_blocks(blocks);
        if length == 0
            || options
                .journal_size
                .or(options.tuning.fast_commit_size)
                .is_none()
        {
            return Ok(());
        }
        let log = length - self.fast_commit_blocks(blocks);
        match JOURNAL_BLOCKS.contains(&log) && length <= (free / 2).min(*JOURNAL_BLOCKS.end()) {
            true => Ok(()),
            false => Err(BadOptions::JournalSize),
        }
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
        let by_size = if self.options.size.is_some() {
            size / BYTES_PER_INODE
        } else {
            0
        };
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
    let project = features
        .contains(Features::PROJECT)
        .then_some(QuotaKind::Project);
    let usual = [QuotaKind::User, QuotaKind::Group]
        .into_iter()
        .chain(project);
    options.quotas.clone().unwrap_or(usual.collect())
}
