//! The image as it is after replay: some of its blocks are read from the log instead.

use std::io;
use std::sync::Arc;

use fsaudit_base::convert::Convert;
use fsaudit_formats::BlockNo;
use fsaudit_formats::ext::journal::JBD2_MAGIC_NUMBER;
use fsaudit_formats::ext::superblock::{self, EXT4_ERROR_FS, RawSuperblock};
use fsaudit_formats::raw::update;
use fsaudit_model::Overlay;

use super::external::ExternalJournal;
use super::replay::LoggedBlocks;
use crate::ext::disk::Disk;

pub(in crate::ext) fn replayed<'a>(
    disk: &'a Disk<'_>,
    external: Option<&ExternalJournal>,
    logged: &LoggedBlocks,
) -> io::Result<Overlay<'a>> {
    let layout = &disk.layout;
    let log = external.map(|journal| Arc::clone(&journal.device));
    let mut overlay =
        Overlay::new(Arc::new(disk.device.unmetered()), layout.block_size).with_log(log);
    for block in logged.values() {
        let home = layout.offset(block.home);
        let mut escaped = 0;
        if block.is_escaped {
            let magic = JBD2_MAGIC_NUMBER.to_be_bytes();
            overlay.hold(home, magic);
            escaped = magic.len().to_u64();
        }
        let rest = home.saturating_add(escaped)..home.saturating_add(layout.block_bytes());
        overlay.redirect(rest, layout.offset(block.copy) + escaped);
    }
    if logged.contains_key(&BlockNo(superblock::OFFSET / layout.block_bytes())) {
        let bytes = overlay.bytes(superblock::OFFSET, size_of::<RawSuperblock>())?;
        update(bytes, |raw| keep_error_record(raw, &disk.raw));
    }
    Ok(overlay)
}

/// Linux records an error without the journal, so a logged superblock may be older than that record.
fn keep_error_record(logged: &mut RawSuperblock, before: &RawSuperblock) {
    if logged.has_right_checksum() {
        logged.s_state |= before.s_state.get() & EXT4_ERROR_FS.to_u16();
        logged.s_error_count = before.s_error_count;
        logged.s_error_details = before.s_error_details;
        logged.set_checksum();
    }
}
