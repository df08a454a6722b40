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

/// A difference without its path.
#[derive(Clone, Debug)]
pub(super) struct Unlike {
    pub field: Field,
    sides: [String; 2],
    pub text: Option<String>,
}

impl Unlike {
    pub fn new(field: Field, sides: [String; 2]) -> Self {
        Self {
            field,
            sides,
            text: None,
        }
    }

    pub fn at(self, path: impl ToString) -> Difference {
        Difference {
            text: self.text,
            ..Difference::new(path, self.field, self.sides)
        }
    }
}

/// Such as `a regular file of 12 bytes`.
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

/// Such as `a regular file of 12 bytes (mode 4755, owner 0:0, security.capability)`.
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

struct Comparison<'a> {
    entries: [&'a StreamedFile<'a>; 2],
    nodes: [&'a Node; 2],
    found: Vec<Unlike>,
}

/// For two files of one kind. `has_permissions` says whether both sides can store modes and owners.
pub(super) fn differences(
    entries: [&StreamedFile<'_>; 2],
    has_permissions: bool,
    times: bool,
) -> Vec<Unlike> {
    let nodes = entries.map(|entry| &*entry.node);
    let [left, right] = nodes;
    let mut comparison = Comparison {
        entries,
        nodes,
        found: Vec::new(),
    };
    let body_field = if left.is_directory() {
        Field::Presence
    } else {
        Field::Content
    };
    comparison.doubt(body_field, |node| node.body_doubt.as_ref());
    comparison.doubt(Field::Attributes, |node| node.field_doubt.as_ref());
    if let (Body::Symlink(one), Body::Symlink(other)) = (left.body(), right.body()) {
        comparison.values(Field::Target, [one, other], |target| {
            format!("'{}'", Escaped(target))
        });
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
        comparison
            .found
            .push(Unlike::new(field, fields.each_ref().map(show)));
    }
    comparison.attributes();
    if times {
        comparison.times(Field::Mtime, |node| Some(node.modified));
        comparison.times(Field::Atime, |node| Some(node.accessed));
        comparison.times(Field::Ctime, |node| node.changed);
    }
    comparison.found
}

impl Comparison<'_> {
    fn values<T: PartialEq>(&mut self, field: Field, values: [T; 2], show: impl Fn(T) -> String) {
        if values[0] != values[1] {
            self.found.push(Unlike::new(field, values.map(show)));
        }
    }

    /// Two sides that are damaged alike are no match.
    fn doubt(&mut self, field: Field, doubt_of: impl Fn(&Node) -> Option<&String>) {
        if self.nodes.iter().any(|node| doubt_of(node).is_some()) {
            let sides = self
                .entries
                .map(|entry| doubt_of(&entry.node).map_or_else(|| describe(entry), unreadable));
            self.found.push(Unlike::new(field, sides));
        }
    }

    fn attributes(&mut self) {
        let names: BTreeSet<_> = self
            .nodes
            .iter()
            .flat_map(|node| node.attributes.keys())
            .collect();
        for name in names {
            let show = |value: Option<&Vec<u8>>| match value {
                Some(value) => format!("{} = {}", Escaped(name), show_value(name, value)),
                None => format!("no {}", Escaped(name)),
            };
            self.values(
                Field::Attributes,
                self.nodes.map(|node| node.attributes.get(name)),
                show,
            );
        }
    }

    fn times(&mut self, field: Field, time_of: impl Fn(&Node) -> Option<FileTime>) {
        let [Some(left), Some(right)] = self.nodes.map(time_of) else {
            return;
        };
        // One side may keep only seconds.
        let is_rounded = left.nanoseconds == 0 || right.nanoseconds == 0;
        if !(is_rounded && left.seconds == right.seconds) {
            self.values(field, [left, right], |time| time.to_string());
        }
    }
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
