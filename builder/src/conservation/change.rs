//! Two states of one image, and the bytes in which they may differ.
//!
//! A file whose inode and blocks are not written to is the same in both. So the work follows the
//! size of the change, and only one pass over the inodes follows that of the image.

use std::io;
use std::ops::Range;

use fsaudit_dumper::Image;
use fsaudit_dumper::files::File;
use fsaudit_formats::ext::plain::{PlainFile, ShortCut};
use fsaudit_formats::rows::{
    InodeRows, InodeVisitor, RowSource, SameAttributes, Scratch, fold_batches,
};
use fsaudit_formats::{BlockNo, ByteNo, Convert, InodeNo, Layout, Overlay, Run, RunSet};

use crate::error::Result;
use crate::plan::PIECE;

pub struct ImageChange<'a> {
    pub before: &'a Image<'a>,
    pub after: &'a Image<'a>,
    /// The layout of `before`.
    layout: &'a Layout,
    touched: RunSet<BlockNo>,
    /// The bytes that get the content of a new file, which a plan does not show until it is written.
    filled: RunSet<ByteNo>,
}

impl<'a> ImageChange<'a> {
    /// `overlay` and the `filled` bytes turn `before` into `after`. There is no change to speak of
    /// unless `after` has the inodes of `before` in the same places.
    pub fn new(
        before: &'a Image<'a>,
        after: &'a Image<'a>,
        overlay: &Overlay<'_>,
        filled: RunSet<ByteNo>,
    ) -> Result<Option<Self>> {
        let (Ok(layout), Ok(new_layout)) = (before.layout(), after.layout()) else {
            return Ok(None);
        };
        let old_groups = first_inodes(after, new_layout).take(before.volume().groups.len());
        if !first_inodes(before, layout).eq(old_groups) {
            return Ok(None);
        }
        let written = overlay.changed_bytes().union(&filled);
        let as_blocks = |bytes: Run<ByteNo>| {
            let first = bytes.start() / layout.block_bytes();
            Run::between(first, layout.blocks_for(bytes.end()))
        };
        let replayed = before.replayed_blocks().union(&after.replayed_blocks());
        Ok(Some(Self {
            before,
            after,
            touched: replayed.with_each(written.runs().map(as_blocks)),
            layout,
            filled,
        }))
    }

    /// The inodes that were in use before, and that the change may have reached.
    pub fn suspects(&self) -> Result<RunSet<InodeNo>> {
        self.with_touched_blocks(&self.in_touched_blocks())
    }

