//! A set of changes over an untouched image. It reads as the changed image, so it can be audited.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use fsaudit_auditor::{Severity, audit};
use fsaudit_base::convert::Convert;
use fsaudit_base::{ByteNo, overlap};
use fsaudit_dumper::{Image, OpenOptions};
use fsaudit_formats::{BlockNo, Device, Run, RunSet};
use fsaudit_tree::Content;

use crate::error::{Error, Result};

/// The most bytes that are read or written at once, which is what a patch of the log may have.
pub(crate) const PIECE: usize = fsaudit_formats::recovery_log::PATCH_LIMIT;

/// Blocks that get part of a file. They are read only when they are written, and no audit looks at
/// them.
#[derive(Clone)]
pub(crate) struct Filling {
    blocks: Run<BlockNo>,
    file: Arc<Content>,
    from: u64,
}

#[derive(Clone)]
#[allow(missing_docs)]
pub struct Plan {
    base: Option<Arc<dyn Device>>,
    size: u64,
    block_size: u64,
    /// Shared, since backups repeat the same blocks many times.
    blocks: BTreeMap<BlockNo, Arc<[u8]>>,
    /// By their first blocks.
    fillings: BTreeMap<BlockNo, Filling>,
    /// Blocks of a new file system that must read as zeros.
    pub(crate) blank: Vec<Run<BlockNo>>,
}

/// Consecutive bytes of a plan, no more than [`PIECE`].
pub(crate) enum Piece<'a> {
    Blocks {
        first: BlockNo,
        blocks: Vec<&'a [u8]>,
    },
    Content(Vec<&'a Filling>),
}

#[allow(missing_docs)]
impl Plan {
    pub fn over(base: Arc<dyn Device>, block_size: u32) -> Self {
        Self {
            base: Some(Arc::clone(&base)),
            ..Self::of_zeros(base.size(), block_size)
        }
    }

    pub(crate) fn of_zeros(size: u64, block_size: u32) -> Self {
        Self {
            base: None,
            size,
            block_size: block_size.into(),
            blocks: BTreeMap::new(),
            fillings: BTreeMap::new(),
            blank: Vec::new(),
        }
    }

    pub(crate) fn offset(&self, block: BlockNo) -> u64 {
        block.0.saturating_mul(self.block_size)
    }

