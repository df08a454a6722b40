//! Writes a changed copy of an image, and chooses which of its zeros become holes.
//!
//! A flasher such as bmaptool skips holes, and leaves on the card whatever was there. So the zeros
//! in a file's blocks are always written, and those in free blocks never. The bitmaps and inode
//! tables that get read are allocated, unless the original is a raw file that is too sparse to have
//! them. Other zeros, such as those of other partitions, are holes only where the original has holes.

use std::fs::File;
use std::io;
use std::sync::Arc;

use fsaudit_auditor::Kind;
use fsaudit_dumper::recovery_log::{open_between_edits, with_pending_log};
use fsaudit_formats::host::write_exactly;
use fsaudit_formats::output::Output;
use fsaudit_formats::rows::{EditLog, Group, GroupFlags, RowSource, Scratch, fold_batches};
use fsaudit_formats::{
    BlockNo, ByteNo, Convert, Device, FileDevice, Layout, ReadError, Run, RunSet, is_zero,
};

use super::fresh::replace;
use super::pieces::{allocate, fill_holes, shifted, stored_pieces, write_pieces};
use crate::address::{Address, Volume};
use crate::error::{Result, Uneditable, refuse_if};
use crate::original::Watched;
use crate::plan::image_of;
use crate::warning::Listener;
use crate::{Original, Plan, Warning};

/// The bytes that a copy starts from.
pub(crate) struct Base {
    pub device: Arc<Watched>,
    /// The part of the device that is planned over.
    pub volume: Volume,
    /// Whether the bytes are a file's own, with nothing unpacked.
    is_raw: bool,
}

impl Base {
    /// A whole raw file, as the log of any interrupted edit completes it.
    pub fn open(address: &Address) -> Result<(Self, Option<EditLog>)> {
        let file = Box::new(FileDevice::new(open_between_edits(&address.file)?)?);
        let (device, log) = with_pending_log(&address.file, file)?;
        let device = Watched::new(device.into());
        let volume = address.find_in(Arc::<Watched>::clone(&device))?;
        let base = Self {
            device,
            volume,
            is_raw: true,
        };
        Ok((base, log))
    }

    /// Opens and audits an image that is only read. The image may have errors of the kinds in
    /// `mends`.
    pub fn with_original(address: &Address, mends: &[&Kind]) -> Result<(Self, Original)> {
        let (base, log) = Self::open(address)?;
        refuse_if(log.is_some_and(|log| log.applies), Uneditable::HalfWritten)?;
        let original = Original::open(Arc::clone(&base.volume.device), mends)?;
        Ok((base, original))
    }

    /// A file system without whatever it was found in.
    pub fn bare(device: Arc<dyn Device>, is_raw: bool) -> Self {
        let device = Watched::new(device);
        let volume = Volume::whole(Arc::<Watched>::clone(&device));
        Self {
            device,
            volume,
            is_raw,
        }
    }

    /// Writes all the device's bytes to `output`, with `plan` over a file system of `used` bytes.
    pub fn write_copy(
        &self,
        output: Output<'_>,
        plan: &Plan,
        used: u64,
        listener: &Listener,
    ) -> Result<()> {
        self.device.require_no_failure()?;
        if !plan.writes().is_empty() {
            self.volume.warn_of_trailers(used, listener)?;
        }
        let omitted = plan.overlay.omitted_bytes();
        if let Some(first) = omitted.first() {
            listener.warn(Warning::Omitted {
                bytes: omitted.iter().map(|bytes| bytes.end - bytes.start).sum(),
                first: first.start,
            });
        }
        let path = output.name.clone();
        let copy = |file: &_| {
            let copied = self.copy(plan, file);
            self.device.vouch_for(copied.map_err(Into::into))
        };
        let written = replace(output, listener, copy);
        self.device
            .vouch_for(written.map_err(|why| why.about_output(&path)))
    }

