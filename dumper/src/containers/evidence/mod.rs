//! Images that forensic tools store in several files: E01, and split raw files. The first file
//! stands for all.

pub(crate) mod split;

use std::io;
use std::path::{Path, PathBuf};

use ewf::EwfReader;
use fsaudit_formats::output::Inputs;
use fsaudit_formats::{Device, Escaped, FileDevice, Limit, SectorSize, UNPACK_LIMIT};

use super::{Unread, damaged};
use crate::Result;
use split::segment_fault;

/// The whole image, if `path` is the first of such files. `limit` is the caller's on packed data.
pub fn open(path: &Path, limit: Option<u64>) -> Result<Option<Box<dyn Device>>> {
    match path.extension().and_then(|extension| extension.to_str()) {
        Some(extension @ ("E01" | "e01")) => open_e01(path, extension, limit),
        _ => Ok(split::open(path)?),
    }
}

/// The files that [`open`] reads for `path`, if that is the first of several.
pub fn segments(path: &Path) -> Vec<PathBuf> {
    let found = match path.extension().and_then(|extension| extension.to_str()) {
        Some(extension @ ("E01" | "e01")) => e01_segments(path, extension),
        _ => split::segments(path),
    };
    // Where they cannot be listed, the image cannot be read either.
    found.unwrap_or_default()
}

/// Adds a folder or an archive that files are taken from, with all the segments of a split one.
pub fn add_source(inputs: &mut Inputs, source: &Path) {
    inputs.add_source(source);
    for segment in segments(source) {
        inputs.add_source(&segment);
    }
}

const FORMAT: &str = "E01";
const SIGNATURE: &[u8] = b"EVF\t\r\n\xff\0";
/// A segment ends with the descriptor of a section, which starts with its type.
const DESCRIPTOR_BYTES: u64 = 76;
const LAST_SECTION: &[u8] = b"done\0";
const CONTINUING_SECTION: &[u8] = b"next\0";
/// Chunks are packed with deflate, which cannot pack anything so well.
const BYTES_PER_STORED_BYTE: u64 = 1100;

struct Evidence(EwfReader);

/// Reads the whole image once, to check the hashes that it stores.
fn open_e01(path: &Path, extension: &str, limit: Option<u64>) -> Result<Option<Box<dyn Device>>> {
    if FileDevice::open(path)?.read_up_to(0, SIGNATURE.len())? != SIGNATURE {
        return Ok(None);
    }
    let segments = e01_segments(path, extension)?;
    let reader = EwfReader::open_segments(&segments).map_err(fault)?;
    let sizes = segments.iter().map(|path| Ok(path.metadata()?.len()));
    let stored = sizes.sum::<io::Result<u64>>()?;
    let bytes = stored
        .saturating_mul(BYTES_PER_STORED_BYTE)
        .saturating_add(limit.unwrap_or(UNPACK_LIMIT));
    if reader.total_size() > bytes {
        return Err(Limit::Unpacked { bytes }.into());
    }
    let hashes = reader.verify().map_err(fault)?;
    for (name, matches) in [("MD5", hashes.md5_match), ("SHA-1", hashes.sha1_match)] {
        if matches == Some(false) {
            let cause = format_args!("its content does not have the {name} that it stores");
            return Err(fault(cause).into());
        }
    }
    let offset = |sector: u64| sector * SectorSize::USUAL.bytes();
    let failures = reader.acquisition_errors().iter().map(|error| {
        let first = u64::from(error.first_sector);
        offset(first)..offset(first + u64::from(error.sector_count))
    });
    let failures: Vec<_> = failures.collect();
    Ok(Some(Box::new(Unread::new(Evidence(reader), failures))))
}

fn fault(cause: impl ToString) -> io::Error {
    damaged(FORMAT, Escaped(cause.to_string().as_bytes()))
}

/// E01 to E99, and then EAA to ZZZ.
fn extensions() -> impl Iterator<Item = String> {
    let letters = |first| ('A'..='Z').map(move |letter| format!("{first}{letter}"));
    let lettered = ('E'..='Z')
        .map(String::from)
        .flat_map(letters)
        .flat_map(letters);
    (1..=99)
        .map(|number| format!("E{number:02}"))
        .chain(lettered)
}

fn e01_segments(first: &Path, first_extension: &str) -> io::Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for mut extension in extensions() {
        if first_extension.starts_with('e') {
            extension.make_ascii_lowercase();
        }
        let path = first.with_extension(extension);
        let file = match FileDevice::open(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                return Err(segment_fault(FORMAT, &path, "is missing"));
            }
            file => file?,
        };
        let last_section = file.size().saturating_sub(DESCRIPTOR_BYTES);
        let section = file.read_up_to(last_section, LAST_SECTION.len())?;
        if section != LAST_SECTION && section != CONTINUING_SECTION {
            return Err(segment_fault(FORMAT, &path, "is cut off"));
        }
        paths.push(path);
        if section == LAST_SECTION {
            break;
        }
    }
    Ok(paths)
}

impl Device for Evidence {
    fn size(&self) -> u64 {
        self.0.total_size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        match self.0.read_at(buffer, offset).map_err(fault)? == buffer.len() {
            true => Ok(()),
            false => Err(io::ErrorKind::UnexpectedEof.into()),
        }
    }
}
