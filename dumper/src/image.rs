//! An image of any supported file system, as a source of rows.

use std::sync::{Arc, OnceLock};

use fsaudit_formats::ext::EXT4_ROOT_INO;
use fsaudit_formats::ext::plain::{PlainFile, ShortCut};
use fsaudit_formats::minivsfs::recognises as is_minivsfs;
use fsaudit_formats::rows::{
    FileSystem, InodeRows, InodeVisitor, RowSource, SameAttributes, Scratch, Search, Volume,
};
use fsaudit_formats::{
    BlockNo, Budget, ByteNo, Convert, Device, InodeNo, Layout, Metered, ReadError, Run, RunSet,
};

use crate::containers::signature::starts_as_image;
use crate::ext::ExtInodes;
use crate::files::Remnants;
use crate::minivsfs::MiniInodes;
use crate::{OpenOptions, Result, ext, hidden, minivsfs};

/// Every family has its superblock within so many bytes.
const HEAD_BYTES: usize = 4096;
const MINIVSFS_HEAD_BYTES: usize = size_of::<fsaudit_formats::minivsfs::RawSuperblock>();

/// An ext2, ext3, ext4, ext2s or MiniVSFS file system.
///
/// An image is a [`RowSource`] for the auditor, and offers its [files](crate::files) much as `std::fs`
/// does.
pub struct Image<'a> {
    volume: Arc<Volume>,
    pub(crate) inodes: Inodes<'a>,
    metadata_blocks: Arc<OnceLock<RunSet<BlockNo>>>,
    pub(crate) remnants: OnceLock<Remnants>,
    /// The bytes that its wrapper leaves out.
    pub(crate) omitted: RunSet<ByteNo>,
}

pub(crate) enum Inodes<'a> {
    Ext(Box<ExtInodes<'a>>),
    Mini(Box<MiniInodes<'a>>),
    /// No superblock says where they are.
    Lost,
}

impl<'a> Image<'a> {
    /// Reads the rows about a bare file system. Those of inodes are read on demand.
    ///
    /// For a file that may be packed, partitioned or half edited, use [`open`](crate::open).
    pub fn open(device: impl Device + 'a, options: &OpenOptions) -> Result<Self> {
        Self::open_metered(Metered::new(device, Budget::default()), options)
    }

    /// Like [`Image::open`], with a budget that the caller shares with other readers.
    pub fn open_metered(device: Metered<'a>, options: &OpenOptions) -> Result<Self> {
        let head = device.read_up_to(0, HEAD_BYTES)?;
        let omitted = device.unmetered().omitted_bytes().into_iter();
        let omitted = omitted.map(|it| Run::between(it.start, it.end)).collect();
        let (mut volume, inodes) = if is_minivsfs(&head) {
            let (volume, inodes) = minivsfs::open(device, &head)?;
            (volume, inodes.map(Box::new).map(Inodes::Mini))
        } else {
            let (volume, inodes) = ext::open(device, options)?;
            (volume, inodes.map(Box::new).map(Inodes::Ext))
        };
        volume.edit_log.clone_from(&options.edit_log);
        let mut image = Self {
            volume: Arc::new(volume),
            inodes: inodes.unwrap_or(Inodes::Lost),
            metadata_blocks: Arc::default(),
            remnants: OnceLock::new(),
            omitted,
        };
        if options.forensic {
            let (hidden, file_slack) = match image.device_and_layout() {
                Ok((device, layout)) => hidden::search(&image, device, layout)?,
                Err(_) => Default::default(),
            };
            let volume = Arc::make_mut(&mut image.volume);
            let found = (hidden.len() + file_slack.len()).to_u64();
            volume.search = Some(Search { found });
            (volume.hidden, volume.file_slack) = (hidden, file_slack);
        }
        Arc::make_mut(&mut image.volume).sort();
        Ok(image)
    }

    /// The same file system with its inodes and files read from `device`, which has changes that leave
    /// its tables where they are. The rows about the volume stay as they were, and none is read again.
    pub fn seen_through<'b>(&self, device: impl Device + 'b) -> Image<'b> {
        let device = Metered::new(device, self.budget());
        Image {
            volume: Arc::clone(&self.volume),
            inodes: match &self.inodes {
                Inodes::Ext(inodes) => Inodes::Ext(inodes.seen_through(device).into()),
                Inodes::Mini(inodes) => Inodes::Mini(inodes.seen_through(device).into()),
                Inodes::Lost => Inodes::Lost,
            },
            metadata_blocks: Arc::clone(&self.metadata_blocks),
            remnants: OnceLock::new(),
            omitted: self.omitted.clone(),
        }
    }

    /// Whether `device` starts with a superblock that fsaudit can read. An image without one may
    /// still open, from a backup.
    pub fn recognises(device: &dyn Device) -> Result<bool> {
        Ok(starts_as_image(device)?)
    }

    /// The inode of the root directory.
    pub fn root(&self) -> InodeNo {
        match self.inodes {
            Inodes::Mini(_) => fsaudit_formats::minivsfs::ROOT,
            _ => EXT4_ROOT_INO,
        }
    }

    /// The rows of one inode. A deleted one is read as if it were in use, as far as its pointers
    /// survive.
    pub fn inode(&self, number: InodeNo) -> Result<InodeRows> {
        match &self.inodes {
            Inodes::Ext(inodes) => inodes.inode(number),
            Inodes::Mini(inodes) => Ok(inodes.inode(number)?),
            Inodes::Lost => Ok(InodeRows::default()),
        }
    }

    /// The bytes, after any replay, and where things lie in them.
    pub(crate) fn device_and_layout(&self) -> Result<(&Metered<'a>, &Layout)> {
        match &self.inodes {
            Inodes::Ext(inodes) => Ok((&inodes.disk.device, &inodes.disk.layout)),
            Inodes::Mini(inodes) => Ok((&inodes.device, &inodes.layout)),
            Inodes::Lost => Err(ReadError::NoSuperblock),
        }
    }

    /// The bytes of the file system, after any replay. There are none if no superblock is usable.
    pub fn bytes(&self) -> &dyn Device {
        static NONE: Vec<u8> = Vec::new();
        self.device_and_layout()
            .map_or(&NONE, |(device, _)| device.unmetered())
    }

    /// The blocks in which [`Image::bytes`] show the journal's replay.
    pub fn replayed_blocks(&self) -> RunSet<BlockNo> {
        match &self.inodes {
            Inodes::Ext(inodes) => inodes.replayed.clone(),
            _ => RunSet::default(),
        }
    }

    /// The blocks that no file may hold.
    pub(crate) fn metadata_blocks(&self, layout: &Layout) -> &RunSet<BlockNo> {
        self.metadata_blocks
            .get_or_init(|| layout.all_metadata(&self.volume.groups))
    }

    fn visit_batch(
        &self,
        batch: usize,
        scratch: &mut Scratch,
        short_cut: Option<&ShortCut>,
        visitor: &mut (impl InodeVisitor + ?Sized),
    ) -> Result<()> {
        match &self.inodes {
            Inodes::Ext(inodes) => inodes.read_batch(batch, scratch, short_cut, visitor)?,
            Inodes::Mini(inodes) => {
                inodes.read_all(&mut scratch.rows, &mut |rows| _ = visitor.rows(rows))?
            }
            Inodes::Lost => {}
        }
        Ok(())
    }
}

