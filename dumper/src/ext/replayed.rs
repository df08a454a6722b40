//! The image as it is after replay: some of its blocks are read from the log instead.

use std::collections::BTreeMap;
use std::io;

use fsaudit_formats::ext::journal::{self};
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
}

impl Device for Replayed<'_> {
    fn size(&self) -> u64 {
        self.disk.device.size()
    }

    fn stored_bytes(&self) -> u64 {
        self.disk.device.stored_bytes()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let (device, layout) = (&self.disk.device, &self.disk.layout);
        device.read_at(offset, buffer)?;
        let blocks =
            BlockNo(offset / layout.block_bytes())..BlockNo(layout.blocks_for(offset + buffer.len() as u64));
        for logged in self.patches.range(blocks).map(|(_, logged)| logged) {
            let start = layout.offset(logged.home);
            let (part, skipped) = overlap(buffer, offset, start..start + layout.block_bytes());
            device.read_at(layout.offset(logged.copy) + skipped, part)?;
            if logged.escaped {
                let (part, skipped) = overlap(buffer, offset, start..start + 4);
                part.iter_mut()
                    .zip(journal::MAGIC.to_be_bytes().into_iter().skip(skipped as usize))
                    .for_each(|(byte, magic)| *byte = magic);
            }
        }
        Ok(())
    }
}
