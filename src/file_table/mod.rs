//! The table of `fsaudit files`: one row for each name, in the order of the inodes.

mod body;
mod hash;
mod record;
mod writer;

use std::sync::{Mutex, PoisonError};

use fsaudit_dumper::files::{DeletedFiles, Metadata, NameIndex, PathCursor, stand_in};
use fsaudit_dumper::{Image, Source};
use fsaudit_formats::ext::UserInodes;
use fsaudit_formats::rows::{Dialect, FileKind, Inode, InodeFlags, InodeRows, Part, Scratch};
use fsaudit_formats::{Escaped, InodeNo, ReadError, in_order, usual_width};

use crate::exit::Output;
use crate::many_volumes::{OpenVolume, Remarks};
use hash::Hasher;
use record::FileRow;
use writer::RowWriter;

pub use writer::{Format, Shape};

/// So many of the rows that belong to no batch of inodes are written at once.
const ROWS_PER_PIECE: usize = 1024;

/// A volume whose names have been read.
struct FileTable<'a> {
    volume: &'a OpenVolume,
    source: &'a Source,
    shape: Shape,
    names: NameIndex,
    deleted: DeletedFiles,
    hasher: Option<Hasher>,
    user_inodes: UserInodes,
    remarks: Mutex<Remarks>,
}

/// Writes the rows of one volume.
pub fn write(volume: &OpenVolume, shape: Shape, out: Output<'_>) -> anyhow::Result<Remarks> {
    let (source, image) = (&volume.source, volume.source.image());
    let names = NameIndex::of(source.rows())?;
    let mut deleted = DeletedFiles::default();
    if let Some(image) = image.filter(|_| shape.deleted) {
        deleted = DeletedFiles::of(image, &names)?;
    }
    let hasher = image.filter(|_| shape.hash).map(Hasher::for_image);
    let mut remarks = Remarks::on(source);
    note_limits(source, shape, &mut remarks.notes);
    let table = FileTable {
        volume,
        source,
        shape,
        names,
        deleted,
        hasher: hasher.transpose()?,
        user_inodes: UserInodes::of(source.rows().volume()),
        remarks: Mutex::new(remarks),
    };
    table.note_unread_parts();
    table.write_batches(out)?;
    table.write_rest(out)?;
    Ok(std::mem::take(&mut table.remarks()))
}

