//! Makes a new image.

use std::path::Path;
use std::sync::Arc;

use fsaudit_dumper::containers::partitions::partitions;
use fsaudit_dumper::containers::{Window, evidence, is_wrapped};
use fsaudit_dumper::{Image, OpenOptions};
use fsaudit_formats::ext::refmap;
use fsaudit_formats::host::{is_block_device, is_seekable};
use fsaudit_formats::output::{Inputs, is_blank};
use fsaudit_formats::recovery_log::path_for;
use fsaudit_formats::rows::{Features, FileKind, RowSource};
use fsaudit_formats::{Convert, Device, FileDevice, ReadError, SectorSize};
use fsaudit_tree::Tree;

use crate::address::Address;
use crate::error::{BadOptions, BadPath, Result, refuse_if};
use crate::original::Watched;
use crate::{Clock, Format, ImageFile, MkfsOptions, Warning, conservation, ext, minivsfs, write};

/// What was made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Made {
    /// The size of the image.
    pub bytes: u64,
    /// Bytes in a block.
    pub block_size: u32,
    /// How many inodes the file system has.
    pub inodes: u32,
    /// The file system's features; none for MiniVSFS.
    pub features: Features,
}

/// What is known of the file, the device or the partition that a file system is to go into.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    /// The size of the place.
    pub bytes: u64,
    /// The size of a sector, if the place is a device or a partition.
    pub sector_size: Option<SectorSize>,
}

impl ImageFile {
    /// The place that an image would be made in; none if there is no such file or device.
    pub fn place(&self) -> Result<Option<Place>> {
        let address = self.address_to_format()?;
        if !is_seekable(&address.file) {
            return Ok(None);
        }
        let volume = address.find_in(Arc::new(FileDevice::open(&address.file)?))?;
        Ok(Some(Place {
            bytes: volume.device.size(),
            sector_size: volume.sector_size,
        }))
    }

    /// Makes an image, audits it, compares it with its sources, and only then gives it its name.
    pub fn mkfs(&self, format: Format, options: &MkfsOptions) -> Result<Made> {
        self.format(format, None, options)
    }

    /// Like [`ImageFile::mkfs`], but the sources that `options` name are laid over `tree`.
    pub fn mkfs_from(&self, format: Format, tree: Tree, options: &MkfsOptions) -> Result<Made> {
        self.format(format, Some(tree), options)
    }

    fn format(&self, format: Format, tree: Option<Tree>, options: &MkfsOptions) -> Result<Made> {
        let address = self.address_to_format()?;
        let path = &address.file;
        let mut clock = Clock::read()?;
        clock.now = options.time.unwrap_or(clock.now);
        let inputs = self.inputs_with(options);
        inputs.require_apart_from(path)?;
        let mut options = options.clone();
        let is_ext = format != Format::MiniVsfs;
        options.inodes.take_if(|inodes| *inodes == 0 && is_ext);
        let has_content = tree.is_some()
            || !options.overlays.is_empty()
            || options.from.is_some()
            || !options.layers.is_empty()
            || options.extra_space > 0;
        options.in_place |= address.is_part() || is_block_device(path);
        if path.is_file() || options.in_place && (path.exists() || options.size.is_none()) {
            let file = Watched::new(Arc::new(FileDevice::open(path)?));
            let old = address.find_in(Arc::<Watched>::clone(&file))?;
            let sector_size = old.sector_size.map(|size| size.bytes().to_u32());
            options.sector_size = options.sector_size.or(sector_size);
            let old = Arc::new(Window::new(old.device, options.offset, u64::MAX));
            file.vouch_for(consider_old_file(old, has_content, &mut options))?;
        }
        if options.size.is_none() && !has_content && is_ext {
            return Err(BadOptions::NoSize.into());
        }
        let mut tree = self.gather(tree, &options, clock)?;
        if format == Format::Ext2s {
            self.make_way_for_counters(&tree)?;
        }
        let plan = match format {
            Format::MiniVsfs => minivsfs::build(&tree, &options, clock)?,
            _ => {
                ext::warn_of_foreign_attributes(&tree, &self.listener);
                if let Some(size) = options.inode_size.filter(|_| !clock.is_fixed) {
                    ext::warn_of_late_times(&tree, size, &self.listener);
                }
                ext::build(format, &mut tree, &options, clock)?
            }
        };
        let image = conservation::verify_build(&plan, &tree)?;
        write::format(&address, &plan, &options, &inputs, &self.listener)?;
        let volume = image.volume();
        let superblock = volume.sizes();
        Ok(Made {
            bytes: plan.overlay.size(),
            block_size: superblock.block_size,
            inodes: superblock.inodes,
            features: volume.features(),
        })
    }

