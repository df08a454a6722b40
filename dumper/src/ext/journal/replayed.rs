//! The image as it is after replay: some of its blocks are read from the log instead.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use fsaudit_formats::convert::Convert;
use fsaudit_formats::ext::journal::JBD2_MAGIC_NUMBER;
use fsaudit_formats::layout::Layout;
use fsaudit_formats::{BlockNo, Device, overlap};

use super::external::ExternalJournal;
use super::replay::LoggedBlocks;
use super::transactions::LoggedBlock;

pub(in crate::ext) struct Replayed<'a> {
    device: Box<dyn Device + 'a>,
    /// Where the log is, if not on that device.
    external: Option<Arc<dyn Device>>,
    layout: Layout,
    logged: LoggedBlocks,
}

impl<'a> Replayed<'a> {
    pub fn new(
        device: Box<dyn Device + 'a>,
        external: Option<&ExternalJournal>,
        layout: Layout,
        logged: LoggedBlocks,
    ) -> Self {
        let external = external.map(|journal| Arc::clone(&journal.device));
        Self {
            device,
            external,
            layout,
            logged,
        }
    }

    fn logged_within(&self, bytes: Range<u64>) -> impl Iterator<Item = &LoggedBlock> {
        let first = BlockNo(bytes.start / self.layout.block_bytes());
        let end = BlockNo(self.layout.blocks_for(bytes.end));
        self.logged.range(first..end).map(|(_, logged)| logged)
    }
}

impl Device for Replayed<'_> {
    fn size(&self) -> u64 {
        self.device.size()
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        self.device.is_hole(bytes.clone()) && self.logged_within(bytes).next().is_none()
    }

    fn stored_bytes(&self) -> u64 {
        self.device.stored_bytes()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.device.read_at(offset, buffer)?;
        for logged in self.logged_within(offset..offset + buffer.len().to_u64()) {
            let start = self.layout.offset(logged.home);
            let (part, skipped) = overlap(buffer, offset, start..start + self.layout.block_bytes());
            let log = self.external.as_deref().unwrap_or(&*self.device);
            log.read_at(self.layout.offset(logged.copy) + skipped, part)?;
            if logged.is_escaped {
                let magic = JBD2_MAGIC_NUMBER.to_be_bytes();
                let rest_of_magic = magic.iter().skip(skipped.to_usize());
                for (byte, &magic) in part.iter_mut().zip(rest_of_magic) {
                    *byte = magic;
                }
            }
        }
        Ok(())
    }
}