    /// Makes `to` a copy of the device that has `plan` over the volume. Unless the device is raw,
    /// its holes are only what unpacking has made of its zeros.
    fn copy(&self, plan: &Plan, to: &File) -> io::Result<()> {
        let (from, start) = (&*self.device, self.volume.start);
        // What cannot be read as a file system keeps the holes that it has.
        let usage = usage(plan, start).unwrap_or_default();
        to.set_len(from.size())?;
        for run in stored_pieces(from, Run::between(0, from.size())) {
            let piece = from.read_up_to(run.start(), run.len().to_usize())?;
            let mut kept = Vec::new();
            for (page, bytes) in run.pieces(PAGE).zip(piece.chunks(PAGE.to_usize())) {
                let is_free = || usage.free.count_within(page) == page.len();
                if !is_zero(bytes) || !is_free() && !from.is_hole(page.start()..page.end()) {
                    page.append_to(&mut kept);
                }
            }
            for part in kept {
                let bytes =
                    &piece[(part.start() - run.start()).to_usize()..][..part.len().to_usize()];
                write_exactly(to, part.start(), bytes)?;
            }
        }
        write_pieces(plan, to, start)?;
        fill_holes(to, &usage.of_files)?;
        if !self.is_raw || from.stored_bytes() >= usage.of_tables.count() {
            allocate(to, &usage.of_tables)?;
        }
        Ok(())
    }
}

/// The smallest hole that most hosts can make.
const PAGE: u64 = 4096;

/// The bytes of a file system, as offsets in the whole image.
#[derive(Default)]
struct ByteUsage {
    free: RunSet<ByteNo>,
    of_files: RunSet<ByteNo>,
    /// The bitmaps and inode tables, but for the parts that their groups mark as never written.
    of_tables: RunSet<ByteNo>,
}

fn usage(plan: &Plan, start: u64) -> Option<ByteUsage> {
    let image = image_of(&plan.overlay).ok()?;
    let volume = image.volume();
    let block_size = volume.superblock.as_ref()?.block_size;
    // A journal is read only as far as it has been written.
    let journal = volume.ext.as_ref().map(|ext| ext.journal_inode);
    let gather = |held: &mut Vec<Run<BlockNo>>, batch, scratch: &mut Scratch| {
        image.read_batch(batch, scratch, &mut |rows| {
            rows.each_mapped(block_size, |mapped| {
                if !mapped.unwritten && Some(rows.number) != journal {
                    mapped.blocks().unwrap_or_default().append_to(held);
                }
            });
        })?;
        Ok::<_, ReadError>(image.budget().may_keep(held)?)
    };
    let held = fold_batches(image.batch_count(), Vec::new, gather).ok()?;
    let as_bytes = |blocks: Run<BlockNo>| {
        let offset = |block: u64| block.saturating_mul(block_size.into());
        let bytes = Run::between(offset(blocks.start()), offset(blocks.end()));
        shifted(bytes.clip(Run::between(0, plan.overlay.size())), start)
    };
    let layout = image.layout().ok()?;
    let tables = volume
        .groups
        .iter()
        .flat_map(|it| tables_in_use(it, layout));
    Some(ByteUsage {
        of_tables: tables.map(as_bytes).collect(),
        free: volume.free_blocks.runs().map(as_bytes).collect(),
        of_files: held.into_iter().flatten().map(as_bytes).collect(),
    })
}

fn tables_in_use(group: &Group, layout: &Layout) -> [Run<BlockNo>; 3] {
    let tables = layout.tables(group).map(|(_, blocks)| blocks);
    if !layout.has_group_checksums() {
        return tables;
    }
    let [block_bitmap, inode_bitmap, inode_table] = tables;
    let unless = |flag, blocks| match group.flags.contains(flag) {
        true => Run::default(),
        false => blocks,
    };
    let inodes = layout.inodes_per_group.saturating_sub(group.unused_inodes);
    let used = (u64::from(inodes) * u64::from(layout.inode_size)).div_ceil(layout.block_bytes());
    let inode_table = Run::new(inode_table.first(), used);
    [
        unless(GroupFlags::BLOCK_UNINIT, block_bitmap),
        unless(GroupFlags::INODE_UNINIT, inode_bitmap),
        unless(GroupFlags::INODE_UNINIT, inode_table),
    ]
}
