//! What the readers of an inode's parts share.

use fsaudit_formats::ext::checksum::{BlockChecksum, Seed};
use fsaudit_formats::rows::{Checksum, InodeRows, Part, Unreadable};
use fsaudit_formats::{BlockNo, InodeNo, Limit, ReadError, RunSet};

use super::read_ahead::ReadAhead;
use crate::ext::disk::Disk;
use crate::ext::inode_tables::InodeTables;

pub(in crate::ext) struct InodeReader<'a> {
    pub disk: &'a Disk<'a>,
    pub tables: &'a InodeTables,
    pub orphans: &'a RunSet<InodeNo>,
    /// Those of the current inode.
    pub rows: &'a mut InodeRows,
    /// For reads of several blocks.
    pub buffer: &'a mut Vec<u8>,
    pub read_ahead: ReadAhead,
    /// That of the current inode.
    pub generation: u32,
    /// How much all inodes so far have led to.
    pub bytes_read: u64,
    pub read_limit: u64,
}

impl InodeReader<'_> {
    /// The seed of the checksums in the current inode's blocks.
    pub fn seed(&self) -> Option<Seed> {
        let seed = self.disk.checksums?;
        Some(seed.for_inode(self.rows.number, self.generation))
    }

    /// Fails if the inodes have led to too much, or if this one has too many rows to keep.
    pub fn count_read(&mut self, bytes: u64) -> Result<(), Limit> {
        self.bytes_read = self.bytes_read.saturating_add(bytes);
        if self.bytes_read > self.read_limit {
            return Err(Limit::RepeatedReads {
                bytes: self.read_limit,
            });
        }
        self.disk.device.budget().may_hold(self.rows.footprint())
    }

    /// Reads the block that a pointer names, unless the pointer is invalid or the image too short.
    pub fn follow(&mut self, part: Part, block: BlockNo) -> Result<Option<Vec<u8>>, ReadError> {
        if self.disk.is_valid(block) {
            self.count_read(self.disk.layout.block_bytes())?;
        }
        self.follow_uncounted(part, block)
    }

    pub fn follow_uncounted(
        &mut self,
        part: Part,
        block: BlockNo,
    ) -> Result<Option<Vec<u8>>, ReadError> {
        if !self.disk.is_valid(block) {
            return Ok(None);
        }
        let bytes = self.read_ahead.block(self.disk, block)?;
        if bytes.is_empty() {
            self.note_unreadable(part, block.0, Unreadable::PAST_THE_END);
            return Ok(None);
        }
        Ok(Some(bytes.to_vec()))
    }

    pub fn note_unreadable(&mut self, part: Part, location: u64, cause: impl ToString) {
        self.rows
            .unreadable
            .push(Unreadable::new(part, location, cause));
    }

    #[inline]
    pub fn compare(&mut self, part: Part, location: u64, stored: u32, computed: u32) {
        self.rows
            .checksums
            .extend(Checksum::mismatch(part, location, stored, computed));
    }

    pub fn verify(&mut self, part: Part, location: u64, block: &[u8], checksum: BlockChecksum) {
        self.compare(part, location, checksum.stored(block), checksum.computed);
    }
}
