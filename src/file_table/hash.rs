//! Hashes files, with work that follows what the image stores.

use anyhow::{bail, ensure};
use fsaudit_base::{Allowance, Proportion};
use fsaudit_dumper::Image;
use fsaudit_formats::rows::{FileKind, InodeRows, ReadError, each_inode};
use sha2::{Digest, Sha256};

/// How much is hashed. Holes and shared blocks let files be larger than their image.
const HASHED: Proportion = Proportion {
    base: 4 << 30,
    times_the_image: 4,
    sparseness: 1000,
};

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

        let mut allowance = Allowance::for_image(image.bytes(), HASHED);
        let too_large = sizes.into_iter().find(|&size| !allowance.reserve(size));
        Ok(Self { too_large })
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
