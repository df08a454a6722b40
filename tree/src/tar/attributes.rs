//! Extended attributes and access control lists, in the spellings of GNU tar, bsdtar and star.

use std::collections::BTreeSet;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use fsaudit_dumper::containers::tar::pax::Records;
use fsaudit_formats::Escaped;
use fsaudit_formats::ext::acl::{Acl, acl_text};
use percent_encoding::percent_decode;

use crate::Node;

const SCHILY: &[u8] = b"SCHILY.xattr.";
const LIBARCHIVE: &[u8] = b"LIBARCHIVE.xattr.";
const ACLS: [(&str, &[u8]); 2] = [
    ("SCHILY.acl.access", Acl::ACCESS),
    ("SCHILY.acl.default", Acl::DEFAULT),
];
const SELINUX: &[u8] = b"security.selinux";
/// What an archive can say, and a tree cannot hold.
const UNKEPT: [(&str, &str); 2] = [
    ("SCHILY.acl.ace", "its NFSv4 access list"),
    ("SCHILY.fflags", "its file flags"),
];
const GROUP_SHIFT: u16 = 3;
const GROUP_BITS: u16 = 0o070;

/// Gives `node` its attributes, and returns what it cannot be given.
pub(super) fn read(records: &Records, node: &mut Node) -> Vec<String> {
    let mut unkept = Vec::new();
    // bsdtar writes each attribute twice, and escapes more of its name than GNU tar would.
    let keys = records.iter().map(|(key, _)| key);
    let encoded = BTreeSet::from_iter(keys.filter_map(|key| key.strip_prefix(LIBARCHIVE)));
    for (key, value) in records.iter() {
        if let Some(name) = key.strip_prefix(SCHILY).filter(|it| !encoded.contains(it)) {
            node.attributes.insert(unescape(name), value.to_vec());
        } else if let Some(name) = key.strip_prefix(LIBARCHIVE) {
            let unpadded = value.split(|&byte| byte == b'=').next().unwrap_or_default();
            match STANDARD_NO_PAD.decode(unpadded) {
                Ok(value) => {
                    _ = node
                        .attributes
                        .insert(percent_decode(name).collect(), value)
                }
                Err(_) => unkept.push(format!("its malformed attribute '{}'", Escaped(name))),
            }
        }
    }
    if let Some(label) = records.get("RHT.security.selinux") {
        // Linux takes a label with or without a closing zero.
        node.attributes
            .entry(SELINUX.to_vec())
            .or_insert_with(|| label.to_vec());
    }
    for (key, name) in ACLS {
        let Some(text) = records
            .get(key)
            .filter(|_| !node.attributes.contains_key(name))
        else {
            continue;
        };
        match Acl::parse(&String::from_utf8_lossy(text), crate::host::id_of) {
            Some(list) => set_acl(node, name, &list),
            None => unkept.push(format!(
                "its access list '{}', which is malformed or has an unknown name,",
                Escaped(text)
            )),
        }
    }
    let present = UNKEPT.iter().filter(|(key, _)| records.get(key).is_some());
    unkept.extend(present.map(|&(_, what)| what.to_owned()));
    unkept
}

fn set_acl(node: &mut Node, name: &[u8], list: &Acl) {
    match list.mask() {
        Some(mask) if name == Acl::ACCESS => {
            node.mode.0 = node.mode.0 & !GROUP_BITS | mask << GROUP_SHIFT
        }
        None if name == Acl::ACCESS || list.is_empty() => return,
        _ => {}
    }
    node.attributes.insert(name.to_vec(), list.to_value());
}

/// GNU tar escapes only the two characters that it must.
fn unescape(mut escaped: &[u8]) -> Vec<u8> {
    let mut name = Vec::new();
    loop {
        let (byte, rest) = match escaped {
            [b'%', b'2', b'5', rest @ ..] => (b'%', rest),
            [b'%', b'3', b'D', rest @ ..] => (b'=', rest),
            [byte, rest @ ..] => (*byte, rest),
            [] => return name,
        };
        name.push(byte);
        escaped = rest;
    }
}

pub(super) fn write(node: &Node, records: &mut Records) {
    for (name, value) in &node.attributes {
        let mut key = SCHILY.to_vec();
        for &byte in name {
            match byte {
                b'%' => key.extend(b"%25"),
                b'=' => key.extend(b"%3D"),
                _ => key.push(byte),
            }
        }
        records.push(key, &value[..]);
        // That is the form which `tar --acls` restores.
        if let Some(text) = acl_text(name, value)
            && let Some((key, _)) = ACLS.iter().find(|(_, known)| known == name)
        {
            records.push(*key, text);
        }
    }
}

#[cfg(test)]
mod tests {
    use fsaudit_formats::FileTime;

    use super::*;

    fn attributes_of(pairs: &[(&str, &str)]) -> Vec<String> {
        let mut records = Records::default();
        for &(key, value) in pairs {
            records.push(key, value);
        }
        let mut node = Node::file(0o644, FileTime::default(), Vec::new());
        let unkept = read(&records, &mut node);
        let kept = node
            .attributes
            .iter()
            .map(|(name, value)| format!("{}: {}", Escaped(name), Escaped(value)));
        kept.chain(unkept).collect()
    }

    #[test]
    fn each_tar_has_its_own_escapes() {
        assert_eq!(
            attributes_of(&[("SCHILY.xattr.user.a%3D%25%20", "v")]),
            ["user.a=%%20: v"]
        );
        let twice = [
            ("LIBARCHIVE.xattr.user.a%20b", "dg"),
            ("SCHILY.xattr.user.a%20b", "v"),
        ];
        assert_eq!(attributes_of(&twice), ["user.a b: v"]);
    }

    #[test]
    fn a_list_that_the_mode_says_all_of_is_not_stored() {
        assert_eq!(
            attributes_of(&[("SCHILY.acl.access", "user::rw-,group::r--,other::r--")]),
            [""; 0]
        );
    }

    #[test]
    fn what_cannot_be_kept_is_named() {
        let unkept = attributes_of(&[("LIBARCHIVE.xattr.user.a", "!"), ("SCHILY.fflags", "schg")]);
        assert_eq!(
            unkept,
            ["its malformed attribute 'user.a'", "its file flags"]
        );
    }
}
