//! Images that forensic tools store in several files. The first file stands for all.

mod e01;
pub(crate) mod split;

use std::path::{Path, PathBuf};

use fsaudit_base::output::Inputs;
use fsaudit_formats::{Device, ReadError};

/// The whole image, if `path` is the first of such files. `limit` is the caller's on packed data.
pub fn open(path: &Path, limit: Option<u64>) -> Result<Option<Box<dyn Device>>, ReadError> {
    match path.extension().and_then(|extension| extension.to_str()) {
        Some(extension @ ("E01" | "e01")) => e01::open(path, extension, limit),
        _ => Ok(split::open(path)?),
    }
}

/// The files that [`open`] reads for `path`, if that is the first of several.
pub fn segments(path: &Path) -> Vec<PathBuf> {
    let found = match path.extension().and_then(|extension| extension.to_str()) {
        Some(extension @ ("E01" | "e01")) => e01::segments(path, extension),
        _ => split::segments(path),
    };
    // Where they cannot be listed, the image cannot be read either.
    found.unwrap_or_default()
}

/// Adds a folder or an archive that files are taken from, with all the segments of a split one.
pub fn add_source(inputs: &mut Inputs, source: &Path) {
    inputs.add_source(source);
    for segment in segments(source) {
        inputs.add_source(&segment);
    }
}
