//! Android's sparse images, read in place.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use fsaudit_formats::{
    Convert, Device, Limit, Segment, load, on_disk, read_segments, segments_within,
};
use zerocopy::little_endian::{U16, U32};

use super::damaged;

// The names are those of libsparse's `sparse_format.h`.
pub(super) const MAGIC: [u8; 4] = 0xed26_ff3a_u32.to_le_bytes();
const CHUNK_TYPE_RAW: u16 = 0xcac1;
const CHUNK_TYPE_FILL: u16 = 0xcac2;
const CHUNK_TYPE_DONT_CARE: u16 = 0xcac3;
const CHUNK_TYPE_CRC32: u16 = 0xcac4;
const WORD: u64 = 4;

on_disk! {
    pub struct RawHeader[24] {
        magic: U32,
        major_version: U16,
        minor_version: U16,
        file_hdr_sz: U16,
        chunk_hdr_sz: U16,
        blk_sz: U32,
        total_blks: U32,
        total_chunks: U32,
    }

    pub struct RawChunk[12] {
        chunk_type: U16,
        reserved: U16,
        chunk_sz: U32,
        total_sz: U32,
    }
}

#[derive(PartialEq, Eq)]
enum ChunkContent {
    /// The offset of the bytes in the file.
    Stored(u64),
    Pattern([u8; 4]),
    /// Flashing leaves these bytes as they are. They are unused, or another file of a split image
    /// has them.
    Omitted,
}

type Chunk = Segment<ChunkContent>;

impl ChunkContent {
    fn is_zeros(&self) -> bool {
        matches!(self, Self::Omitted | Self::Pattern([0, 0, 0, 0]))
    }
}

pub(super) struct Sparse {
    file: Arc<dyn Device>,
    size: u64,
    chunks: Vec<Chunk>,
}

fn malformed(cause: &str) -> io::Error {
    damaged("Android sparse", cause)
}

impl Sparse {
    /// `keep` is told of the memory that each chunk takes.
    pub fn open(
        file: Arc<dyn Device>,
        mut keep: impl FnMut(usize) -> Result<(), Limit>,
    ) -> io::Result<Self> {
        let header: RawHeader = load(&file.read_up_to(0, size_of::<RawHeader>())?);
        let block_size = u64::from(header.blk_sz.get());
        let has_chunk_headers = usize::from(header.chunk_hdr_sz.get()) >= size_of::<RawChunk>();
        if header.major_version != 1 || !has_chunk_headers || !block_size.is_multiple_of(WORD) {
            return Err(malformed("its header is not that of version 1"));
        }
        let mut sparse = Self {
            file,
            size: 0,
            chunks: Vec::new(),
        };
        let mut position = u64::from(header.file_hdr_sz.get());
        for _ in 0..header.total_chunks.get() {
            keep(size_of::<Chunk>())?;
            position = sparse.add_chunk(&header, position)?;
        }
        if sparse.size != u64::from(header.total_blks.get()) * block_size {
            return Err(malformed("its chunks do not add up to its size"));
        }
        Ok(sparse)
    }

    /// Returns where the next chunk starts.
    fn add_chunk(&mut self, header: &RawHeader, position: u64) -> io::Result<u64> {
        let raw: RawChunk = load(&self.file.read_up_to(position, size_of::<RawChunk>())?);
        let at = position + u64::from(header.chunk_hdr_sz.get());
        let end = position + u64::from(raw.total_sz.get());
        if at.max(end) > self.file.size() {
            return Err(malformed("it is cut off"));
        }
        let length = u64::from(raw.chunk_sz.get()) * u64::from(header.blk_sz.get());
        let content = match (raw.chunk_type.get(), end.checked_sub(at)) {
            (CHUNK_TYPE_RAW, Some(stored)) if stored == length => ChunkContent::Stored(at),
            (CHUNK_TYPE_FILL, Some(WORD)) => {
                ChunkContent::Pattern(load(&self.file.read_up_to(at, WORD.to_usize())?))
            }
            (CHUNK_TYPE_DONT_CARE, Some(0)) | (CHUNK_TYPE_CRC32, Some(WORD)) => {
                ChunkContent::Omitted
            }
            _ => return Err(malformed("a chunk has an unknown type or the wrong length")),
        };
        let bytes = self.size..self.size.saturating_add(length);
        self.size = bytes.end;
        self.chunks.push(Chunk { bytes, at: content });
        Ok(end)
    }
}

impl Device for Sparse {
    fn size(&self) -> u64 {
        self.size
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        bytes.end <= self.size && segments_within(&self.chunks, bytes).all(|it| it.at.is_zeros())
    }

    fn stored_bytes(&self) -> u64 {
        self.size.min(self.file.stored_bytes())
    }

    fn omitted_bytes(&self) -> Vec<Range<u64>> {
        let is_omitted = |chunk: &&Chunk| chunk.at == ChunkContent::Omitted;
        let omitted = self.chunks.iter().filter(is_omitted);
        omitted.map(|chunk| chunk.bytes.clone()).collect()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        read_segments(&self.chunks, offset, buffer, |content, skipped, part| {
            match *content {
                ChunkContent::Stored(at) => self.file.read_at(at + skipped, part)?,
                ChunkContent::Pattern(pattern) if !content.is_zeros() => {
                    for (position, byte) in (skipped..).zip(part) {
                        *byte = pattern[(position % WORD).to_usize()];
                    }
                }
                _ => part.fill(0),
            }
            Ok(())
        })
    }
}
