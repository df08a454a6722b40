//! All that a job is going to write: changed blocks, and the content of new files.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use fsaudit_dumper::{Image, OpenOptions};
use fsaudit_formats::rows::{InodeRows, each_inode};
use fsaudit_formats::{BlockNo, ByteNo, Convert, Device, Held, Overlay, Run, RunSet, Unit};
use fsaudit_tree::Content;

use crate::error::{Error, Result};
use crate::original::first_error;

/// The most bytes that are read or written at once, which is what a patch of the log may have.
pub const PIECE: usize = fsaudit_formats::recovery_log::PATCH_LIMIT;

/// Blocks that get part of a file. They are read only when they are written, and no audit looks at
/// them.
#[derive(Clone)]
pub struct Filling {
    blocks: Run<BlockNo>,
    file: Arc<Content>,
    from: u64,
}

#[derive(Clone)]
pub struct Plan {
    /// The changed blocks over the old image. The overlay reads as the new image, so it can be
    /// audited.
    pub overlay: Overlay<'static>,
    pub data: NewData,
}

/// What a plan writes beside its overlay.
#[derive(Clone)]
pub struct NewData {
    block_size: u64,
    /// The parts of new files, by their first blocks.
    fillings: BTreeMap<BlockNo, Filling>,
    /// Blocks of a new file system that must read as zeros.
    pub blank: Vec<Run<BlockNo>>,
    /// The blank blocks that may be holes on the host even where zeros are to be allocated.
    pub sparse: Vec<Run<BlockNo>>,
    /// The bytes that the overlay's base shows in their new places, but that are yet to be copied.
    pub moved: RunSet<ByteNo>,
    /// Bytes that the old image has no use for, so that the overlay's changes to them need no log.
    pub spare: RunSet<ByteNo>,
}

/// Consecutive bytes of a plan that are written at once, no more than [`PIECE`].
pub enum PlannedWrite<'a> {
    Blocks { offset: u64, blocks: Vec<&'a Held> },
    Content(Vec<&'a Filling>),
    Moved(Run<ByteNo>),
}

impl NewData {
    pub fn beside(overlay: &Overlay<'_>) -> Self {
        Self {
            block_size: overlay.block_size(),
            fillings: BTreeMap::new(),
            blank: Vec::new(),
            sparse: Vec::new(),
            moved: RunSet::default(),
            spare: RunSet::default(),
        }
    }

    fn blocks_per_write(&self) -> u64 {
        PIECE.to_u64() / self.block_size
    }

    /// Fills `blocks` with the bytes of `file` from `from` on, and with zeros past its end.
    pub fn fill(&mut self, blocks: Run<BlockNo>, file: &Arc<Content>, from: u64) {
        for part in blocks.pieces(self.blocks_per_write()) {
            let filling = Filling {
                blocks: part,
                file: Arc::clone(file),
                from: from + (part.start() - blocks.start()) * self.block_size,
            };
            self.fillings.insert(part.first(), filling);
        }
    }

    /// Drops the content of blocks that have been freed.
    pub fn forget(&mut self, blocks: Run<BlockNo>) {
        let freed = blocks.first()..BlockNo(blocks.end());
        while let Some((&block, _)) = self.fillings.range(freed.clone()).next() {
            self.fillings.remove(&block);
        }
    }
}

impl From<Overlay<'static>> for Plan {
    fn from(overlay: Overlay<'static>) -> Self {
        let data = NewData::beside(&overlay);
        Self { overlay, data }
    }
}

impl Plan {
    /// The bytes of a new file system that must read as zeros.
    pub fn blank_bytes(&self) -> RunSet<ByteNo> {
        self.bytes_of(&self.data.blank)
    }

    /// The blank bytes that may be holes on the host even where zeros are to be allocated.
    pub fn sparse_bytes(&self) -> RunSet<ByteNo> {
        self.bytes_of(&self.data.sparse)
    }

    /// The bytes that get the content of files.
    pub fn filled_bytes(&self) -> RunSet<ByteNo> {
        self.bytes_of(self.data.fillings.values().map(|part| &part.blocks))
    }

