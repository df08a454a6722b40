//! The jobs that only ext2s has.

use std::path::Path;

use super::error::BuildError;
use crate::ext2s::{Duplicate, Merged};
use crate::{ImageFile, Removed};

/// [`ImageFile::convert_to_ext2s`] as a function.
#[deprecated(note = "use `ImageFile::convert_to_ext2s`")]
pub fn convert(image: &Path) -> Result<(), BuildError> {
    Ok(ImageFile::at(image).convert_to_ext2s()?)
}

/// [`ImageFile::recount`] as a function.
#[deprecated(note = "use `ImageFile::recount`")]
pub fn recount(image: &Path) -> Result<(), BuildError> {
    Ok(ImageFile::at(image).recount()?)
}

/// [`ImageFile::dup`] as a function.
#[deprecated(note = "use `ImageFile::dup`")]
pub fn dup(image: &Path, source: &[u8], entry: &[u8]) -> Result<Duplicate, BuildError> {
    Ok(ImageFile::at(image).dup(source, entry)?)
}

/// [`ImageFile::remove_regular`] as a function.
#[deprecated(note = "use `ImageFile::remove_regular`")]
pub fn remove(image: &Path, entry: &[u8]) -> Result<Removed, BuildError> {
    Ok(ImageFile::at(image).remove_regular(entry)?)
}

/// [`ImageFile::share`] as a function.
#[deprecated(note = "use `ImageFile::share`")]
pub fn share(image: &Path, files: &[&[u8]]) -> Result<Vec<Merged>, BuildError> {
    Ok(ImageFile::at(image).share(files)?)
}
