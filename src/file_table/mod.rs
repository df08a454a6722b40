//! The table of `fsaudit files`: one row for each name, in the order of the inodes.

mod body;
mod deleted;
mod hash;
mod record;
mod remembered;
mod writer;

use std::collections::BTreeMap;
use std::io;
use std::sync::{Mutex, PoisonError};

use fsaudit_dumper::files::{NameIndex, PathCursor};
use fsaudit_dumper::{Image, NamedVolume, Source};
use fsaudit_formats::ext::system_files;
use fsaudit_formats::rows::{Dialect, FileKind, Inode, InodeFlags, InodeRows, Part};
use fsaudit_formats::text::write_in_order;
use fsaudit_formats::{Escaped, InodeNo, ReadError};

use crate::exit::Output;
use crate::input;
use crate::many_volumes::{Company, Remarks, VolumeRows};
use deleted::DeletedNames;
use hash::Hasher;
use record::Record;
use remembered::Remembered;
use writer::RecordWriter;

pub use writer::{Format, Shape};

/// A volume with more names than this is written as it is read.
const SMALL_VOLUME_NAMES: usize = 10_000;

/// A volume whose names have been read.
pub struct Listing {
    source: Source,
    writer: RecordWriter,
    shape: Shape,
    names: NameIndex,
    deleted_names: DeletedNames,
    remembered: BTreeMap<InodeNo, Remembered>,
    hasher: Option<Hasher>,
    system_files: Vec<InodeNo>,
    remarks: Mutex<Remarks>,
}

impl VolumeRows for Listing {
    fn is_small(&self) -> bool {
        self.names.count() <= SMALL_VOLUME_NAMES
    }

    fn write(self: Box<Self>, out: Output<'_>) -> anyhow::Result<Remarks> {
        write_in_order(self.source.rows(), out, |cursor, rows, text| {
            self.write_inode(cursor, rows, text)
        })?;

        let mut text = Vec::new();
        let mut write_bare = |inode, path: &[u8], is_deleted| {
            text.clear();
            self.writer.write(
                &Record {
                    path,
                    is_deleted,
                    ..Record::bare(inode)
                },
                &mut text,
            )?;
            out.write_all(&text)
        };
        for name in self.names.dangling() {
            self.problem(
                name.inode,
                &name.path,
                "its inode is not in use, or cannot be read",
            );
            write_bare(name.inode, &name.path, false)?;
        }
        for (inode, path) in self.deleted_names.without_inode() {
            write_bare(*inode, path, true)?;
        }
        let volume = self.source.rows().volume();
        for file in self.remembered.values() {
            text.clear();
            for record in file.records(volume) {
                self.writer.write(&record, &mut text)?;
            }
            out.write_all(&text)?;
        }
        Ok(self
            .remarks
            .into_inner()
            .unwrap_or_else(PoisonError::into_inner))
    }
}

impl Listing {
    pub fn open(volume: &NamedVolume, shape: Shape, company: Company) -> anyhow::Result<Self> {
        let source = volume.source()?;
        let image = image_of(&source);
        let mut listing = Self {
            remembered: BTreeMap::new(),
            writer: RecordWriter::new(&volume.name().to_string(), shape, company),
            shape,
            names: NameIndex::of(source.rows())?,
            deleted_names: image
                .filter(|_| shape.with_deleted)
                .map(DeletedNames::of)
                .transpose()?
                .unwrap_or_default(),
            hasher: image
                .filter(|_| shape.with_hash)
                .map(Hasher::for_image)
                .transpose()?,
            system_files: source
                .rows()
                .volume()
                .ext
                .as_ref()
                .map(system_files)
                .unwrap_or_default(),
            remarks: Mutex::default(),
            source,
        };
        if let Some(image) = image_of(&listing.source).filter(|_| shape.with_deleted) {
            listing.remembered = remembered::all_of(image, listing.hasher.as_ref())?;
        }
        listing.remarks().notes = notes_on(&listing.source, shape);
        listing.note_unread_parts();
        Ok(listing)
    }

    fn remarks(&self) -> std::sync::MutexGuard<'_, Remarks> {
        self.remarks.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn problem(&self, inode: InodeNo, path: &[u8], what: impl std::fmt::Display) {
        self.remarks()
            .add_problem(inode, format!("{}: {what}", Escaped(path)));
    }

    fn note_unread_parts(&self) {
        if !self.names.has_root() {
            self.problem(InodeNo::NONE, b"/", "the root is not in use");
        }
        for (directory, cause) in self.names.doubts() {
            self.problem(
                *directory,
                &self.names.any_path(*directory),
                format_args!("names may be missing, since {cause}"),
            );
        }
        let unreadable = self.source.rows().volume().unreadable.iter();
        for row in unreadable.filter(|row| matches!(row.part, Part::InodeTable | Part::Descriptor))
        {
            self.remarks().add_problem(
                InodeNo::NONE,
                format!(
                    "some inodes cannot be read: {}",
                    Escaped(row.cause.as_bytes())
                ),
            );
        }
    }

