//! All that the command line, the settings and the device decide about a file system, and how the
//! options of `-E` and `-J` change that.

use anyhow::{Context, Result, bail, ensure};
use fsaudit_builder::MkfsOptions;
use fsaudit_formats::ext::EXT2_FLAGS_TEST_FILESYS;
use fsaudit_formats::ext::hash::SB_ENC_STRICT_MODE_FL;
use fsaudit_formats::rows::{Features, QuotaKind};
use fsaudit_formats::{Convert, EXT4_MIN_DESC_SIZE, EXT4_MIN_DESC_SIZE_64BIT, POINTER_SIZE, Uuid};
use fsaudit_tree::Owner;
use rustix::process::{getgid, getuid};

use super::arguments::{self, KIB, MIB, whole};

#[derive(Default)]
pub struct Recipe {
    /// `with` has every feature.
    pub options: MkfsOptions,
    pub block_size: u32,
    pub blocks: u64,
    pub root_owner: Owner,
    pub copies_attributes: bool,
    /// Whether the unused inode tables may be left for Linux to clear.
    pub has_lazy_tables: bool,
    /// Whether the journal may be left uncleared.
    pub has_lazy_journal: bool,
    /// Whether the user vouches that the medium holds only zeros.
    pub is_prezeroed: bool,
}

const NOT_HONOURED: &str = "this option cannot be honoured; leave it out, or use mke2fs itself";

/// Takes the name and the value of one option into a recipe.
type ApplyOption = fn(&mut Recipe, &str, Option<&str>) -> Result<()>;

impl Recipe {
    pub fn has(&self, feature: Features) -> bool {
        self.options.with.contains(feature)
    }

    pub fn bytes(&self) -> u64 {
        self.blocks * u64::from(self.block_size)
    }

    /// Calls `apply` for each option in `list`. A message puts `origin` before the option.
    pub fn apply_each(&mut self, origin: &str, list: &str, apply: ApplyOption) -> Result<()> {
        for option in list.split(',').filter(|option| !option.is_empty()) {
            let (name, value) = option.split_once('=').unzip();
            apply(self, name.unwrap_or(option), value)
                .with_context(|| format!("{origin} {option}"))?;
        }
        Ok(())
    }

    pub fn apply_journal_option(&mut self, name: &str, value: Option<&str>) -> Result<()> {
        let (field, unit) = match name {
            "size" => (&mut self.options.journal_size, MIB),
            "fast_commit_size" => (&mut self.options.tuning.fast_commit_size, KIB),
            _ => bail!(NOT_HONOURED),
        };
        let count: u32 = whole(value.unwrap_or_default())?;
        *field = (count > 0).then_some(u64::from(count) * unit);
        Ok(())
    }

