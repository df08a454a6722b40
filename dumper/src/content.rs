//! Copies out a file's bytes.

use std::io::{self, Read, Write};

use fsaudit_formats::ext::extent;
use fsaudit_formats::layout::Layout;
use fsaudit_formats::rows::{InodeRows, ReadError, Storage};
use fsaudit_formats::{DataRuns, Device};

use crate::image::{Image, Inodes};

/// A damaged size would otherwise give zeros without end.
const HOLE_LIMIT: u64 = 16 << 30;
const PIECE: u64 = 1 << 20;

/// Writes the first `size` bytes of a file that is made of `runs`.
pub(crate) fn copy(
    device: &dyn Device,
    layout: &Layout,
    runs: &DataRuns,
    size: u64,
    out: &mut dyn Write,
) -> io::Result<()> {
    let (mut position, mut buffer) = (0, Vec::new());
    let zeros =
        |count: u64, out: &mut dyn Write| io::copy(&mut io::repeat(0).take(count), out).map(drop);
    for (logical, blocks) in runs.runs() {
        let start = logical.0.saturating_mul(layout.block_bytes());
        let end = start
            .saturating_add(blocks.len().saturating_mul(layout.block_bytes()))
            .min(size);
        zeros(start.min(size).saturating_sub(position), out)?;
        position = position.max(start.min(size));
        while position < end {
            buffer.resize(PIECE.min(end - position) as usize, 0);
            let offset = layout
                .offset(blocks.first())
                .saturating_add(position - start);
            if offset.saturating_add(buffer.len() as u64) > device.size() {
                return Err(io::Error::other(format!(
                    "the image ends before byte {end} of the file; fetch a whole copy of the image"
                )));
            }
            device.read_content(offset, &mut buffer)?;
            out.write_all(&buffer)?;
            position += buffer.len() as u64;
        }
    }
    zeros(size - position, out)
}

impl Image<'_> {
    /// Writes the content of a file, with zeros for its holes, or the target of a symbolic link.
    /// Blocks that a damaged inode places outside the file system are an error.
    pub fn copy_content(&self, rows: &InodeRows, out: &mut dyn Write) -> Result<(), ReadError> {
        let (Some((device, layout)), Some(inode)) = (self.medium(), &rows.inode) else {
            return Ok(());
        };
        if let Some(link) = &rows.symlink {
            return Ok(out.write_all(rows.bytes(link.target))?);
        }
        let runs = DataRuns::of(rows, layout);
        // Blocks that a sparse image leaves out or fills with a pattern are holes too.
        let present = device
            .size()
            .min(device.stored_bytes().saturating_mul(1000));
        let stored = runs
            .count()
            .saturating_mul(layout.block_bytes())
            .min(present);
        if inode.size.saturating_sub(stored) > HOLE_LIMIT {
            let size = inode.size;
            return Err(ReadError::Unsupported(format!(
                "its size is {size}, with holes past the limit of 16 GiB; `fsaudit audit` says whether that size is damaged"
            )));
        }
        if let (Inodes::Ext(tables), Storage::Inline) = (&self.inodes, inode.storage) {
            let content = tables.inline_content(rows.number)?;
            return Ok(
                io::copy(&mut content.chain(io::repeat(0)).take(inode.size), out).map(drop)?,
            );
        }
        copy(device, layout, &runs, inode.size, out)?;

        let mut is_whole = rows
            .extent_nodes
            .iter()
            .all(|node| node.magic.0 == extent::EXT4_EXT_MAGIC.into());
        rows.each_mapped(layout.block_size, |mapped| {
            is_whole &= mapped
                .blocks()
                .is_some_and(|blocks| layout.all_blocks().covers(blocks));
        });
        let damaged = || {
            ReadError::Incomplete(
                "its block map is damaged, so parts were written as zeros; `fsaudit audit` says where".into(),
            )
        };
        if is_whole { Ok(()) } else { Err(damaged()) }
    }
}
