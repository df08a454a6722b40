//! The body format of The Sleuth Kit, which `mactime` reads.

use fsaudit_formats::as_typed;
use fsaudit_formats::rows::{FileKind, Mode};

use super::record::FileRow;

/// `hash|name|inode|mode|uid|gid|size|atime|mtime|ctime|crtime`, with 0 for what is not known.
/// The name starts with `source`.
pub(super) fn write(source: &str, record: &FileRow<'_>, text: &mut Vec<u8>) -> std::io::Result<()> {
    text.extend_from_slice(record.sha256.unwrap_or("0").as_bytes());
    text.push(b'|');
    write_name(source, text);
    write_name(&as_typed(record.path), text);
    if let Some(target) = record.target {
        write_name(" -> ", text);
        write_name(&as_typed(target), text);
    }
    if record.is_deleted {
        write_name(" (deleted)", text);
    }
    write_number(record.inode.0, text);
    let permissions = record.mode.map_or(0, Mode::permissions);
    write_mode(record.kind(), permissions, text);
    write_number(record.uid.unwrap_or(0), text);
    write_number(record.gid.unwrap_or(0), text);
    write_number(record.size.unwrap_or(0), text);
    for time in record.times {
        write_number(time.map_or(0, |time| time.seconds.0), text);
    }
    std::io::Write::write_all(text, b"\n")
}

/// A bar would end the field, and mactime decodes what follows a percent sign.
fn write_name(name: &str, text: &mut Vec<u8>) {
    let is_special = |byte| matches!(byte, b'|' | b'%');
    if name.bytes().fold(false, |any, byte| any | is_special(byte)) {
        let escaped = name.replace('|', "\\x7c").replace('%', "\\x25");
        text.extend_from_slice(escaped.as_bytes());
    } else {
        text.extend_from_slice(name.as_bytes());
    }
}

fn write_number(number: impl itoa::Integer, text: &mut Vec<u8>) {
    text.push(b'|');
    text.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
}

/// Writes a mode such as `r/rrwsr-xr-x`: the type by the entry and by the inode, and the permissions.
fn write_mode(kind: FileKind, permissions: u16, text: &mut Vec<u8>) {
    /// For the user, the group and others: where their bits lie, and the special bit that shows in
    /// place of `x`.
    const CLASSES: [(u16, u16, u8); 3] = [(6, 0o4000, b's'), (3, 0o2000, b's'), (0, 0o1000, b't')];
    text.extend_from_slice(match kind {
        FileKind::File => b"|r/r",
        FileKind::Directory => b"|d/d",
        FileKind::Symlink => b"|l/l",
        FileKind::CharDevice => b"|c/c",
        FileKind::BlockDevice => b"|b/b",
        FileKind::Fifo => b"|p/p",
        FileKind::Socket => b"|s/h",
        FileKind::Unknown => b"|-/-",
    });
    for (shift, special, letter) in CLASSES {
        let has = |bit: u16| permissions & (bit << shift) != 0;
        text.push(if has(0o4) { b'r' } else { b'-' });
        text.push(if has(0o2) { b'w' } else { b'-' });
        text.push(match (permissions & special != 0, has(0o1)) {
            (true, true) => letter,
            (true, false) => letter.to_ascii_uppercase(),
            (false, true) => b'x',
            (false, false) => b'-',
        });
    }
}
