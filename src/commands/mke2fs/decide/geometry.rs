//! Chooses the sizes of the file system, of its blocks and groups, and of its inode tables.

use anyhow::{Context, Result, ensure};
use fsaudit_formats::ext::EXT4_GOOD_OLD_INODE_SIZE;
use fsaudit_formats::rows::Features;
use fsaudit_formats::{Convert, EXT4_GOOD_OLD_FIRST_INO};

use super::{Decision, PAGE, queue_limit};
use crate::commands::mke2fs::arguments::{self, BlockSize, KIB, whole};
use crate::commands::mkfs::{number_in, stated_sector_size};

/// The ratio that applies if the settings name none.
const BYTES_PER_INODE: u64 = 8192;

impl Decision<'_> {
    pub(super) fn size(&self) -> Result<u64> {
        let unit = match self.arguments.block_size {
            Some(BlockSize::Exactly(bytes)) => bytes.into(),
            _ => KIB,
        };
        if let Some(text) = &self.arguments.size {
            return arguments::bytes(text, unit);
        }
        let why = "no regular file or block device has this name, so give a size";
        let present = self.place.context(why)?;
        ensure!(present.bytes > 0, "the file is empty, so give a size");
        Ok(present.bytes - present.bytes % u64::from(PAGE))
    }

    pub(super) fn choose_blocks(&mut self, size: u64) -> Result<()> {
        let of_place = self.place.and_then(|place| place.sector_size);
        let (arguments, profile, recipe) = self.parts();
        let sector_size = stated_sector_size()?.or(of_place.map(|it| it.bytes().to_u32()));
        let read = |text: &str| if text == "-1" { Ok(PAGE) } else { whole(text) };
        let usual = profile.value("blocksize", read)?.unwrap_or(PAGE);
        let usual = usual.max(sector_size.unwrap_or(0));
        let block_size = match arguments.block_size {
            Some(BlockSize::Exactly(bytes)) => bytes,
            Some(BlockSize::AtLeast(bytes)) => bytes.max(usual),
            None => usual,
        };
        arguments::block_size(&block_size.to_string())
            .with_context(|| format!("the block size would be {block_size}"))?;
        ensure!(
            block_size <= PAGE || arguments.force > 0,
            "most machines mount no blocks of {block_size} bytes; add -F to make them all the same"
        );
        let physical = number_in("MKE2FS_DEVICE_PHYS_SECTSIZE")?;
        let physical = physical.or(queue_limit(arguments.image(), "physical_block_size"));
        let is_chosen = matches!(arguments.block_size, Some(BlockSize::Exactly(_)));
        if let Some(physical) = physical.filter(|&it| is_chosen && it > block_size) {
            arguments.warn(format_args!(
                "blocks of {block_size} bytes are slow on physical sectors of {physical}"
            ));
        }
        (recipe.block_size, recipe.blocks) = (block_size, size / u64::from(block_size));
        (recipe.options.block_size, recipe.options.sector_size) = (Some(block_size), sector_size);
        Ok(())
    }

    pub(super) fn choose_groups(&mut self) -> Result<()> {
        let (arguments, profile, recipe) = self.parts();
        let (has_flex, has_meta) = (recipe.has(Features::FLEX_BG), recipe.has(Features::META_BG));
        let raw = &mut recipe.options.tuning.superblock;
        raw.s_blocks_per_group = arguments.blocks_per_group.unwrap_or(0).into();
        ensure!(
            has_flex || arguments.groups_per_flex.is_none(),
            "-G needs the feature flex_bg"
        );
        let usual = profile.number("flex_bg_size")?;
        if let Some(groups) = arguments.groups_per_flex.or(usual) {
            ensure!(
                groups.is_power_of_two(),
                "-G or flex_bg_size is {groups}, not a power of two"
            );
            raw.s_log_groups_per_flex = groups.ilog2().to_u8();
        }
        ensure!(
            !has_meta || number_in("MKE2FS_FIRST_META_BG")?.is_none(),
            "MKE2FS_FIRST_META_BG cannot be honoured; unset it, or use mke2fs itself"
        );
        // A RAID says how long its chunks and its stripes are.
        let chunk = queue_limit(arguments.image(), "minimum_io_size");
        let stripe = queue_limit(arguments.image(), "optimal_io_size").or(chunk);
        let in_blocks = |bytes: Option<u32>| match bytes.unwrap_or(0) / recipe.block_size {
            1 => 0,
            blocks => blocks,
        };
        raw.s_raid_stride.set(in_blocks(chunk).to_u16());
        raw.s_raid_stripe_width.set(in_blocks(stripe));
        Ok(())
    }

    pub(super) fn choose_inodes(&mut self) -> Result<()> {
        let smallest = EXT4_GOOD_OLD_INODE_SIZE.to_u32();
        let is_revision_0 = self.is_revision_0();
        let (arguments, profile, recipe) = self.parts();
        let block_size = u64::from(recipe.block_size);
        if arguments.size.is_none() {
            let skipped = recipe.options.offset / block_size;
            recipe.blocks = recipe.blocks.saturating_sub(skipped);
            ensure!(
                recipe.blocks > 0,
                "the file has no room for a block at its offset; give a size"
            );
        }
        let has_projects = recipe.has(Features::PROJECT);
        let least = if has_projects { 2 * smallest } else { smallest };
        let usual = profile.number("inode_size")?.unwrap_or(least).max(least);
        let stated = arguments.inode_size.filter(|&size| size != 0);
        let size = stated.unwrap_or(usual);
        recipe.options.inode_size = Some(if is_revision_0 { smallest } else { size });

        let usual = profile.number("inode_ratio")?.unwrap_or(BYTES_PER_INODE);
        let by_size = recipe.bytes() / arguments.bytes_per_inode.unwrap_or(usual.max(block_size));
        let inodes = match arguments.inodes.filter(|&inodes| inodes != 0) {
            Some(inodes) => inodes,
            // mke2fs takes a count that has come out as 0 for none.
            None if by_size == 0 => (recipe.bytes() / block_size.max(PAGE.into())).to_u32(),
            None => by_size.to_u32(),
        };
        recipe.options.inodes = Some(inodes.max(EXT4_GOOD_OLD_FIRST_INO.0 + 1));
        recipe.options.size = Some(recipe.bytes());
        Ok(())
    }
}