    pub fn read(&self, block: BlockNo) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; self.block_size.to_usize()];
        self.read_at(self.offset(block), &mut bytes)?;
        Ok(bytes)
    }

    pub(crate) fn put(&mut self, block: BlockNo, bytes: impl Into<Arc<[u8]>>) {
        self.blocks.insert(block, bytes.into());
    }

    /// A block, to be changed in place.
    pub fn block(&mut self, block: BlockNo) -> io::Result<&mut [u8]> {
        let offset = self.offset(block);
        let bytes = match self.blocks.entry(block) {
            Entry::Occupied(changed) => changed.into_mut(),
            Entry::Vacant(place) => {
                let mut bytes: Arc<[u8]> =
                    std::iter::repeat_n(0, self.block_size.to_usize()).collect();
                if let Some(base) = &self.base {
                    base.read_at(offset, Arc::make_mut(&mut bytes))?;
                }
                place.insert(bytes)
            }
        };
        Ok(Arc::make_mut(bytes))
    }

    /// `length` bytes from `offset`, which must lie in one block, to be changed in place.
    pub fn bytes(&mut self, offset: u64, length: usize) -> io::Result<&mut [u8]> {
        let within = (offset % self.block_size).to_usize();
        Ok(&mut self.block(BlockNo(offset / self.block_size))?[within..][..length])
    }

    /// Makes `copy` hold what `original` holds now.
    pub(crate) fn repeat(&mut self, original: BlockNo, copy: BlockNo) -> io::Result<()> {
        if !self.blocks.contains_key(&original) {
            self.block(original)?;
        }
        self.blocks
            .insert(copy, Arc::clone(&self.blocks[&original]));
        Ok(())
    }

    /// Drops the changes to blocks that have been freed.
    pub(crate) fn forget(&mut self, blocks: Run<BlockNo>) {
        remove_range(&mut self.blocks, blocks);
        remove_range(&mut self.fillings, blocks);
    }

    /// Fills `blocks` with the bytes of `file` from `from` on, and with zeros past its end.
    pub(crate) fn fill(&mut self, blocks: Run<BlockNo>, file: &Arc<Content>, from: u64) {
        for piece in blocks.pieces(self.blocks_per_piece()) {
            self.fillings.insert(
                piece.first(),
                Filling {
                    blocks: piece,
                    file: Arc::clone(file),
                    from: from + (piece.start() - blocks.start()) * self.block_size,
                },
            );
        }
    }

    /// Takes over whatever `other`, a plan over this one, changes. Says whether there was anything.
    pub(crate) fn absorb(&mut self, other: &Self) -> io::Result<bool> {
        let mut has_changed = false;
        for (&block, bytes) in &other.blocks {
            let first = other.offset(block) / self.block_size;
            for (own, part) in (first..)
                .map(BlockNo)
                .zip(bytes.chunks(self.block_size.to_usize()))
            {
                if self.read(own)? != part {
                    self.put(own, part);
                    has_changed = true;
                }
            }
        }
        Ok(has_changed)
    }

    /// The same changes over other bytes.
    pub(crate) fn rebased(self, base: Arc<dyn Device>) -> Self {
        Self {
            size: base.size(),
            base: Some(base),
            ..self
        }
    }

    /// How many bytes of changed blocks it holds.
    pub(crate) fn held_bytes(&self) -> u64 {
        self.blocks.len().to_u64() * self.block_size
    }

    fn bytes_of(&self, blocks: Run<BlockNo>) -> Run<ByteNo> {
        Run::new(
            ByteNo(self.offset(blocks.first())),
            blocks.len() * self.block_size,
        )
    }

    /// The bytes that it holds itself.
    pub(crate) fn changed_bytes(&self) -> RunSet<ByteNo> {
        let blocks = self.blocks.keys();
        blocks
            .map(|&block| self.bytes_of(Run::one(block)))
            .collect()
    }

    /// The bytes of a new file system that must read as zeros.
    pub(crate) fn blank_bytes(&self) -> RunSet<ByteNo> {
        let blank = self.blank.iter();
        blank.map(|&blocks| self.bytes_of(blocks)).collect()
    }

    /// The bytes that get the content of files.
    pub(crate) fn filled_bytes(&self) -> RunSet<ByteNo> {
        let fillings = self.fillings.values();
        fillings.map(|part| self.bytes_of(part.blocks)).collect()
    }

    /// Whether `bytes` of `file`, and nothing else, will be written at `offset`.
    pub(crate) fn fills(&self, offset: u64, file: &Arc<Content>, bytes: Range<u64>) -> bool {
        let first = BlockNo(offset / self.block_size);
        let end = first + (bytes.end - bytes.start).div_ceil(self.block_size);
        let mut next = first;
        while next < end {
            let Some((&start, part)) = self.fillings.range(..=next).next_back() else {
                return false;
            };
            let given = part.from + (self.offset(next) - self.offset(start));
            let wanted = bytes.start + (self.offset(next) - offset);
            if !part.blocks.contains(next) || !Arc::ptr_eq(&part.file, file) || given != wanted {
                return false;
            }
            next = BlockNo(part.blocks.end());
        }
        self.blocks.range(first..end).next().is_none()
    }

    fn blocks_per_piece(&self) -> u64 {
        PIECE.to_u64() / self.block_size
    }

    /// Everything that has to be written.
    pub(crate) fn pieces(&self) -> Vec<Piece<'_>> {
        let mut pieces = Vec::new();
        let mut end = 0;
        for filling in self.fillings.values() {
            let Filling { blocks, .. } = filling;
            match pieces.last_mut() {
                Some(Piece::Content(parts))
                    if blocks.start() == end
                        && blocks.end() - parts[0].blocks.start() <= self.blocks_per_piece() =>
                {
                    parts.push(filling);
                }
                _ => pieces.push(Piece::Content(vec![filling])),
            }
            end = blocks.end();
        }
        for (&block, bytes) in &self.blocks {
            match pieces.last_mut() {
                Some(Piece::Blocks { first, blocks })
                    if *first + blocks.len().to_u64() == block
                        && blocks.len().to_u64() < self.blocks_per_piece() =>
                {
                    blocks.push(bytes);
                }
                _ => pieces.push(Piece::Blocks {
                    first: block,
                    blocks: vec![bytes],
                }),
            }
        }
        pieces
    }

    /// Puts the bytes of `piece` in `buffer`, and returns where they belong.
    pub(crate) fn load(&self, piece: &Piece<'_>, buffer: &mut Vec<u8>) -> io::Result<u64> {
        buffer.clear();
        match piece {
            Piece::Blocks { first, blocks } => {
                for bytes in blocks {
                    buffer.extend_from_slice(bytes);
                }
                Ok(self.offset(*first))
            }
            Piece::Content(parts) => {
                for part in parts {
                    let start = buffer.len();
                    buffer.resize(start + (part.blocks.len() * self.block_size).to_usize(), 0);
                    part.file.read_over_zeros(part.from, &mut buffer[start..])?;
                }
                Ok(self.offset(parts[0].blocks.first()))
            }
        }
    }

    pub(crate) fn image(&self) -> Result<Image<'_>> {
        Ok(Image::open(self, &OpenOptions::default())?)
    }

    /// The first gate: puts the planned image through dumper and auditor.
    pub(crate) fn verify(&self) -> Result<Image<'_>> {
        let image = self.image()?;
        let mut findings = audit(&image)?.into_iter();
        match findings.find(|finding| finding.kind.severity == Severity::Error) {
            Some(error) => Err(Error::Inconsistent(Box::new(error))),
            None => Ok(image),
        }
    }
}

