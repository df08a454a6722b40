//! The image as it is after replay: some of its blocks are read from the log instead.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;

use fsaudit_formats::ext::journal;
use fsaudit_formats::{BlockNo, Device, overlap};

use super::disk::Disk;

/// A block's newer content in the log.
#[derive(Clone, Copy)]
pub(super) struct Logged {
    pub home: BlockNo,
    pub copy: BlockNo,
    pub escaped: bool,
    pub is_intact: bool,
}

pub(super) struct Replayed<'a> {
    disk: Disk<'a>,
    patches: BTreeMap<BlockNo, Logged>,
}

impl<'a> Replayed<'a> {
    pub fn new(disk: Disk<'a>, patches: BTreeMap<BlockNo, Logged>) -> Self {
        Self { disk, patches }
    }

    fn patches_within(&self, bytes: Range<u64>) -> impl Iterator<Item = &Logged> {
        let layout = &self.disk.layout;
        let blocks =
            BlockNo(bytes.start / layout.block_bytes())..BlockNo(layout.blocks_for(bytes.end));
        self.patches.range(blocks).map(|(_, logged)| logged)
    }

    /// Lays the log over `buffer`, which holds the bytes from `offset`.
    fn patch(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let (device, layout) = (&self.disk.device, &self.disk.layout);
        for logged in self.patches_within(offset..offset + buffer.len() as u64) {
            let start = layout.offset(logged.home);
            let (part, skipped) = overlap(buffer, offset, start..start + layout.block_bytes());
            device.read_at(layout.offset(logged.copy) + skipped, part)?;
            if logged.escaped {
                let (part, skipped) = overlap(buffer, offset, start..start + 4);
                part.iter_mut()
                    .zip(
                        journal::JBD2_MAGIC_NUMBER
                            .to_be_bytes()
                            .into_iter()
                            .skip(skipped as usize),
                    )
                    .for_each(|(byte, magic)| *byte = magic);
            }
        }
        Ok(())
    }
}

impl Device for Replayed<'_> {
    fn size(&self) -> u64 {
        self.disk.device.size()
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        self.disk.device.is_hole(bytes.clone()) && self.patches_within(bytes).next().is_none()
    }

    fn may_hold(&self, bytes: u64) -> io::Result<()> {
        self.disk.device.may_hold(bytes)
    }

    fn stored_bytes(&self) -> u64 {
        self.disk.device.stored_bytes()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.disk.device.read_at(offset, buffer)?;
        self.patch(offset, buffer)
    }

    fn read_content(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.disk.device.read_content(offset, buffer)?;
        self.patch(offset, buffer)
    }
}
