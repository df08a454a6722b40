//! Makes a new image.

use std::path::Path;
use std::sync::Arc;

use fsaudit_dumper::{Image, OpenOptions, containers};
use fsaudit_formats::rows::{Features, ReadError, RowSource};
use fsaudit_formats::{Device, FileDevice};

use crate::address::Address;
use crate::clock::Clock;
use crate::error::{BadOptions, Result};
use crate::source::{Node, SourceTree};
use crate::{BuildError, Format, ImageFile, MkfsOptions, ext, host, minivsfs, write};

/// What was made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Made {
    /// The size of the image.
    pub bytes: u64,
    /// Bytes in a block.
    pub block_size: u32,
    /// How many inodes it has.
    pub inodes: u32,
    /// Its features; none for MiniVSFS.
    pub features: Features,
}

impl ImageFile {
    /// Makes an image, audits it, and only then gives it its name.
    pub fn mkfs(&self, format: Format, options: &MkfsOptions) -> Result<Made> {
        let address = self.address_to_format();
        let path = &address.file;
        let clock = Clock::read()?;
        let mut options = options.clone();
        options.in_place |= address.is_part() || host::is_block_device(path);
        if options.in_place || path.is_file() {
            let old = address.find_in(Arc::new(FileDevice::open(path)?))?;
            consider_old_file(old.device, &mut options)?;
        }

        let mut tree = read_source(path, &options, clock)?;
        let plan = match format {
            Format::MiniVsfs => minivsfs::build(&tree, &options, clock)?,
            _ => ext::build(format, &mut tree, &options, clock)?,
        };
        let image = plan.verify()?;
        if options.in_place {
            write::format_in_place(&address, &plan)?;
        } else {
            write::create(path, None, &plan)?;
        }

        let volume = image.volume();
        let superblock = volume.superblock.clone().unwrap_or_default();
        Ok(Made {
            bytes: plan.size(),
            block_size: superblock.block_size,
            inodes: superblock.inodes,
            features: volume
                .ext
                .as_ref()
                .map(|ext| ext.features)
                .unwrap_or_default(),
        })
    }

    /// The name of a new file may have a `#` too, so it stands for a partition only on a disk.
    fn address_to_format(&self) -> Address {
        let address = self.address();
        let is_disk = || {
            let table =
                FileDevice::open(&address.file).and_then(|file| containers::partitions(&file));
            table.is_ok_and(|table| !table.is_empty())
        };
        if address.is_part() && is_disk() {
            address
        } else {
            Address::whole(self.path())
        }
    }
}

/// [`ImageFile::mkfs`] as a function.
pub fn mkfs(
    format: Format,
    path: &Path,
    options: &MkfsOptions,
) -> std::result::Result<Made, BuildError> {
    Ok(ImageFile::at(path).mkfs(format, options)?)
}

/// Takes over its size if nothing else gives one, and refuses to replace what it holds.
fn consider_old_file(old: Arc<dyn Device>, options: &mut MkfsOptions) -> Result<()> {
    let keeps_size = options.in_place || old.size() > 0 && options.from.is_none();
    if keeps_size && options.size.is_none() {
        options.size = Some(old.size());
    }
    if !options.force
        && let Some(what) = describe_content(old)?
    {
        return Err(BadOptions::WouldReplace(what).into());
    }
    Ok(())
}

fn read_source(image: &Path, options: &MkfsOptions, clock: Clock) -> Result<SourceTree> {
    let Some(from) = &options.from else {
        return Ok(SourceTree::of(Node::directory(
            Node::USUAL_PERMISSIONS,
            clock.now,
        )));
    };
    // The folder of a device has no room for files.
    let spool_folder = if options.in_place {
        &std::env::temp_dir()
    } else {
        host::folder_of(image)
    };
    SourceTree::read(from, spool_folder, clock.now)
}

/// What would be lost by replacing `device`, if it is anything known.
fn describe_content(device: Arc<dyn Device>) -> Result<Option<&'static str>> {
    // A damaged table is a table too.
    let has_no_table = containers::partitions(&device).is_ok_and(|table| table.is_empty());
    if containers::is_wrapped(&device)? || !has_no_table {
        return Ok(Some("a disk or a packed image"));
    }
    match Image::open(device, &OpenOptions::default()) {
        Err(ReadError::Unrecognised { looks_like }) => Ok(looks_like),
        Err(ReadError::Io(error)) => Err(error.into()),
        _ => Ok(Some("a file system")),
    }
}
