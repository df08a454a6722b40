//! Reads a tree from the host's file system.

use std::collections::BTreeMap;
use std::fs::{self, File, Metadata};
use std::io;
use std::ops::Range;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::HashMap;
use fsaudit_formats::rows::{FileKind, Mode};
use rayon::prelude::*;
use rustix::fs::{SeekFrom, lgetxattr, llistxattr, seek};
use rustix::io::Errno;

use super::{Body, Children, FileData, Node, NodeId, Origin, Segment, Tree};
use crate::Owner;
use crate::clock::Time;
use crate::error::{Result, blame};

/// The device and inode of a file that has several names.
type Identity = Option<(u64, u64)>;

impl Tree {
    /// `path` and all that is under it. Symbolic links are not followed.
    pub fn from_host(path: &Path) -> Result<Self> {
        let mut tree = Self::of(
            fs::symlink_metadata(path)
                .and_then(|metadata| describe(path, &metadata))
                .map_err(blame(path))?,
        );
        let mut level: Vec<(NodeId, PathBuf)> = tree[Self::ROOT]
            .children()
            .map(|_| (Self::ROOT, path.to_owned()))
            .into_iter()
            .collect();
        let mut linked = HashMap::default();
        while !level.is_empty() {
            let listings: io::Result<Vec<_>> =
                level.par_iter().map(|(_, folder)| list(folder)).collect();
            for ((parent, _), listing) in std::mem::take(&mut level).into_iter().zip(listings?) {
                for (path, node, identity) in listing {
                    let name = path.file_name().unwrap_or_default().as_bytes();
                    if let Some(&first) = identity.and_then(|identity| linked.get(&identity)) {
                        tree.link(parent, name, first);
                        continue;
                    }
                    let id = tree.add(parent, name, node);
                    linked.extend(identity.map(|identity| (identity, id)));
                    level.extend(tree[id].children().map(|_| (id, path)));
                }
            }
        }
        Ok(tree)
    }
}

fn list(folder: &Path) -> io::Result<Vec<(PathBuf, Node, Identity)>> {
    let entries: Vec<_> = fs::read_dir(folder)
        .and_then(Iterator::collect)
        .map_err(blame(folder))?;
    let examine = |entry: &fs::DirEntry| {
        let path = entry.path();
        let (node, metadata) = entry
            .metadata()
            .and_then(|metadata| Ok((describe(&path, &metadata)?, metadata)))
            .map_err(blame(&path))?;
        Ok((
            path,
            node,
            (metadata.nlink() > 1 && !metadata.is_dir()).then(|| (metadata.dev(), metadata.ino())),
        ))
    };
    entries.par_iter().with_min_len(256).map(examine).collect()
}

fn describe(path: &Path, metadata: &Metadata) -> io::Result<Node> {
    let mode = Mode(metadata.mode() as u16);
    let body = match mode.kind() {
        FileKind::Directory => Body::Directory(Children::new()),
        FileKind::Symlink => Body::Symlink(fs::read_link(path)?.into_os_string().into_vec()),
        FileKind::File => {
            let size = metadata.len();
            let has_holes = metadata.blocks() * 512 < size;
            let ranges = if has_holes {
                data_ranges(&File::open(path)?, size)?
            } else {
                Vec::from_iter((size > 0).then_some(0..size))
            };
            let segments = ranges
                .into_iter()
                .map(|bytes| Segment {
                    at: bytes.start,
                    bytes,
                })
                .collect();
            Body::File(Arc::new(FileData {
                origin: Origin::Path(path.to_owned()),
                size,
                segments,
            }))
        }
        _ => Body::Special {
            major: rustix::fs::major(metadata.rdev() as _),
            minor: rustix::fs::minor(metadata.rdev() as _),
        },
    };
    Ok(Node {
        mode,
        owner: Owner {
            uid: metadata.uid(),
            gid: metadata.gid(),
        },
        modified: Time::new(metadata.mtime(), metadata.mtime_nsec()),
        accessed: Time::new(metadata.atime(), metadata.atime_nsec()),
        xattrs: read_xattrs(path)?,
        body,
    })
}

/// The parts of a file that are not holes. Where the host cannot tell, that is all of it.
pub(crate) fn data_ranges(file: &File, size: u64) -> io::Result<Vec<Range<u64>>> {
    let mut ranges: Vec<Range<u64>> = Vec::new();
    loop {
        let position = ranges.last().map_or(0, |last| last.end);
        match seek(file, SeekFrom::Data(position)) {
            Ok(start) if start < size => {
                ranges.push(start..seek(file, SeekFrom::Hole(start))?.clamp(start + 1, size))
            }
            Ok(_) | Err(Errno::NXIO) => return Ok(ranges),
            Err(_) if position == 0 => return Ok(Vec::from_iter(Some(0..size))),
            Err(error) => return Err(error.into()),
        }
    }
}

fn read_xattrs(path: &Path) -> io::Result<BTreeMap<Vec<u8>, Vec<u8>>> {
    /// The most that Linux gives for a list of names or for a value.
    const LARGEST: usize = 1 << 16;
    let fetch = |call: &dyn Fn(&mut [u8]) -> rustix::io::Result<usize>| {
        let within = |buffer: &mut [u8]| call(buffer).map(|length| buffer[..length].to_vec());
        within(&mut [0; 256]).or_else(|error| {
            if error == Errno::RANGE {
                within(&mut vec![0; LARGEST])
            } else {
                Err(error)
            }
        })
    };
    let names = match fetch(&|buffer| llistxattr(path, buffer)) {
        Err(Errno::NOTSUP) => Vec::new(),
        names => names?,
    };
    let names = names
        .split(|&byte| byte == 0)
        .filter(|name| !name.is_empty());
    names
        .map(|name| {
            Ok((
                name.to_vec(),
                fetch(&|buffer| lgetxattr(path, name, buffer))?,
            ))
        })
        .collect()
}
