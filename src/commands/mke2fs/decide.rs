//! Works out a recipe. The command line wins over the settings, and those over the device.

use std::io::{self, IsTerminal};

use anyhow::{Context, Result, bail, ensure};
use fsaudit_base::convert::Convert;
use fsaudit_base::host::name_bytes;
use fsaudit_builder::{MkfsOptions, Owner, Place};
use fsaudit_editor::new_uuid;
use fsaudit_formats::ext::inode::EXT4_GOOD_OLD_INODE_SIZE;
use fsaudit_formats::ext::{hash, superblock};
use fsaudit_formats::layout::EXT4_GOOD_OLD_FIRST_INO;
use fsaudit_formats::name::Escaped;
use fsaudit_formats::rows::{Features, QuotaKind};
use fsaudit_formats::{Timestamp, Uuid};

use super::arguments::Mke2fs;
use super::device::queue_limit;
use super::extended::{each_option, uuid};
use super::numbers::{self, BlockSize, KIB, MIB, TIB, whole};
use super::profile::Profile;
use super::recipe::Recipe;
use crate::commands::mkfs::{choose_features, number_in, stated_sector_size, switches};
use crate::input::image_file;

/// Most machines mount no larger blocks.
const PAGE: u32 = 4096;
/// The usage type of a file system that has less than so many bytes.
const SIZE_TYPES: [(u64, &str); 4] = [
    (3 * MIB, "floppy"),
    (512 * MIB, "small"),
    (4 * TIB, "default"),
    (16 * TIB, "big"),
];
// What applies if the settings say nothing.
const BASE_FEATURES: &str = "resize_inode,dir_index,filetype,sparse_super,large_file";
const BYTES_PER_INODE: u64 = 8192;

/// A recipe in the making.
struct Decision<'a> {
    arguments: &'a Mke2fs,
    profile: Profile,
    place: Option<Place>,
    recipe: Recipe,
}

pub fn decide(arguments: &Mke2fs) -> Result<Recipe> {
    let mut decision = Decision {
        arguments,
        profile: Profile::load()?,
        place: image_file(arguments.image()).place()?,
        recipe: Recipe {
            options: MkfsOptions::default(),
            block_size: PAGE,
            blocks: 0,
            root_owner: Owner::default(),
            copies_attributes: true,
            has_lazy_tables: true,
            has_lazy_journal: false,
            is_prezeroed: false,
        },
    };
    for list in &arguments.journal {
        each_option("-J", list, |name, value| {
            decision.recipe.apply_journal_option(name, value)
        })?;
    }
    let size = decision.size()?;
    decision.choose_types(size)?;
    decision.choose_blocks(size)?;
    decision.choose_features()?;
    decision.choose_groups()?;
    decision.choose_policies()?;
    decision.choose_identity()?;
    decision.apply_extended()?;
    decision.settle_features()?;
    decision.choose_inodes()?;
    decision.choose_writing()?;
    Ok(decision.recipe)
}

