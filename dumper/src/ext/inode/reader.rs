//! What the readers of an inode's parts share, and the read-ahead that merges their reads of single
//! blocks.
//!
//! Linux puts the directory blocks of neighbouring inodes side by side, and likewise their extent
//! nodes. A system call for each would take longer than to copy them.

use std::io;

use fsaudit_formats::ext::{BlockChecksum, RawInode, Seed, xattr};
use fsaudit_formats::rows::{Checksum, InodeRows, Part, Unreadable};
use fsaudit_formats::{
    BlockNo, Convert, Device, FileMap, InodeNo, Layout, Limit, Run, RunSet, Segment, aligned,
};
use zerocopy::IntoBytes;

use crate::Result;
use crate::ext::disk::Disk;
use crate::ext::inode_tables::InodeTables;

pub(in crate::ext) struct InodeReader<'a> {
    pub disk: &'a Disk<'a>,
    pub tables: &'a InodeTables,
    pub orphans: &'a RunSet<InodeNo>,
    /// The rows of the current inode.
    pub rows: &'a mut InodeRows,
    /// For reads of several blocks.
    pub buffer: &'a mut Vec<u8>,
    pub read_ahead: ReadAhead,
    /// The generation of the current inode.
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
            let bytes = self.read_limit;
            return Err(Limit::RepeatedReads { bytes });
        }
        self.disk.may_hold(self.rows.footprint())
    }

    /// Reads the block that a pointer names, unless the pointer is invalid or the image too short.
    pub fn follow(&mut self, part: Part, block: BlockNo) -> Result<Option<Vec<u8>>> {
        if self.disk.is_valid(block) {
            self.count_read(self.disk.layout.block_bytes())?;
        }
        self.follow_uncounted(part, block)
    }

    pub fn follow_uncounted(&mut self, part: Part, block: BlockNo) -> Result<Option<Vec<u8>>> {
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

/// The pointer words, and then the attribute that holds the rest.
pub(crate) fn inline_content(slot: &[u8]) -> Vec<u8> {
    let area = xattr::inode_area(slot).unwrap_or_default();
    let mut entries = xattr::entries(area, 0).flatten();
    let entry = entries.find(|entry| xattr::is_inline_data(entry.raw.e_name_index, entry.name));
    let rest = entry.and_then(|entry| entry.value()).unwrap_or_default();
    [RawInode::from_slot(slot).i_block.as_bytes(), rest].concat()
}

/// Where `device` has the first `size` bytes of a file with `map`, as far as the device reaches.
pub(crate) fn segments_of(
    map: &FileMap,
    layout: &Layout,
    device: &dyn Device,
    size: u64,
) -> Vec<Segment> {
    let present_bytes = layout.bytes_in(device.size() / layout.block_bytes());
    let mut segments = Vec::new();
    let mut done = 0;
    for (logical, blocks) in map.runs() {
        let start = layout.bytes_in(logical.0);
        let offset = layout.offset(blocks.first());
        let present = present_bytes.saturating_sub(offset);
        let length = layout.bytes_in(blocks.len()).min(present);
        // Where runs overlap, the first counts.
        let bytes = start.max(done)..start.saturating_add(length).min(size);
        if !bytes.is_empty() {
            done = bytes.end;
            let at = offset + (bytes.start - start);
            segments.push(Segment { bytes, at });
        }
    }
    segments
}

/// Directories, extent nodes and long links each have a stream of their own.
const STREAMS: usize = 4;
const LONGEST_READ: u64 = 64 << 10;

/// The blocks that were read last from some part of the disk.
#[derive(Default)]
struct BlockStream {
    blocks: Run<BlockNo>,
    buffer: Vec<u8>,
}

/// The streams, the most recently used first.
#[derive(Default)]
pub(in crate::ext) struct ReadAhead([BlockStream; STREAMS]);

impl ReadAhead {
    /// The bytes of `block`, or none if the image ends before it.
    pub fn block(&mut self, disk: &Disk<'_>, block: BlockNo) -> io::Result<&[u8]> {
        if block.0 >= disk.present_blocks {
            return Ok(&[]);
        }
        let reaches =
            |stream: &BlockStream| stream.blocks.contains(block) || stream.leads_to(block);
        let position = self.0.iter().position(reaches).unwrap_or(STREAMS - 1);
        self.0[..=position].rotate_right(1);
        let stream = &mut self.0[0];
        if !stream.blocks.contains(block) {
            stream.go_to(disk, block)?;
        }
        let length = disk.layout.block_len();
        let start = (block.0 - stream.blocks.start()).to_usize() * length;
        Ok(&aligned(&mut stream.buffer, start + length)[start..])
    }
}

impl BlockStream {
    /// Whether `block` would be in the next read, if that were as long as the last.
    fn leads_to(&self, block: BlockNo) -> bool {
        Run::new(BlockNo(self.blocks.end()), self.blocks.len()).contains(block)
    }

    /// Reads twice as much each time that the stream goes on, so little is read in vain.
    fn go_to(&mut self, disk: &Disk<'_>, block: BlockNo) -> io::Result<()> {
        let most = (LONGEST_READ / disk.layout.block_bytes()).max(1);
        let goes_on = self.leads_to(block);
        let wanted = if goes_on { 2 * self.blocks.len() } else { 1 };
        let count = wanted.min(most).min(disk.present_blocks - block.0);
        self.blocks = Run::default();
        disk.read(block, count, &mut self.buffer)?;
        self.blocks = Run::new(block, count);
        Ok(())
    }
}