    fn write_inode(
        &self,
        cursor: &mut PathCursor,
        rows: &InodeRows,
        text: &mut Vec<u8>,
    ) -> Result<(), ReadError> {
        if rows.deleted.is_some() && self.shape.with_deleted {
            return self.write_deleted(rows, text);
        }
        let Some(inode) = &rows.inode else {
            return Ok(());
        };
        let record = self.record(rows)?;
        let start = text.len();
        let mut hash = None;
        let mut write_name = |path: &[u8], text: &mut Vec<u8>| {
            let is_first = text.len() == start;
            if is_first {
                self.check(rows, inode, path);
                hash = self.hash(rows, path);
            }
            let sha256 = hash.as_deref();
            let record = Record {
                path,
                sha256,
                ..record
            };
            self.writer.write(&record, text)
        };
        self.names
            .each_path(rows.number, cursor, |path| write_name(path, text))?;
        let has_no_name = text.len() == start;
        if has_no_name && !self.is_unnamed_by_design(rows) {
            write_name(&NameIndex::stand_in(rows.number), text)?;
        }
        Ok(())
    }

    fn write_deleted(&self, listed: &InodeRows, text: &mut Vec<u8>) -> Result<(), ReadError> {
        if self.remembered.contains_key(&listed.number) {
            return Ok(());
        }
        // Only an image has all the fields of a deleted inode.
        let whole = image_of(&self.source)
            .map(|image| image.inode(listed.number))
            .transpose()?;
        let stand_in = [NameIndex::stand_in(listed.number)];
        for path in self.deleted_names.paths(listed.number).unwrap_or(&stand_in) {
            let record = self.record(whole.as_ref().unwrap_or(listed))?;
            self.writer.write(
                &Record {
                    path,
                    is_deleted: true,
                    ..record
                },
                text,
            )?;
        }
        Ok(())
    }

    fn record<'a>(&'a self, rows: &'a InodeRows) -> Result<Record<'a>, ReadError> {
        let mut record = Record::of(rows, self.source.rows().volume());
        // Rows have only seconds.
        if let Some(image) = image_of(&self.source).filter(|_| self.shape.is_long) {
            match image.metadata(rows.number) {
                Ok(metadata) => record.times = record::times_of(&metadata),
                Err(fsaudit_formats::ReadError::File(_)) => {}
                Err(error) => return Err(io::Error::other(error).into()),
            }
        }
        Ok(record)
    }

    fn is_unnamed_by_design(&self, rows: &InodeRows) -> bool {
        let superblock = self.source.rows().volume().superblock.as_ref();
        let is_reserved = superblock.is_some_and(|superblock| rows.number < superblock.first_inode);
        is_reserved || rows.ea_inode.is_some() || self.system_files.contains(&rows.number)
    }

    fn check(&self, rows: &InodeRows, inode: &Inode, path: &[u8]) {
        if rows.checksums.iter().any(|row| row.part == Part::Inode) {
            self.problem(
                rows.number,
                path,
                "its row may be wrong, since its inode fails its checksum",
            );
        }
        if rows.unreadable.iter().any(|row| row.part == Part::Symlink) {
            self.problem(rows.number, path, "its target cannot be read");
        }
        if inode.kind() == FileKind::Directory && inode.flagged(InodeFlags::ENCRYPT) {
            self.remarks().has_ciphertext = true;
        }
    }

    fn hash(&self, rows: &InodeRows, path: &[u8]) -> Option<String> {
        let hasher = self
            .hasher
            .as_ref()
            .filter(|_| rows.kind() == Some(FileKind::File))?;
        match hasher.hash(image_of(&self.source)?, rows) {
            Ok(hash) => Some(hash),
            Err(why) => {
                self.problem(rows.number, path, format_args!("it has no hash: {why}"));
                None
            }
        }
    }
}

fn image_of(source: &Source) -> Option<&Image<'static>> {
    match source {
        Source::Image(image) => Some(image),
        _ => None,
    }
}

/// What the kind of source, or its state, keeps out of the table.
fn notes_on(source: &Source, shape: Shape) -> Vec<String> {
    let volume = source.rows().volume();
    let is_dump = image_of(source).is_none();
    let limits = [
        (
            volume.dialect() == Dialect::Classic,
            "times and link targets are not read from a classic dump",
        ),
        (
            is_dump && shape.is_long,
            "a dump has times only to the second",
        ),
        (
            is_dump && shape.with_hash,
            "a dump has no content, so there are no hashes",
        ),
        (
            is_dump && shape.with_deleted,
            "a dump has no deleted names, and of a deleted inode only the mode and size",
        ),
    ];
    let limits = limits
        .into_iter()
        .filter(|&(applies, _)| applies)
        .map(|(_, note)| note);
    let mut notes = input::remarks(source);
    notes.extend(
        limits
            .chain(input::state_remarks(volume))
            .map(str::to_owned),
    );
    notes
}
