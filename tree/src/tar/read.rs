//! Lays the members of an archive over a tree.

use std::path::Path;
use std::sync::Arc;

use fsaudit_base::convert::{Convert, low16};
use fsaudit_base::host::with_path;
use fsaudit_containers::{decompress, open_file_or_stdin, peek};
use fsaudit_formats::name::Escaped;
use fsaudit_formats::rows::{FileKind, Mode};
use fsaudit_formats::{Device, DeviceNumber};

use super::attributes;
use crate::content::Origin;
use crate::error::{Error, Fault};
use crate::layer::Layer;
use crate::{Body, Children, Content, Node, Note, Owner, Segment};
use fsaudit_base::host::file_time;
use fsaudit_containers::tar::member::{
    BLKTYPE, CHRTYPE, Cursor, FIFOTYPE, GNUTYPE_MULTIVOL, GNUTYPE_VOLHDR, LNKTYPE, Member, SYMTYPE,
    has_right_checksum,
};
use fsaudit_containers::tar::{RECORD, sparse};

/// Whether `device` starts as a tar archive once any compression is off.
pub fn is_archive(device: &dyn Device) -> bool {
    peek(device, RECORD.to_usize()).is_ok_and(|head| has_right_checksum(&head))
}

impl Layer<'_> {
    pub fn read_archive(&mut self, file: &Path) -> Result<(), Error> {
        let device = open_file_or_stdin(file).map_err(with_path(file))?;
        self.read_device(file, device)
    }

    pub fn read_device(&mut self, file: &Path, packed: Box<dyn Device>) -> Result<(), Error> {
        let mut last_path = None;
        self.read_members(packed, &mut last_path).map_err(|fault| {
            let place = last_path.map(|path: Vec<u8>| format!("member '{}'", Escaped(&path)));
            Error::Source {
                file: file.to_owned(),
                place,
                fault,
            }
        })
    }

    fn read_members(
        &mut self,
        packed: Box<dyn Device>,
        last_path: &mut Option<Vec<u8>>,
    ) -> Result<(), Fault> {
        if packed.size() == 0 {
            return Err(Fault::Empty);
        }
        let (archive, trailer) = decompress(packed)?;
        let archive: Arc<dyn Device> = archive.into();
        let mut cursor = Cursor::new(&*archive);
        while let Some(member) = cursor.next_member()? {
            *last_path = Some(member.path.clone());
            self.add(&archive, &member, &mut cursor)?;
        }
        let has_more = cursor.has_trailing_data()?;
        // An image starts with zeros too.
        if has_more && cursor.position == 0 {
            return Err(Fault::NoArchive);
        }
        if cursor.position == archive.size() {
            let what = "the archive lacks the mark of its end, so it may be cut off";
            self.tree.notes.push(Note::remark(b"", what));
        }
        if has_more || trailer > 0 {
            self.tree.notes.push(Note::remark(
                b"",
                "data follows the end of the archive, and is left out",
            ));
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
            _ => (
                FileKind::File,
                Body::File(content(archive, member, cursor)?.shared()),
            ),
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
            self.tree.notes.push(Note::remark(
                &member.path,
                format_args!("{what} cannot be kept"),
            ));
        }
        self.put(&member.path, node).map(drop)
    }
}

fn content(
    archive: &Arc<dyn Device>,
    member: &Member,
    cursor: &mut Cursor<'_>,
) -> Result<Content, Fault> {
    let stored = sparse::content(archive, member, cursor)?;
    let segment = |sparse::Segment { bytes, at }| Segment { bytes, at };
    Ok(Content {
        origin: Origin::Device(Arc::clone(archive)),
        size: stored.size(),
        segments: stored.segments.into_iter().map(segment).collect(),
    })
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
    let Member {
        header, records, ..
    } = member;
    let id = |key, in_header: std::io::Result<u64>| match records.number(key)? {
        Some(id) => Ok(id),
        // Some writers leave the field blank.
        None => u32::try_from(in_header.unwrap_or(0)).map_err(|_| Fault::Malformed("its owner")),
    };
    let modified = match records.time("mtime")? {
        Some(time) => time,
        None => file_time(
            header
                .mtime()
                .map_err(|_| Fault::Malformed("its time"))?
                .cast_signed(),
            0,
        ),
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
