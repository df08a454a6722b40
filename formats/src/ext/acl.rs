//! Access control lists, which have one form on disk and another in system calls.
//!
//! Both are a version and then entries. System calls give every entry an identity, but on disk
//! only named users and groups have one. See `fs/ext4/acl.h` and `linux/posix_acl.h` in Linux.

use crate::load;

const EXT4_ACL_VERSION: [u8; 4] = 1_u32.to_le_bytes();
const POSIX_ACL_XATTR_VERSION: [u8; 4] = 2_u32.to_le_bytes();
const ACL_UNDEFINED_ID: [u8; 4] = u32::MAX.to_le_bytes();

const ACL_USER_OBJ: u16 = 0x01;
const ACL_USER: u16 = 0x02;
const ACL_GROUP_OBJ: u16 = 0x04;
const ACL_GROUP: u16 = 0x08;
const ACL_MASK: u16 = 0x10;
const ACL_OTHER: u16 = 0x20;

/// A tag and permissions.
const SHORT_ENTRY: usize = 4;
/// A tag, permissions and an identity.
const LONG_ENTRY: usize = 8;

/// How many bytes the entry that starts `bytes` takes on disk, if its tag is known.
fn size_on_disk(bytes: &[u8]) -> Option<usize> {
    match u16::from_le_bytes(load(bytes)) {
        ACL_USER_OBJ | ACL_GROUP_OBJ | ACL_MASK | ACL_OTHER => Some(SHORT_ENTRY),
        ACL_USER | ACL_GROUP => Some(LONG_ENTRY),
        _ => None,
    }
}

/// The list as `getxattr` gives it, unless `stored` is malformed.
pub fn from_disk(stored: &[u8]) -> Option<Vec<u8>> {
    let mut rest = stored.strip_prefix(&EXT4_ACL_VERSION)?;
    let mut list = POSIX_ACL_XATTR_VERSION.to_vec();
    while !rest.is_empty() {
        let entry = rest.split_off(..size_on_disk(rest)?)?;
        list.extend_from_slice(entry);
        if entry.len() == SHORT_ENTRY {
            list.extend_from_slice(&ACL_UNDEFINED_ID);
        }
    }
    Some(list)
}

/// What to store for a list that `getxattr` gave, unless it is malformed.
pub fn to_disk(list: &[u8]) -> Option<Vec<u8>> {
    let entries = list.strip_prefix(&POSIX_ACL_XATTR_VERSION)?;
    let mut stored = EXT4_ACL_VERSION.to_vec();
    for entry in entries.chunks(LONG_ENTRY) {
        stored.extend_from_slice(entry.get(..size_on_disk(entry)?)?);
    }
    Some(stored)
}

#[cfg(test)]
mod tests {
    use super::*;

    const STORED: &[u8] = b"\x01\0\0\0\x01\0\x06\0\x02\0\x04\0\x07\0\0\0";
    const LISTED: &[u8] = b"\x02\0\0\0\x01\0\x06\0\xff\xff\xff\xff\x02\0\x04\0\x07\0\0\0";

    #[test]
    fn each_form_gives_the_other() {
        assert_eq!(from_disk(STORED).unwrap(), LISTED);
        assert_eq!(to_disk(LISTED).unwrap(), STORED);
    }

    #[test]
    fn the_form_of_system_calls_is_malformed_on_disk() {
        assert_eq!(from_disk(LISTED), None);
    }

    #[test]
    fn an_entry_that_is_cut_off_is_malformed() {
        assert_eq!(from_disk(&STORED[..STORED.len() - 1]), None);
    }

    #[test]
    fn an_unknown_tag_is_malformed() {
        assert_eq!(from_disk(b"\x01\0\0\0\x40\0\x06\0"), None);
    }
}
