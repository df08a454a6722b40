//! Lays the members of an archive over a tree.

use std::path::Path;
use std::sync::Arc;

use fsaudit_dumper::containers::tar::{
    BLKTYPE, CHRTYPE, Cursor, FIFOTYPE, GNUTYPE_MULTIVOL, GNUTYPE_VOLHDR, LNKTYPE, Member, RECORD,
    SYMTYPE, has_right_checksum, sparse,
};
use fsaudit_dumper::containers::{decompress, open_file_or_stdin, peek};
use fsaudit_formats::host::{file_time, with_path};
use fsaudit_formats::rows::{FileKind, Mode};
use fsaudit_formats::{Convert, Device, DeviceNumber, Escaped, ReadError, is_zero, low16};

use super::attributes;
use crate::content::Origin;
use crate::layer::Layer;
use crate::{Body, Children, Content, Error, Fault, Node, Note, Owner};

/// An archive without members is nothing but its end mark, which tar pads to at most this size.
const LONGEST_EMPTY_ARCHIVE: u64 = 20 * RECORD;

/// Whether `device` starts as a tar archive once any compression is off.
pub fn is_archive(device: &dyn Device) -> bool {
    let starts = |length: u64, test: fn(&[u8]) -> bool| {
        peek(device, length.to_usize()).is_ok_and(|head| test(&head))
    };
    let is_empty = |head: &[u8]| {
        (RECORD..=LONGEST_EMPTY_ARCHIVE).contains(&head.len().to_u64()) && is_zero(head)
    };
    starts(RECORD, has_right_checksum) || starts(LONGEST_EMPTY_ARCHIVE + 1, is_empty)
}

/// A tar archive with its compression off.
pub(crate) struct Archive {
    pub bytes: Arc<dyn Device>,
    /// How many bytes of data follow the compressed stream.
    trailer: u64,
    /// Whether a digest shows that the archive is as its maker wrote it.
    pub is_proven_whole: bool,
}

impl Archive {
    /// `limit` is the caller's on the data that it unpacks to.
    pub fn unpack(packed: Box<dyn Device>, limit: Option<u64>) -> Result<Self, Fault> {
        let (bytes, trailer) = decompress(packed, limit)?;
        Ok(Self {
            bytes: bytes.into(),
            trailer,
            is_proven_whole: false,
        })
    }
}

