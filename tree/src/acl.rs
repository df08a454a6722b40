//! Access control lists as text, and in the form that system calls have.

use std::collections::BTreeMap;

use crate::host;

pub(crate) const ACCESS: &[u8] = b"system.posix_acl_access";
pub(crate) const DEFAULT: &[u8] = b"system.posix_acl_default";

// From Linux's `linux/posix_acl.h` and `linux/posix_acl_xattr.h`.
const POSIX_ACL_XATTR_VERSION: [u8; 4] = 2_u32.to_le_bytes();
const ACL_UNDEFINED_ID: u32 = u32::MAX;
const ACL_USER_OBJ: u16 = 0x01;
const ACL_USER: u16 = 0x02;
const ACL_GROUP_OBJ: u16 = 0x04;
const ACL_GROUP: u16 = 0x08;
const ACL_MASK: u16 = 0x10;
const ACL_OTHER: u16 = 0x20;
const LETTERS: [(char, u16); 3] = [('r', 4), ('w', 2), ('x', 1)];

/// Linux wants entries in the order that this derives.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    tag: u16,
    id: u32,
    permissions: u16,
}

pub(crate) struct Acl(Vec<Entry>);

impl Acl {
    /// Reads what GNU tar, bsdtar and star write. None if it is malformed, or has a name that
    /// neither it nor the host gives a number.
    pub fn parse(text: &str) -> Option<Self> {
        let lines = text
            .lines()
            .map(|line| line.split('#').next().unwrap_or(line));
        let entries = lines
            .flat_map(|line| line.split(','))
            .map(str::trim)
            .filter(|entry| !entry.is_empty());
        let mut entries: Vec<_> = entries.map(parse_entry).collect::<Option<_>>()?;
        entries.sort();
        Some(Self(entries))
    }

    /// The bits that stand for the group in a mode. Without a mask, a mode says all that it does.
    pub fn mask(&self) -> Option<u16> {
        self.0
            .iter()
            .find(|entry| entry.tag == ACL_MASK)
            .map(|entry| entry.permissions)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn to_value(&self) -> Vec<u8> {
        let mut value = POSIX_ACL_XATTR_VERSION.to_vec();
        for entry in &self.0 {
            value.extend(entry.tag.to_le_bytes());
            value.extend(entry.permissions.to_le_bytes());
            value.extend(entry.id.to_le_bytes());
        }
        value
    }
}

fn parse_entry(text: &str) -> Option<Entry> {
    let fields: Vec<_> = text
        .strip_prefix("default:")
        .unwrap_or(text)
        .split(':')
        .collect();
    let (kind, name, letters, number) = match fields[..] {
        [kind, letters] => (kind, "", letters, None),
        [kind, name, letters] => (kind, name, letters, None),
        [kind, name, letters, number] => (kind, name, letters, Some(number)),
        _ => return None,
    };
    let id_in = |database| {
        number
            .unwrap_or(name)
            .parse()
            .ok()
            .or_else(|| host::id_of(name, database))
    };
    let (tag, id) = match (kind, name) {
        ("user" | "u", "") => (ACL_USER_OBJ, ACL_UNDEFINED_ID),
        ("group" | "g", "") => (ACL_GROUP_OBJ, ACL_UNDEFINED_ID),
        ("mask" | "m", "") => (ACL_MASK, ACL_UNDEFINED_ID),
        ("other" | "o", "") => (ACL_OTHER, ACL_UNDEFINED_ID),
        ("user" | "u", _) => (ACL_USER, id_in("passwd")?),
        ("group" | "g", _) => (ACL_GROUP, id_in("group")?),
        _ => return None,
    };
    let mut permissions = 0;
    for letter in letters.chars().filter(|&letter| letter != '-') {
        let (_, bit) = LETTERS.iter().find(|(known, _)| *known == letter)?;
        permissions |= bit;
    }
    Some(Entry {
        tag,
        id,
        permissions,
    })
}

/// Changes the access list among `attributes`, if there is one, as `chmod` does.
pub fn acl_with_permissions(attributes: &mut BTreeMap<Vec<u8>, Vec<u8>>, permissions: u16) {
    let value = attributes.get_mut(ACCESS);
    let Some(entries) = value.and_then(|it| it.get_mut(POSIX_ACL_XATTR_VERSION.len()..)) else {
        return;
    };
    let (entries, _) = entries.as_chunks_mut::<8>();
    let tag_of = |entry: &[u8; 8]| u16::from_le_bytes([entry[0], entry[1]]);
    let has_mask = entries.iter().any(|entry| tag_of(entry) == ACL_MASK);
    for entry in entries {
        let shift = match tag_of(entry) {
            ACL_USER_OBJ => 6,
            ACL_MASK => 3,
            ACL_GROUP_OBJ if !has_mask => 3,
            ACL_OTHER => 0,
            _ => continue,
        };
        [entry[2], entry[3]] = (permissions >> shift & 0o7).to_le_bytes();
    }
}

/// An attribute's value as `getfacl -n` shows it, on one line, if it is an access control list.
pub fn acl_text(name: &[u8], value: &[u8]) -> Option<String> {
    if name != ACCESS && name != DEFAULT {
        return None;
    }
    let (entries, []) = value.strip_prefix(&POSIX_ACL_XATTR_VERSION)?.as_chunks() else {
        return None;
    };
    let describe = |&[tag_low, tag_high, permissions, _, id @ ..]: &[u8; 8]| {
        let id = u32::from_le_bytes(id);
        let mut text = match u16::from_le_bytes([tag_low, tag_high]) {
            ACL_USER_OBJ => "user::".to_owned(),
            ACL_USER => format!("user:{id}:"),
            ACL_GROUP_OBJ => "group::".to_owned(),
            ACL_GROUP => format!("group:{id}:"),
            ACL_MASK => "mask::".to_owned(),
            ACL_OTHER => "other::".to_owned(),
            _ => return None,
        };
        for (letter, bit) in LETTERS {
            text.push(if u16::from(permissions) & bit == 0 {
                '-'
            } else {
                letter
            });
        }
        Some(text)
    };
    Some(
        entries
            .iter()
            .map(describe)
            .collect::<Option<Vec<_>>>()?
            .join(","),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn respelled(text: &str) -> Option<String> {
        acl_text(ACCESS, &Acl::parse(text)?.to_value())
    }

    #[test]
    fn the_spellings_of_both_tars_give_one_list() {
        let expected = "user::rw-,user:0:r--,user:77:rwx,group::r--,mask::r-x,other::---";
        let gnu = "user::rw-\nuser:77:rwx\t#effective:r-x\nuser:root:r--\ngroup::r--\nmask::r-x\nother::---\n";
        let bsd = "user::rw-,group::r--,other::---,user:someone:rwx:77,user:root:r--:0,mask::r-x";
        assert_eq!(respelled(gnu).unwrap(), expected);
        assert_eq!(respelled(bsd).unwrap(), expected);
    }

    #[test]
    fn what_cannot_be_numbered_is_refused() {
        for text in ["user:no such name:r--", "owner@::rw", "user::rwz", "user"] {
            assert_eq!(respelled(text), None, "{text}");
        }
    }
}