fn remove_range<T>(by_block: &mut BTreeMap<BlockNo, T>, blocks: Run<BlockNo>) {
    while let Some((&block, _)) = by_block.range(blocks.first()..BlockNo(blocks.end())).next() {
        by_block.remove(&block);
    }
}

impl Device for Plan {
    fn size(&self) -> u64 {
        self.size
    }

    fn stored_bytes(&self) -> u64 {
        self.base.as_ref().map_or(self.size, |base| {
            base.stored_bytes().saturating_add(self.held_bytes())
        })
    }

    fn omitted_bytes(&self) -> Vec<Range<u64>> {
        let omitted = self.base.iter().flat_map(|base| base.omitted_bytes());
        let omitted = omitted.map(|bytes| Run::between(bytes.start, bytes.end));
        let left = self.changed_bytes().gaps_in_each(omitted);
        left.runs().map(|run| run.start()..run.end()).collect()
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        let mut changed = self.blocks.range(
            BlockNo(bytes.start / self.block_size)..BlockNo(bytes.end.div_ceil(self.block_size)),
        );
        changed.next().is_none() && self.base.as_ref().is_none_or(|base| base.is_hole(bytes))
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        match &self.base {
            Some(base) => base.read_at(offset, buffer)?,
            None => buffer.fill(0),
        }
        let blocks = BlockNo(offset / self.block_size)
            ..BlockNo((offset + buffer.len().to_u64()).div_ceil(self.block_size));
        for (&block, bytes) in self.blocks.range(blocks) {
            let (part, skipped) =
                overlap(buffer, offset, self.offset(block)..self.offset(block + 1));
            part.copy_from_slice(&bytes[skipped.to_usize()..][..part.len()]);
        }
        Ok(())
    }
}