    /// Lays the sources over each other, and then applies the owner and the device table.
    fn gather(&self, given: Option<Tree>, options: &MkfsOptions, clock: Clock) -> Result<Tree> {
        let mut sources = options.from.iter().chain(&options.layers);
        let mut tree = match given {
            Some(tree) => tree,
            None => match sources.next() {
                Some(first) => lowest_layer(first, options, clock)?,
                None => Tree::empty(clock.now),
            },
        };
        refuse_if(!tree.root().is_directory(), BadOptions::RootIsFile)?;
        for source in sources {
            tree.overlay(source, clock.now)?;
        }
        for folder in &options.overlays {
            tree.merge_folder(folder, clock.now)?;
        }
        let image = self.address().file;
        let why = "it is the image that is being replaced, and is left out";
        tree.leave_out(&image, why);
        let why = "it is the log of the image that is being replaced, and is left out";
        tree.leave_out(&path_for(&image), why);
        if let Some(owner) = options.owner {
            tree.give_to(owner);
        }
        if let Some(table) = &options.device_table {
            tree.apply_device_table(table, clock.now)?;
        }
        for note in tree.notes() {
            self.listener.warn(Warning::Source(note.clone()));
        }
        Ok(tree)
    }

    fn inputs_with(&self, options: &MkfsOptions) -> Inputs {
        let mut inputs = self.inputs.clone();
        for source in options.from.iter().chain(&options.layers) {
            evidence::add_source(&mut inputs, source);
        }
        options.device_table.iter().for_each(|it| inputs.add(it));
        inputs
    }

    /// A tree from ext2s brings its old counters, which the new ones replace.
    fn make_way_for_counters(&self, tree: &Tree) -> Result<()> {
        if let Some(node) = tree.child(Tree::ROOT, refmap::FILE_NAME) {
            refuse_if(tree[node].mode.kind() != FileKind::File, BadPath::Refmap)?;
            self.listener.warn(Warning::CountersReplaced);
        }
        Ok(())
    }

    /// The name of a new file may have a `#` too, so it stands for a partition only on a disk, or
    /// with a number after the name of a file.
    fn address_to_format(&self) -> Result<Address> {
        let address = self.address();
        if address.is_part() && !address.file.is_dir() {
            let table = partitions(&FileDevice::open(&address.file)?)?;
            if !table.is_empty() || address.names_number() {
                return Ok(address);
            }
        }
        Ok(Address::whole(self.path()))
    }
}

fn lowest_layer(source: &Path, options: &MkfsOptions, clock: Clock) -> Result<Tree> {
    let name = options.container_image.as_deref();
    let mut tree = Tree::read(source, clock.now)?.into_container_root(source, name, clock.now)?;
    if !options.layers.is_empty() {
        tree.remove_whiteouts();
    }
    Ok(tree)
}

/// Takes over the size of `old` if nothing else gives one, and refuses to replace what `old` holds.
fn consider_old_file(
    old: Arc<dyn Device>,
    has_content: bool,
    options: &mut MkfsOptions,
) -> Result<()> {
    // A blank file has been made at its final size, but an old image only had to fit its own files.
    let keeps_size = options.in_place || old.size() > 0 && (!has_content || is_blank(&*old)?);
    if keeps_size && options.size.is_none() {
        options.size = Some(old.size());
    }
    if options.force {
        return Ok(());
    }
    match describe_content(Arc::clone(&old))? {
        Some(what) => Err(BadOptions::WouldReplace(what).into()),
        // A device that has been used is full of remains, but a file holds what someone put there.
        None if !options.in_place && !is_blank(&*old)? => {
            Err(BadOptions::WouldReplace("data").into())
        }
        None => Ok(()),
    }
}

/// What would be lost by replacing `device`, if it is anything known.
fn describe_content(device: Arc<dyn Device>) -> Result<Option<&'static str>> {
    // A damaged table is a table too.
    let has_no_table = partitions(&device).is_ok_and(|table| table.is_empty());
    if is_wrapped(&device)? || !has_no_table {
        return Ok(Some("a disk or a packed image"));
    }
    match Image::open(device, &OpenOptions::default()) {
        Err(ReadError::Unrecognised { looks_like }) => Ok(looks_like),
        Err(ReadError::Opaque(what)) => Ok(Some(what)),
        Err(ReadError::Io(error)) => Err(error.into()),
        _ => Ok(Some("a file system")),
    }
}
