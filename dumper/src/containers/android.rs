//! Android's sparse images, read in place.

use std::io;
use std::ops::Range;

use fsaudit_formats::convert::Convert;
use fsaudit_formats::raw::load;
use fsaudit_formats::{Device, overlap};
use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, IntoBytes};

use crate::error::damaged;

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Header {
    magic: U32,
    major_version: U16,
    minor_version: U16,
    file_hdr_sz: U16,
    chunk_hdr_sz: U16,
    blk_sz: U32,
    total_blks: U32,
    total_chunks: U32,
}

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct ChunkHeader {
    chunk_type: U16,
    reserved: U16,
    chunk_sz: U32,
    total_sz: U32,
}

enum Content {
    Stored { at: u64 },
    Pattern([u8; 4]),
}

pub(super) struct Sparse {
    file: Box<dyn Device>,
    size: u64,
    chunks: Vec<(Range<u64>, Content)>,
}

impl Sparse {
    pub fn open(file: Box<dyn Device>) -> io::Result<Self> {
        let refuse = |cause: &str| Err(damaged("Android sparse", cause));
        let header: Header = load(&file.read_up_to(0, size_of::<Header>())?);
        let block_size = u64::from(header.blk_sz.get());
        let header_size = u64::from(header.chunk_hdr_sz.get());
        if header.major_version != 1
            || header_size < size_of::<ChunkHeader>().to_u64()
            || !block_size.is_multiple_of(4)
        {
            return refuse("its header is not that of version 1");
        }
        let mut chunks = Vec::new();
        let mut position = u64::from(header.file_hdr_sz.get());
        let mut size = 0u64;
        for _ in 0..header.total_chunks.get() {
            let chunk: ChunkHeader = load(&file.read_up_to(position, size_of::<ChunkHeader>())?);
            let at = position + header_size;
            let length = u64::from(chunk.chunk_sz.get()) * block_size;
            position += u64::from(chunk.total_sz.get());
            let content = match (chunk.chunk_type.get(), position.checked_sub(at)) {
                _ if position > file.size() || at > file.size() => return refuse("it is cut off"),
                (0xcac1, Some(stored)) if stored == length => Content::Stored { at },
                (0xcac2, Some(4)) => Content::Pattern(load(&file.read_up_to(at, 4)?)),
                (0xcac3, Some(0)) | (0xcac4, Some(4)) => Content::Pattern([0; 4]),
                _ => return refuse("a chunk has an unknown type or the wrong length"),
            };
            chunks.push((size..size.saturating_add(length), content));
            size = size.saturating_add(length);
        }
        if size != u64::from(header.total_blks.get()) * block_size {
            return refuse("its chunks do not add up to its size");
        }
        Ok(Self { file, size, chunks })
    }
}

impl Device for Sparse {
    fn size(&self) -> u64 {
        self.size
    }

    fn is_hole(&self, wanted: Range<u64>) -> bool {
        let chunk = self.chunks.get(
            self.chunks
                .partition_point(|(bytes, _)| bytes.end <= wanted.start),
        );
        matches!(chunk, Some((bytes, Content::Pattern([0, 0, 0, 0]))) if wanted.end <= bytes.end)
    }

    fn stored_bytes(&self) -> u64 {
        self.size.min(self.file.stored_bytes())
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let first = self
            .chunks
            .partition_point(|(bytes, _)| bytes.end <= offset);
        let end = offset + buffer.len().to_u64();
        for (bytes, content) in self.chunks[first..]
            .iter()
            .take_while(|(bytes, _)| bytes.start < end)
        {
            let (part, skipped) = overlap(buffer, offset, bytes.clone());
            match content {
                Content::Stored { at } => self.file.read_at(at + skipped, part)?,
                Content::Pattern([0, 0, 0, 0]) => part.fill(0),
                Content::Pattern(pattern) => (skipped..)
                    .zip(part)
                    .for_each(|(at, byte)| *byte = pattern[at.to_usize() % 4]),
            }
        }
        Ok(())
    }
}
