//! Writes a tar archive as carefully as an image.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::sync::Arc;

use fsaudit_editor::error::{BadOptions, Result};
use fsaudit_formats::FileDevice;
use fsaudit_tree::{ImageFiles, Note, Tree, is_archive};

use crate::mkfs::describe_content;
use crate::{ImageFile, host, write};

impl ImageFile {
    /// Refuses a file that holds a file system, a disk or the like. An archive may be replaced.
    pub fn require_no_image(&self) -> Result<()> {
        if !host::is_seekable(self.path()) {
            return Ok(());
        }
        let old = Arc::new(FileDevice::open(self.path())?);
        if is_archive(&old) {
            return Ok(());
        }
        describe_content(old)?.map_or(Ok(()), |what| Err(BadOptions::WouldReplace(what).into()))
    }

    /// Makes it a pax archive of `tree`. A regular file is replaced whole or not at all.
    pub fn write_archive(&self, tree: &Tree) -> Result<Vec<Note>> {
        self.fill_with(|out| Ok(tree.write_tar(out)?))
    }

    /// As [`ImageFile::write_archive`], for files that are read while they are written.
    pub fn write_archive_of(&self, files: &mut ImageFiles) -> Result<Vec<Note>> {
        self.fill_with(|out| Ok(files.write_tar(out)?))
    }

    fn fill_with(
        &self,
        write_tar: impl FnOnce(&mut dyn Write) -> Result<Vec<Note>>,
    ) -> Result<Vec<Note>> {
        let fill = |file: &File| {
            let mut out = BufWriter::new(file);
            let notes = write_tar(&mut out)?;
            out.flush()?;
            Ok(notes)
        };
        let path = self.path();
        // A pipe, a tape or a file that the shell has opened cannot be replaced by a rename.
        let is_stream = path.exists() && (!path.is_file() || host::names_descriptor(path));
        match is_stream {
            true => fill(&File::create(path)?),
            false => write::replace(path, &self.listener, fill),
        }
    }
}
