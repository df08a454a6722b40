//! The jobs of every file system.

use std::path::Path;

use fsaudit_auditor::Finding;

use super::error::BuildError;
use crate::inject::{FaultKind, Selection};
use crate::{AddOptions, Added, Format, ImageFile, Made, MkfsOptions, Removed};

/// [`ImageFile::add`] as a function.
#[deprecated(note = "use `ImageFile::add`")]
pub fn add(
    image: &Path,
    source: &Path,
    destination: &[u8],
    options: &AddOptions,
) -> Result<Added, BuildError> {
    Ok(ImageFile::at(image).add(source, destination, options)?)
}

/// [`ImageFile::remove`] as a function.
#[deprecated(note = "use `ImageFile::remove`")]
pub fn remove(image: &Path, path: &[u8], recursive: bool) -> Result<Removed, BuildError> {
    Ok(ImageFile::at(image).remove(path, recursive)?)
}

/// [`ImageFile::recover`] as a function.
#[deprecated(note = "use `ImageFile::recover`")]
pub fn recover(image: &Path) -> Result<bool, BuildError> {
    Ok(ImageFile::at(image).recover()?)
}

/// [`ImageFile::mkfs`] as a function.
#[deprecated(note = "use `ImageFile::mkfs`")]
pub fn mkfs(format: Format, path: &Path, options: &MkfsOptions) -> Result<Made, BuildError> {
    Ok(ImageFile::at(path).mkfs(format, options)?)
}

/// [`ImageFile::inject`] as a function.
#[deprecated(note = "use `ImageFile::inject`")]
pub fn inject(
    image: &Path,
    output: &Path,
    selection: &Selection,
) -> Result<Vec<Finding>, BuildError> {
    Ok(ImageFile::at(image).inject(output, selection)?)
}

/// [`ImageFile::applicable_faults`] as a function.
#[deprecated(note = "use `ImageFile::applicable_faults`")]
pub fn applicable(image: &Path) -> Result<Vec<FaultKind>, BuildError> {
    Ok(ImageFile::at(image).applicable_faults()?)
}
