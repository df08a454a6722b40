//! Writes a tree as a pax archive.

use std::io::{self, Write};

use foldhash::HashMap;
use fsaudit_dumper::containers::tar::RECORD;
use fsaudit_dumper::containers::tar::pax::{Records, spell_time};
use fsaudit_formats::rows::FileKind;
use fsaudit_formats::{Convert, CurrentPath, store};
use tar::{EntryType, Header};

use super::attributes;
use crate::error::Result;
use crate::tree::{LinkId, StreamedFile, in_rounds};
use crate::{Body, Content, Node, Note, Tree};

/// The length of the fields for a name and a link.
const NAME_FIELD: usize = 100;
/// What the 7 and the 11 octal digits of a field can hold.
const SHORT_FIELD_LIMIT: u64 = (1 << 21) - 1;
const LONG_FIELD_LIMIT: u64 = (1 << 33) - 1;

struct ArchiveWriter<'a> {
    out: &'a mut dyn Write,
    buffer: Vec<u8>,
    path: CurrentPath,
    /// The member that has the content of each file with several names.
    first_paths: HashMap<LinkId, Vec<u8>>,
    notes: Vec<Note>,
}

/// The headers of one member.
struct Headers {
    header: Header,
    records: Records,
}

impl Tree {
    /// Writes the tree as a pax archive, and returns what that cannot hold.
    pub fn write_tar(&self, out: &mut dyn Write) -> Result<Vec<Note>> {
        write(self.stream().entries, out)
    }
}

/// Returns what an archive cannot hold.
pub(crate) fn write<'a>(
    entries: impl Iterator<Item = Result<StreamedFile<'a>>> + Send,
    out: &mut dyn Write,
) -> Result<Vec<Note>> {
    let mut writer = ArchiveWriter {
        out,
        buffer: Vec::new(),
        path: CurrentPath::default(),
        first_paths: HashMap::default(),
        notes: Vec::new(),
    };
    in_rounds(entries, |round| {
        Ok(round.iter().try_for_each(|entry| writer.entry(entry))?)
    })?;
    writer.out.write_all(&vec![0; 2 * RECORD.to_usize()])?;
    writer.out.flush()?;
    Ok(writer.notes)
}

impl ArchiveWriter<'_> {
    fn entry(&mut self, entry: &StreamedFile<'_>) -> io::Result<()> {
        let node = &*entry.node;
        let path = self.path.move_to(entry.depth, &entry.name);
        if node.mode.kind() == FileKind::Socket {
            let what = "an archive cannot hold a socket, so it is left out";
            self.notes.push(Note::remark(path, what));
            return Ok(());
        }
        if matches!(node.body(), Body::Lost) {
            return Ok(());
        }
        let ending: &[u8] = if node.is_directory() { b"/" } else { b"" };
        let member = [b".", path, ending].concat();
        self.member(&member, node, entry.link)
    }

    fn member(&mut self, path: &[u8], node: &Node, link: Option<LinkId>) -> io::Result<()> {
        let mut headers = Headers::of(node);
        if let Some(first_path) = link.and_then(|link| self.first_paths.get(&link)) {
            headers.set_link(EntryType::Link, first_path);
        } else {
            self.first_paths
                .extend(link.map(|link| (link, path.to_vec())));
            attributes::write(node, &mut headers.records);
            match node.body() {
                Body::File(content) => return self.file(path, content, headers),
                Body::Symlink(target) => headers.set_link(EntryType::Symlink, target),
                Body::Special(device) => {
                    headers.header.set_device_major(device.major)?;
                    headers.header.set_device_minor(device.minor)?;
                }
                Body::Directory(_) | Body::Lost => {}
            }
        }
        headers.set_path(path);
        self.headers(headers)
    }

    fn file(&mut self, path: &[u8], content: &Content, mut headers: Headers) -> io::Result<()> {
        let mut map = Vec::new();
        if content.stored_bytes() < content.size() {
            map = sparse_map(content);
            headers.records.push("GNU.sparse.major", "1");
            headers.records.push("GNU.sparse.minor", "0");
            headers.push_name("GNU.sparse.name", path);
            headers
                .records
                .push("GNU.sparse.realsize", content.size().to_string());
            // A tar that does not know the format must not pass the map off as the file.
            let name = path.rsplit(|&byte| byte == b'/').next().unwrap_or(path);
            let disguise = [b"./GNUSparseFile.0/", name].concat();
            store(&mut headers.header.as_old_mut().name, &disguise[..]);
        } else {
            headers.set_path(path);
        }
        let size = map.len().to_u64() + content.stored_bytes();
        let short_size = headers.fitting("size", size, LONG_FIELD_LIMIT);
        headers.header.set_size(short_size);
        self.headers(headers)?;
        self.out.write_all(&map)?;
        content.each_piece(&mut self.buffer, |_, piece| self.out.write_all(piece))?;
        self.pad(size)
    }

    fn headers(&mut self, mut headers: Headers) -> io::Result<()> {
        let text = headers.records.to_bytes();
        if !text.is_empty() {
            let mut extended = Header::new_ustar();
            extended.set_path("PaxHeader")?;
            extended.set_entry_type(EntryType::XHeader);
            extended.set_mode(0o644);
            extended.set_size(text.len().to_u64());
            extended.set_cksum();
            self.out.write_all(extended.as_bytes())?;
            self.out.write_all(&text)?;
            self.pad(text.len().to_u64())?;
        }
        headers.header.set_cksum();
        self.out.write_all(headers.header.as_bytes())
    }

    fn pad(&mut self, length: u64) -> io::Result<()> {
        let padding = length.next_multiple_of(RECORD) - length;
        self.out.write_all(&vec![0; padding.to_usize()])
    }
}

