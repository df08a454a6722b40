//! Reads a tree from a tar archive, plain or gzipped.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;
use std::sync::Arc;

use fsaudit_formats::convert::low16;
use fsaudit_formats::host::with_path;
use fsaudit_formats::name::Escaped;
use fsaudit_formats::rows::{FileKind, Mode};
use fsaudit_formats::{DeviceNumber, FileTime};
use tar::EntryType;

use super::pax::{Extensions, invalid, malformed, number, parse_time, split_headers};
use super::recorder::Recorder;
use super::spool::Spool;
use super::{Body, Children, FileData, Node, SourceId, SourceTree};
use crate::Owner;
use crate::clock::file_time;
use crate::error::Result;

struct Unpacker {
    tree: SourceTree,
    spool: Spool,
    now: FileTime,
}

pub(super) fn read(path: &Path, spool_folder: &Path, now: FileTime) -> Result<SourceTree> {
    let spool = Spool::in_folder(spool_folder).map_err(with_path(spool_folder))?;
    let mut unpacker = Unpacker {
        tree: SourceTree::of(Node::directory(Node::USUAL_PERMISSIONS, now)),
        spool,
        now,
    };
    unpacker.read_all(path).map_err(with_path(path))?;
    Ok(unpacker.tree)
}

/// The names on the way from the root. A leading slash is dropped, as tar does.
fn components(path: &[u8]) -> io::Result<Vec<&[u8]>> {
    let mut names = Vec::new();
    for name in path
        .split(|&byte| byte == b'/')
        .filter(|name| !matches!(*name, b"" | b"."))
    {
        if name != b".." {
            names.push(name);
        } else if names.pop().is_none() {
            return Err(invalid(
                "it climbs out of the root; make the archive from inside its top folder",
            ));
        }
    }
    Ok(names)
}

fn link_target(member: &tar::Entry<'_, impl Read>, extensions: &Extensions) -> Vec<u8> {
    extensions
        .get(&b"linkpath"[..])
        .cloned()
        .unwrap_or_else(|| member.link_name_bytes().unwrap_or_default().into_owned())
}

impl Unpacker {
    fn read_all(&mut self, path: &Path) -> io::Result<()> {
        let mut file = BufReader::with_capacity(1 << 16, File::open(path)?);
        let stream: Box<dyn Read> = match file.fill_buf()? {
            [] => return Err(invalid("it is empty; name a folder or a tar archive")),
            [0x1f, 0x8b, ..] => Box::new(flate2::bufread::MultiGzDecoder::new(file)),
            _ => Box::new(file),
        };
        let recorder = Recorder::new(stream);
        let mut archive = tar::Archive::new(&recorder);
        // Without `Seek`, the crate clears a large buffer for every member.
        let mut members = archive.entries_with_seek()?;
        while let (Some(member), headers) = recorder.record(|| members.next()) {
            let not_tar = |error: io::Error| {
                malformed(format_args!(
                    "it is no whole tar archive, plain or gzipped: {}",
                    Escaped(error.to_string().as_bytes())
                ))
            };
            let member = member.map_err(not_tar)?;
            recorder
                .read_stored(|stored| self.add(&member, &headers, stored))
                .map_err(|error| {
                    io::Error::new(
                        error.kind(),
                        format!("member '{}': {error}", Escaped(&member.path_bytes())),
                    )
                })?;
        }
        // The checksum of a gzip stream comes after the end of the archive.
        io::copy(&mut archive.into_inner(), &mut io::sink()).map(drop)
    }

