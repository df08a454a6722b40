//! Runs a job on an image, all or nothing.

use std::sync::Arc;

use fsaudit_auditor::Kind;
use fsaudit_auditor::facts::NotClean;
use fsaudit_dumper::OpenOptions;
use fsaudit_dumper::recovery_log::Progress;
use fsaudit_formats::Run;
use fsaudit_formats::host::has_other_names;

use super::session::Edit;
use crate::address::Volume;
use crate::conservation::Proposal;
use crate::error::{Result, Uneditable};
use crate::original::first_error;
use crate::write::{LockedImage, holds_data};
use crate::{ImageFile, Original, Warning};

impl ImageFile {
    /// Makes all the changes of `job` in one plan and one write, or none of them.
    pub fn edit<T>(&self, job: impl FnOnce(&mut Edit<'_>) -> Result<T>) -> Result<T> {
        self.transact(&[], |original| Edit::run(original, &self.listener, job))
    }

    /// `job` gives its proposal and its result. The image may have errors only of the kinds in `mends`.
    pub(crate) fn transact<T>(
        &self,
        mends: &[&Kind],
        job: impl FnOnce(&Original) -> Result<(Proposal, T)>,
    ) -> Result<T> {
        let address = self.address();
        let mut image = LockedImage::lock(&address.file)?;
        image.recover(&self.listener)?;
        let volume = image.volume(&address)?;
        let original = self.original_of(&volume, mends)?;
        let (proposal, result) = image.device.vouch_for(job(&original))?;
        proposal.verify_edit(&original.image)?;
        volume.warn_of_trailers(original.size(), &self.listener)?;
        let is_trimmed = !proposal.plan.overlay.erased_bytes().is_empty();
        let tail = Run::between(original.size(), volume.device.size());
        if is_trimmed && holds_data(&volume.device, tail)? {
            self.listener.warn(Warning::TailNotErased(tail.len()));
        }
        image.commit(&proposal.plan, volume.start)?;
        Ok(result)
    }

    /// Audits a volume that is to be changed in place.
    pub(crate) fn original_of(&self, volume: &Volume, mends: &[&Kind]) -> Result<Original> {
        let original = Original::open(Arc::clone(&volume.device), mends)?;
        volume.require_no_mirror(original.size())?;
        for finding in original.warnings.iter().filter(|it| it.is::<NotClean>()) {
            (self.listener).warn(Warning::Unclean(Box::new(finding.clone())));
        }
        Ok(original)
    }

    /// Finishes an edit that was interrupted, and says whether there was one to finish.
    ///
    /// The recovery fails on a damaged image whose log does not fit it, or may lie beside another
    /// hard link.
    pub fn recover(&self) -> Result<bool> {
        let address = self.address();
        let mut image = LockedImage::lock(&address.file)?;
        let may_be_torn = match image.recover_on_request(&self.listener)? {
            Some(Progress::HalfWritten) => return Ok(true),
            Some(Progress::Needless) => false,
            Some(Progress::OtherImage) => true,
            None => has_other_names(&image.path),
        };
        if may_be_torn {
            let options = OpenOptions {
                sector_size: self.sector_size,
                ..OpenOptions::default()
            };
            let input = fsaudit_dumper::open_device(&image.path, Box::new(image.device), &options)?;
            for volume in input.volumes() {
                if let Some(error) = first_error(&volume.image()?)? {
                    return Err(Uneditable::NoLog(error).into());
                }
            }
        }
        Ok(false)
    }
}
