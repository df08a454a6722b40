//! The recovery log: an edit's new bytes, with checksums of the old ones that tie it to its image.
//!
//! The layout is described in `docs/editing.md`.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use fsaudit_formats::raw::{load, words};
use fsaudit_formats::rows::EditLog;
use fsaudit_formats::{Device, FileDevice, overlap};
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::fresh::folder_of;
use super::in_place::{Gate, Target};
use crate::error::blame;
use crate::plan::{PIECE, Plan};

const ENDING: &str = ".fsaudit-log";
const MAGIC: [u8; 12] = *b"fsaudit log\n";
const VERSION: u32 = 1;
/// A disk writes this much at once or not at all.
const SECTOR: usize = 512;
/// Every log covers the superblock, even if it stays the same, since that is what tells images apart.
const IDENTITY_BYTES: usize = 2048;

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Header {
    magic: [u8; 12],
    version: U32,
    image_size: U64,
}

/// A CRC-32 of each old sector follows, and then the new bytes. A length of 0 ends the log.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct RecordHeader {
    offset: U64,
    length: U32,
    /// Of the offset and all that follows this header.
    checksum: U32,
}

struct Record {
    offset: u64,
    length: usize,
    /// Where the checksums of its old sectors start in the log.
    at: u64,
}

impl Record {
    fn sums_length(&self) -> usize {
        self.length / SECTOR * 4
    }
}

pub(super) enum Standing {
    HalfWritten,
    /// The log is unfinished, or the image has all of it or none.
    Needless,
    /// The image is neither as it was nor as the log would make it.
    Foreign,
}

pub(super) struct Log {
    file: FileDevice,
    image_size: u64,
    /// None if the log was never finished.
    records: Vec<Record>,
}

pub(super) fn path_for(image: &Path) -> PathBuf {
    let mut path = image.as_os_str().to_owned();
    path.push(ENDING);
    path.into()
}

/// Whether `path` is named like the log of an edit.
pub fn is_recovery_log(path: &Path) -> bool {
    path.to_string_lossy()
        .trim_end_matches(".stale")
        .ends_with(ENDING)
}

pub(super) fn discard(image: &Path) -> io::Result<()> {
    match fs::remove_file(path_for(image)) {
        Err(error)
            if matches!(
                error.kind(),
                io::ErrorKind::NotFound | io::ErrorKind::InvalidFilename
            ) => {}
        removed => removed?,
    }
    File::open(folder_of(image))?.sync_all()
}

/// Keeps a log that belongs to another image, in case that image still needs it.
pub(super) fn set_aside(image: &Path) -> io::Result<()> {
    let mut aside = path_for(image).into_os_string();
    aside.push(".stale");
    fs::rename(path_for(image), aside)
}

fn checksum(offset: u64, body: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&offset.to_le_bytes());
    hasher.update(body);
    hasher.finalize()
}

impl Log {
    /// Returns once the log is durable.
    pub fn write(target: &Target, plan: &Plan, gate: Gate<'_>) -> io::Result<Self> {
        let mode = target.file.metadata()?.mode() & 0o666;
        let mut file = File::options()
            .write(true)
            .create_new(true)
            .mode(mode)
            .open(path_for(&target.path))?;
        let header = Header {
            magic: MAGIC,
            version: VERSION.into(),
            image_size: plan.size().into(),
        };
        gate().and_then(|()| file.write_all(header.as_bytes()))?;
        let mut append = |offset: u64, new: &[u8]| {
            let old = target.device.read_up_to(offset, new.len())?;
            let mut body: Vec<u8> = old
                .chunks(SECTOR)
                .flat_map(|sector| crc32fast::hash(sector).to_le_bytes())
                .collect();
            body.extend_from_slice(new);
            let header = RecordHeader {
                offset: offset.into(),
                length: (new.len() as u32).into(),
                checksum: checksum(offset, &body).into(),
            };
            gate().and_then(|()| file.write_all(&[header.as_bytes(), &body].concat()))
        };
        let mut buffer = plan.read_up_to(0, IDENTITY_BYTES)?;
        append(0, &buffer)?;
        for piece in plan.pieces() {
            let offset = plan.load(&piece, &mut buffer)?;
            append(offset, &buffer)?;
        }
        append(0, &[])?;
        gate().and_then(|()| file.sync_all())?;
        gate().and_then(|()| File::open(folder_of(&target.path))?.sync_all())?;
        Self::open(&target.path)?
            .filter(|log| !log.records.is_empty())
            .ok_or_else(|| io::Error::other("it does not read back"))
    }

