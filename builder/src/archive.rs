//! Writes a tar archive as carefully as an image.

use std::fs::File;
use std::io::{BufWriter, Write};

use fsaudit_dumper::OpenOptions;
use fsaudit_dumper::containers::signature::TAR;
use fsaudit_formats::host::is_seekable;
use fsaudit_formats::output::{Output, Replace, require_dispensable};
use fsaudit_formats::region::Content;
use fsaudit_formats::{FileDevice, ReadError};
use fsaudit_tree::{Note, is_archive};

use crate::error::Result;
use crate::{ImageFile, host, write};

impl ImageFile {
    /// Makes this file the archive that `write_tar` writes, as [`Tree::write_tar`](fsaudit_tree::Tree::write_tar)
    /// does. A regular file is replaced whole or not at all. Unless the job is
    /// [forced](ImageFile::with_force), the file must be blank, or an archive without images.
    pub fn write_archive(
        &self,
        write_tar: impl FnOnce(&mut dyn Write) -> std::result::Result<Vec<Note>, fsaudit_tree::Error>,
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
                let content = region.content();
                let is_tar = matches!(content, Content::Foreign(TAR) | Content::Container(TAR));
                is_tar && region.flaws().is_empty()
            }),
            Err(ReadError::Unrecognised { looks_like }) => looks_like == Some(TAR),
            Err(_) => false,
        };
        is_seekable(path)
            && FileDevice::open(path).is_ok_and(|old| is_archive(&old))
            && holds_none()
    }
}