    /// The suspects, but for those that only share a block of their table with one.
    pub(super) fn close_suspects(&self) -> Result<RunSet<InodeNo>> {
        let (layout, candidates) = (&self.layout, self.in_touched_blocks());
        let (mut rewritten, size) = (Vec::new(), layout.inode_len());
        for group in &self.before.volume().groups {
            let own = candidates.within(layout.group_inodes(group.index));
            for inodes in own.flat_map(|run| run.pieces((PIECE / size).to_u64())) {
                let offset = layout.inode_offset(group.inode_table, inodes.first());
                let read = |it: &Image<'_>| {
                    it.bytes()
                        .read_up_to(offset, inodes.len().to_usize() * size)
                };
                let (old, new) = (read(self.before)?, read(self.after)?);
                let slots = inodes.iter().zip(old.chunks(size).zip(new.chunks(size)));
                let changed = slots.filter(|(_, (old, new))| old != new);
                rewritten.extend(changed.map(|(inode, _)| Run::one(inode)));
            }
        }
        self.with_touched_blocks(&RunSet::from_vec(rewritten))
    }

    fn in_touched_blocks(&self) -> RunSet<InodeNo> {
        (self.layout).inodes_in(&self.before.volume().groups, &self.touched)
    }

    /// The inodes in use among `inodes`, and all others that hold a block which is written to.
    fn with_touched_blocks(&self, inodes: &RunSet<InodeNo>) -> Result<RunSet<InodeNo>> {
        let volume = self.before.volume();
        let metadata = self.layout.all_metadata(&volume.groups);
        let short_cut = ShortCut::new(volume, self.layout, &metadata);
        let start = || Sieve {
            change: self,
            in_touched_blocks: inodes,
            suspects: Vec::new(),
        };
        let read = |sieve: &mut Sieve<'_>, batch, scratch: &mut Scratch| match &short_cut {
            Some(short_cut) => self.before.skim_batch(batch, scratch, short_cut, sieve),
            None => (self.before).read_batch(batch, scratch, &mut |rows| _ = sieve.rows(rows)),
        };
        let sieves = fold_batches(self.before.batch_count(), start, read)?;
        let suspects = sieves.into_iter().flat_map(|sieve| sieve.suspects);
        Ok(suspects.collect())
    }

    /// Whether `new` has the size of `old`, and the same bytes.
    pub fn has_same_content(&self, old: &File<'_>, new: &File<'_>) -> io::Result<bool> {
        let is_overwritten = new.segments().any(|(bytes, offset)| {
            let on_device = Run::new(ByteNo(offset), bytes.end - bytes.start);
            self.filled.overlaps(on_device)
        });
        let all = stored(old).union(&stored(new));
        Ok(old.size() == new.size() && !is_overwritten && self.has_same(&all, old, new)?)
    }

    /// Whether `new` has all that `old` stores. Zeros at its end may go.
    pub fn keeps_content(&self, old: &File<'_>, new: &File<'_>) -> io::Result<bool> {
        let wanted = stored(old);
        // This also spares reading a damaged map, which may repeat the same blocks without end.
        let is_cut = wanted.minus(&stored(new)).count() >= self.layout.block_bytes();
        Ok(!is_cut && self.has_same(&wanted, old, new)?)
    }

    fn has_same(&self, bytes: &RunSet<ByteNo>, old: &File<'_>, new: &File<'_>) -> io::Result<bool> {
        let unproven = bytes.minus(&self.left_in_place(old, new));
        for piece in unproven.runs().flat_map(|run| run.pieces(PIECE.to_u64())) {
            if read(old, piece)? != read(new, piece)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The bytes that both files have in the same blocks, which are not written to.
    fn left_in_place(&self, old: &File<'_>, new: &File<'_>) -> RunSet<ByteNo> {
        let new_pieces: Vec<_> = new.segments().collect();
        let mut same = Vec::new();
        for (bytes, offset) in old.segments() {
            let first = new_pieces.partition_point(|(other, _)| other.end <= bytes.start);
            let overlapping = new_pieces[first..].iter();
            for (other, other_offset) in
                overlapping.take_while(|(other, _)| other.start < bytes.end)
            {
                let common = as_run(&bytes).clip(as_run(other));
                let place = offset + (common.start() - bytes.start);
                if place == other_offset + (common.start() - other.start) {
                    same.extend(self.untouched(common, place));
                }
            }
        }
        same.into_iter().collect()
    }

    /// The parts of a file's `bytes`, which lie at `place`, that are not written to.
    fn untouched(&self, bytes: Run<ByteNo>, place: u64) -> impl Iterator<Item = Run<ByteNo>> {
        let layout = &self.layout;
        let first = place / layout.block_bytes();
        let blocks = Run::between(first, layout.blocks_for(place + bytes.len()));
        let in_file = move |block| bytes.start() + layout.bytes_in(block).saturating_sub(place);
        let gaps = self.touched.gaps(blocks);
        gaps.map(move |gap| Run::between(in_file(gap.start()), in_file(gap.end())).clip(bytes))
    }
}

/// Where each group has its first inode, with the sizes by which the others are found.
fn first_inodes<'a>(image: &'a Image<'_>, layout: &Layout) -> impl Iterator<Item = [u64; 4]> + 'a {
    let sizes = [
        layout.block_size,
        layout.inode_size,
        layout.inodes_per_group,
    ];
    let [block, inode, per_group] = sizes.map(u64::from);
    let groups = image.volume().groups.iter();
    groups.map(move |group| [group.inode_table.0, block, inode, per_group])
}

fn as_run(bytes: &Range<u64>) -> Run<ByteNo> {
    Run::between(bytes.start, bytes.end)
}

/// The bytes of a file that are no hole.
pub fn stored(file: &File<'_>) -> RunSet<ByteNo> {
    let holes: RunSet<_> = file.holes().map(|hole| as_run(&hole)).collect();
    holes.gaps(Run::between(0, file.size())).collect()
}

/// Reads `bytes` of `file`, with zeros past its end.
fn read(file: &File<'_>, bytes: Run<ByteNo>) -> io::Result<Vec<u8>> {
    let mut buffer = vec![0; bytes.len().to_usize()];
    file.salvage_at(bytes.start(), &mut buffer)?;
    Ok(buffer)
}

/// Picks the suspects among one thread's inodes.
struct Sieve<'a> {
    change: &'a ImageChange<'a>,
    in_touched_blocks: &'a RunSet<InodeNo>,
    suspects: Vec<Run<InodeNo>>,
}

impl Sieve<'_> {
    fn note(&mut self, inode: InodeNo, holds_touched_block: bool) {
        if holds_touched_block || self.in_touched_blocks.contains(inode) {
            Run::one(inode).append_to(&mut self.suspects);
        }
    }
}

impl InodeVisitor for Sieve<'_> {
    fn plain_file(&mut self, file: PlainFile) {
        self.note(file.number, self.change.touched.overlaps(file.blocks));
    }

    fn rows(&mut self, rows: &InodeRows) -> SameAttributes {
        let Some(inode) = &rows.inode else {
            return SameAttributes::MustShow;
        };
        let (layout, touched) = (self.change.layout, &self.change.touched);
        let mut is_touched =
            inode.xattr_block != BlockNo::NONE && touched.contains(inode.xattr_block);
        rows.each_mapped(layout.block_size, |mapped| {
            is_touched |= touched.overlaps(mapped.blocks().unwrap_or_default());
        });
        // Which blocks hold such a value is not in these rows.
        let mut attributes = rows.xattrs.iter();
        let has_value_inode = attributes.any(|row| row.value_inode != InodeNo::NONE);
        self.note(rows.number, is_touched || has_value_inode);
        match has_value_inode {
            true => SameAttributes::MustShow,
            false => SameAttributes::MaySkip,
        }
    }
}