impl FileTable<'_> {
    fn write_batches(&self, out: Output<'_>) -> anyhow::Result<()> {
        let source = self.source.rows();
        let write_batch = |batch, (scratch, cursor): &mut (Scratch, PathCursor)| {
            self.text_of(|writer| {
                let mut written = Ok(());
                source.read_batch(batch, scratch, &mut |rows| {
                    if written.is_ok() {
                        written = self.write_inode(cursor, rows, writer);
                    }
                })?;
                written
            })
        };
        let print = |text: Result<Vec<u8>, ReadError>| Ok(out.write_all(&text?)?);
        in_order(0..source.batch_count(), usual_width(), write_batch, print)
    }

    /// Writes the names that have no inode, and the files that have no slot.
    fn write_rest(&self, out: Output<'_>) -> anyhow::Result<()> {
        let dangling = self.names.dangling().map(|name| (name, false));
        let deleted = self.deleted.without_file.iter().cloned();
        let mut bare = dangling.chain(deleted.map(|name| (name, true))).peekable();
        while bare.peek().is_some() {
            out.write_all(&self.text_of(|writer| {
                for (name, is_deleted) in bare.by_ref().take(ROWS_PER_PIECE) {
                    if !is_deleted {
                        let what = "its inode is not in use, or cannot be read";
                        self.problem(name.inode, &name.path, what);
                    }
                    let mut record = FileRow::bare(name.inode);
                    (record.path, record.is_deleted) = (&name.path, is_deleted);
                    writer.write(&record)?;
                }
                Ok(())
            })?)?;
        }
        let Some(image) = self.source.image().filter(|_| self.shape.deleted) else {
            return Ok(());
        };
        let files: Vec<_> = image.remnants()?.files().collect();
        let write = |files: &[&Metadata], (): &mut ()| {
            let mut files = files.iter();
            self.text_of(|writer| files.try_for_each(|it| self.write_remembered(image, it, writer)))
        };
        in_order(files.chunks(ROWS_PER_PIECE), usual_width(), write, |text| {
            Ok(out.write_all(&text?)?)
        })
    }

    fn text_of(
        &self,
        write: impl FnOnce(&mut RowWriter<'_>) -> Result<(), ReadError>,
    ) -> Result<Vec<u8>, ReadError> {
        let mut text = Vec::new();
        let mut writer = RowWriter::new(self.volume, self.shape, &mut text);
        write(&mut writer)?;
        writer.finish()?;
        Ok(text)
    }

    fn remarks(&self) -> std::sync::MutexGuard<'_, Remarks> {
        self.remarks.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn problem(&self, inode: InodeNo, path: &[u8], what: impl std::fmt::Display) {
        let message = format!("{}: {what}", Escaped(path));
        self.remarks().add_problem(inode, message);
    }

    fn note_unread_parts(&self) {
        if !self.names.has_root() {
            self.problem(InodeNo::NONE, b"/", "the root is not in use");
        }
        for (directory, cause) in self.names.doubts() {
            let what = format!("names may be missing, since {cause}");
            self.problem(*directory, &self.names.any_path(*directory), what);
        }
        let unreadable = self.source.rows().volume().unreadable.iter();
        for row in unreadable.filter(|row| matches!(row.part, Part::InodeTable | Part::Descriptor))
        {
            let cause = Escaped(row.cause.as_bytes());
            let message = format!("some inodes cannot be read: {cause}");
            self.remarks().add_problem(InodeNo::NONE, message);
        }
    }

    fn write_inode(
        &self,
        cursor: &mut PathCursor,
        rows: &InodeRows,
        writer: &mut RowWriter<'_>,
    ) -> Result<(), ReadError> {
        if rows.deleted.is_some() && self.shape.deleted {
            return match self.source.image() {
                Some(image) if image.remnants()?.get(rows.number).is_some() => Ok(()),
                // Only an image has all the fields of a deleted inode.
                Some(image) => self.write_deleted(self.record(&image.inode(rows.number)?)?, writer),
                None => self.write_deleted(self.record(rows)?, writer),
            };
        }
        let Some(inode) = &rows.inode else {
            return Ok(());
        };
        let record = self.record(rows)?;
        let mut hash = None;
        let mut write_name = |path: &[u8]| {
            let hash = hash.get_or_insert_with(|| {
                self.check(rows, inode, path);
                self.hash(rows, path)
            });
            let mut record = record;
            (record.path, record.sha256) = (path, hash.as_deref());
            writer.write(&record)
        };
        let has_name = self.names.each_path(rows.number, cursor, &mut write_name)?;
        if !has_name && self.user_inodes.needs_name(rows) {
            write_name(&stand_in(rows.number))?;
        }
        Ok(())
    }

    fn write_remembered(
        &self,
        image: &Image<'_>,
        file: &Metadata,
        writer: &mut RowWriter<'_>,
    ) -> Result<(), ReadError> {
        let is_regular = file.kind() == FileKind::File;
        let hasher = self.hasher.as_ref().filter(|_| is_regular);
        let hash = hasher.and_then(|hasher| hasher.hash(&image.open_inode(file).ok()?).ok());
        let rows = image.rows_of(file)?;
        let mut record = FileRow::of(&rows, self.source.rows().volume());
        (record.sha256, record.times) = (hash.as_deref(), record::times_of(file));
        self.write_deleted(record, writer)
    }

    fn write_deleted(&self, record: FileRow, writer: &mut RowWriter) -> Result<(), ReadError> {
        let nameless = vec![stand_in(record.inode)];
        let paths = self.deleted.paths.get(&record.inode);
        for path in paths.filter(|it| !it.is_empty()).unwrap_or(&nameless) {
            writer.write(&FileRow {
                path,
                is_deleted: true,
                ..record
            })?;
        }
        Ok(())
    }

    fn record<'a>(&'a self, rows: &'a InodeRows) -> Result<FileRow<'a>, ReadError> {
        let mut record = FileRow::of(rows, self.source.rows().volume());
        // Rows have only seconds.
        if let Some(image) = self.source.image().filter(|_| self.shape.long) {
            match image.metadata(rows.number) {
                Ok(metadata) => record.times = record::times_of(&metadata),
                Err(ReadError::File(_)) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(record)
    }

    fn check(&self, rows: &InodeRows, inode: &Inode, path: &[u8]) {
        if rows.checksums.iter().any(|row| row.part == Part::Inode) {
            let what = "its row may be wrong, since its inode fails its checksum";
            self.problem(rows.number, path, what);
        }
        if rows.unreadable.iter().any(|row| row.part == Part::Symlink) {
            self.problem(rows.number, path, "its target cannot be read");
        }
        if inode.kind() == FileKind::Directory && inode.flagged(InodeFlags::ENCRYPT) {
            self.remarks().has_ciphertext = true;
        }
    }

    fn hash(&self, rows: &InodeRows, path: &[u8]) -> Option<String> {
        let is_regular = rows.kind() == Some(FileKind::File);
        let (hasher, image) = (
            self.hasher.as_ref().filter(|_| is_regular)?,
            self.source.image()?,
        );
        let hash = || hasher.hash(&image.open_rows(rows)?);
        let note = |why| self.problem(rows.number, path, format_args!("it has no hash: {why}"));
        hash().map_err(note).ok()
    }
}

/// Notes what the kind of source keeps out of the table.
fn note_limits(source: &Source, shape: Shape, notes: &mut Vec<String>) {
    let mut note = |text: &str| notes.push(text.to_owned());
    let is_dump = source.image().is_none();
    if source.rows().volume().dialect() == Dialect::Classic {
        note("times and link targets are not read from a classic dump");
    }
    if is_dump && shape.long {
        note("a dump has times only to the second");
    }
    if is_dump && shape.hash {
        note("a dump has no content, so there are no hashes");
    }
    if is_dump && shape.deleted {
        note("a dump has no deleted names, and of a deleted inode only the mode and size");
    }
}
