//! Chooses the fields of the superblock that name the file system, and that say how to treat it.

use anyhow::{Context, Result, anyhow, bail, ensure};
use fsaudit_builder::{random_uuid, uuid_by_time};
use fsaudit_formats::ext::hash;
use fsaudit_formats::host::name_bytes;
use fsaudit_formats::{Escaped, Timestamp, Uuid, ext};

use super::Decision;
use crate::commands::mke2fs::recipe::uuid;
use crate::commands::mkfs::{number_in, switches};

impl Decision<'_> {
    pub(super) fn choose_policies(&mut self) -> Result<()> {
        let is_revision_0 = self.is_revision_0();
        let (arguments, profile, recipe) = self.parts();
        let refusal = |tag| anyhow!("{}: {tag} cannot be honoured; leave it out", profile.name);
        for tag in ["enable_periodic_fsck", "force_undo", "make_hugefiles"] {
            ensure!(profile.flag(tag)? != Some(true), refusal(tag));
        }
        let location = profile.text("journal_location");
        ensure!(
            location.is_none_or(str::is_empty),
            refusal("journal_location")
        );
        let usual = profile.find(&["defaults", "creator_os"]);
        let system = arguments.creator_os.as_deref().or(usual);
        if let Some(system) = system.filter(|it| !it.eq_ignore_ascii_case("linux") && *it != "0") {
            bail!("-o or creator_os is {system:?}, but only linux can be honoured");
        }

        let percent = profile.value("reserved_ratio", |text| Ok(text.parse()?))?;
        recipe.options.reserved_percent = arguments.reserved.or(percent);

        let raw = &mut recipe.options.tuning.superblock;
        let revision = arguments.revision.unwrap_or(ext::EXT4_DYNAMIC_REV);
        ensure!(revision <= ext::EXT4_DYNAMIC_REV, "-r must be 0 or 1");
        raw.s_rev_level.set(revision);
        let errors = arguments.errors.as_deref().map(error_policy);
        let errors = errors.transpose().context("-e")?;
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

    pub(super) fn choose_identity(&mut self) -> Result<()> {
        let (arguments, options) = (self.arguments, &mut self.recipe.options);
        let raw = &mut options.tuning.superblock;
        for (flag, text, field) in [
            ("-L", &arguments.label, &mut raw.s_volume_name[..]),
            ("-M", &arguments.last_mounted, &mut raw.s_last_mounted[..]),
        ] {
            let bytes = text.as_ref().map(name_bytes).unwrap_or_default();
            let kept = &bytes[..bytes.len().min(field.len())];
            field[..kept.len()].copy_from_slice(kept);
            if kept != bytes {
                let kept = Escaped(kept);
                arguments.warn(format_args!("{flag} is too long, and is cut to '{kept}'"));
            }
        }
        if let Some(text) = &arguments.uuid {
            options.uuid = Some(match text.to_ascii_lowercase().as_str() {
                "random" => random_uuid(),
                "time" => uuid_by_time(),
                "clear" | "null" => Uuid::default(),
                _ => {
                    uuid(text).context("-U takes a UUID with its dashes, random, time or clear")?
                }
            });
        }
        options.time = number_in("E2FSPROGS_FAKE_TIME")?.map(|it| Timestamp(it.into()).into());
        Ok(())
    }
}

fn error_policy(name: &str) -> Result<u16> {
    Ok(match name {
        "continue" => ext::EXT4_ERRORS_CONTINUE,
        "remount-ro" => ext::EXT4_ERRORS_RO,
        "panic" => ext::EXT4_ERRORS_PANIC,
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
            "user_xattr" => ext::EXT4_DEFM_XATTR_USER,
            "acl" => ext::EXT4_DEFM_ACL,
            _ => bail!("{name} cannot be honoured; choose from acl and user_xattr"),
        };
        Ok(if is_on { bits | bit } else { bits & !bit })
    })
}
