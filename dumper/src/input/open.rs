//! The ways in: from a path, standard input, a stream or a device; and the files that they read.

use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::path::Path;

use fsaudit_formats::output::Inputs;
use fsaudit_formats::{Budget, Convert, Device, FileDevice, ReadError, SectorSize};

use super::explore::{explore, unpacking};
use super::name::VolumeName;
use super::region::Input;
use crate::containers::{Forgiving, evidence, host, is_tar, is_wrapped};
use crate::recovery_log::{open_between_edits, path_beside, with_pending_log};
use crate::{OpenOptions, Result};

/// Finds the volumes in a file, through any nesting of wrappers and partition tables.
///
/// The call waits for a running edit of the file, and keeps further ones away for as long as a volume of
/// it is open. If an edit was interrupted, they are read as its log completes it. `path` may also
/// be a [`VolumeName`] as it is shown, such as `disk#2`, unless a file has that very name.
pub fn open(path: impl AsRef<Path>, options: &OpenOptions) -> Result<Input> {
    let (path, within) = VolumeName::split(path.as_ref());
    let device = device_at(&path, options)?;
    let (device, edit_log) = with_pending_log(&path, device)?;
    let options = OpenOptions {
        edit_log,
        ..options.clone()
    };
    let input = open_device(path, device, &options)?;
    match within {
        Some(within) => input.select(&within),
        None => Ok(input),
    }
}

/// Like [`open`], for standard input. Its volumes are named after `-`.
pub fn open_stdin(options: &OpenOptions) -> Result<Input> {
    open_device("-", device_of(host::stdin()?, options)?, options)
}

/// Like [`open`], for a stream, which is read to its end. Its volumes are named after `name`.
pub fn open_stream(
    name: impl AsRef<Path>,
    stream: impl Read,
    options: &OpenOptions,
) -> Result<Input> {
    open_device(name, buffer(stream, options)?, options)
}

/// Like [`open`], for any device. Its volumes are named after `name`.
pub fn open_device(
    name: impl AsRef<Path>,
    device: Box<dyn Device>,
    options: &OpenOptions,
) -> Result<Input> {
    let input = Input::new(explore(VolumeName::new(name.as_ref()), device, options)?)?;
    match options.partition {
        Some(number) => input.select(&number.to_string()),
        None => Ok(input),
    }
}

pub(super) fn device_at(path: &Path, options: &OpenOptions) -> Result<Box<dyn Device>> {
    let file = open_between_edits(path)?;
    if file.metadata()?.is_file()
        && let Some(device) = evidence::open(path, options.unpack_limit)?
    {
        return Ok(device);
    }
    device_of(file, options)
}

fn device_of(mut file: File, options: &OpenOptions) -> Result<Box<dyn Device>> {
    if file.metadata()?.is_dir() {
        Err(ReadError::Folder)
    } else if host::is_readable_in_place(&mut file)? {
        if options.accept_bad_sectors {
            let device = Forgiving::new(FileDevice::new(file.try_clone()?)?);
            // Of a wrapper, nothing says which bytes of the image a lost sector held.
            if !is_wrapped(&device)? && !is_tar(&device)? {
                return Ok(Box::new(device));
            }
        }
        Ok(Box::new(CachedHead::new(FileDevice::new(file)?)?))
    } else {
        buffer(host::stream_reader(file), options)
    }
}

fn buffer(stream: impl Read, options: &OpenOptions) -> Result<Box<dyn Device>> {
    unpacking(u64::MAX, options).take(stream, &Budget::default())
}

/// Superblocks, partition tables and the headers of wrappers all start within this.
const HEAD_BYTES: usize = 8 << 10;

/// A file whose first bytes are read only once.
struct CachedHead {
    file: FileDevice,
    head: Vec<u8>,
    stored_bytes: u64,
}

impl CachedHead {
    fn new(file: FileDevice) -> io::Result<Self> {
        Ok(Self {
            head: file.read_up_to(0, HEAD_BYTES)?,
            stored_bytes: file.stored_bytes(),
            file,
        })
    }
}

impl Device for CachedHead {
    fn size(&self) -> u64 {
        self.file.size()
    }

    fn stored_bytes(&self) -> u64 {
        self.stored_bytes
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        self.file.is_hole(bytes)
    }

    fn sector_size(&self) -> Option<SectorSize> {
        self.file.sector_size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let end = offset.saturating_add(buffer.len().to_u64());
        if end <= self.head.size() {
            self.head.read_at(offset, buffer)
        } else {
            self.file.read_at(offset, buffer)
        }
    }
}

/// Every file that [`open`](crate::open) reads for `path`, so that no output replaces one. `-` is
/// standard input.
pub fn inputs_of(path: &Path, options: &OpenOptions) -> Inputs {
    let mut inputs = Inputs::default();
    let (file, _) = VolumeName::split(path);
    for image in options.journal.iter().chain([&file]) {
        inputs.add_image(image);
        for segment in evidence::segments(image) {
            inputs.add_image(&segment);
        }
    }
    inputs.add(&path_beside(&file));
    options.rescue_map.iter().for_each(|map| inputs.add(map));
    inputs
}
