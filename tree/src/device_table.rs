//! The device tables of genext2fs and Buildroot, which make nodes and set modes and owners.
//!
//! A line is `PATH TYPE MODE UID GID MAJOR MINOR START STEP COUNT`, with `-` for what does not
//! apply.

use std::fs;
use std::path::Path;

use fsaudit_formats::ext::acl::acl_with_permissions;
use fsaudit_formats::host::with_path;
use fsaudit_formats::rows::{FileKind, Mode};
use fsaudit_formats::{DeviceNumber, FileTime, Run};

use crate::Fault::TableSyntax;
use crate::layer::Layer;
use crate::{
    Body, CAPABILITY_ATTRIBUTE, Error, Fault, Node, NodeId, Owner, Tree, capability_value,
};

/// As many as there are minor numbers.
const COUNT_LIMIT: u32 = 1 << 20;
const ALL_PERMISSIONS: u16 = 0o7777;

struct TableLine<'a> {
    path: &'a str,
    kind: &'a str,
    /// None leaves the permissions as they are.
    permissions: Option<u16>,
    owner: Owner,
    device: DeviceNumber,
    /// With a count, these numbers are appended to the path.
    start: u32,
    step: u32,
    count: u32,
}

impl Tree {
    /// Applies a device table in the format of genext2fs and Buildroot. Owners may be names from
    /// the tree's own `/etc/passwd` and `/etc/group`. New nodes get the time `now`.
    pub fn apply_device_table(&mut self, file: &Path, now: FileTime) -> Result<(), Error> {
        let text = fs::read_to_string(file).map_err(with_path(file))?;
        let mut table = DeviceTable {
            layer: Layer::plain(self, now),
            last: None,
            capabilities: String::new(),
        };
        for (number, line) in (1..).zip(text.lines().flat_map(|line| line.split('\r'))) {
            let words = line.split_whitespace();
            let words: Vec<_> = words.take_while(|word| !word.starts_with('#')).collect();
            let outcome = match words[..] {
                [] => Ok(()),
                ["|xattr", ref clauses @ ..] => table.set_capabilities(&clauses.join(" ")),
                _ => table.apply(&words),
            };
            outcome.map_err(|fault| fault.at(file, format!("line {number}")))?;
        }
        Ok(())
    }
}

struct DeviceTable<'a> {
    layer: Layer<'a>,
    /// What the line before has set.
    last: Option<NodeId>,
    /// The capabilities that the node `last` has been given so far.
    capabilities: String,
}

