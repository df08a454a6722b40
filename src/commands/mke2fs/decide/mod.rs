//! Works out a recipe. The command line wins over the settings, and those over the device.

mod features;
mod geometry;
mod policies;

use std::io::IsTerminal;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;
use std::{fs, io};

use anyhow::{Result, ensure};
use fsaudit_builder::{MkfsOptions, Place};
use fsaudit_formats::ext;
use fsaudit_formats::rows::Features;
use fsaudit_tree::Owner;
use rustix::fs::{major, minor};

use super::arguments::{MIB, Mke2fs, TIB};
use super::extended::each_option;
use super::profile::Profile;
use super::recipe::Recipe;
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

    fn wants_journal(&self) -> bool {
        self.arguments.has_journal || self.recipe.options.journal_size.is_some()
    }

    fn is_revision_0(&self) -> bool {
        self.arguments.revision == Some(ext::EXT4_GOOD_OLD_REV)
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

/// A number of bytes in the device's `queue` folder, such as `minimum_io_size`; none if `path` is
/// no block device, or the device does not say.
pub fn queue_limit(path: &Path, name: &str) -> Option<u32> {
    let metadata = fs::metadata(path).ok()?;
    let device = metadata
        .file_type()
        .is_block_device()
        .then(|| metadata.rdev())?;
    let folder = format!("/sys/dev/block/{}:{}", major(device), minor(device));
    // A partition has the queue of its disk.
    let read = |queue| fs::read_to_string(format!("{folder}/{queue}/{name}")).ok();
    let text = ["queue", "../queue"].into_iter().find_map(read)?;
    text.trim().parse().ok().filter(|&bytes| bytes > 0)
}