    pub fn apply_extended(&mut self, name: &str, value: Option<&str>) -> Result<()> {
        let text = || value.context("this option needs = and a value");
        let is_on = || value.map_or(Ok(true), |text| whole::<u64>(text).map(|it| it != 0));
        let block_size = u64::from(self.block_size);
        let options = &mut self.options;
        let raw = &mut options.tuning.superblock;
        match name {
            "assume_storage_prezeroed" => self.is_prezeroed = is_on()?,
            "lazy_itable_init" => self.has_lazy_tables = is_on()?,
            // As in mke2fs, nothing switches this off again.
            "lazy_journal_init" => self.has_lazy_journal |= is_on()?,
            "discard" | "nodiscard" => options.discard = name == "discard",
            "offset" => options.offset = whole(text()?)?,
            "stride" => raw.s_raid_stride.set(whole(text()?)?),
            "stripe_width" | "stripe-width" => raw.s_raid_stripe_width.set(whole(text()?)?),
            "resize" => self.reserve_for(arguments::bytes(text()?, block_size)? / block_size)?,
            "packed_meta_blocks" => options.tuning.packed_meta_blocks = is_on()?,
            "num_backup_sb" => {
                raw.s_backup_bgs = match whole::<u32>(text()?)? {
                    0 => [0, 0],
                    1 => [1, 0],
                    2 => [1, u32::MAX],
                    _ => bail!("choose from 0, 1 and 2"),
                }
                .map(Into::into);
            }
            "orphan_file_size" => {
                let blocks = arguments::bytes(text()?, block_size)? / block_size;
                ensure!(blocks > 0, "the orphan file needs at least one block");
                options.tuning.orphan_file_blocks = Some(blocks);
            }
            "test_fs" => raw.s_flags |= EXT2_FLAGS_TEST_FILESYS,
            "hash_seed" => options.hash_seed = Some(uuid(text()?).context("write a UUID")?),
            "encoding" => match text()? {
                "utf8" | "utf8-12.1" => options.with |= Features::CASEFOLD,
                _ => bail!("the only encoding is utf8"),
            },
            "encoding_flags" => raw.s_encoding_flags.set(match text()? {
                "strict" => SB_ENC_STRICT_MODE_FL.to_u16(),
                "nostrict" => 0,
                _ => bail!("choose from strict and nostrict"),
            }),
            "quotatype" => options.quotas = Some(quota_kinds(text()?)?),
            "root_owner" => self.root_owner = owner(value)?,
            "no_copy_xattrs" => self.copies_attributes = false,
            _ => bail!(NOT_HONOURED),
        }
        Ok(())
    }

    /// Reserves the descriptor blocks that growing to so many blocks takes.
    fn reserve_for(&mut self, largest: u64) -> Result<()> {
        ensure!(
            largest > self.blocks,
            "that is no more than the file system's size"
        );
        let descriptor_size = match self.has(Features::BIT64) {
            true => EXT4_MIN_DESC_SIZE_64BIT,
            false => EXT4_MIN_DESC_SIZE,
        };
        let raw = &mut self.options.tuning.superblock;
        let per_group = match raw.s_blocks_per_group.get() {
            0 => self.block_size * u8::BITS,
            blocks => blocks,
        };
        let described = u64::from(per_group) * u64::from(self.block_size / descriptor_size);
        let further = largest.div_ceil(described) - self.blocks.div_ceil(described);
        if further > 0 {
            let most = u64::from(self.block_size) / POINTER_SIZE;
            raw.s_reserved_gdt_blocks.set(further.min(most).to_u16());
            self.options.with |= Features::RESIZE_INODE;
        }
        Ok(())
    }
}

/// mke2fs takes a UUID only with its dashes.
pub fn uuid(text: &str) -> Option<Uuid> {
    Uuid::parse(text).filter(|uuid| uuid.to_string().eq_ignore_ascii_case(text))
}

/// Without a value, the owner is whoever runs the command.
fn owner(value: Option<&str>) -> Result<Owner> {
    let (uid, gid) = match value.map(|text| text.split_once(':')) {
        Some(Some((uid, gid))) => (whole(uid)?, whole(gid)?),
        Some(None) => bail!("write two numbers, such as 0:0"),
        None => (getuid().as_raw(), getgid().as_raw()),
    };
    Ok(Owner { uid, gid })
}

fn quota_kinds(list: &str) -> Result<Vec<QuotaKind>> {
    let mut kinds = Vec::new();
    for item in list.split(':').filter(|item| !item.is_empty()) {
        let name = item.strip_prefix('^');
        let kind = match name.unwrap_or(item) {
            "usrquota" | "usr" => QuotaKind::User,
            "grpquota" | "grp" => QuotaKind::Group,
            "prjquota" | "prj" => QuotaKind::Project,
            _ => bail!("choose from usrquota, grpquota and prjquota"),
        };
        kinds.retain(|&other| other != kind);
        kinds.extend(name.is_none().then_some(kind));
    }
    kinds.sort();
    Ok(kinds)
}
