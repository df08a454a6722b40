//! A file system or a dump that has been found in an input.

use std::sync::Arc;

use fsaudit_formats::rows::RowSource;
use fsaudit_formats::text::{CsvDump, LooseRows, ReadOptions};
use fsaudit_formats::{Budget, Device, Metered, ReadError};

use super::name::VolumeName;
use crate::{Image, OpenOptions, Result};

/// A file system or a dump in an input. Nothing of it is read until it is opened.
#[derive(Clone)]
pub struct NamedVolume {
    pub(super) name: VolumeName,
    pub(super) device: Arc<dyn Device>,
    pub(super) budget: Budget,
    pub(super) options: OpenOptions,
    pub(super) is_dump: bool,
}

/// A volume that is open.
pub enum Source {
    /// A file system.
    Image(Box<Image<'static>>),
    /// A dump of one.
    Dump(Box<CsvDump>),
}

impl Source {
    /// The file system, unless it is a dump.
    pub fn image(&self) -> Option<&Image<'static>> {
        match self {
            Self::Image(image) => Some(image),
            Self::Dump(_) => None,
        }
    }

    /// The volume's rows, for the auditor or for a dump.
    pub fn rows(&self) -> &dyn RowSource {
        match self {
            Self::Image(image) => &**image,
            Self::Dump(dump) => &**dump,
        }
    }
}

impl NamedVolume {
    /// What reports call the volume.
    pub fn name(&self) -> &VolumeName {
        &self.name
    }

    /// Opens the volume as a file system. A dump is refused, since it has no files.
    pub fn image(&self) -> Result<Image<'static>> {
        self.require_image()?;
        Image::open_metered(self.metered(), &self.options)
    }

    /// Opens the volume, whether it is a file system or a dump.
    pub fn source(&self) -> Result<Source> {
        if !self.is_dump {
            return Ok(Source::Image(Box::new(self.image()?)));
        }
        let dump = CsvDump::open_metered(self.metered(), &self.read_options())?;
        Ok(Source::Dump(Box::new(dump)))
    }

    /// The volume's rows as text, if it is a dump.
    pub fn loose_rows(&self) -> Result<Option<LooseRows>> {
        let read = || LooseRows::read(&self.metered(), &self.read_options());
        self.is_dump.then(read).transpose()
    }

    /// The volume's bytes as they are, if it is a dump.
    pub fn dump_text(&self) -> Result<Option<Vec<u8>>> {
        if !self.is_dump {
            return Ok(None);
        }
        let device = self.metered();
        device.budget().may_hold(device.size())?;
        Ok(Some(device.read_up_to(0, usize::MAX)?))
    }

    /// The volume's bytes before any replay, and how much of them may become rows.
    pub fn raw(&self) -> Result<(Arc<dyn Device>, Budget)> {
        self.require_image()?;
        Ok((Arc::clone(&self.device), self.metered().budget().clone()))
    }

    /// A named input that is nothing known is tried as a dump, but that does not make it one.
    fn require_image(&self) -> Result<()> {
        if !self.is_dump {
            Ok(())
        } else if CsvDump::recognises(&self.device)? {
            Err(ReadError::IsDump)
        } else {
            Err(ReadError::Unrecognised { looks_like: None })
        }
    }

    fn read_options(&self) -> ReadOptions {
        ReadOptions {
            encoding: self.options.encoding.clone(),
            exact_names: self.options.exact_names,
        }
    }

    fn metered(&self) -> Metered<'static> {
        let budget = if self.budget.is_unlimited() {
            Budget::for_raw(self.device.size())
        } else {
            self.budget.clone()
        };
        Metered::new(Arc::clone(&self.device), budget)
    }
}