    fn bytes_of<'a>(&self, runs: impl IntoIterator<Item = &'a Run<BlockNo>>) -> RunSet<ByteNo> {
        let bytes = runs.into_iter().map(|&run| self.overlay.bytes_of(run));
        bytes.collect()
    }

    /// Whether `bytes` of `file`, and nothing else, will be written at `offset`.
    pub fn fills(&self, offset: u64, file: &Arc<Content>, bytes: Range<u64>) -> bool {
        let Self { overlay, data } = self;
        let first = BlockNo(offset / data.block_size);
        let end = first + (bytes.end - bytes.start).div_ceil(data.block_size);
        let mut next = first;
        while next < end {
            let Some((&start, part)) = data.fillings.range(..=next).next_back() else {
                return false;
            };
            let given = part.from + (overlay.offset(next) - overlay.offset(start));
            let wanted = bytes.start + (overlay.offset(next) - offset);
            if !part.blocks.contains(next) || !Arc::ptr_eq(&part.file, file) || given != wanted {
                return false;
            }
            next = BlockNo(part.blocks.end());
        }
        !overlay.changes(offset..overlay.offset(end))
    }

    /// The spare bytes that get new content, which is what the overlay reads as.
    pub fn spare_writes(&self) -> RunSet<ByteNo> {
        let changed = self.overlay.changed_bytes().union(&self.data.moved);
        (changed.minus(&self.overlay.erased_bytes())).intersection(&self.data.spare)
    }

    /// Everything else that has to be written, but for the bytes that are erased.
    pub fn writes(&self) -> Vec<PlannedWrite<'_>> {
        let most_blocks = self.data.blocks_per_write();
        let mut writes = Vec::new();
        let mut end = 0;
        for filling in self.data.fillings.values() {
            let Filling { blocks, .. } = filling;
            match writes.last_mut() {
                Some(PlannedWrite::Content(parts))
                    if blocks.start() == end
                        && blocks.end() - parts[0].blocks.start() <= most_blocks =>
                {
                    parts.push(filling);
                }
                _ => writes.push(PlannedWrite::Content(vec![filling])),
            }
            end = blocks.end();
        }
        let NewData { moved, spare, .. } = &self.data;
        let is_apart = |offset| moved.contains(ByteNo(offset)) || spare.contains(ByteNo(offset));
        for (offset, bytes) in self.overlay.held().filter(|&(it, _)| !is_apart(it)) {
            match writes.last_mut() {
                Some(PlannedWrite::Blocks { blocks, .. })
                    if offset == end && blocks.len().to_u64() < most_blocks =>
                {
                    blocks.push(bytes);
                }
                _ => writes.push(PlannedWrite::Blocks {
                    offset,
                    blocks: vec![bytes],
                }),
            }
            end = offset + bytes.length();
        }
        let erased = self.overlay.erased_bytes();
        for bytes in moved.minus(spare).minus(&erased).runs() {
            writes.extend(bytes.pieces(PIECE.to_u64()).map(PlannedWrite::Moved));
        }
        writes
    }

    /// Puts the bytes of `write` in `buffer`, and returns where they belong.
    pub fn load(&self, write: &PlannedWrite<'_>, buffer: &mut Vec<u8>) -> io::Result<u64> {
        buffer.clear();
        match write {
            PlannedWrite::Blocks { offset, blocks } => {
                for held in blocks {
                    buffer.extend_from_slice(&held.bytes()?);
                }
                Ok(*offset)
            }
            PlannedWrite::Content(parts) => {
                for part in parts {
                    let start = buffer.len();
                    let length = self.overlay.bytes_of(part.blocks).len();
                    buffer.resize(start + length.to_usize(), 0);
                    part.file.read_over_zeros(part.from, &mut buffer[start..])?;
                }
                Ok(self.overlay.offset(parts[0].blocks.first()))
            }
            PlannedWrite::Moved(bytes) => {
                buffer.resize(bytes.len().to_usize(), 0);
                self.overlay.read_at(bytes.start(), buffer)?;
                Ok(bytes.start())
            }
        }
    }

    /// The first gate: puts the planned image through dumper and auditor.
    pub fn verify(&self) -> Result<Image<'_>> {
        let image = image_of(&self.overlay)?;
        first_error(&image)?.map_or(Ok(image), |error| Err(Error::Inconsistent(error)))
    }
}

/// The image as it is planned so far.
pub fn image_of<'a>(overlay: &'a Overlay<'_>) -> Result<Image<'a>> {
    Ok(Image::open(overlay, &OpenOptions::default())?)
}

/// Calls `visit` with the rows of each inode that is not deleted, in ascending order.
pub(crate) fn each_in_use(
    image: &Image<'_>,
    mut visit: impl FnMut(&InodeRows) -> Result<()>,
) -> Result<()> {
    let mut outcome = Ok(());
    each_inode(image, |rows| {
        if outcome.is_ok() && rows.inode.is_some() {
            outcome = visit(rows);
        }
    })?;
    outcome
}

/// The plan of an editor that has finished, and what the plan does to the free blocks.
pub struct Finished {
    pub plan: Plan,
    pub blocks: Turnover<BlockNo>,
}

/// What an edit has done to the blocks, or to the inodes. On MiniVSFS only `freed` is known.
#[derive(Default)]
pub struct Turnover<T> {
    pub free: RunSet<T>,
    pub taken: RunSet<T>,
    pub freed: RunSet<T>,
}

impl<T: Unit> Turnover<T> {
    pub fn new(free_before: &RunSet<T>, free: RunSet<T>) -> Self {
        Self {
            taken: free_before.minus(&free),
            freed: free.minus(free_before),
            free,
        }
    }

    /// Whether any of `units` has been taken or freed.
    pub fn touches(&self, units: Run<T>) -> bool {
        self.taken.overlaps(units) || self.freed.overlaps(units)
    }
}
