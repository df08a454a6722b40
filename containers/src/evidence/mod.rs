//! Images that forensic tools store in several files. The first file stands for all.

mod e01;
mod split;

use std::path::{Path, PathBuf};

use fsaudit_formats::Device;

use crate::Error;

/// The whole image, if `path` is the first of such files. It may have up to `limit` bytes packed.
pub fn open(path: &Path, limit: u64) -> Result<Option<Box<dyn Device>>, Error> {
    match path.extension().and_then(|extension| extension.to_str()) {
        Some(extension @ ("E01" | "e01")) => e01::open(path, extension, limit),
        Some(extension) => Ok(split::open(path, extension)?),
        None => Ok(None),
    }
}

/// The files that [`open`] reads for `path`, if that is the first of several.
pub fn segments(path: &Path) -> Vec<PathBuf> {
    let found = match path.extension().and_then(|extension| extension.to_str()) {
        Some(extension @ ("E01" | "e01")) => e01::segments(path, extension),
        Some(extension) => split::segments(path, extension),
        None => return Vec::new(),
    };
    // Where they cannot be listed, the image cannot be read either.
    found.unwrap_or_default()
}