    fn add(
        &mut self,
        member: &tar::Entry<'_, impl Read>,
        headers: &[u8],
        stored: &mut dyn Read,
    ) -> io::Result<()> {
        let (extensions, more_map) =
            &split_headers(headers).ok_or_else(|| malformed("its extended header is malformed"))?;
        if matches!(member.header().entry_type().as_byte(), b'g' | b'V') {
            return Ok(());
        }
        let path = [&b"GNU.sparse.name"[..], b"path"]
            .into_iter()
            .find_map(|key| extensions.get(key).cloned());
        let path = path.unwrap_or_else(|| member.path_bytes().into_owned());
        let mut names = components(&path)?;
        let name = names.pop();
        let parent = self.make_folders(&names)?;

        if let (EntryType::Link, Some(name)) = (member.header().entry_type(), name) {
            let target = link_target(member, extensions);
            let first = components(&target)?
                .iter()
                .try_fold(SourceTree::ROOT, |node, name| self.tree.child(node, name));
            let first = first.filter(|&node| self.tree[node].children().is_none());
            self.tree.link(
                parent,
                name,
                first.ok_or_else(|| malformed("it is a hard link to no earlier file"))?,
            );
            return Ok(());
        }
        let node = describe(member, extensions, || {
            self.spool.keep(member, extensions, more_map, stored)
        })?;
        let earlier = name
            .map_or(Some(SourceTree::ROOT), |name| self.tree.child(parent, name))
            .map(|id| &mut self.tree.nodes[id.0]);
        match (
            earlier.filter(|earlier| earlier.is_directory() && node.is_directory()),
            name,
        ) {
            (Some(folder), _) => {
                *folder = Node {
                    body: std::mem::replace(&mut folder.body, Body::Directory(Children::new())),
                    ..node
                }
            }
            (None, Some(name)) => drop(self.tree.add(parent, name, node)),
            (None, None) => return Err(malformed("it names the root, but is no directory")),
        }
        Ok(())
    }

    fn make_folders(&mut self, names: &[&[u8]]) -> io::Result<SourceId> {
        names.iter().try_fold(SourceTree::ROOT, |parent, name| {
            match self.tree.child(parent, name) {
                None => Ok(self.tree.add(
                    parent,
                    name,
                    Node::directory(Node::USUAL_PERMISSIONS, self.now),
                )),
                Some(folder) if self.tree[folder].is_directory() => Ok(folder),
                Some(_) => Err(malformed(format_args!(
                    "it lies under '{}', which is no directory and may lead out of the root",
                    Escaped(name)
                ))),
            }
        })
    }
}

fn describe(
    member: &tar::Entry<'_, impl Read>,
    extensions: &Extensions,
    content: impl FnOnce() -> io::Result<FileData>,
) -> io::Result<Node> {
    let header = member.header();
    let device = || {
        Ok::<_, io::Error>(Body::Special(DeviceNumber {
            major: header.device_major()?.unwrap_or(0),
            minor: header.device_minor()?.unwrap_or(0),
        }))
    };
    let (kind, body) = match header.entry_type() {
        EntryType::Directory => (FileKind::Directory, Body::Directory(Children::new())),
        EntryType::Symlink => (
            FileKind::Symlink,
            Body::Symlink(link_target(member, extensions)),
        ),
        EntryType::Char => (FileKind::CharDevice, device()?),
        EntryType::Block => (FileKind::BlockDevice, device()?),
        EntryType::Fifo => (FileKind::Fifo, Body::Special(DeviceNumber::default())),
        EntryType::Regular | EntryType::Continuous | EntryType::GNUSparse => {
            (FileKind::File, Body::File(Arc::new(content()?)))
        }
        other => {
            return Err(malformed(format_args!(
                "it has the unknown type {:#x}",
                other.as_byte()
            )));
        }
    };
    let time = |key: &[u8]| extensions.get(key).map(|text| parse_time(text)).transpose();
    let modified = time(b"mtime")?.map_or_else(
        || {
            header
                .mtime()
                .map(|seconds| file_time(seconds.cast_signed(), 0))
        },
        Ok,
    )?;
    let id = |key: &[u8], short: io::Result<u64>| match extensions.get(key) {
        Some(text) => number(text),
        None => u32::try_from(short.unwrap_or(0))
            .map_err(|_| malformed("its owner does not fit 32 bits")),
    };
    let xattrs = extensions.iter().filter_map(|(key, value)| {
        Some((key.strip_prefix(b"SCHILY.xattr.")?.to_vec(), value.clone()))
    });
    Ok(Node {
        mode: Mode::new(kind, low16(header.mode()?)),
        owner: Owner {
            uid: id(b"uid", header.uid())?,
            gid: id(b"gid", header.gid())?,
        },
        modified,
        accessed: time(b"atime")?.unwrap_or(modified),
        xattrs: xattrs.collect(),
        body,
    })
}
