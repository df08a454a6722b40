//! Zip and tar archives as lists of members.

mod entry;
mod zip;

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::sync::Arc;

use fsaudit_formats::{Budget, Convert, Device, DeviceReader};

use super::signature;
use super::tar::{Cursor, Fault, LNKTYPE, SYMTYPE, sparse};
use super::unwrap::Unpacking;
use super::wrapper::{is_tar, is_zip};
use crate::Result;
use entry::EXECUTABLE;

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
    pub fn open(device: &Arc<dyn Device>, budget: &Budget) -> Result<Option<(Self, Vec<Member>)>> {
        let (zip, (members, trailing_data)) = if is_zip(device)? {
            let zip = zip::Archive::open(Arc::clone(device), budget)?;
            let members = zip.members()?;
            (Some(zip), (members, 0))
        } else if is_tar(device)? {
            (None, members(device, budget)?)
        } else {
            return Ok(None);
        };
        let archive = Self {
            zip,
            budget: budget.clone(),
            trailing_data,
        };
        Ok(Some((archive, members)))
    }

    pub fn is_zip(&self) -> bool {
        self.zip.is_some()
    }

    pub fn reader<'a>(&'a mut self, storage: &'a Storage) -> Result<Box<dyn Read + 'a>> {
        match (storage, &mut self.zip) {
            (&Storage::InZip { index }, Some(zip)) => zip.reader(index),
            (Storage::InZip { .. }, None) => Err(io::Error::from(io::ErrorKind::NotFound).into()),
            (Storage::InTar(content), _) => Ok(Box::new(DeviceReader::new(content.clone()))),
            (Storage::InHeader(bytes), _) => Ok(Box::new(&bytes[..])),
        }
    }

    /// Enough of a member's start to tell what it is.
    pub fn head(&mut self, storage: &Storage) -> Result<Vec<u8>> {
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
    ) -> Result<Arc<dyn Device>> {
        if let Storage::InTar(content) = storage {
            return Ok(Arc::new(content.clone()));
        }
        let budget = self.budget.clone();
        Ok(unpacking.take(self.reader(storage)?, &budget)?.into())
    }
}

/// The members in the order of their names, and how many bytes of data follow the end mark. Of
/// several members with one name, the last counts.
fn members(archive: &Arc<dyn Device>, budget: &Budget) -> Result<(Vec<Member>, u64)> {
    let mut by_name: BTreeMap<Vec<u8>, Member> = BTreeMap::new();
    let mut held = 0;
    let mut cursor = Cursor::new(&**archive);
    while let Some(header) = cursor.next_member()? {
        let kind = if header.has_regular_type() && !header.is_directory() {
            let content = sparse::content(archive, &header, &mut cursor)?;
            MemberKind::File(Storage::InTar(content))
        } else {
            cursor.skip(header.stored_size()?)?;
            match header.type_flag() {
                _ if header.is_directory() => MemberKind::Directory,
                SYMTYPE => MemberKind::Symlink(Storage::InHeader(header.link.clone())),
                LNKTYPE => {
                    let first = by_name.get(without_dot(&header.link));
                    first.ok_or(Fault::Malformed("a hard link"))?.kind.clone()
                }
                _ => MemberKind::Special,
            }
        };
        let (size, map_bytes) = match &kind {
            MemberKind::File(Storage::InTar(content)) => {
                (content.size(), size_of_val(&content.segments[..]))
            }
            MemberKind::Symlink(Storage::InHeader(target)) => (0, target.len()),
            _ => (0, 0),
        };
        let name = without_dot(&header.path).to_vec();
        held += size_of::<Member>() + 2 * name.len() + map_bytes;
        budget.may_hold(held.to_u64())?;
        let mode = header.header.mode();
        let member = Member {
            name: name.clone(),
            kind,
            size,
            is_executable: mode.is_ok_and(|mode| mode & EXECUTABLE != 0),
        };
        by_name.insert(name, member);
    }
    Ok((by_name.into_values().collect(), cursor.trailing_data()?))
}

fn without_dot(path: &[u8]) -> &[u8] {
    path.strip_prefix(b"./").unwrap_or(path)
}