/// GNU's format 1.0. A last piece without bytes gives the size.
fn sparse_map(content: &Content) -> Vec<u8> {
    let stored = content.stored();
    let mut text = format!("{}\n", stored.runs().count() + 1);
    for run in stored.runs() {
        text += &format!("{}\n{}\n", run.start(), run.len());
    }
    text += &format!("{}\n0\n", content.size());
    let mut map = text.into_bytes();
    map.resize(map.len().next_multiple_of(RECORD.to_usize()), 0);
    map
}

impl Headers {
    fn of(node: &Node) -> Self {
        let mut headers = Self {
            header: Header::new_ustar(),
            records: Records::default(),
        };
        let uid = headers.fitting("uid", node.owner.uid.into(), SHORT_FIELD_LIMIT);
        let gid = headers.fitting("gid", node.owner.gid.into(), SHORT_FIELD_LIMIT);
        let since_1970 = node.modified.seconds.0.max(0).cast_unsigned();
        let seconds = since_1970.min(LONG_FIELD_LIMIT);
        let Self { header, records } = &mut headers;
        if seconds.to_i64() != node.modified.seconds.0 || node.modified.nanoseconds != 0 {
            records.push("mtime", spell_time(node.modified));
        }
        if node.accessed != node.modified {
            records.push("atime", spell_time(node.accessed));
        }
        header.set_mode(node.mode.permissions().into());
        header.set_uid(uid);
        header.set_gid(gid);
        header.set_mtime(seconds);
        header.set_size(0);
        header.set_entry_type(match node.mode.kind() {
            FileKind::Directory => EntryType::Directory,
            FileKind::CharDevice => EntryType::Char,
            FileKind::BlockDevice => EntryType::Block,
            FileKind::Fifo => EntryType::Fifo,
            _ => EntryType::Regular,
        });
        headers
    }

    /// What the header gets of a number. One that does not fit goes in a record.
    fn fitting(&mut self, key: &str, value: u64, limit: u64) -> u64 {
        if value <= limit {
            return value;
        }
        self.records.push(key, value.to_string());
        0
    }

    fn push_name(&mut self, key: &str, name: &[u8]) {
        if str::from_utf8(name).is_err() {
            self.records.push("hdrcharset", "BINARY");
        }
        self.records.push(key, name);
    }

    fn set_path(&mut self, path: &[u8]) {
        store(&mut self.header.as_old_mut().name, path);
        if path.len() > NAME_FIELD {
            self.push_name("path", path);
        }
    }

    fn set_link(&mut self, kind: EntryType, target: &[u8]) {
        self.header.set_entry_type(kind);
        store(&mut self.header.as_old_mut().linkname, target);
        if target.len() > NAME_FIELD {
            self.push_name("linkpath", target);
        }
    }
}
