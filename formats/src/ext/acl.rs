//! Access control lists, as text, as system calls have them, and on disk.
//!
//! The last two are a version and then entries. System calls give every entry an identity, but on disk
//! only named users and groups have one. See `fs/ext4/acl.h` and `linux/posix_acl.h` in Linux.

use std::collections::BTreeMap;

use crate::load;

const ACCESS: &[u8] = b"system.posix_acl_access";
const DEFAULT: &[u8] = b"system.posix_acl_default";

// From Linux's `linux/posix_acl.h` and `linux/posix_acl_xattr.h`.
const POSIX_ACL_XATTR_VERSION: [u8; 4] = 2_u32.to_le_bytes();
const EXT4_ACL_VERSION: [u8; 4] = 1_u32.to_le_bytes();
const ACL_UNDEFINED_ID: u32 = u32::MAX;
const ACL_USER_OBJ: u16 = 0x01;
const ACL_USER: u16 = 0x02;
const ACL_GROUP_OBJ: u16 = 0x04;
const ACL_GROUP: u16 = 0x08;
const ACL_MASK: u16 = 0x10;
const ACL_OTHER: u16 = 0x20;
/// Gives the number of a name in the database `passwd` or `group`.
type IdOf = fn(&str, &str) -> Option<u32>;

const LETTERS: [(char, u16); 3] = [('r', 4), ('w', 2), ('x', 1)];

/// Linux wants entries in the order that this derives.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct AclEntry {
    tag: u16,
    id: u32,
    permissions: u16,
}

/// An access control list.
#[derive(Clone, Debug)]
pub struct Acl(Vec<AclEntry>);

impl Acl {
    /// The attribute whose list says who may use a file.
    pub const ACCESS: &[u8] = ACCESS;
    /// The attribute whose list a directory passes on to new files.
    pub const DEFAULT: &[u8] = DEFAULT;

    /// Reads the value of such an attribute, unless its version or its length is wrong.
    pub fn from_value(value: &[u8]) -> Option<Self> {
        Self::decode(value.strip_prefix(&POSIX_ACL_XATTR_VERSION)?, false)
    }

    fn decode(mut rest: &[u8], is_on_disk: bool) -> Option<Self> {
        let mut entries = Vec::new();
        while !rest.is_empty() {
            let tag = u16::from_le_bytes(load(rest.split_off(..2)?));
            let permissions = u16::from_le_bytes(load(rest.split_off(..2)?));
            let id = match !is_on_disk || has_id_on_disk(tag)? {
                true => u32::from_le_bytes(load(rest.split_off(..4)?)),
                false => ACL_UNDEFINED_ID,
            };
            entries.push(AclEntry {
                tag,
                id,
                permissions,
            });
        }
        Some(Self(entries))
    }

    fn encode(&self, version: [u8; 4], has_id: impl Fn(u16) -> bool) -> Vec<u8> {
        let mut value = version.to_vec();
        for entry in &self.0 {
            value.extend(entry.tag.to_le_bytes());
            value.extend(entry.permissions.to_le_bytes());
            if has_id(entry.tag) {
                value.extend(entry.id.to_le_bytes());
            }
        }
        value
    }

    /// Whether Linux takes the list: its entries are in order, the three of a mode are there once,
    /// and named users and groups come with a mask.
    pub fn is_valid(&self) -> bool {
        let is_named = |entry: &&AclEntry| matches!(entry.tag, ACL_USER | ACL_GROUP);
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

    /// The permissions of the first entry that has `tag`.
    fn granted_to(&self, tag: u16) -> Option<u16> {
        Some(self.0.iter().find(|entry| entry.tag == tag)?.permissions)
    }

    /// Where in a mode the entries lie that a mode shows: by tag, how far each is shifted.
    fn shifts(&self) -> [(u16, u16); 3] {
        let group = self.mask().map_or(ACL_GROUP_OBJ, |_| ACL_MASK);
        [(ACL_USER_OBJ, 6), (group, 3), (ACL_OTHER, 0)]
    }

    /// The low nine bits of the mode that goes with the list.
    pub fn permissions(&self) -> u16 {
        self.shifts().into_iter().fold(0, |bits, (tag, shift)| {
            bits | (self.granted_to(tag).unwrap_or(0) & 0o7) << shift
        })
    }

    /// The bits of a mode that the mask has, but that the list denies the file's own group.
    pub fn denied_to_group(&self) -> u16 {
        let granted = self.granted_to(ACL_GROUP_OBJ);
        granted.map_or(0, |granted| (!granted & 0o7) << 3)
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
    /// neither it nor `id_of` gives a number.
    pub fn parse(text: &str, id_of: IdOf) -> Option<Self> {
        let lines = text
            .lines()
            .map(|line| line.split('#').next().unwrap_or(line));
        let entries = lines
            .flat_map(|line| line.split(','))
            .map(str::trim)
            .filter(|entry| !entry.is_empty());
        let mut entries: Vec<_> = entries
            .map(|entry| parse_entry(entry, id_of))
            .collect::<Option<_>>()?;
        entries.sort();
        Some(Self(entries))
    }

    /// The bits that stand for the group in a mode. Without a mask, a mode says all that it does.
    pub fn mask(&self) -> Option<u16> {
        self.granted_to(ACL_MASK)
    }

    /// Whether the list has no entry, which stands for no list.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The value of the list's attribute.
    pub fn to_value(&self) -> Vec<u8> {
        self.encode(POSIX_ACL_XATTR_VERSION, |_| true)
    }
}

/// None for a tag that is not known.
fn has_id_on_disk(tag: u16) -> Option<bool> {
    let is_named = matches!(tag, ACL_USER | ACL_GROUP);
    (is_named || matches!(tag, ACL_USER_OBJ | ACL_GROUP_OBJ | ACL_MASK | ACL_OTHER))
        .then_some(is_named)
}

/// The list as `getxattr` gives it, unless `stored` is malformed.
pub fn from_disk(stored: &[u8]) -> Option<Vec<u8>> {
    Some(Acl::decode(stored.strip_prefix(&EXT4_ACL_VERSION)?, true)?.to_value())
}

/// What to store for a list that `getxattr` gave, unless it is malformed.
pub fn to_disk(value: &[u8]) -> Option<Vec<u8>> {
    let is_known = |list: &Acl| list.0.iter().all(|it| has_id_on_disk(it.tag).is_some());
    let list = Acl::from_value(value).filter(is_known)?;
    Some(list.encode(EXT4_ACL_VERSION, |tag| has_id_on_disk(tag) == Some(true)))
}

fn parse_entry(text: &str, id_of: IdOf) -> Option<AclEntry> {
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
            .or_else(|| id_of(name, database))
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
    Some(AclEntry {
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
    let describe = |entry: &AclEntry| {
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
        let is_denied = |bit| entry.permissions & bit == 0;
        text.extend(LETTERS.map(|(letter, bit)| if is_denied(bit) { '-' } else { letter }));
        Some(text)
    };
    let texts: Option<Vec<_>> = entries.iter().map(describe).collect();
    Some(texts?.join(","))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn respelled(text: &str) -> Option<String> {
        acl_text(
            ACCESS,
            &Acl::parse(text, |name, _| (name == "root").then_some(0))?.to_value(),
        )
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
        let list = |text| Acl::parse(text, |name, _| (name == "root").then_some(0)).unwrap();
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
