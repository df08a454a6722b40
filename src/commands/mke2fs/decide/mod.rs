//! Works out a recipe. The command line wins over the settings, and those over the device.

mod features;
mod geometry;
mod policies;

use std::io::IsTerminal;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;
use std::{fs, io};

use anyhow::{Result, ensure};
use fsaudit_builder::Place;
use fsaudit_formats::ext;
use fsaudit_formats::rows::Features;
use rustix::fs::{major, minor};

use super::arguments::{MIB, Mke2fs, TIB};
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
            block_size: PAGE,
            copies_attributes: true,
            has_lazy_tables: true,
            ..Recipe::default()
        },
    };
    for list in &arguments.journal {
        let recipe = &mut decision.recipe;
        recipe.apply_each("-J", list, Recipe::apply_journal_option)?;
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
        let (arguments, profile) = (self.arguments, &self.profile);
        let image = arguments.image().to_string_lossy();
        let of_device = |tag| profile.find(&["devices", &image, tag]);
        let is_defined = |name: &str| profile.find(&["fs_types", name]).is_some();
        let usual = match profile.find(&["defaults", "fs_type"]).unwrap_or("ext2") {
            "ext2" if self.wants_journal() => "ext3",
            other => other,
        };
        let usual = of_device("fs_type").unwrap_or(usual);
        let kind = arguments.kind.as_deref().unwrap_or(usual);
        let unknown = |name: &str| format!("there is no type {name:?} in {}", profile.name);
        ensure!(kind == "ext2" || is_defined(kind), unknown(kind));
        ensure!(
            arguments.usage.len() <= 1,
            "-T can be given only once; join the types by commas"
        );
        let by_size = SIZE_TYPES.into_iter().find(|&(limit, _)| size < limit);
        let usual = of_device("usage_types").unwrap_or(by_size.map_or("huge", |(_, name)| name));
        let usage = arguments.usage.first().map_or(usual, String::as_str);
        for name in usage.split(',') {
            if !is_defined(name) && !matches!(name, "default" | "") {
                arguments.warn(unknown(name));
            }
        }
        let types = [kind].into_iter().chain(usage.split(','));
        self.profile.types = types.map(String::from).collect();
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
        for list in profile.of_each_type("options") {
            let origin = format!("{}: options =", profile.name);
            recipe.apply_each(&origin, list, Recipe::apply_extended)?;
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
        recipe.apply_each("-E", last, Recipe::apply_extended)
    }

    /// The zeros that mke2fs would write are allocated, so that a flasher does not skip them.
    fn choose_writing(&mut self) -> Result<()> {
        let (arguments, place, recipe) = (self.arguments, self.place, &mut self.recipe);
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
        let checksums = Features::METADATA_CSUM | Features::UNINIT_BG;
        let is_lazy = recipe.has_lazy_tables && (options.with.intersects(checksums) || is_cleared);
        options.allocate_zeros = !recipe.is_prezeroed;
        options.tuning.sparse_tables = is_lazy;
        options.tuning.sparse_journal = recipe.has_lazy_journal;
        options.tuning.lazy_itable_init = is_lazy && !is_cleared;
        Ok(())
    }
}

/// A number of bytes in the device's `queue` folder, such as `minimum_io_size`; none if `path` is
/// no block device, or the device does not say.
fn queue_limit(path: &Path, name: &str) -> Option<u32> {
    let metadata = fs::metadata(path).ok()?;
    let is_device = metadata.file_type().is_block_device();
    let device = is_device.then(|| metadata.rdev())?;
    let folder = format!("/sys/dev/block/{}:{}", major(device), minor(device));
    // A partition has the queue of its disk.
    let read = |queue| fs::read_to_string(format!("{folder}/{queue}/{name}")).ok();
    let text = ["queue", "../queue"].into_iter().find_map(read)?;
    text.trim().parse().ok().filter(|&bytes| bytes > 0)
}
