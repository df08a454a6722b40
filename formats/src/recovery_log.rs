//! The recovery log: an edit's new bytes, with checksums of the old ones that tie it to its image.
//!
//! The layout is described in `docs/editing.md`.

use std::path::{Path, PathBuf};

use zerocopy::IntoBytes;
use zerocopy::little_endian::{U32, U64};

use crate::host::{name_bytes, name_from_bytes};
use crate::{Convert, on_disk};

pub const MAGIC: [u8; 12] = *b"fsaudit log\n";
pub const VERSION: u32 = 2;
/// The version of a log that erases nothing, and leaves the image's size as it is.
pub const PLAIN_VERSION: u32 = 1;
/// In the length of a patch: its new bytes are zeros, are not in the log, and may be a hole.
const ERASES: u32 = 1 << 31;
/// A disk writes this much at once or not at all.
pub const SECTOR: usize = 512;
/// The most bytes that one patch has.
pub const PATCH_LIMIT: usize = 1 << 20;
/// The first patch covers the superblock even if that stays the same, since it tells images apart.
pub const IDENTITY_BYTES: usize = 2048;

const ENDING: &str = ".fsaudit-log";
const STALE_ENDING: &str = ".stale";

on_disk! {
    pub struct RawHeader[24] {
        magic: [u8; 12],
        version: U32,
        image_size: U64,
    }

    /// A body follows: a CRC-32 of each old sector, then the new bytes. A length of 0 ends the log,
    /// and has the image's new size for its offset if that changes.
    pub struct RawPatch[16] {
        offset: U64,
        length: U32,
        checksum: U32,
    }
}

impl RawPatch {
    /// How many bytes of the image the patch replaces.
    pub fn size(&self) -> usize {
        (self.length.get() & !ERASES).to_usize()
    }

    pub fn erases(&self) -> bool {
        self.length.get() & ERASES != 0
    }

    /// How many bytes the checksums of the old sectors take.
    pub fn old_checksums_size(&self) -> usize {
        self.size() / SECTOR * size_of::<U32>()
    }

    pub fn body_size(&self) -> usize {
        self.old_checksums_size() + if self.erases() { 0 } else { self.size() }
    }

    pub fn computed_checksum(&self, body: &[u8]) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(self.offset.as_bytes());
        hasher.update(body);
        hasher.finalize()
    }
}

pub fn sector_checksum(sector: &[u8]) -> u32 {
    crc32fast::hash(sector)
}

/// The patch that turns `old` at `offset` into `new`, with its body. Without `new`, it erases.
pub fn encode_patch(offset: u64, old: &[u8], new: Option<&[u8]>) -> Vec<u8> {
    let mut body = Vec::new();
    for sector in old.chunks(SECTOR) {
        body.extend_from_slice(&sector_checksum(sector).to_le_bytes());
    }
    body.extend_from_slice(new.unwrap_or_default());
    let mut patch = RawPatch {
        offset: offset.into(),
        length: (old.len().to_u32() | new.map_or(ERASES, |_| 0)).into(),
        checksum: U32::ZERO,
    };
    patch.checksum = patch.computed_checksum(&body).into();
    [patch.as_bytes(), &body].concat()
}

fn with_ending(path: &Path, ending: &str) -> PathBuf {
    let mut path = path.as_os_str().to_owned();
    path.push(ending);
    path.into()
}

/// Where the log of `image` lies.
pub fn path_for(image: &Path) -> PathBuf {
    with_ending(image, ENDING)
}

/// The image that `log` would belong to, if it is named like one.
pub fn image_for(log: &Path) -> Option<PathBuf> {
    let image = name_bytes(log).strip_suffix(ENDING.as_bytes())?;
    Some(name_from_bytes(image.to_vec()).into())
}

/// A free name for a log that belongs to another image.
pub fn stale_path_for(log: &Path) -> PathBuf {
    let mut path = with_ending(log, STALE_ENDING);
    while path.exists() {
        path = with_ending(&path, STALE_ENDING);
    }
    path
}

/// Whether `path` is named like the log of an edit.
pub fn is_recovery_log(path: &Path) -> bool {
    path.to_string_lossy()
        .trim_end_matches(STALE_ENDING)
        .ends_with(ENDING)
}