impl Decision<'_> {
    fn parts(&mut self) -> (&Mke2fs, &Profile, &mut Recipe) {
        (self.arguments, &self.profile, &mut self.recipe)
    }

    fn size(&self) -> Result<u64> {
        let unit = match self.arguments.block_size {
            Some(BlockSize::Exactly(bytes)) => bytes.into(),
            _ => KIB,
        };
        if let Some(text) = &self.arguments.size {
            return numbers::bytes(text, unit);
        }
        let present = self
            .place
            .context("no regular file or block device has this name, so give a size")?;
        ensure!(present.bytes > 0, "the file is empty, so give a size");
        Ok(present.bytes - present.bytes % u64::from(PAGE))
    }

    fn wants_journal(&self) -> bool {
        self.arguments.has_journal || self.recipe.options.journal_size.is_some()
    }

    fn is_revision_0(&self) -> bool {
        self.arguments.revision == Some(superblock::EXT4_GOOD_OLD_REV)
    }

    fn choose_types(&mut self, size: u64) -> Result<()> {
        let Self {
            arguments, profile, ..
        } = &*self;
        let image = arguments.image().to_string_lossy();
        let of_device = |tag| profile.find(&["devices", &image, tag]);
        let is_defined = |name: &str| profile.find(&["fs_types", name]).is_some();
        let usual = match profile.find(&["defaults", "fs_type"]).unwrap_or("ext2") {
            "ext2" if self.wants_journal() => "ext3",
            other => other,
        };
        let kind = arguments
            .kind
            .as_deref()
            .or(of_device("fs_type"))
            .unwrap_or(usual);
        ensure!(
            kind == "ext2" || is_defined(kind),
            "there is no type {kind:?} in {}",
            profile.name
        );
        ensure!(
            arguments.usage.len() <= 1,
            "-T can be given only once; join the types by commas"
        );
        let by_size = SIZE_TYPES.into_iter().find(|&(limit, _)| size < limit);
        let usage = arguments
            .usage
            .first()
            .map(String::as_str)
            .or(of_device("usage_types"));
        let usage = usage.unwrap_or(by_size.map_or("huge", |(_, name)| name));
        for name in usage.split(',') {
            if !is_defined(name) && !matches!(name, "default" | "") {
                arguments.warn(format_args!(
                    "there is no type {name:?} in {}",
                    profile.name
                ));
            }
        }
        self.profile.types = [kind]
            .into_iter()
            .chain(usage.split(','))
            .map(String::from)
            .collect();
        Ok(())
    }

    fn choose_blocks(&mut self, size: u64) -> Result<()> {
        let Self {
            arguments,
            profile,
            place,
            recipe,
        } = self;
        let of_place = place
            .and_then(|it| it.sector_size)
            .map(|it| it.bytes().to_u32());
        let sector_size = stated_sector_size()?.or(of_place);
        let read = |text: &str| if text == "-1" { Ok(PAGE) } else { whole(text) };
        let usual = profile
            .value("blocksize", read)?
            .unwrap_or(PAGE)
            .max(sector_size.unwrap_or(0));
        let block_size = match arguments.block_size {
            Some(BlockSize::Exactly(bytes)) => bytes,
            Some(BlockSize::AtLeast(bytes)) => bytes.max(usual),
            None => usual,
        };
        numbers::block_size(&block_size.to_string())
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

    fn choose_features(&mut self) -> Result<()> {
        let (wants_journal, is_revision_0) = (self.wants_journal(), self.is_revision_0());
        let (arguments, profile, recipe) = self.parts();
        let options = &mut recipe.options;
        let base = profile.text("base_features").unwrap_or(BASE_FEATURES);
        let last = profile
            .text("default_features")
            .filter(|_| arguments.features.is_empty());
        let lists = [base]
            .into_iter()
            .chain(profile.of_each_type("features"))
            .chain(last);
        for list in lists.filter(|_| !is_revision_0) {
            choose_features(list, options).with_context(|| profile.name.clone())?;
        }
        let of_profile = options.with;
        choose_features(&arguments.features.join(","), options).context("-O")?;
        // If the settings ask for one of these, it goes when its basis goes.
        for (feature, basis) in [
            (Features::ORPHAN_FILE, Features::HAS_JOURNAL),
            (Features::CSUM_SEED, Features::METADATA_CSUM),
        ] {
            if !options.with.contains(basis) && of_profile.contains(feature) {
                options.with.remove(feature);
            }
        }
        if wants_journal {
            options.with |= Features::HAS_JOURNAL;
        }
        if recipe.blocks > u32::MAX.into() {
            options.with.remove(Features::RESIZE_INODE);
            if profile.flag("auto_64-bit_support")? == Some(true) {
                options.with |= Features::BIT64;
            }
        }
        Ok(())
    }

    fn choose_groups(&mut self) -> Result<()> {
        let (arguments, profile, recipe) = self.parts();
        let (has_flex, has_meta) = (recipe.has(Features::FLEX_BG), recipe.has(Features::META_BG));
        let raw = &mut recipe.options.tuning.superblock;
        raw.s_blocks_per_group
            .set(arguments.blocks_per_group.unwrap_or(0));
        ensure!(
            has_flex || arguments.groups_per_flex.is_none(),
            "-G needs the feature flex_bg"
        );
        if let Some(groups) = arguments
            .groups_per_flex
            .or(profile.value("flex_bg_size", whole)?)
        {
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
        let in_blocks = |bytes: Option<u32>| {
            bytes
                .map(|it| it / recipe.block_size)
                .filter(|&it| it > 1)
                .unwrap_or(0)
        };
        raw.s_raid_stride.set(in_blocks(chunk).to_u16());
        raw.s_raid_stripe_width.set(in_blocks(stripe));
        Ok(())
    }

    fn choose_policies(&mut self) -> Result<()> {
        let is_revision_0 = self.is_revision_0();
        let (arguments, profile, recipe) = self.parts();
        for tag in [
            "enable_periodic_fsck",
            "force_undo",
            "make_hugefiles",
            "journal_location",
        ] {
            let is_off = match tag {
                "journal_location" => profile.text(tag).is_none_or(str::is_empty),
                _ => profile.flag(tag)? != Some(true),
            };
            ensure!(
                is_off,
                "{}: {tag} cannot be honoured; leave it out",
                profile.name
            );
        }
        let system = arguments
            .creator_os
            .as_deref()
            .or(profile.find(&["defaults", "creator_os"]));
        if let Some(system) = system.filter(|it| !it.eq_ignore_ascii_case("linux") && *it != "0") {
            bail!("-o or creator_os is {system:?}, but only linux can be honoured");
        }
        let percent = profile.value("reserved_ratio", |text| Ok(text.parse()?))?;
        recipe.options.reserved_percent = arguments.reserved.or(percent);

        let raw = &mut recipe.options.tuning.superblock;
        let revision = arguments.revision.unwrap_or(superblock::EXT4_DYNAMIC_REV);
        ensure!(
            revision <= superblock::EXT4_DYNAMIC_REV,
            "-r must be 0 or 1"
        );
        raw.s_rev_level.set(revision);
        let errors = arguments
            .errors
            .as_deref()
            .map(error_policy)
            .transpose()
            .context("-e")?;
        if let Some(policy) = errors.or(profile.value("errors", error_policy)?) {
            raw.s_errors.set(policy);
        }
        if let Some(version) = profile.value("hash_alg", hash_version)? {
            raw.s_def_hash_version = version;
        }
        if let Some(bits) = profile.value("default_mntopts", mount_options)? {
            raw.s_default_mount_opts.set(bits);
        }
        if is_revision_0 {
            raw.s_default_mount_opts.set(0);
        }
        Ok(())
    }

    fn choose_identity(&mut self) -> Result<()> {
        let Self {
            arguments, recipe, ..
        } = self;
        let options = &mut recipe.options;
        let raw = &mut options.tuning.superblock;
        for (flag, text, field) in [
            ("-L", &arguments.label, &mut raw.s_volume_name[..]),
            ("-M", &arguments.last_mounted, &mut raw.s_last_mounted[..]),
        ] {
            let bytes = text.as_ref().map(name_bytes).unwrap_or_default();
            let kept = &bytes[..bytes.len().min(field.len())];
            field[..kept.len()].copy_from_slice(kept);
            if kept != bytes {
                arguments.warn(format_args!(
                    "{flag} is too long, and is cut to '{}'",
                    Escaped(kept)
                ));
            }
        }
        if let Some(text) = &arguments.uuid {
            options.uuid = Some(match text.to_ascii_lowercase().as_str() {
                "random" => new_uuid::random(),
                "time" => new_uuid::by_time(),
                "clear" | "null" => Uuid::default(),
                _ => {
                    uuid(text).context("-U takes a UUID with its dashes, random, time or clear")?
                }
            });
        }
        options.time = number_in("E2FSPROGS_FAKE_TIME")?.map(|it| Timestamp(it.into()).into());
        Ok(())
    }

    fn apply_extended(&mut self) -> Result<()> {
        let (arguments, profile, recipe) = self.parts();
        recipe.options.discard = profile.flag("discard")?.unwrap_or(!arguments.keeps_blocks);
        // These settings are named as the options are.
        for tag in [
            "lazy_itable_init",
            "lazy_journal_init",
            "packed_meta_blocks",
            "assume_storage_prezeroed",
        ] {
            if let Some(is_on) = profile.flag(tag)? {
                recipe.apply_extended(tag, (!is_on).then_some("0"))?;
            }
        }
        for tag in ["num_backup_sb", "encoding", "encoding_flags"] {
            if tag == "num_backup_sb" || recipe.has(Features::CASEFOLD) {
                profile.value(tag, |text| recipe.apply_extended(tag, Some(text)))?;
            }
        }
        let mut apply = |origin: &str, list: &str| {
            each_option(origin, list, |name, value| {
                recipe.apply_extended(name, value)
            })
        };
        for list in profile.of_each_type("options") {
            apply(&format!("{}: options =", profile.name), list)?;
        }
        let Some((last, earlier)) = arguments.extended.split_last() else {
            return Ok(());
        };
        for list in earlier {
            const WHY: &str = "mke2fs takes only the last -E";
            // Without its offset, the file system would replace the start of a disk.
            ensure!(
                !list.contains("offset=") || last.contains("offset="),
                "{WHY}, and would drop the offset in -E {list}; join them by commas"
            );
            arguments.warn(format_args!("{WHY}, so -E {list} has no effect"));
        }
        apply("-E", last)
    }

    /// Refuses what mke2fs refuses, where the builder would leave out a feature instead.
    fn settle_features(&mut self) -> Result<()> {
        let is_revision_0 = self.is_revision_0();
        let options = &mut self.recipe.options;
        if let Some(kinds) = &mut options.quotas {
            if kinds.contains(&QuotaKind::Project) {
                options.with |= Features::PROJECT;
            } else if options.with.contains(Features::PROJECT) {
                kinds.push(QuotaKind::Project);
            }
        }
        let features = options.with;
        ensure!(
            !is_revision_0 || features.is_empty(),
            "-r 0 cannot have {features}"
        );
        for (feature, basis) in [
            (Features::BIT64, Features::EXTENT),
            (Features::CSUM_SEED, Features::METADATA_CSUM),
        ] {
            ensure!(
                !features.contains(feature) || features.contains(basis),
                "{feature} needs {basis}; add -O {basis} or -O ^{feature}"
            );
        }
        ensure!(
            !features.contains(Features::META_BG | Features::RESIZE_INODE),
            "meta_bg and resize_inode exclude each other; add -O ^resize_inode"
        );
        ensure!(
            features.contains(Features::CASEFOLD)
                || options.tuning.superblock.s_encoding_flags == 0,
            "-E encoding_flags needs -E encoding"
        );
        options.without = Features::all() - features;
        options.like_mke2fs = true;
        Ok(())
    }

    fn choose_inodes(&mut self) -> Result<()> {
        let smallest = EXT4_GOOD_OLD_INODE_SIZE.to_u32();
        let is_revision_0 = self.is_revision_0();
        let (arguments, profile, recipe) = self.parts();
        let block_size = u64::from(recipe.block_size);
        if arguments.size.is_none() {
            recipe.blocks = recipe
                .blocks
                .saturating_sub(recipe.options.offset / block_size);
            ensure!(
                recipe.blocks > 0,
                "the file has no room for a block at its offset; give a size"
            );
        }
        let least = if recipe.has(Features::PROJECT) {
            2 * smallest
        } else {
            smallest
        };
        let usual = profile
            .value("inode_size", whole)?
            .unwrap_or(least)
            .max(least);
        let size = arguments
            .inode_size
            .filter(|&size| size != 0)
            .unwrap_or(usual);
        recipe.options.inode_size = Some(if is_revision_0 { smallest } else { size });

        let usual = profile
            .value("inode_ratio", whole)?
            .unwrap_or(BYTES_PER_INODE);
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

    /// The zeros that mke2fs would write are allocated, so that a flasher does not skip them.
    fn choose_writing(&mut self) -> Result<()> {
        let Self {
            arguments,
            place,
            recipe,
            ..
        } = self;
        let options = &mut recipe.options;
        let is_occupied = place.is_some_and(|place| place.bytes > 0);
        let undo_folder = std::env::var_os("E2FSPROGS_UNDO_DIR").unwrap_or_default();
        ensure!(
            !is_occupied || undo_folder.is_empty() || undo_folder == "none",
            "E2FSPROGS_UNDO_DIR asks for an undo file, which cannot be made; unset it"
        );
        options.in_place = place.is_some() || options.offset > 0;
        options.force =
            arguments.force > 0 || !(io::stdin().is_terminal() && io::stdout().is_terminal());

        let is_cleared = recipe.is_prezeroed || options.discard && is_occupied;
        let has_checksums = options
            .with
            .intersects(Features::METADATA_CSUM | Features::UNINIT_BG);
        let is_lazy = recipe.has_lazy_tables && (has_checksums || is_cleared);
        options.allocate_zeros = !recipe.is_prezeroed;
        options.tuning.sparse_tables = is_lazy;
        options.tuning.sparse_journal = recipe.has_lazy_journal;
        options.tuning.lazy_itable_init = is_lazy && !is_cleared;
        Ok(())
    }
}

fn error_policy(name: &str) -> Result<u16> {
    Ok(match name {
        "continue" => superblock::EXT4_ERRORS_CONTINUE,
        "remount-ro" => superblock::EXT4_ERRORS_RO,
        "panic" => superblock::EXT4_ERRORS_PANIC,
        _ => bail!("choose from continue, remount-ro and panic"),
    })
}

fn hash_version(name: &str) -> Result<u8> {
    Ok(match name {
        "legacy" => hash::DX_HASH_LEGACY,
        "half_md4" => hash::DX_HASH_HALF_MD4,
        "tea" => hash::DX_HASH_TEA,
        _ => bail!("choose from legacy, half_md4 and tea"),
    })
}

fn mount_options(list: &str) -> Result<u32> {
    switches(list).try_fold(0, |bits, (name, is_on)| {
        let bit = match name {
            "user_xattr" => superblock::EXT4_DEFM_XATTR_USER,
            "acl" => superblock::EXT4_DEFM_ACL,
            _ => bail!("{name} cannot be honoured; choose from acl and user_xattr"),
        };
        Ok(if is_on { bits | bit } else { bits & !bit })
    })
}
