//! Compares all of two nodes but the content of files.

use std::collections::BTreeSet;

use fsaudit_formats::ext::acl::acl_text;
use fsaudit_formats::rows::{FileKind, InodeFlags};
use fsaudit_formats::{Escaped, FileTime, counted};

use super::difference::{Difference, Field};
use crate::tree::StreamedFile;
use crate::{Body, Fields, Node, Owner};

/// How much of an attribute's value is shown.
const SHOWN_BYTES: usize = 100;

/// A file in words, such as `a regular file of 12 bytes`.
pub(super) fn describe(entry: &StreamedFile<'_>) -> String {
    let node = &*entry.node;
    match node.body() {
        Body::Lost => unreadable(node.body_doubt.as_deref().unwrap_or_default()),
        Body::File(content) => format!("a regular file of {}", counted(content.size(), "byte")),
        Body::Symlink(target) => format!("a symbolic link to '{}'", Escaped(target)),

        Body::Directory(_) => format!("a directory with {}", counted(entry.child_count, "entry")),
        Body::Special(_) => node.mode.kind().noun().to_owned(),
    }
}

/// A file and the access to it in words, such as `a regular file of 12 bytes (mode 4755, owner 0:0,
/// security.capability)`.
pub(super) fn describe_with_access(entry: &StreamedFile<'_>) -> String {
    let node = &*entry.node;
    if matches!(node.body(), Body::Lost) {
        return describe(entry);
    }
    let mut facts = vec![
        format!("mode {}", show_mode(node.mode.permissions())),
        format!("owner {}", show_owner(node.owner)),
    ];
    facts.extend(node.attributes.keys().map(|name| Escaped(name).to_string()));
    format!("{} ({})", describe(entry), facts.join(", "))
}

fn show_mode(permissions: u16) -> String {
    format!("{permissions:04o}")
}

fn show_owner(owner: Owner) -> String {
    format!("{}:{}", owner.uid, owner.gid)
}

pub(super) fn unreadable(why: impl std::fmt::Display) -> String {
    format!("unreadable ({why})")
}

/// For two files of one kind. `has_permissions` says whether both sides can store modes and owners.
pub(super) fn differences(
    entries: [&StreamedFile<'_>; 2],
    has_permissions: bool,
    times: bool,
) -> Vec<Difference> {
    let nodes = entries.map(|entry| &*entry.node);
    let [left, right] = nodes;
    let mut found = Vec::new();
    let body_field = if left.is_directory() {
        Field::Presence
    } else {
        Field::Content
    };
    found.extend(doubt(entries, body_field, |it| &it.body_doubt));
    found.extend(doubt(entries, Field::Attributes, |it| &it.field_doubt));
    if let (Body::Symlink(one), Body::Symlink(other)) = (left.body(), right.body()) {
        let show = |target: &Vec<u8>| format!("'{}'", Escaped(target));
        found.extend(Difference::between(Field::Target, [one, other], show));
    }
    let fields = nodes.map(Fields::of_node);
    for field in fields[0].differences(&fields[1]) {
        let show: fn(&Fields<'_>) -> String = match field {
            Field::Device => |it| it.device.unwrap_or_default().to_string(),
            // No system call reads the permissions of a symbolic link.
            Field::Mode if has_permissions && left.mode.kind() != FileKind::Symlink => {
                |it| show_mode(it.mode.permissions())
            }
            Field::Owner if has_permissions => |it| show_owner(it.owner),
            Field::Flags => |it| show_flags(it.flags.unwrap_or_default()),
            _ => continue,
        };
        found.push(Difference::new(field, fields.each_ref().map(show)));
    }
    let names = left.attributes.keys().chain(right.attributes.keys());
    for name in BTreeSet::from_iter(names) {
        let show = |value: Option<&Vec<u8>>| match value {
            Some(value) => format!("{} = {}", Escaped(name), show_value(name, value)),
            None => format!("no {}", Escaped(name)),
        };
        let values = nodes.map(|node| node.attributes.get(name));
        found.extend(Difference::between(Field::Attributes, values, show));
    }
    if times {
        found.extend(time(Field::Mtime, nodes.map(|node| Some(node.modified))));
        found.extend(time(Field::Atime, nodes.map(|node| Some(node.accessed))));
        found.extend(time(Field::Ctime, nodes.map(|node| node.changed)));
    }
    found
}

/// A doubt on either side is a difference: two sides that are damaged alike are no match.
fn doubt(
    entries: [&StreamedFile<'_>; 2],
    field: Field,
    doubt_of: fn(&Node) -> &Option<String>,
) -> Option<Difference> {
    let show = |entry: &StreamedFile<'_>| match doubt_of(&entry.node) {
        Some(why) => unreadable(why),
        None => describe(entry),
    };
    let has_doubt = entries.iter().any(|entry| doubt_of(&entry.node).is_some());
    has_doubt.then(|| Difference::new(field, entries.map(show)))
}

fn time(field: Field, [left, right]: [Option<FileTime>; 2]) -> Option<Difference> {
    let (left, right) = left.zip(right)?;
    // One side may keep only seconds.
    let is_rounded = left.nanoseconds == 0 || right.nanoseconds == 0;
    if is_rounded && left.seconds == right.seconds {
        return None;
    }
    Difference::between(field, [left, right], |time| time.to_string())
}

pub(super) fn show_flags(flags: InodeFlags) -> String {
    match &flags.words()[..] {
        [] => "no flags".to_owned(),
        [word] => format!("the flag {word}"),
        words => format!("the flags {}", words.join(" ")),
    }
}

fn show_value(name: &[u8], value: &[u8]) -> String {
    acl_text(name, value).unwrap_or_else(|| match value.split_at_checked(SHOWN_BYTES) {
        Some((start, [_, ..])) => format!("'{}...' ({} bytes)", Escaped(start), value.len()),
        _ => format!("'{}'", Escaped(value)),
    })
}
