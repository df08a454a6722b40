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
use record::Record;
use writer::RecordWriter;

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
    let deleted = image
        .filter(|_| shape.with_deleted)
        .map(|image| DeletedFiles::of(image, &names));
    let mut remarks = Remarks::on(source);
    remarks
        .notes
        .extend(limits_of(source, shape).map(str::to_owned));
    let table = FileTable {
        volume,
        source,
        shape,
        names,
        deleted: deleted.transpose()?.unwrap_or_default(),
        hasher: image
            .filter(|_| shape.with_hash)
            .map(Hasher::for_image)
            .transpose()?,
        user_inodes: UserInodes::of(source.rows().volume()),
        remarks: Mutex::new(remarks),
    };
    table.note_unread_parts();
    table.write_batches(out)?;
    table.write_rest(out)?;
    Ok(table
        .remarks
        .into_inner()
        .unwrap_or_else(PoisonError::into_inner))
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
        in_order(
            0..source.batch_count(),
            usual_width(),
            write_batch,
            |text| Ok(out.write_all(&text?)?),
        )
    }

    /// Writes the names that have no inode, and the files that have no slot.
    fn write_rest(&self, out: Output<'_>) -> anyhow::Result<()> {
        let dangling = self.names.dangling().map(|name| (name, false));
        let mut bare = dangling
            .chain(
                self.deleted
                    .without_file
                    .iter()
                    .map(|name| (name.clone(), true)),
            )
            .peekable();
        while bare.peek().is_some() {
            out.write_all(&self.text_of(|writer| {
                for (name, is_deleted) in bare.by_ref().take(ROWS_PER_PIECE) {
                    let path = &name.path;
                    if !is_deleted {
                        self.problem(
                            name.inode,
                            path,
                            "its inode is not in use, or cannot be read",
                        );
                    }
                    writer.write(&Record {
                        path,
                        is_deleted,
                        ..Record::bare(name.inode)
                    })?;
                }
                Ok(())
            })?)?;
        }
        let Some(image) = self.source.image().filter(|_| self.shape.with_deleted) else {
            return Ok(());
        };
        let files: Vec<_> = image.remnants()?.files().collect();
        let write = |files: &[&Metadata], (): &mut ()| {
            self.text_of(|writer| {
                files
                    .iter()
                    .try_for_each(|file| self.write_remembered(image, file, writer))
            })
        };
        in_order(files.chunks(ROWS_PER_PIECE), usual_width(), write, |text| {
            Ok(out.write_all(&text?)?)
        })
    }

    fn text_of(
        &self,
        write: impl FnOnce(&mut RecordWriter<'_>) -> Result<(), ReadError>,
    ) -> Result<Vec<u8>, ReadError> {
        let mut text = Vec::new();
        let mut writer = RecordWriter::new(self.volume, self.shape, &mut text);
        write(&mut writer)?;
        writer.finish()?;
        Ok(text)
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
        writer: &mut RecordWriter<'_>,
    ) -> Result<(), ReadError> {
        if rows.deleted.is_some() && self.shape.with_deleted {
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
            let sha256 = hash
                .get_or_insert_with(|| {
                    self.check(rows, inode, path);
                    self.hash(rows, path)
                })
                .as_deref();
            writer.write(&Record {
                path,
                sha256,
                ..record
            })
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
        writer: &mut RecordWriter<'_>,
    ) -> Result<(), ReadError> {
        let hasher = self
            .hasher
            .as_ref()
            .filter(|_| file.kind() == FileKind::File);
        let hash = hasher.and_then(|hasher| hasher.hash(&image.open_inode(file).ok()?).ok());
        let rows = image.rows_of(file)?;
        let mut record = Record::of(&rows, self.source.rows().volume());
        (record.sha256, record.times) = (hash.as_deref(), record::times_of(file));
        self.write_deleted(record, writer)
    }

    fn write_deleted(
        &self,
        record: Record<'_>,
        writer: &mut RecordWriter<'_>,
    ) -> Result<(), ReadError> {
        let nameless = vec![stand_in(record.inode)];
        let paths = self
            .deleted
            .paths
            .get(&record.inode)
            .filter(|paths| !paths.is_empty());
        for path in paths.unwrap_or(&nameless) {
            writer.write(&Record {
                path,
                is_deleted: true,
                ..record
            })?;
        }
        Ok(())
    }

    fn record<'a>(&'a self, rows: &'a InodeRows) -> Result<Record<'a>, ReadError> {
        let mut record = Record::of(rows, self.source.rows().volume());
        // Rows have only seconds.
        if let Some(image) = self.source.image().filter(|_| self.shape.is_long) {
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
        let file = self.source.image()?.open_rows(rows);
        match file
            .map_err(anyhow::Error::from)
            .and_then(|file| hasher.hash(&file))
        {
            Ok(hash) => Some(hash),
            Err(why) => {
                self.problem(rows.number, path, format_args!("it has no hash: {why}"));
                None
            }
        }
    }
}

/// What the kind of source keeps out of the table.
fn limits_of(source: &Source, shape: Shape) -> impl Iterator<Item = &'static str> {
    let volume = source.rows().volume();
    let is_dump = source.image().is_none();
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
    limits
        .into_iter()
        .filter_map(|(applies, note)| applies.then_some(note))
}
