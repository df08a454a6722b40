//! A journal's superblock, and its blocks by their position.

use std::io;
use std::ops::Range;

use fsaudit_formats::ext::journal::{Incompat, JBD2_MAGIC_NUMBER, RawSuperblock};
use fsaudit_formats::rows::{Checksum, Hex, Journal, Part, Unreadable, Volume};
use fsaudit_formats::{
    BlockNo, Device, FileMap, InodeNo, LogicalBlock, Run, RunSet, Unit, load, superblock_block,
};

use super::external::ExternalJournal;
use crate::Result;
use crate::ext::disk::Disk;
use crate::ext::inodes::ExtInodes;
use crate::ext::system_file::SystemFile;

pub(super) struct Log<'a> {
    /// The file system that the journal serves.
    pub disk: &'a Disk<'a>,
    /// Where the journal's blocks are.
    pub device: &'a dyn Device,
    is_external: bool,
    data: FileMap,
    pub raw: RawSuperblock,
}

/// Adds the rows about the journal's superblock.
pub(in crate::ext) fn describe(
    inodes: &ExtInodes<'_>,
    external: Option<&ExternalJournal>,
    volume: &mut Volume,
) -> Result<()> {
    let number = inodes.disk.ext.journal_inode;
    let log = match external {
        Some(external) => Log::external(&inodes.disk, external)?,
        None if number == InodeNo::NONE => return Ok(()),
        None => Log::open(&inodes.disk, SystemFile::open(inodes, number)?)?,
    };
    let Some(log) = log else {
        let cause = if external.is_some() || is_cut_off(inodes, number)? {
            Unreadable::PAST_THE_END
        } else {
            "its inode is no regular file with a first block"
        };
        volume
            .unreadable
            .push(Unreadable::new(Part::Journal, number.index(), cause));
        return Ok(());
    };
    volume.journal = Some(log.row());
    if log.raw.checksums().is_some() {
        let stored = log.raw.s_checksum.get();
        let computed = log.raw.computed_checksum();
        let mismatch = Checksum::mismatch(Part::Journal, number.index(), stored, computed);
        volume.checksums.extend(mismatch);
    }
    Ok(())
}

/// Whether the image ends before the journal's inode, a block of its map, or its first block.
fn is_cut_off(inodes: &ExtInodes<'_>, number: InodeNo) -> Result<bool> {
    let (layout, present_blocks) = (&inodes.disk.layout, inodes.disk.present_blocks);
    if present_blocks >= layout.blocks {
        return Ok(false);
    }
    if inodes.slot(number)?.is_none() {
        return Ok(number.0 <= layout.inodes);
    }
    let rows = inodes.inode(number)?;
    let mut causes = rows.unreadable.iter().map(|row| &row.cause);
    Ok(match FileMap::of(&rows, layout).block(LogicalBlock(0)) {
        Some(first) => (present_blocks..layout.blocks).contains(&first.0),
        None => causes.any(|cause| cause == Unreadable::PAST_THE_END),
    })
}

impl<'a> Log<'a> {
    /// None if there is no file, or no first block.
    pub fn open(disk: &'a Disk<'a>, file: Option<SystemFile>) -> io::Result<Option<Self>> {
        let Some(SystemFile { data, .. }) = file else {
            return Ok(None);
        };
        let Some(first) = data.block(LogicalBlock(0)) else {
            return Ok(None);
        };
        let Some(block) = disk.block(first)? else {
            return Ok(None);
        };
        Ok(Some(Self {
            disk,
            device: &disk.device,
            is_external: false,
            data,
            raw: load(&block),
        }))
    }

    /// None if the device ends before the journal's superblock.
    pub fn external(disk: &'a Disk<'a>, external: &'a ExternalJournal) -> io::Result<Option<Self>> {
        let stored = external.device.size() / disk.layout.block_bytes();
        // Positions count from the start of the device, whose own superblock comes first.
        let data = FileMap::unbroken(&[Run::between(0, stored.min(external.blocks))]);
        let mut log = Self {
            disk,
            device: &external.device,
            is_external: true,
            data,
            raw: load(&[]),
        };
        let Some(block) = log.block(superblock_block(disk.layout.block_size) + 1)? else {
            return Ok(None);
        };
        log.raw = load(&block);
        Ok(Some(log))
    }

    /// The block at one of the journal's [places](Self::place), unless the device ends before it.
    pub fn block(&self, place: BlockNo) -> io::Result<Option<Vec<u8>>> {
        let layout = &self.disk.layout;
        let bytes = self
            .device
            .read_up_to(layout.offset(place), layout.block_len())?;
        Ok((bytes.len() == layout.block_len()).then_some(bytes))
    }

    fn row(&self) -> Journal {
        let raw = &self.raw;
        Journal {
            magic: Hex(raw.s_header.h_magic.get()),
            block_type: raw.s_header.h_blocktype.get(),
            block_size: raw.s_blocksize.get(),
            blocks: raw.s_maxlen.get(),
            first: raw.s_first.get(),
            start: raw.s_start.get(),
            sequence: raw.s_sequence.get(),
            error: Hex(raw.s_errno.get()),
            compat: Hex(raw.s_feature_compat.get()),
            incompat: Hex(raw.s_feature_incompat.get()),
            ro_compat: Hex(raw.s_feature_ro_compat.get()),
            users: raw.s_nr_users.get(),
            checksum_type: raw.s_checksum_type,
            fast_commit_blocks: raw.fast_commit_blocks(),
            mapped_blocks: self.data.first_hole().0,
        }
    }

    /// The block of the journal's device that holds a position of the journal.
    pub fn place(&self, position: u32) -> Option<BlockNo> {
        self.data.block(LogicalBlock(position.into()))
    }

    /// The positions of the circular log. Fast commits lie after them.
    pub fn ring(&self) -> Range<u32> {
        let raw = &self.raw;
        raw.s_first.get()..raw.s_maxlen.get().saturating_sub(raw.fast_commit_blocks())
    }

    /// Where the oldest transaction starts, unless the log is empty.
    pub fn start(&self) -> Option<u32> {
        Some(self.raw.s_start.get()).filter(|&start| start != 0)
    }

    pub fn is_replayable(&self) -> bool {
        let raw = &self.raw;
        let is_ours = raw.s_header.h_magic == JBD2_MAGIC_NUMBER
            && raw.s_blocksize == self.disk.layout.block_size
            && Incompat::all().contains(raw.incompat());
        // Extents that repeat each other would let a few blocks stand for billions.
        let distinct: RunSet<_> = self.data.runs().map(|(_, blocks)| blocks).collect();
        let mut usable = self.data.first_hole().0.min(2 * distinct.count());
        if !self.is_external {
            usable = usable.min(self.disk.present_blocks);
        }
        let fits = u64::from(raw.s_maxlen.get()) <= usable;
        let starts_in_ring = self
            .start()
            .is_none_or(|start| self.ring().contains(&start));
        is_ours && fits && self.ring().start > 0 && starts_in_ring
    }
}
