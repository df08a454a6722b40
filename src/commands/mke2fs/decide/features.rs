//! Chooses the features.

use anyhow::{Context, Result, ensure};
use fsaudit_formats::rows::{Features, QuotaKind};

use super::Decision;
use crate::commands::mkfs::choose_features;

/// The features that apply if the settings name none.
const BASE_FEATURES: &str = "resize_inode,dir_index,filetype,sparse_super,large_file";

impl Decision<'_> {
    pub(super) fn choose_features(&mut self) -> Result<()> {
        let (wants_journal, is_revision_0) = (self.wants_journal(), self.is_revision_0());
        let (arguments, profile, recipe) = self.parts();
        let options = &mut recipe.options;
        let base = profile.text("base_features").unwrap_or(BASE_FEATURES);
        let mut lists = vec![base];
        lists.extend(profile.of_each_type("features"));
        if arguments.features.is_empty() {
            lists.extend(profile.text("default_features"));
        }
        for list in lists.into_iter().filter(|_| !is_revision_0) {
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

    /// Refuses what mke2fs refuses, where the builder would leave out a feature instead.
    pub(super) fn settle_features(&mut self) -> Result<()> {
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
}
