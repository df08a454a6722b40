//! Finds a usable superblock: the primary, or else a backup.

use fsaudit_formats::ext::superblock::{EXT4_SUPER_MAGIC, OFFSET, RawSuperblock};
use fsaudit_formats::layout::Layout;
use fsaudit_formats::raw::load;
use fsaudit_formats::rows::{Checksum, ExtSuperblock, Features, Part, ReadError, Superblock};
use fsaudit_formats::{BlockNo, Device};

use crate::signature;

pub(super) struct Usable {
    pub raw: RawSuperblock,
    pub superblock: Superblock,
    pub ext: ExtSuperblock,
    pub layout: Layout,
}

pub(super) struct Search {
    pub usable: Option<Usable>,
    /// Why the primary was passed over.
    pub ruin: Option<String>,
    pub checksum: Option<Checksum>,
}

pub(crate) fn recognises(head: &[u8]) -> bool {
    decode(load(head.get(OFFSET as usize..).unwrap_or_default())).is_ok()
}

fn read(device: &dyn Device, offset: u64) -> Result<RawSuperblock, ReadError> {
    Ok(load(
        &device.read_up_to(offset, size_of::<RawSuperblock>())?,
    ))
}

fn decode(raw: RawSuperblock) -> Result<Usable, String> {
    fsaudit_formats::ext::superblock_rows::Decoded::new(raw)
        .map(|d| (d.superblock, d.ext, d.layout))
        .map_err(|e| e.to_string())
        .map(|(superblock, ext, layout)| Usable {
            raw,
            superblock,
            ext,
            layout,
        })
}

pub(super) fn find(device: &dyn Device) -> Result<Search, ReadError> {
    let raw = read(device, OFFSET)?;
    let has_magic = raw.s_magic == EXT4_SUPER_MAGIC;
    let checksum = Checksum::mismatch(
        Part::Superblock,
        0,
        raw.s_checksum.get(),
        raw.computed_checksum(),
    )
    .filter(|_| has_magic);
    let unreadable = raw.features().unreadable();
    let ruin = match decode(raw) {
        _ if has_magic && checksum.is_none() && unreadable == Features::JOURNAL_DEV => {
            return Err(ReadError::Unrecognised {
                looks_like: Some("an external journal (journal_dev)"),
            });
        }
        Ok(usable) if unreadable.is_empty() => {
            return Ok(Search {
                usable: Some(usable),
                ruin: None,
                checksum,
            });
        }
        Ok(_) if checksum.is_none() => {
            return Err(ReadError::Unsupported(format!(
                "it needs a feature that fsaudit cannot read: {unreadable}; check it with the tools that made it"
            )));
        }
        Ok(_) => format!("it names the feature {unreadable}, and its checksum is wrong"),
        Err(cause) => cause,
    };
    // A newer file system often leaves the backups of an older one in place.
    let looks_like = signature::identify(device)?;
    let usable = if looks_like.is_none() || has_magic {
        find_backup(device, &raw)?
    } else {
        None
    };
    // Two bytes match by chance now and then, so a superblock with no backup must look like one in more ways.
    let is_plausible =
        has_magic && looks_like.is_none() && (raw.s_rev_level <= 1 || raw.s_log_block_size <= 6);
    if usable.is_none() && !is_plausible {
        return Err(ReadError::Unrecognised { looks_like });
    }
    Ok(Search {
        usable,
        ruin: Some(ruin),
        checksum,
    })
}

/// Tries where backups lie with groups of the usual size, and of any size that the primary still suggests.
fn find_backup(device: &dyn Device, primary: &RawSuperblock) -> Result<Option<Usable>, ReadError> {
    for group in [1, 3, 5, 7, 9] {
        for block_size in (0..=6).map(|bits| 1024u64 << bits) {
            let hints = [primary.s_blocks_per_group, primary.s_clusters_per_group]
                .map(|count| count.get().into());
            let usual = (block_size * 8).min(65528);
            let smaller = (8..13).map(|bits| 1 << bits);
            for per_group in hints
                .into_iter()
                .chain([usual, usual * 16])
                .chain(smaller)
                .filter(|&count| count > 0)
            {
                let block = BlockNo(group * per_group + u64::from(block_size == 1024));
                let raw = read(device, block.0 * block_size)?;
                let Ok(mut usable) = decode(raw) else {
                    continue;
                };
                let home = usable.layout.group_of_block(block);
                if (usable.layout.block_bytes() == block_size
                    && usable.layout.header(home).superblock == Some(block))
                    && (raw.s_checksum == raw.computed_checksum()
                        && raw.features().unreadable().is_empty())
                {
                    usable.ext.read_from = home;
                    return Ok(Some(usable));
                }
            }
        }
    }
    Ok(None)
}
