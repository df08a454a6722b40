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
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    tag: u16,
    id: u32,
    permissions: u16,
}

/// An access control list.
#[derive(Clone, Debug)]
pub struct Acl(Vec<Entry>);

impl Acl {
    /// The attribute whose list says who may use a file.
    pub const ACCESS: &[u8] = ACCESS;
    /// The attribute whose list a directory passes on to new files.
    pub const DEFAULT: &[u8] = DEFAULT;

    /// Reads the value of such an attribute, unless its version or its length is wrong.
    pub fn from_value(value: &[u8]) -> Option<Self> {
        let (entries, []) = value.strip_prefix(&POSIX_ACL_XATTR_VERSION)?.as_chunks() else {
            return None;
        };
        let entry = |&[tag_low, tag_high, low, high, id @ ..]: &[u8; 8]| Entry {
            tag: u16::from_le_bytes([tag_low, tag_high]),
            id: u32::from_le_bytes(id),
            permissions: u16::from_le_bytes([low, high]),
        };
        Some(Self(entries.iter().map(entry).collect()))
    }

    /// Whether Linux takes the list: its entries are in order, the three of a mode are there once,
    /// and named users and groups come with a mask.
    pub fn is_valid(&self) -> bool {
        let is_named = |entry: &&Entry| matches!(entry.tag, ACL_USER | ACL_GROUP);
        let (named, others): (Vec<_>, Vec<_>) = self.0.iter().partition(is_named);
        let has_all = match others.iter().map(|it| it.tag).collect::<Vec<_>>()[..] {
            [ACL_USER_OBJ, ACL_GROUP_OBJ, ACL_OTHER] => named.is_empty(),
            [ACL_USER_OBJ, ACL_GROUP_OBJ, ACL_MASK, ACL_OTHER] => true,
            _ => false,
        };
        has_all
            && self.0.is_sorted_by_key(|entry| entry.tag)
            && self.0.iter().all(|entry| entry.permissions <= 0o7)
            && named.iter().all(|entry| entry.id != ACL_UNDEFINED_ID)
    }

    /// Where in a mode the entries lie that a mode shows: by tag, how far each is shifted.
    fn shifts(&self) -> [(u16, u16); 3] {
        let group = self.mask().map_or(ACL_GROUP_OBJ, |_| ACL_MASK);
        [(ACL_USER_OBJ, 6), (group, 3), (ACL_OTHER, 0)]
    }

    /// The low nine bits of the mode that goes with the list.
    pub fn permissions(&self) -> u16 {
        self.shifts().into_iter().fold(0, |bits, (tag, shift)| {
            let entry = self.0.iter().find(|entry| entry.tag == tag);
            bits | entry.map_or(0, |entry| (entry.permissions & 0o7) << shift)
        })
    }

    /// The bits of a mode that the mask has, but that the list denies the file's own group.
    pub fn denied_to_group(&self) -> u16 {
        let group = self.0.iter().find(|entry| entry.tag == ACL_GROUP_OBJ);
        group.map_or(0, |entry| (!entry.permissions & 0o7) << 3)
    }

    /// Makes this the access list among `attributes`, for a file with these `permissions`. A list
    /// that says no more than the mode is not stored.
    pub fn store(mut self, attributes: &mut BTreeMap<Vec<u8>, Vec<u8>>, permissions: u16) {
        for (tag, shift) in self.shifts() {
            for entry in self.0.iter_mut().filter(|entry| entry.tag == tag) {
                entry.permissions = permissions >> shift & 0o7;
            }
        }
        match self.0.len() > self.shifts().len() {
            true => attributes.insert(ACCESS.to_vec(), self.to_value()),
            false => attributes.remove(ACCESS),
        };
    }

    /// Reads what GNU tar, bsdtar and star write. None if it is malformed, or has a name that
    /// neither it nor the host gives a number.
    pub(crate) fn parse(text: &str) -> Option<Self> {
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
    pub(crate) fn mask(&self) -> Option<u16> {
        self.0
            .iter()
            .find(|entry| entry.tag == ACL_MASK)
            .map(|entry| entry.permissions)
    }

    /// Whether the list has no entry, which stands for no list.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The value of its attribute.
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
    if let Some(list) = attributes.get(ACCESS).and_then(|it| Acl::from_value(it)) {
        list.store(attributes, permissions);
    }
}

/// An attribute's value as `getfacl -n` shows it, on one line, if it is an access control list.
pub fn acl_text(name: &[u8], value: &[u8]) -> Option<String> {
    if name != ACCESS && name != DEFAULT {
        return None;
    }
    let Acl(entries) = Acl::from_value(value)?;
    let describe = |entry: &Entry| {
        let id = entry.id;
        let mut text = match entry.tag {
            ACL_USER_OBJ => "user::".to_owned(),
            ACL_USER => format!("user:{id}:"),
            ACL_GROUP_OBJ => "group::".to_owned(),
            ACL_GROUP => format!("group:{id}:"),
            ACL_MASK => "mask::".to_owned(),
            ACL_OTHER => "other::".to_owned(),
            _ => return None,
        };
        for (letter, bit) in LETTERS {
            text.push(if entry.permissions & bit == 0 {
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
    fn a_list_is_valid_only_as_linux_has_it() {
        let list = |text| Acl::parse(text).unwrap();
        let mut full = list("u::rw,u:5:rwx,g::r,m::rx,o::-");
        assert!(full.is_valid() && list("u::rw,g::r,o::r").is_valid());
        assert_eq!(full.permissions(), 0o650);
        full.0.swap(1, 2);
        assert!(!full.is_valid());
        for text in [
            "u::r,u:5:r,g::r,o::r",
            "u::r,g::r",
            "u::r,u::r,g::r,o::r",
            "u::r,u:4294967295:r,g::r,m::r,o::r",
        ] {
            assert!(!list(text).is_valid(), "{text}");
        }
    }

    #[test]
    fn what_cannot_be_numbered_is_refused() {
        for text in ["user:no such name:r--", "owner@::rw", "user::rwz", "user"] {
            assert_eq!(respelled(text), None, "{text}");
        }
    }
}
