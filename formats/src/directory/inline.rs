//! Directories that an inode holds itself: in its pointer words, and then in an attribute.

use zerocopy::IntoBytes;
use zerocopy::little_endian::U32;

use super::leaf;
use crate::ext::xattr::{INODE_HEADER_SIZE, RawEntry};
use crate::ext::{RawInode, fields_length, xattr};
use crate::{Convert, update};

/// The pointer words start with the parent's number.
const PARENT_SIZE: usize = size_of::<U32>();

fn area_of(slot: &mut [u8]) -> &mut [u8] {
    let start = (fields_length(slot) + INODE_HEADER_SIZE).min(slot.len());
    &mut slot[start..]
}

fn is_data(entry: &xattr::StoredAttribute<'_>) -> bool {
    xattr::is_inline_data(entry.raw.e_name_index, entry.name)
}

/// Removes an entry from `raw`, or else from the attribute in `slot`. That takes no block, so a full
/// file system can be emptied.
pub(super) fn remove(raw: &mut RawInode, slot: &mut [u8], block_size: usize, name: &[u8]) {
    let records = &mut raw.i_block.as_mut_bytes()[PARENT_SIZE..];
    if !leaf::remove(records, block_size, name) {
        change_attribute(slot, |records| _ = leaf::remove(records, block_size, name));
    }
}

/// Lets `change` rewrite the records in the pointer words, and then those in the attribute.
pub(super) fn rewrite(slot: &mut [u8], change: impl Fn(&mut [u8])) {
    let mut raw = RawInode::from_slot(slot);
    change(&mut raw.i_block.as_mut_bytes()[PARENT_SIZE..]);
    raw.write_to(slot);
    change_attribute(slot, change);
}

fn change_attribute(slot: &mut [u8], change: impl FnOnce(&mut [u8])) {
    let area = area_of(slot);
    let data = xattr::entries(area, 0).flatten().find(is_data);
    let Some((offset, data)) = data.map(|entry| (entry.offset, entry.raw)) else {
        return;
    };
    let start = usize::from(data.e_value_offs.get());
    // The offset of an empty value means nothing.
    let records = area.get_mut(start..start + data.e_value_size.get().to_usize());
    change(records.unwrap_or_default());
    // An entry in an inode may go without a hash.
    update(&mut area[offset..], |entry: &mut RawEntry| {
        entry.e_hash = U32::ZERO
    });
}

/// Lays the other attributes out again, since Linux expects no gaps between values.
pub fn remove_data_attribute(slot: &mut [u8]) {
    let area = area_of(slot);
    let old = area.to_vec();
    let entries = xattr::entries(&old, 0).flatten();
    xattr::pack(area, 0, entries.filter(|entry| !is_data(entry)));
}
