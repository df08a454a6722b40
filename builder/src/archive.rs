//! Writes a tar archive as carefully as an image.

use std::fs::File;
use std::io::{BufWriter, Write};

use fsaudit_base::host::is_seekable;
use fsaudit_base::output::{Output, Replace, require_dispensable};
use fsaudit_containers::signature::TAR;
use fsaudit_dumper::{Error, OpenOptions};
use fsaudit_editor::error::Result;
use fsaudit_formats::FileDevice;
use fsaudit_formats::region::Content;
use fsaudit_tree::{ImageFiles, Note, Tree, is_archive};

use crate::{ImageFile, host, write};

impl ImageFile {
    /// Makes it a pax archive of `tree`. A regular file is replaced whole or not at all. Unless the
    /// job is [forced](ImageFile::with_force), the file must be blank, or an archive without images.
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
        self.inputs.require_apart_from(path)?;
        let replace = Replace::by_force(self.force || self.is_archive_without_images());
        // A pipe, a tape or a file that the shell has opened cannot be replaced by a rename.
        let is_stream = path.exists() && (!path.is_file() || host::names_descriptor(path));
        if !is_stream {
            let output = Output::claim(path, &self.inputs, replace)?;
            return write::replace(output, &self.listener, fill);
        }
        if is_seekable(path) {
            require_dispensable(path, replace)?;
            write::require_writable(path)?;
        }
        fill(&File::create(path)?)
    }

    fn is_archive_without_images(&self) -> bool {
        let path = self.path();
        let holds_none = || match fsaudit_dumper::open(path, &OpenOptions::default()) {
            // A flaw, such as data after the end mark, may hide an image.
            Ok(input) => input.regions().iter().all(|region| {
                matches!(
                    region.content(),
                    Content::Foreign(TAR) | Content::Container(TAR)
                ) && region.flaws().is_empty()
            }),
            Err(error) => matches!(
                error,
                Error::Unrecognised {
                    looks_like: Some(TAR)
                }
            ),
        };
        is_seekable(path)
            && FileDevice::open(path).is_ok_and(|old| is_archive(&old))
            && holds_none()
    }
}
