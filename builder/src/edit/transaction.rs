//! Runs a job on an image, all or nothing.

use std::path::Path;
use std::sync::Arc;

use fsaudit_auditor::Kind;

use super::original::Original;
use crate::error::Result;
use crate::plan::Plan;
use crate::write::LockedImage;
use crate::{BuildError, ImageFile};

impl ImageFile {
    /// `job` gives its plan and its result. The image may have errors only of the kinds in `mends`.
    pub(crate) fn edit<T>(
        &self,
        mends: &[&Kind],
        job: impl FnOnce(&Original) -> Result<(Plan, T)>,
    ) -> Result<T> {
        let address = self.address();
        let image = LockedImage::lock(&address.file)?;
        image.recover()?;
        let volume = address.find_in(Arc::clone(&image.device))?;
        let (plan, result) = job(&Original::open(volume.device, mends)?)?;
        image.commit(&plan, volume.start)?;
        Ok(result)
    }

    /// Finishes an edit that was interrupted, and says whether there was one to finish.
    pub fn recover(&self) -> Result<bool> {
        LockedImage::lock(&self.address().file)?.recover()
    }
}

/// [`ImageFile::recover`] as a function.
pub fn recover(image: &Path) -> std::result::Result<bool, BuildError> {
    Ok(ImageFile::at(image).recover()?)
}
