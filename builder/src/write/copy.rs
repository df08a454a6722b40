//! Writes a changed copy of an image.

use std::sync::Arc;

use fsaudit_auditor::Kind;
use fsaudit_base::output::Output;
use fsaudit_dumper::recovery_log::{open_between_edits, with_pending_log};
use fsaudit_editor::error::{Result, Uneditable};
use fsaudit_editor::original::Original;
use fsaudit_editor::plan::Plan;
use fsaudit_editor::warning::{Listener, Warning};
use fsaudit_editor::watched::Watched;
use fsaudit_formats::rows::EditLog;
use fsaudit_formats::{Device, FileDevice};

use super::fresh::replace;
use super::sparse;
use crate::address::{Address, Volume};

/// The bytes that a copy starts from.
pub(crate) struct Base {
    pub device: Arc<Watched>,
    /// The part of them that is planned over.
    pub volume: Volume,
    /// Whether they are a file's own, with nothing unpacked.
    is_raw: bool,
}

impl Base {
    /// A whole raw file, as the log of any interrupted edit completes it.
    pub fn open(address: &Address) -> Result<(Self, Option<EditLog>)> {
        let file = Box::new(FileDevice::new(open_between_edits(&address.file)?)?);
        let (device, log) = with_pending_log(&address.file, file)?;
        let device = Watched::new(device.into());
        let volume = address.find_in(Arc::<Watched>::clone(&device))?;
        Ok((
            Self {
                device,
                volume,
                is_raw: true,
            },
            log,
        ))
    }

    /// Opens and audits an image that is only read. It may have errors of the kinds in `mends`.
    pub fn with_original(address: &Address, mends: &[&Kind]) -> Result<(Self, Original)> {
        let (base, log) = Self::open(address)?;
        if log.is_some_and(|log| log.applies) {
            return Err(Uneditable::HalfWritten.into());
        }
        let original = Original::open(Arc::clone(&base.volume.device), mends)?;
        Ok((base, original))
    }

    /// A file system without whatever it was found in.
    pub fn bare(device: Arc<dyn Device>, is_raw: bool) -> Self {
        let device = Watched::new(device);
        let volume = Volume::whole(Arc::<Watched>::clone(&device));
        Self {
            device,
            volume,
            is_raw,
        }
    }

    /// Writes all its bytes to `output`, with `plan` over a file system of `used` bytes.
    pub fn write_copy(
        &self,
        output: Output<'_>,
        plan: &Plan,
        used: u64,
        listener: &Listener,
    ) -> Result<()> {
        self.device.require_no_failure()?;
        if !plan.writes().is_empty() {
            self.volume.warn_of_trailers(used, listener)?;
        }
        let omitted = plan.overlay.omitted_bytes();
        if let Some(first) = omitted.first() {
            listener.warn(Warning::Omitted {
                bytes: omitted.iter().map(|bytes| bytes.end - bytes.start).sum(),
                first: first.start,
            });
        }
        let path = output.name.clone();
        let copy = |file: &_| {
            let copied = sparse::copy(&*self.device, self.is_raw, plan, self.volume.start, file);
            self.device.vouch_for(copied.map_err(Into::into))
        };
        let written = replace(output, listener, copy);
        self.device
            .vouch_for(written.map_err(|why| why.about_output(&path)))
    }
}
