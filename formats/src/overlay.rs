//! Changed blocks over an untouched device. It reads as the changed device.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use crate::{BlockNo, ByteNo, Convert, Device, Run, RunSet, SectorSize, overlap};

/// Changed bytes in memory.
#[derive(Clone)]
pub enum Held {
    /// Shared, since backups repeat the same blocks many times.
    Plain(Arc<[u8]>),
    /// In the block format of LZ4.
    Packed { packed: Arc<[u8]>, length: u32 },
}

impl Held {
    pub fn length(&self) -> u64 {
        match self {
            Self::Plain(bytes) => bytes.len().to_u64(),
            Self::Packed { length, .. } => (*length).into(),
        }
    }

    pub fn bytes(&self) -> io::Result<Cow<'_, [u8]>> {
        match self {
            Self::Plain(bytes) => Ok(Cow::Borrowed(bytes)),
            Self::Packed { packed, length } => lz4_flex::decompress(packed, length.to_usize())
                .map(Cow::Owned)
                .map_err(io::Error::other),
        }
    }
}

#[derive(Clone)]
enum Patch {
    Held(Held),
    /// The new bytes are in a log, at the offset `at`.
    Logged {
        at: u64,
        length: u64,
    },
    /// The new bytes are zeros, and may be a hole.
    Erased {
        length: u64,
    },
}

impl Patch {
    fn pack(&mut self) {
        if let Self::Held(Held::Plain(bytes)) = self {
            *self = Self::Held(Held::Packed {
                packed: lz4_flex::compress(bytes).into(),
                length: bytes.len().to_u32(),
            });
        }
    }

    fn length(&self) -> u64 {
        match self {
            Self::Held(held) => held.length(),
            Self::Logged { length, .. } | Self::Erased { length } => *length,
        }
    }
}

/// The plan of an edit, a journal's replay and an interrupted edit are each one of these.
#[derive(Clone)]
pub struct Overlay<'a> {
    base: Arc<dyn Device + 'a>,
    /// Where logged bytes are, unless on the base itself.
    log: Option<Arc<dyn Device>>,
    block_size: u64,
    /// By their offsets, without overlap.
    patches: BTreeMap<u64, Patch>,
}

impl<'a> Overlay<'a> {
    pub fn new(base: Arc<dyn Device + 'a>, block_size: u32) -> Self {
        Self {
            base,
            log: None,
            block_size: block_size.into(),
            patches: BTreeMap::new(),
        }
    }

    pub fn over_zeros(size: u64, block_size: u32) -> Self {
        Self::new(Arc::new(Zeros(size)), block_size)
    }

    pub fn with_log(self, log: Option<Arc<dyn Device>>) -> Self {
        Self { log, ..self }
    }

