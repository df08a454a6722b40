//! An image of any supported file system, as a source of rows.

use fsaudit_formats::ext::inode::EXT4_ROOT_INO;
use fsaudit_formats::ext::plain::PlainFile;
use fsaudit_formats::layout::Layout;
use fsaudit_formats::minivsfs::ROOT as MINI_ROOT;
use fsaudit_formats::rows::{EditLog, InodeRows, ReadError, RowSource, Scratch, Skimmer, Volume};
use fsaudit_formats::{Device, InodeNo};

use crate::{ext, hidden, minivsfs};

/// How to read an image.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct OpenOptions {
    /// Show the image as it is, even if its journal awaits replay.
    pub skip_replay: bool,
    /// Look for data in bytes that no structure uses.
    pub forensic: bool,
    /// What the caller knows of an interrupted edit.
    pub edit_log: Option<EditLog>,
}

/// An ext2, ext3, ext4, ext2s or MiniVSFS file system.
pub struct Image<'a> {
    pub(crate) volume: Volume,
    pub(crate) inodes: Inodes<'a>,
}

pub(crate) enum Inodes<'a> {
    Ext(Box<ext::Tables<'a>>),
    Mini(minivsfs::Table<'a>),
    /// No superblock says where they are.
    Lost,
}

impl<'a> Image<'a> {
    /// Reads the rows about the volume. Those of inodes are read on demand.
    pub fn open(device: impl Device + 'a, options: &OpenOptions) -> Result<Self, ReadError> {
        let head = device.read_up_to(0, 4096)?;
        let mut image = match minivsfs::recognises(&head) {
            true => minivsfs::open(Box::new(device), &head)?,
            false => ext::open(Box::new(device), options)?,
        };
        if options.forensic {
            image.volume.hidden = hidden::search(&image)?;
        }
        image.volume.edit_log = options.edit_log.clone();
        image.volume.sort();
        Ok(image)
    }

    /// Whether `device` starts with a superblock that fsaudit can read. An image without one may still
    /// open, from a backup.
    pub fn recognises(device: &dyn Device) -> Result<bool, ReadError> {
        let head = device.read_up_to(0, 4096)?;
        Ok(minivsfs::recognises(&head) || ext::recognises(&head))
    }

    /// The inode of the root directory.
    pub fn root(&self) -> InodeNo {
        match self.inodes {
            Inodes::Mini(_) => MINI_ROOT,
            _ => EXT4_ROOT_INO,
        }
    }

    /// The rows of one inode. A deleted one is read as if it were in use, as far as its pointers survive.
    pub fn inode(&self, number: InodeNo) -> Result<InodeRows, ReadError> {
        match &self.inodes {
            Inodes::Ext(tables) => tables.inode(number),
            Inodes::Mini(table) => table.inode(number),
            Inodes::Lost => Ok(InodeRows::default()),
        }
    }

    fn deal(
        &self,
        batch: usize,
        scratch: &mut Scratch,
        skimmer: &mut (impl Skimmer + ?Sized),
    ) -> Result<(), ReadError> {
        match &self.inodes {
            Inodes::Ext(tables) => tables.read_batch(batch, scratch, skimmer),
            Inodes::Mini(table) => {
                table.read_all(&mut scratch.rows, &mut |rows| skimmer.visit(rows))
            }
            Inodes::Lost => Ok(()),
        }
    }

    /// The bytes, after any replay, and where things lie in them.
    pub(crate) fn medium(&self) -> Option<(&dyn Device, &Layout)> {
        match &self.inodes {
            Inodes::Ext(tables) => Some((&*tables.disk.device, &tables.disk.layout)),
            Inodes::Mini(table) => Some((&*table.device, &table.layout)),
            Inodes::Lost => None,
        }
    }
}

impl RowSource for Image<'_> {
    fn volume(&self) -> &Volume {
        &self.volume
    }

    fn batch_count(&self) -> usize {
        match &self.inodes {
            Inodes::Ext(tables) => tables.batch_count(),
            Inodes::Mini(_) => 1,
            Inodes::Lost => 0,
        }
    }

    fn read_batch(
        &self,
        batch: usize,
        scratch: &mut Scratch,
        visit: &mut dyn FnMut(&InodeRows),
    ) -> Result<(), ReadError> {
        self.deal(batch, scratch, &mut AllRows(visit))
    }

    fn skim_batch(
        &self,
        batch: usize,
        scratch: &mut Scratch,
        skimmer: &mut dyn Skimmer,
    ) -> Result<(), ReadError> {
        self.deal(batch, scratch, skimmer)
    }
}

struct AllRows<'a>(&'a mut dyn FnMut(&InodeRows));

impl Skimmer for AllRows<'_> {
    fn accept(&mut self, _: &PlainFile) -> bool {
        false
    }

    fn visit(&mut self, rows: &InodeRows) {
        self.0(rows);
    }
}