    pub fn open(image: &Path) -> io::Result<Option<Self>> {
        let path = path_for(image);
        if !path.is_file() {
            return Ok(None);
        }
        let file = FileDevice::open(&path).map_err(blame(&path))?;
        let header: Header = load(&file.read_up_to(0, size_of::<Header>())?);
        if header.magic == MAGIC && header.version > VERSION {
            return Err(blame(&path)(io::Error::other(
                "this recovery log is from a newer fsaudit; use that to finish the edit",
            )));
        }
        let records = if header.magic == MAGIC {
            read_records(&file, header.image_size.get())?
        } else {
            Vec::new()
        };
        Ok(Some(Self {
            file,
            image_size: header.image_size.get(),
            records,
        }))
    }

    pub fn each_record(
        &self,
        mut visit: impl FnMut(u64, &[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        // The first record only identifies the image. Whatever it changes, a later one changes too.
        self.records.iter().skip(1).try_for_each(|record| {
            visit(
                record.offset,
                &self
                    .file
                    .read_up_to(record.at + record.sums_length() as u64, record.length)?,
            )
        })
    }

    pub fn standing(&self, image: &dyn Device) -> io::Result<Standing> {
        if !self.records.is_empty() && image.size() != self.image_size {
            return Ok(Standing::Foreign);
        }
        let (mut has_old, mut has_new) = (false, false);
        for record in &self.records {
            let body = self
                .file
                .read_up_to(record.at, record.sums_length() + record.length)?;
            let ((old_sums, new), current) = (
                body.split_at(record.sums_length()),
                image.read_up_to(record.offset, record.length)?,
            );
            for ((current, new), old_sum) in current
                .chunks(SECTOR)
                .zip(new.chunks(SECTOR))
                .zip(words(old_sums))
            {
                match (crc32fast::hash(current) == old_sum, current == new) {
                    (false, false) => return Ok(Standing::Foreign),
                    (true, false) => has_old = true,
                    (false, true) => has_new = true,
                    (true, true) => {}
                }
            }
        }
        Ok(if has_old && has_new {
            Standing::HalfWritten
        } else {
            Standing::Needless
        })
    }
}

fn read_records(file: &FileDevice, image_size: u64) -> io::Result<Vec<Record>> {
    let (mut records, mut position) = (Vec::new(), size_of::<Header>() as u64);
    loop {
        let header: RecordHeader = load(&file.read_up_to(position, size_of::<RecordHeader>())?);
        let record = Record {
            offset: header.offset.get(),
            length: header.length.get() as usize,
            at: position + size_of::<RecordHeader>() as u64,
        };
        let size = record.sums_length() + record.length;
        position = record.at + size as u64;
        let fits = record.length <= PIECE
            && position <= file.size()
            && record.offset.saturating_add(record.length as u64) <= image_size;
        if !fits || header.checksum != checksum(record.offset, &file.read_up_to(record.at, size)?) {
            return Ok(Vec::new());
        } else if record.length == 0 {
            return Ok(records);
        }
        records.push(record);
    }
}

/// If an edit of the image at `path` is half written, returns `device` as its log completes it.
/// Also returns what is known of that log, for the audit to report. Nothing is written.
pub fn with_pending_log(
    path: &Path,
    device: Box<dyn Device>,
) -> io::Result<(Box<dyn Device>, Option<EditLog>)> {
    let path = if path.is_symlink() {
        fs::canonicalize(path).unwrap_or_default()
    } else {
        path.to_owned()
    };
    let Some(mut log) = Log::open(&path)? else {
        return Ok((device, None));
    };
    if !matches!(log.standing(&device)?, Standing::HalfWritten) {
        return Ok((device, Some(EditLog { applies: false })));
    }
    log.records.remove(0);
    log.records.sort_by_key(|record| record.offset);
    Ok((
        Box::new(Completed { device, log }),
        Some(EditLog { applies: true }),
    ))
}

struct Completed {
    device: Box<dyn Device>,
    log: Log,
}

impl Device for Completed {
    fn size(&self) -> u64 {
        self.device.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.device.read_at(offset, buffer)?;
        let (records, end) = (&self.log.records, offset + buffer.len() as u64);
        let first =
            records.partition_point(|record| record.offset + record.length as u64 <= offset);
        records[first..]
            .iter()
            .take_while(|record| record.offset < end)
            .try_for_each(|record| {
                let (part, skipped) = overlap(
                    buffer,
                    offset,
                    record.offset..record.offset + record.length as u64,
                );
                self.log
                    .file
                    .read_at(record.at + record.sums_length() as u64 + skipped, part)
            })
    }
}