    /// The overlay's changes over another device.
    pub fn rebased<'b>(self, base: Arc<dyn Device + 'b>) -> Overlay<'b> {
        Overlay {
            base,
            log: self.log,
            block_size: self.block_size,
            patches: self.patches,
        }
    }

    /// The overlay's changes alone, to be laid over a device again with [`Overlay::rebased`].
    pub fn detached(self) -> Overlay<'static> {
        self.rebased(Arc::new(Zeros(0)))
    }

    pub fn block_size(&self) -> u64 {
        self.block_size
    }

    pub fn offset(&self, block: BlockNo) -> u64 {
        block.0.saturating_mul(self.block_size)
    }

    pub fn bytes_of(&self, blocks: Run<BlockNo>) -> Run<ByteNo> {
        Run::new(
            ByteNo(self.offset(blocks.first())),
            blocks.len().saturating_mul(self.block_size),
        )
    }

    pub fn bytes_of_all(&self, blocks: &RunSet<BlockNo>) -> RunSet<ByteNo> {
        blocks.runs().map(|run| self.bytes_of(run)).collect()
    }

    pub fn read(&self, block: BlockNo) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; self.block_size.to_usize()];
        self.read_at(self.offset(block), &mut bytes)?;
        Ok(bytes)
    }

    /// Replaces a whole block.
    pub fn put(&mut self, block: BlockNo, bytes: impl Into<Arc<[u8]>>) {
        self.hold(self.offset(block), bytes);
    }

    /// Replaces bytes that no other change has a part of.
    pub fn hold(&mut self, offset: u64, bytes: impl Into<Arc<[u8]>>) {
        self.patches
            .insert(offset, Patch::Held(Held::Plain(bytes.into())));
    }

    /// Has a changed block take less memory, until it is changed again.
    pub fn pack(&mut self, block: BlockNo) {
        let patch = self.patches.get_mut(&self.offset(block));
        patch.into_iter().for_each(Patch::pack);
    }

    /// Does [`Overlay::pack`] for each changed block.
    pub fn pack_all(&mut self) {
        self.patches.values_mut().for_each(Patch::pack);
    }

    /// Makes `blocks` zeros that need not be stored. None of them may be changed afterwards.
    pub fn erase(&mut self, blocks: Run<BlockNo>) {
        self.forget(blocks);
        let bytes = self.bytes_of(blocks);
        let length = bytes.len();
        self.patches.insert(bytes.start(), Patch::Erased { length });
    }

    pub fn erased_bytes(&self) -> RunSet<ByteNo> {
        let patches = self.patches.iter();
        let erased = patches.filter(|(_, patch)| matches!(patch, Patch::Erased { .. }));
        erased
            .map(|(&offset, patch)| Run::new(ByteNo(offset), patch.length()))
            .collect()
    }

    /// Has `bytes`, which no other change has a part of, read from the offset `at` of the log.
    pub fn redirect(&mut self, bytes: Range<u64>, at: u64) {
        let length = bytes.end - bytes.start;
        self.patches
            .insert(bytes.start, Patch::Logged { at, length });
    }

    /// A block, to be changed in place.
    pub fn block(&mut self, block: BlockNo) -> io::Result<&mut [u8]> {
        self.shared_block(block).map(Arc::make_mut)
    }

    fn shared_block(&mut self, block: BlockNo) -> io::Result<&mut Arc<[u8]>> {
        let offset = self.offset(block);
        let is_whole = |patch: &Patch| {
            matches!(patch, Patch::Held(Held::Plain(_))) && patch.length() == self.block_size
        };
        if !self.patches.get(&offset).is_some_and(is_whole) {
            let bytes = self.read(block)?;
            self.forget(Run::one(block));
            self.put(block, bytes);
        }
        match self.patches.get_mut(&offset) {
            Some(Patch::Held(Held::Plain(bytes))) => Ok(bytes),
            _ => Err(io::ErrorKind::UnexpectedEof.into()),
        }
    }

    /// `length` bytes from `offset`, which must lie in one block, to be changed in place.
    pub fn bytes(&mut self, offset: u64, length: usize) -> io::Result<&mut [u8]> {
        let within = (offset % self.block_size).to_usize();
        Ok(&mut self.block(BlockNo(offset / self.block_size))?[within..][..length])
    }

    /// Makes `copy` hold what `original` holds now.
    pub fn repeat(&mut self, original: BlockNo, copy: BlockNo) -> io::Result<()> {
        let bytes = Arc::clone(self.shared_block(original)?);
        self.put(copy, bytes);
        Ok(())
    }

    /// Drops the changes to `blocks`.
    pub fn forget(&mut self, blocks: Run<BlockNo>) {
        let bytes = self.bytes_of(blocks);
        while let Some((&offset, _)) = self.patches.range(bytes.start()..bytes.end()).next() {
            self.patches.remove(&offset);
        }
    }

    /// Takes over whatever `other`, an overlay of this one, changes. Says whether there was anything.
    pub fn absorb(&mut self, other: &Overlay<'_>) -> io::Result<bool> {
        let mut has_changed = false;
        for (offset, held) in other.held() {
            let bytes = held.bytes()?;
            let blocks = (offset / self.block_size..).map(BlockNo);
            for (block, part) in blocks.zip(bytes.chunks(self.block_size.to_usize())) {
                if self.read(block)? != part {
                    self.put(block, part);
                    has_changed = true;
                }
            }
        }
        Ok(has_changed)
    }

    /// The changes that are in memory, each with its offset, in ascending order.
    pub fn held(&self) -> impl Iterator<Item = (u64, &Held)> {
        self.patches
            .iter()
            .filter_map(|(&offset, patch)| match patch {
                Patch::Held(held) => Some((offset, held)),
                Patch::Logged { .. } | Patch::Erased { .. } => None,
            })
    }

    /// About how much memory its changes take.
    pub fn held_bytes(&self) -> u64 {
        self.patches.len().to_u64() * self.block_size
    }

    pub fn changed_bytes(&self) -> RunSet<ByteNo> {
        let patches = self.patches.iter();
        patches
            .map(|(&offset, patch)| Run::new(ByteNo(offset), patch.length()))
            .collect()
    }

    pub fn changes(&self, bytes: Range<u64>) -> bool {
        self.within(bytes).next().is_some()
    }

    /// The patches that have any of `bytes`, from the last to the first.
    fn within(&self, bytes: Range<u64>) -> impl Iterator<Item = (Range<u64>, &Patch)> {
        let earlier = self.patches.range(..bytes.end).rev();
        let spans =
            earlier.map(|(&offset, patch)| (offset..offset.saturating_add(patch.length()), patch));
        spans.take_while(move |(span, _)| span.end > bytes.start)
    }
}

