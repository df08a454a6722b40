//! Images that forensic tools store in several files. The first file stands for all.

mod e01;
mod split;

use std::path::Path;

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
