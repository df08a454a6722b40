//! The image as it is after replay: some of its blocks are read from the log instead.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use fsaudit_base::convert::Convert;
use fsaudit_base::overlap;
use fsaudit_formats::ext::journal::JBD2_MAGIC_NUMBER;
use fsaudit_formats::ext::superblock::{self, EXT4_ERROR_FS, RawSuperblock};
use fsaudit_formats::layout::Layout;
use fsaudit_formats::{BlockNo, Device};
use zerocopy::{FromZeros, IntoBytes};

use super::external::ExternalJournal;
use super::replay::LoggedBlocks;
use super::transactions::LoggedBlock;

pub(in crate::ext) struct Replayed<'a> {
    device: Box<dyn Device + 'a>,
    /// Where the log is, if not on that device.
    external: Option<Arc<dyn Device>>,
    layout: Layout,
    logged: LoggedBlocks,
    /// The superblock as it was before the replay.
    before: RawSuperblock,
}

impl<'a> Replayed<'a> {
    pub fn new(
        device: Box<dyn Device + 'a>,
        external: Option<&ExternalJournal>,
        layout: Layout,
        logged: LoggedBlocks,
        before: RawSuperblock,
    ) -> Self {
        let external = external.map(|journal| Arc::clone(&journal.device));
        Self {
            device,
            external,
            layout,
            logged,
            before,
        }
    }

    /// Linux records an error without the journal, so a logged superblock may be older than that
    /// record. It keeps the record across the replay.
    fn superblock(&self) -> io::Result<RawSuperblock> {
        let mut raw = RawSuperblock::new_zeroed();
        self.read_as_logged(superblock::OFFSET, raw.as_mut_bytes())?;
        if raw.has_right_checksum() {
            raw.s_state |= self.before.s_state.get() & EXT4_ERROR_FS.to_u16();
            raw.s_error_count = self.before.s_error_count;
            raw.s_error_details = self.before.s_error_details;
            raw.set_checksum();
        }
        Ok(raw)
    }

    fn read_as_logged(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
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
        self.read_as_logged(offset, buffer)?;
        let end = superblock::OFFSET + size_of::<RawSuperblock>().to_u64();
        let (part, skipped) = overlap(buffer, offset, superblock::OFFSET..end);
        if !part.is_empty() {
            let raw = self.superblock()?;
            part.copy_from_slice(&raw.as_bytes()[skipped.to_usize()..][..part.len()]);
        }
        Ok(())
    }
}
