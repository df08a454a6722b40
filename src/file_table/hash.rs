//! Hashes files, with work that follows what the image stores.

use anyhow::{bail, ensure};
use fsaudit_dumper::Image;
use fsaudit_dumper::files::File;
use fsaudit_formats::rows::{FileKind, each_inode};
use fsaudit_formats::{Allowance, Proportion, ReadError};
use sha2::{Digest, Sha256};

/// How much is hashed in any case. Holes and shared blocks let files be larger than their image.
const HASHED: Proportion = Proportion {
    base: 4 << 30,
    times_the_image: 4,
    sparseness: 1000,
};
/// So much more is hashed if that gives every file its hash. Zeros take as long to hash as any bytes,
/// so this is minutes of work. One flipped bit in a size could otherwise cost hours.
const HOLES: u64 = 256 << 30;

pub struct Hasher {
    /// The size from which files are left out.
    too_large: u64,
}

impl Hasher {
    pub fn for_image(image: &Image<'_>) -> Result<Self, ReadError> {
        let mut sizes = Vec::new();
        each_inode(image, |rows| {
            let file = rows.inode.iter().filter(|it| it.kind() == FileKind::File);
            sizes.extend(file.map(|inode| inode.size));
        })?;
        let allowance = Allowance::for_image(image.bytes(), HASHED);
        Ok(Self::for_sizes(sizes, allowance))
    }

    fn for_sizes(mut sizes: Vec<u64>, mut allowance: Allowance) -> Self {
        let generous = allowance.limit().saturating_add(HOLES);
        sizes.retain(|&size| size <= generous);
        sizes.sort_unstable();
        let total = sizes.iter().copied().fold(0, u64::saturating_add);
        let largest = allowance.limit().max(sizes.last().copied().unwrap_or(0));
        let is_left_out = |&size: &u64| total > generous && !allowance.reserve(size);
        let first_left_out = sizes.into_iter().find(is_left_out);
        let too_large = first_left_out.unwrap_or(largest.saturating_add(1));
        Self { too_large }
    }

    pub fn hash(&self, file: &File<'_>) -> anyhow::Result<String> {
        if let Some(doubt) = file.doubts().first() {
            bail!("{doubt}");
        }
        ensure!(
            file.size() < self.too_large,
            "with their holes, the files are far larger than the image, and this is among the largest"
        );
        let mut hash = Sha256::new();
        file.salvage_to(&mut hash)?;
        Ok(format!("{:x}", hash.finalize()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GIB: u64 = 1 << 30;

    #[test]
    fn large_files_are_hashed_only_if_all_of_them_can_be() {
        let hashed = |sizes: &[u64]| {
            let hasher = Hasher::for_sizes(sizes.to_vec(), Allowance::new(HASHED.base));
            sizes
                .iter()
                .filter(|&&size| size < hasher.too_large)
                .count()
        };
        assert_eq!(hashed(&[1, 5 * GIB, 100 * GIB, 1200 * GIB]), 3);
        assert_eq!(hashed(&[1, 5 * GIB, u64::MAX]), 2);
        assert_eq!(hashed(&[1, 100 * GIB, 101 * GIB, 102 * GIB]), 1);
    }
}