impl DeviceTable<'_> {
    fn parse<'a>(&self, words: &[&'a str]) -> Result<TableLine<'a>, Fault> {
        let &[path, kind, mode, user, group, ref numbers @ ..] = words else {
            return Err(TableSyntax("a path, a type, a mode, a user and a group"));
        };
        let number = |position: usize, default| match numbers.get(position) {
            None | Some(&"-") => Ok(default),
            Some(word) => word
                .parse()
                .map_err(|_| TableSyntax("a number or - in the last five columns")),
        };
        let permissions = match u16::from_str_radix(mode, 8) {
            Ok(permissions) if permissions <= ALL_PERMISSIONS => Some(permissions),
            _ if mode == "-1" => None,
            _ => return Err(TableSyntax("the mode in octal")),
        };
        let line = TableLine {
            path,
            kind,
            permissions,
            owner: Owner {
                uid: self.id(user, b"/etc/passwd")?,
                gid: self.id(group, b"/etc/group")?,
            },
            device: DeviceNumber {
                major: number(0, 0)?,
                minor: number(1, 0)?,
            },
            start: number(2, 0)?,
            step: number(3, 1)?,
            count: number(4, 0)?,
        };
        if numbers.len() > 5 || line.count > COUNT_LIMIT {
            return Err(TableSyntax(
                "at most ten columns, and a count of at most 1048576",
            ));
        }
        Ok(line)
    }

    fn id(&self, word: &str, database: &[u8]) -> Result<u32, Fault> {
        const LARGEST_DATABASE: u64 = 16 << 20;
        if let Ok(id) = word.parse() {
            return Ok(id);
        }
        let mut buffer = Vec::new();
        let mut text = &[][..];
        if let Some(node) = self.layer.tree.resolve(database)
            && let Body::File(content) = self.layer.tree[node].body()
        {
            let bytes = Run::between(0, content.size().min(LARGEST_DATABASE));
            text = content.load(bytes, &mut buffer)?;
        }
        let id = crate::host::id_in(&String::from_utf8_lossy(text), word);
        id.ok_or(TableSyntax(
            "the owner as numbers, or as names that the tree's own /etc has",
        ))
    }

    fn set_capabilities(&mut self, text: &str) -> Result<(), Fault> {
        self.capabilities = format!("{} {text}", self.capabilities);
        let value = capability_value(&self.capabilities);
        let value = value.ok_or(TableSyntax("capabilities as setcap takes them"))?;
        let node = self
            .last
            .ok_or(TableSyntax("the line of a file before its capabilities"))?;
        let attributes = &mut self.layer.tree[node].attributes;
        attributes.insert(CAPABILITY_ATTRIBUTE.to_vec(), value);
        Ok(())
    }

    fn apply(&mut self, words: &[&str]) -> Result<(), Fault> {
        let line = self.parse(words)?;
        self.last = None;
        self.capabilities.clear();
        // As in Buildroot's makedevs, a single node gets no number.
        if line.count <= 1 {
            return self.apply_to(line.path, &line, line.device);
        }
        for position in 0..line.count {
            let mut device = line.device;
            device.minor = device
                .minor
                .saturating_add(position.saturating_mul(line.step));
            let number = u64::from(line.start) + u64::from(position);
            self.apply_to(&format!("{}{number}", line.path), &line, device)?;
        }
        Ok(())
    }

    fn apply_to(
        &mut self,
        path: &str,
        line: &TableLine<'_>,
        device: DeviceNumber,
    ) -> Result<(), Fault> {
        let path = path.as_bytes();
        let kind = match line.kind {
            "f" | "F" => FileKind::File,
            "d" | "r" => FileKind::Directory,
            "c" => FileKind::CharDevice,
            "b" => FileKind::BlockDevice,
            "p" => FileKind::Fifo,
            "s" => FileKind::Socket,
            _ => return Err(TableSyntax("one of the types f, F, d, r, c, b, p and s")),
        };
        let existing = self.layer.tree.resolve(path).or(self.layer.find(path)?);
        if existing.is_some_and(|node| self.layer.tree[node].mode.kind() != kind) {
            return Err(Fault::OtherKind);
        }
        let now = self.layer.time;
        let special = |device| Node::special(Mode::new(kind, 0o600), now, device);
        let node = match (line.kind, existing) {
            ("F", None) => return Ok(()),
            ("f" | "r", None) => return Err(Fault::NoSuchFile),
            ("d", None) => self.layer.put(path, Node::usual_directory(now))?,
            (_, Some(node)) if !kind.is_special() => node,
            ("c" | "b", _) => self.layer.put(path, special(device))?,
            _ => self.layer.put(path, special(DeviceNumber::default()))?,
        };
        self.set(node, line);
        self.last = Some(node);
        Ok(())
    }

    fn set(&mut self, first: NodeId, line: &TableLine<'_>) {
        let mut pending = vec![first];
        while let Some(id) = pending.pop() {
            let node = &mut self.layer.tree[id];
            node.owner = line.owner;
            if let Some(permissions) = line.permissions
                && node.mode.kind() != FileKind::Symlink
            {
                node.mode = Mode::new(node.mode.kind(), permissions);
                acl_with_permissions(&mut node.attributes, permissions);
            }
            if line.kind == "r" {
                pending.extend(node.entries().map(|(_, child)| child));
            }
        }
    }
}
