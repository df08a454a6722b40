//! Content that an inode holds itself.

use fsaudit_formats::ext::inode::RawInode;
use fsaudit_formats::ext::xattr;
use zerocopy::IntoBytes;

/// The pointer words, and then the attribute that holds the rest.
pub(crate) fn inline_content(slot: &[u8]) -> Vec<u8> {
    let area = xattr::inode_area(slot).unwrap_or_default();
    let mut entries = xattr::entries(area, 0).flatten();
    let entry = entries.find(|entry| xattr::is_inline_data(entry.raw.e_name_index, entry.name));
    let rest = entry.and_then(|entry| entry.value()).unwrap_or_default();
    [RawInode::from_slot(slot).i_block.as_bytes(), rest].concat()
}
