//! The way in to every job. Each job adds its method in its own file.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use fsaudit_formats::SectorSize;
use fsaudit_formats::output::{Inputs, Output, Replace};

use crate::Warning;
use crate::address::Address;
use crate::error::{Error, Result};
use crate::warning::Listener;

/// The file or block device that a job makes, changes or copies. Nothing is opened until a job
/// runs.
#[derive(Clone, Debug)]
pub struct ImageFile {
    path: PathBuf,
    pub(crate) sector_size: Option<SectorSize>,
    pub(crate) listener: Listener,
    pub(crate) force: bool,
    pub(crate) inputs: Inputs,
}

impl ImageFile {
    /// The image at `path`, which need not exist yet. The image may be a partition of a raw disk,
    /// such as `disk#2`, unless a file has that very name.
    pub fn at(path: impl Into<PathBuf>) -> Self {
        Self {
            path: path.into(),
            sector_size: None,
            listener: Listener::default(),
            force: false,
            inputs: Inputs::default(),
        }
    }

    /// Has each job on the image call `listen` with its warnings.
    pub fn on_warning(mut self, listen: impl Fn(&Warning) + Send + Sync + 'static) -> Self {
        self.listener = Listener(Some(Arc::new(listen)));
        self
    }

    /// Says what the MBR of the image's disk counts in. Without this, a partition whose place is
    /// only a guess is not written to.
    pub fn with_sector_size(mut self, size: SectorSize) -> Self {
        self.sector_size = Some(size);
        self
    }

    /// With `force`, a copy, an undo file or an archive may replace a file that is not blank. No
    /// output ever replaces one of the files that its job reads.
    pub fn with_force(self, force: bool) -> Self {
        Self { force, ..self }
    }

    /// Names the files that a tree comes from, for a job that makes this file of that tree. The job
    /// replaces none of them, and lets nobody read its result who may not read them.
    pub fn made_from(self, inputs: Inputs) -> Self {
        Self { inputs, ..self }
    }

    /// Claims `path` for a file that is made from `inputs`.
    pub(crate) fn claim<'a>(&self, path: &Path, inputs: &'a Inputs) -> Result<Output<'a>> {
        let claimed = Output::claim(path, inputs, Replace::by_force(self.force));
        claimed.map_err(|why| Error::from(why).about_output(path))
    }

    /// Where the image is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn address(&self) -> Address {
        let mut address = Address::of(&self.path);
        address.sector_size = self.sector_size;
        address
    }
}
