//! Directories that an inode holds itself: in its pointer words, and then in an attribute.

use fsaudit_base::convert::Convert;
use fsaudit_formats::ext::dirent::SHORTEST_RECORD;
use fsaudit_formats::ext::inode::{RawInode, fields_length};
use fsaudit_formats::ext::xattr::{self, INODE_HEADER_SIZE, RawEntry};
use fsaudit_formats::raw::update;
use fsaudit_formats::rows::{Dirent, Features, Inode, InodeFlags, InodeRows};
use zerocopy::IntoBytes;
use zerocopy::little_endian::U32;

use super::draft::Entry;
use super::editor::Editor;
use super::unlink::delete_record;
use crate::error::Result;

/// The pointer words start with the parent's number.
const PARENT_SIZE: usize = size_of::<U32>();

impl Editor {
    /// Moves a directory's entries to blocks, and adds `new` to them.
    pub(super) fn unfold(
        &mut self,
        directory: &InodeRows,
        raw: &mut RawInode,
        new: Entry<'_>,
    ) -> Result<()> {
        let stored = directory.entries.iter().map(|entry| Entry {
            name: directory.bytes(entry.name),
            inode: entry.target.inode().unwrap_or_default(),
            entry_type: entry.entry_type,
            hash: 0,
        });
        let mut entries: Vec<_> = stored.chain([new]).collect();
        raw.i_block = Default::default();
        raw.set_flag(InodeFlags::INLINE_DATA, false);
        raw.set_flag(InodeFlags::EXTENTS, self.layout().has(Features::EXTENT));
        self.fill_directory(directory.number, raw, &mut entries, 1)?;
        Ok(self
            .disk
            .update_slot(directory.number, remove_data_attribute)?)
    }

    /// It takes no block, so that a full file system can be emptied.
    pub(super) fn delete_inline(
        &mut self,
        directory: &InodeRows,
        raw: &mut RawInode,
        entry: &Dirent,
    ) -> Result<()> {
        let block_size = self.layout().block_len();
        let length = entry.record_length.to_usize();
        // The rows give `.` and `..` records of their own, before those that are stored.
        let offset = entry.offset.to_usize() - 2 * usize::from(SHORTEST_RECORD);
        let Some(offset) = offset.checked_sub(Inode::POINTER_BYTES.to_usize() - PARENT_SIZE) else {
            delete_record(
                &mut raw.i_block.as_mut_bytes()[PARENT_SIZE..],
                block_size,
                offset,
                length,
            );
            return Ok(());
        };
        let mut attributes = directory.xattrs.iter();
        let Some(data) =
            attributes.find(|row| xattr::is_inline_data(row.prefix, directory.bytes(row.name)))
        else {
            return Ok(());
        };
        Ok(self.disk.update_slot(directory.number, |slot| {
            let area = area_of(slot);
            let records = &mut area[data.value_offset.into()..][..data.value_size.to_usize()];
            delete_record(records, block_size, offset, length);
            // An entry in an inode may go without a hash.
            update(
                &mut area[data.offset.to_usize()..],
                |entry: &mut RawEntry| entry.e_hash = U32::ZERO,
            );
        })?)
    }
}

fn area_of(slot: &mut [u8]) -> &mut [u8] {
    let start = (fields_length(slot) + INODE_HEADER_SIZE).min(slot.len());
    &mut slot[start..]
}

/// Lays the other attributes out again, since Linux expects no gaps between values.
pub(crate) fn remove_data_attribute(slot: &mut [u8]) {
    let area = area_of(slot);
    let old = area.to_vec();
    let entries = xattr::entries(&old, 0).flatten();
    xattr::pack(
        area,
        0,
        entries.filter(|entry| !xattr::is_inline_data(entry.raw.e_name_index, entry.name)),
    );
}