impl Device for Overlay<'_> {
    fn size(&self) -> u64 {
        self.base.size()
    }

    fn stored_bytes(&self) -> u64 {
        let stored = self.base.stored_bytes().saturating_add(self.held_bytes());
        stored.min(self.size())
    }

    fn sector_size(&self) -> Option<SectorSize> {
        self.base.sector_size()
    }

    fn omitted_bytes(&self) -> Vec<Range<u64>> {
        let omitted = self.base.omitted_bytes();
        if omitted.is_empty() {
            return omitted;
        }
        let omitted = omitted
            .into_iter()
            .map(|bytes| Run::between(bytes.start, bytes.end));
        let left = self.changed_bytes().gaps_in_each(omitted);
        left.runs().map(|run| run.start()..run.end()).collect()
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        let Some((span, patch)) = self.within(bytes.clone()).next() else {
            return self.base.is_hole(bytes);
        };
        let covers = span.start <= bytes.start && bytes.end <= span.end;
        match *patch {
            Patch::Erased { .. } => covers,
            Patch::Logged { at, .. } if covers && self.log.is_none() => {
                (self.base).is_hole(at + (bytes.start - span.start)..at + (bytes.end - span.start))
            }
            _ => false,
        }
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let end = offset.saturating_add(buffer.len().to_u64());
        let mut patches = self.within(offset..end).peekable();
        let covers =
            |(span, _): &(Range<u64>, _)| span.start <= offset && end <= span.end.min(self.size());
        if !patches.peek().is_some_and(covers) {
            self.base.read_at(offset, buffer)?;
        }
        for (span, patch) in patches {
            let (part, skipped) = overlap(buffer, offset, span);
            match (patch, &self.log) {
                (Patch::Held(held), _) => {
                    part.copy_from_slice(&held.bytes()?[skipped.to_usize()..][..part.len()])
                }
                (Patch::Logged { at, .. }, Some(log)) => log.read_at(at + skipped, part)?,
                (Patch::Logged { at, .. }, None) => self.base.read_at(at + skipped, part)?,
                (Patch::Erased { .. }, _) => part.fill(0),
            }
        }
        Ok(())
    }
}

/// So many bytes that have never been written.
struct Zeros(u64);

impl Device for Zeros {
    fn size(&self) -> u64 {
        self.0
    }

    fn is_hole(&self, _: Range<u64>) -> bool {
        true
    }

    fn read_at(&self, _: u64, buffer: &mut [u8]) -> io::Result<()> {
        buffer.fill(0);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    const BLOCK: usize = 8;
    const BLOCKS: u64 = 12;

    fn base() -> Vec<u8> {
        (0..BLOCKS.to_u8() * BLOCK.to_u8()).collect()
    }

    fn overlay() -> Overlay<'static> {
        Overlay::new(Arc::new(base()), BLOCK.to_u32())
    }

    proptest! {
        #[test]
        fn it_reads_as_a_plain_copy_with_the_same_changes(
            changes in vec((0..5_u8, 0..BLOCKS, 0..BLOCKS), 0..20),
            start in 0..96_usize,
            length in 0..96_usize,
        ) {
            let mut overlay = overlay();
            let mut plain: Vec<_> = base().chunks(BLOCK).map(<[u8]>::to_vec).collect();
            let original = plain.clone();
            for (kind, one, other) in changes {
                let (block, position) = (BlockNo(one), one.to_usize());
                match kind {
                    0 => {
                        overlay.block(block).unwrap()[3] = other.to_u8();
                        plain[position][3] = other.to_u8();
                    }
                    1 => {
                        overlay.repeat(BlockNo(other), block).unwrap();
                        plain[position] = plain[other.to_usize()].clone();
                    }
                    2 => {
                        let offset = overlay.offset(block);
                        overlay.redirect(offset..offset + BLOCK.to_u64(), other * BLOCK.to_u64());
                        plain[position] = original[other.to_usize()].clone();
                    }
                    3 => overlay.pack(block),
                    _ => {
                        overlay.forget(Run::one(block));
                        plain[position] = original[position].clone();
                    }
                }
            }
            let expected: Vec<_> = plain.concat().into_iter().skip(start).take(length).collect();
            prop_assert_eq!(overlay.read_up_to(start.to_u64(), length).unwrap(), expected);
        }
    }

    #[test]
    fn a_block_that_is_partly_held_and_partly_logged_can_be_changed() {
        let mut overlay = overlay().with_log(Some(Arc::new(vec![7; 8])));
        overlay.hold(8, vec![1, 2]);
        overlay.redirect(10..16, 2);
        overlay.block(BlockNo(1)).unwrap()[7] = 9;
        assert_eq!(overlay.read(BlockNo(1)).unwrap(), [1, 2, 7, 7, 7, 7, 7, 9]);
    }

    #[test]
    fn a_change_fills_a_hole_and_only_a_real_one_is_absorbed() {
        let mut lower = Overlay::over_zeros(64, 8);
        let mut upper = Overlay::new(Arc::new(lower.clone()), 16);
        upper.block(BlockNo(1)).unwrap();
        assert!(!lower.absorb(&upper).unwrap());
        upper.block(BlockNo(1)).unwrap()[9] = 1;
        assert!(lower.absorb(&upper).unwrap());
        assert!(lower.is_hole(0..24) && !lower.is_hole(0..25));
    }

    #[test]
    fn a_change_past_the_end_does_not_lengthen_the_device() {
        let mut overlay = overlay();
        overlay.put(BlockNo(BLOCKS), vec![1; BLOCK]);
        assert!(overlay.read(BlockNo(BLOCKS)).is_err());
    }
}
