//! Zip and tar archives as lists of members.

mod entry;
mod of_tar;
mod zip;

use std::io::{self, Read};
use std::sync::Arc;

use fsaudit_base::DeviceReader;
use fsaudit_base::budget::Budget;
use fsaudit_base::convert::Convert;
use fsaudit_formats::{Device, ReadError};

use crate::signature;
use crate::unwrap::Unpacking;
use crate::wrapper::{is_tar, is_zip};

pub use entry::{Member, MemberKind, Storage};

pub struct Archive {
    /// None for a tar archive, whose members are read where they lie.
    zip: Option<zip::Archive>,
    budget: Budget,
    /// How many bytes follow the end mark of a tar archive and are no zeros.
    pub trailing_data: u64,
}

impl Archive {
    /// Lists `device`, if it is an archive. Any compression around it must be off.
    pub fn open(
        device: &Arc<dyn Device>,
        budget: &Budget,
    ) -> Result<Option<(Self, Vec<Member>)>, ReadError> {
        let (zip, (members, trailing_data)) = if is_zip(device)? {
            let zip = zip::Archive::open(Arc::clone(device), budget)?;
            let members = zip.members()?;
            (Some(zip), (members, 0))
        } else if is_tar(device)? {
            (None, of_tar::members(device, budget)?)
        } else {
            return Ok(None);
        };
        let budget = budget.clone();
        Ok(Some((
            Self {
                zip,
                budget,
                trailing_data,
            },
            members,
        )))
    }

    pub fn is_zip(&self) -> bool {
        self.zip.is_some()
    }

    pub fn reader<'a>(&'a mut self, storage: &'a Storage) -> Result<Box<dyn Read + 'a>, ReadError> {
        match (storage, &mut self.zip) {
            (&Storage::InZip { index }, Some(zip)) => zip.reader(index),
            (Storage::InZip { .. }, None) => Err(io::Error::from(io::ErrorKind::NotFound).into()),
            (Storage::InTar(content), _) => Ok(Box::new(DeviceReader::new(content.clone()))),
            (Storage::InHeader(bytes), _) => Ok(Box::new(&bytes[..])),
        }
    }

    /// Enough of a member's start to tell what it is.
    pub fn head(&mut self, storage: &Storage) -> Result<Vec<u8>, ReadError> {
        let mut head = Vec::new();
        self.reader(storage)?
            .take(signature::HEAD_BYTES.to_u64())
            .read_to_end(&mut head)?;
        Ok(head)
    }

    /// A member that can be read at any position.
    pub fn device(
        &mut self,
        storage: &Storage,
        unpacking: &mut Unpacking,
    ) -> Result<Arc<dyn Device>, ReadError> {
        if let Storage::InTar(content) = storage {
            return Ok(Arc::new(content.clone()));
        }
        let budget = self.budget.clone();
        Ok(unpacking.take(self.reader(storage)?, &budget)?.into())
    }
}
