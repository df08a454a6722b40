//! Hashes files, with work that follows what the image stores.

use anyhow::{bail, ensure};
use fsaudit_dumper::Image;
use fsaudit_formats::rows::{FileKind, InodeRows, ReadError, each_inode};
use sha2::{Digest, Sha256};

/// Holes and shared blocks let files be larger than their image. So many bytes are hashed beyond
/// [`TIMES_THE_IMAGE`].
const BASE_ALLOWANCE: u64 = 4 << 30;
const TIMES_THE_IMAGE: u64 = 4;
/// A sparse image may stand for so many times the bytes that it stores.
const SPARSENESS: u64 = 1000;

pub struct Hasher {
    /// If the files together pass the allowance: the size from which they are left out.
    too_large: Option<u64>,
}

impl Hasher {
    pub fn for_image(image: &Image<'_>) -> Result<Self, ReadError> {
        let mut sizes = Vec::new();
        each_inode(image, |rows| {
            let file = rows
                .inode
                .as_ref()
                .filter(|inode| inode.kind() == FileKind::File);
            sizes.extend(file.map(|inode| inode.size));
        })?;
        sizes.sort_unstable();

        let bytes = image.bytes();
        let present = bytes
            .size()
            .min(bytes.stored_bytes().saturating_mul(SPARSENESS));
        let mut allowance = present
            .saturating_mul(TIMES_THE_IMAGE)
            .saturating_add(BASE_ALLOWANCE);
        for size in sizes {
            match allowance.checked_sub(size) {
                Some(left) => allowance = left,
                None => {
                    return Ok(Self {
                        too_large: Some(size),
                    });
                }
            }
        }
        Ok(Self { too_large: None })
    }

    pub fn hash(&self, image: &Image<'_>, rows: &InodeRows) -> anyhow::Result<String> {
        let file = image.open_rows(rows)?;
        if let Some(doubt) = file.doubts().first() {
            bail!("{doubt}");
        }
        ensure!(
            self.too_large.is_none_or(|limit| file.size() < limit),
            "with their holes, the files are far larger than the image, and this is among the largest"
        );
        let mut hash = Sha256::new();
        file.salvage_to(&mut hash)?;
        Ok(format!("{:x}", hash.finalize()))
    }
}
