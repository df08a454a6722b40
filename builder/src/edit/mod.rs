//! The one way to change an image: lock, recover, audit, plan, audit the plan, write.

mod add;
mod original;
mod remove;

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;

pub use add::{AddOptions, Added, add};
pub(crate) use original::{Original, directory, kind_of, require_free_name};
pub(crate) use remove::remove_entry;
pub use remove::{Removed, remove};

use crate::error::Result;
use crate::plan::Plan;
use crate::write::Target;

pub(crate) fn is_same_file(one: &Path, other: &Path) -> bool {
    let identity = |path| {
        fs::metadata(path)
            .ok()
            .map(|metadata| (metadata.dev(), metadata.ino()))
    };
    identity(one).is_some() && identity(one) == identity(other)
}

/// Does `job` on the image at `path`, all or nothing.
pub(crate) fn edit<T>(
    path: &Path,
    mends: &[&str],
    job: impl FnOnce(&Original) -> Result<(Plan, T)>,
) -> Result<T> {
    let target = Target::lock(path)?;
    target.recover()?;
    let (plan, result) = job(&Original::open(Arc::clone(&target.device), mends)?)?;
    target.commit(&plan)?;
    Ok(result)
}

/// Finishes an edit that was interrupted, and says whether there was one to finish.
pub fn recover(image: &Path) -> Result<bool> {
    Target::lock(image)?.recover()
}