impl Layer<'_> {
    pub fn read_file(self, file: &Path) -> Result<(), Error> {
        match open_file_or_stdin(file, None, false) {
            Ok(packed) => self.read_device(file, packed, None),
            Err(ReadError::Io(error)) => Err(with_path(file)(error).into()),
            Err(error) => Err(Fault::from(error).of(file)),
        }
    }

    pub fn read_device(
        self,
        file: &Path,
        packed: Box<dyn Device>,
        limit: Option<u64>,
    ) -> Result<(), Error> {
        let archive = Archive::unpack(packed, limit).map_err(|fault| fault.of(file))?;
        self.read_archive(file, &archive)
    }

    pub fn read_archive(mut self, file: &Path, archive: &Archive) -> Result<(), Error> {
        let mut last_path = None;
        if let Err(fault) = self.read_members(archive, &mut last_path) {
            let is_after = matches!(fault, Fault::NoEndMark | Fault::DataAfterEnd);
            let word = if is_after { "after member" } else { "member" };
            let place = last_path.map(|path| format!("{word} '{}'", Escaped(&path)));
            return Err(fault.at(file, place));
        }
        self.finish();
        Ok(())
    }

    fn read_members(
        &mut self,
        archive: &Archive,
        last_path: &mut Option<Vec<u8>>,
    ) -> Result<(), Fault> {
        if archive.bytes.size() == 0 && !archive.is_proven_whole {
            return Err(Fault::Empty);
        }
        let mut cursor = Cursor::new(&*archive.bytes);
        cursor.is_proven_whole = archive.is_proven_whole;
        while let Some(member) = cursor.next_member()? {
            *last_path = Some(member.path.clone());
            self.add(&archive.bytes, &member, &mut cursor)?;
        }
        // An image starts with zeros too.
        if cursor.position == 0 && !is_archive(&archive.bytes) && archive.bytes.size() > 0 {
            return Err(Fault::NoArchive);
        }
        if archive.trailer + cursor.trailing_data()? > 0 {
            if !archive.is_proven_whole {
                return Err(Fault::DataAfterEnd);
            }
            let what =
                "data follows the end mark of a layer, and is left out as it is in a container";
            self.tree.notes.push(Note::remark(b"", what));
        }
        Ok(())
    }

    fn add(
        &mut self,
        archive: &Arc<dyn Device>,
        member: &Member,
        cursor: &mut Cursor<'_>,
    ) -> Result<(), Fault> {
        let flag = member.type_flag();
        let (kind, body) = match flag {
            GNUTYPE_MULTIVOL => return Err(Fault::Continued),
            GNUTYPE_VOLHDR => return Ok(cursor.skip(member.stored_size()?).map(drop)?),
            LNKTYPE => return self.link(&member.path, &member.link),
            SYMTYPE => (FileKind::Symlink, Body::Symlink(member.link.clone())),
            CHRTYPE => (FileKind::CharDevice, Body::Special(device_of(member)?)),
            BLKTYPE => (FileKind::BlockDevice, Body::Special(device_of(member)?)),
            FIFOTYPE => (FileKind::Fifo, Body::Special(DeviceNumber::default())),
            _ if member.is_directory() => {
                cursor.skip(member.stored_size()?)?;
                (FileKind::Directory, Body::Directory(Children::new()))
            }
            _ => {
                let stored = sparse::content(archive, member, cursor)?;
                let content = Content {
                    origin: Origin::Device(Arc::clone(archive)),
                    size: stored.size(),
                    segments: stored.segments,
                };
                (FileKind::File, Body::File(content.shared()))
            }
        };
        if kind == FileKind::File && !member.has_regular_type() {
            let what = format!(
                "it has the unknown type '{}', and is taken for a regular file",
                Escaped(&[flag])
            );
            self.tree.notes.push(Note::remark(&member.path, what));
        }
        let mut node = describe(member, kind, body)?;
        for what in attributes::read(&member.records, &mut node) {
            let what = format!("{what} cannot be kept");
            self.tree.notes.push(Note::remark(&member.path, what));
        }
        self.put(&member.path, node).map(drop)
    }
}

fn device_of(member: &Member) -> Result<DeviceNumber, Fault> {
    let part = |key, in_header: std::io::Result<Option<u32>>| match member.records.number(key)? {
        Some(number) => Ok(number),
        None => in_header
            .map(Option::unwrap_or_default)
            .map_err(|_| Fault::Malformed("its device number")),
    };
    Ok(DeviceNumber {
        major: part("SCHILY.devmajor", member.header.device_major())?,
        minor: part("SCHILY.devminor", member.header.device_minor())?,
    })
}

fn describe(member: &Member, kind: FileKind, body: Body) -> Result<Node, Fault> {
    let (header, records) = (&member.header, &member.records);
    let id = |key, in_header: std::io::Result<u64>| match records.number(key)? {
        Some(id) => Ok(id),
        // Some writers leave the field blank.
        None => u32::try_from(in_header.unwrap_or(0)).map_err(|_| Fault::Malformed("its owner")),
    };
    let modified = match records.time("mtime")? {
        Some(time) => time,
        None => {
            let seconds = header.mtime().map_err(|_| Fault::Malformed("its time"))?;
            file_time(seconds.cast_signed(), 0)
        }
    };
    let permissions = header.mode().map_err(|_| Fault::Malformed("its mode"))?;
    Ok(Node {
        owner: Owner {
            uid: id("uid", header.uid())?,
            gid: id("gid", header.gid())?,
        },
        accessed: records.time("atime")?.unwrap_or(modified),
        changed: records.time("ctime")?,
        ..Node::new(Mode::new(kind, low16(permissions)), modified, body)
    })
}
