//! A file that has its name only once it is whole.

use std::fs::File;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::{fs, io};

use tempfile::TempPath;

use super::access::Access;
use super::{NotKept, Output, access};
use crate::host::{self, FileId, folder_of, name_bytes};

/// A locked file that vanishes unless it is published.
pub struct Draft {
    pub file: File,
    /// What the draft does not keep of the file that it is to replace.
    pub not_kept: Vec<NotKept>,
    path: PathBuf,
    /// None if the host lets it do without a name.
    temporary: Option<TempPath>,
    is_replacement: bool,
    is_wary: bool,
    is_prepared: bool,
}

impl Output<'_> {
    /// An empty file that has its final owner and permissions already.
    pub fn draft(self) -> io::Result<Draft> {
        let images = &self.inputs.images;
        let (file, temporary) = match host::create_nameless(folder_of(&self.path)) {
            Some(file) => (file, None),
            None => {
                // Whoever opens a named draft keeps that right, so it may never be too open.
                let is_public = self.old.is_none() && images.iter().all(Access::is_public);
                let name = temporary_name(&self.path)?;
                let file = host::create_new(&name, is_public)?;
                (file, Some(TempPath::try_from_path(name)?))
            }
        };
        file.lock()?;
        let not_kept = match self.old {
            Some(_) => access::inherit(&file, &self.path, images)?,
            None => access::share_like(&file, images).map(|()| Vec::new())?,
        };
        Ok(Draft {
            file,
            not_kept,
            path: self.path,
            temporary,
            is_replacement: self.old.is_some(),
            is_wary: self.is_wary,
            is_prepared: false,
        })
    }
}

impl Draft {
    /// Does all that can fail for lack of room, so that several drafts can then be published
    /// together. A power cut must not cost an old file, so a replacement is synced. A link cannot
    /// replace a file, so it also gets a name to be renamed from.
    pub fn prepare(&mut self) -> io::Result<()> {
        if self.is_replacement && !self.is_prepared {
            self.file.sync_all()?;
            self.name_temporarily()?;
        }
        self.is_prepared = true;
        Ok(())
    }

    /// Gives the file its name.
    pub fn publish(&mut self) -> io::Result<()> {
        self.prepare()?;
        if !self.is_replacement && self.is_wary && self.path.exists() {
            let why = "another program has made a file of this name in the meantime";
            return Err(io::Error::new(ErrorKind::AlreadyExists, why));
        }
        if self.temporary.is_some() || host::give_name(&self.file, &self.path).is_err() {
            self.name_temporarily()?;
        }
        let temporary = self.temporary.take();
        Ok(temporary.map_or(Ok(()), |name| name.persist(&self.path))?)
    }

    fn name_temporarily(&mut self) -> io::Result<()> {
        if self.temporary.is_none() {
            let name = temporary_name(&self.path)?;
            host::give_name(&self.file, &name)?;
            self.temporary = Some(TempPath::try_from_path(name)?);
        }
        Ok(())
    }
}

/// The name of a file on its way to `path`. It is always the same, so that a draft which a killed
/// run has left goes with the next.
fn temporary_name(path: &Path) -> io::Result<PathBuf> {
    let name = crc32fast::hash(name_bytes(path.file_name().unwrap_or_default()));
    let draft = folder_of(path).join(format!(".fsaudit-draft-{name:08x}"));
    if let Ok(earlier) = host::open_to_lock(&draft) {
        // A run that is alive has it locked, until it has been renamed.
        earlier.lock()?;
        let then = FileId::of(&earlier.metadata()?);
        if fs::metadata(&draft).is_ok_and(|now| FileId::of(&now) == then) {
            fs::remove_file(&draft)?;
        }
    }
    Ok(draft)
}