/// The file system that `device` would open as, even from a backup.
pub(crate) fn find_file_system(device: &dyn Device, prefers_backup: bool) -> Result<FileSystem> {
    if is_minivsfs(&device.read_up_to(0, MINIVSFS_HEAD_BYTES)?) {
        return Ok(FileSystem::MiniVsfs);
    }
    Ok(ext::find_superblock(device, prefers_backup)?.file_system())
}

impl RowSource for Image<'_> {
    fn volume(&self) -> &Volume {
        &self.volume
    }

    fn layout(&self) -> Result<&Layout> {
        Ok(self.device_and_layout()?.1)
    }

    fn budget(&self) -> Budget {
        let device = self.device_and_layout().map(|(device, _)| device);
        device.map(|it| it.budget().clone()).unwrap_or_default()
    }

    fn batch_count(&self) -> usize {
        match &self.inodes {
            Inodes::Ext(inodes) => inodes.batch_count(),
            Inodes::Mini(_) => 1,
            Inodes::Lost => 0,
        }
    }

    fn read_batch(
        &self,
        batch: usize,
        scratch: &mut Scratch,
        visit: &mut dyn FnMut(&InodeRows),
    ) -> Result<()> {
        self.visit_batch(batch, scratch, None, &mut OnlyRows(visit))
    }

    fn skim_batch(
        &self,
        batch: usize,
        scratch: &mut Scratch,
        short_cut: &ShortCut,
        visitor: &mut dyn InodeVisitor,
    ) -> Result<()> {
        self.visit_batch(batch, scratch, Some(short_cut), visitor)
    }
}

/// A visitor for a reading without the short cut, in which there are no plain files.
struct OnlyRows<'a>(&'a mut dyn FnMut(&InodeRows));

impl InodeVisitor for OnlyRows<'_> {
    fn plain_file(&mut self, _: PlainFile) {}

    fn rows(&mut self, rows: &InodeRows) -> SameAttributes {
        self.0(rows);
        SameAttributes::MustShow
    }
}
