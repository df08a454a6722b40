//! Reads a tree from the host's file system.

use std::fs::{File, Metadata};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use foldhash::HashMap;
use fsaudit_dumper::containers::open_file_or_stdin;
use fsaudit_formats::host::{FileId, is_same_file, name_bytes, with_path};
use fsaudit_formats::rows::FileKind;
use fsaudit_formats::{FileTime, Segment};
use rayon::prelude::*;

use crate::content::Origin;
use crate::error::Result;
use crate::host::Stat;
use crate::{Body, Children, Content, Fault, Node, NodeId, Note, Tree, host};

/// Fewer are not worth handing to another thread.
const FILES_PER_TASK: usize = 256;

/// The files of `/proc` claim no bytes, and those of `/sys` a page, whatever they hold.
const SIZE_IN_SYSFS: u64 = 4096;
/// Some files of `/proc` have no end.
const MOST_UNCLAIMED_BYTES: u64 = 64 << 20;

struct HostFile {
    path: PathBuf,
    node: Node,
    /// Only if it has several names.
    id: Option<FileId>,
}

/// A directory of the tree whose entries have yet to be read.
struct Unlisted {
    node: NodeId,
    path: PathBuf,
}

impl Tree {
    /// `path` and all that is under it. Symbolic links are not followed.
    pub fn from_host(path: &Path) -> Result<Self> {
        let mut root = examine(path.to_owned(), fs::symlink_metadata(path))?;
        if matches!(root.node.body(), Body::File(content) if content.size <= SIZE_IN_SYSFS) {
            root.node.body =
                Body::File(Arc::new(read_to_end(path).map_err(with_path(path))?.into()));
        }
        let mut tree = Self::of(root.node);
        let mut level = Vec::new();
        if tree.root().is_directory() {
            level.push(Unlisted {
                node: Self::ROOT,
                path: root.path,
            });
        }
        let mut linked = HashMap::default();
        while !level.is_empty() {
            let folders = std::mem::take(&mut level);
            let listings = folders.par_iter().map(|folder| list(&folder.path));
            let listings: Vec<_> = listings.collect::<io::Result<_>>()?;
            for (folder, listing) in folders.iter().zip(listings) {
                for file in listing {
                    level.extend(tree.add_from_host(folder.node, file, &mut linked));
                }
            }
        }
        Ok(tree)
    }

    /// One regular file with what `path` gives when it is read. That may be a link or a pipe, or `-`
    /// for standard input. Of a pipe, the file gets the time `now`.
    pub fn from_bytes_of(path: &Path, now: FileTime) -> Result<Self> {
        const PERMISSIONS_OF_STREAM: u16 = 0o644;
        if path.is_file() && path != Path::new("-") {
            return Self::from_host(&fs::canonicalize(path).map_err(with_path(path))?);
        }
        let device =
            open_file_or_stdin(path, None, true).map_err(|error| Fault::from(error).of(path))?;
        let size = device.size();
        let content = Content {
            origin: Origin::Device(device.into()),
            size,
            segments: Vec::from_iter((size > 0).then_some(Segment {
                bytes: 0..size,
                at: 0,
            })),
        };
        Ok(Self::of(Node::file(PERMISSIONS_OF_STREAM, now, content)))
    }

    /// Takes out the names of a file of the host, such as the image that is built from the tree.
    pub fn leave_out(&mut self, file: &Path, why: &str) {
        let Ok(size) = fs::metadata(file).map(|metadata| metadata.len()) else {
            return;
        };
        let mut pending = vec![Self::ROOT];
        while let Some(directory) = pending.pop() {
            let mut unwanted = Vec::new();
            for (name, &child) in self[directory].children().into_iter().flatten() {
                match self[child].body() {
                    Body::Directory(_) => pending.push(child),
                    Body::File(content) if content.size == size => match &content.origin {
                        Origin::Path(path) if is_same_file(path, file) => {
                            unwanted.push(name.clone())
                        }
                        _ => {}
                    },
                    _ => {}
                }
            }
            for name in unwanted {
                self.children_mut(directory)
                    .and_then(|children| children.remove(&name));
                self.notes.push(Note::remark(&name, why));
            }
        }
    }

    fn add_from_host(
        &mut self,
        parent: NodeId,
        file: HostFile,
        linked: &mut HashMap<FileId, NodeId>,
    ) -> Option<Unlisted> {
        let HostFile { path, node, id } = file;
        let name = name_bytes(path.file_name().unwrap_or_default());
        if let Some(&first) = id.and_then(|id| linked.get(&id)) {
            self.link(parent, name, first);
            return None;
        }
        let node = self.add(parent, name, node);
        if let Some(id) = id {
            linked.insert(id, node);
        }
        self[node].is_directory().then_some(Unlisted { node, path })
    }
}

fn read_to_end(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut file = File::open(path)?.take(MOST_UNCLAIMED_BYTES);
    file.read_to_end(&mut bytes)?;
    match file.limit() {
        0 => Err(io::Error::other(
            "it gives 64 MiB more than its size says; copy it with cat first",
        )),
        _ => Ok(bytes),
    }
}

fn list(folder: &Path) -> io::Result<Vec<HostFile>> {
    let entries: Vec<_> = fs::read_dir(folder)
        .and_then(Iterator::collect)
        .map_err(with_path(folder))?;
    let entries = entries.par_iter().with_min_len(FILES_PER_TASK);
    entries
        .map(|entry| examine(entry.path(), entry.metadata()))
        .collect()
}

fn examine(path: PathBuf, metadata: io::Result<Metadata>) -> io::Result<HostFile> {
    let metadata = metadata.map_err(with_path(&path))?;
    let stat = Stat::of(&metadata);
    let node = describe(&path, &stat, metadata.len()).map_err(with_path(&path))?;
    let has_other_names = stat.links > 1 && !metadata.is_dir();
    Ok(HostFile {
        path,
        node,
        id: has_other_names.then(|| FileId::of(&metadata)),
    })
}

fn describe(path: &Path, stat: &Stat, size: u64) -> io::Result<Node> {
    let body = match stat.mode.kind() {
        FileKind::Directory => Body::Directory(Children::new()),
        FileKind::Symlink => Body::Symlink(name_bytes(&fs::read_link(path)?).to_vec()),
        FileKind::File => Body::File(Arc::new(content(path, stat, size)?)),
        _ => Body::Special(stat.device),
    };
    Ok(Node {
        owner: stat.owner,
        accessed: stat.accessed,
        changed: Some(stat.changed),
        attributes: host::attributes(path)?,
        ..Node::new(stat.mode, stat.modified, body)
    })
}

fn content(path: &Path, stat: &Stat, size: u64) -> io::Result<Content> {
    let ranges = if stat.may_have_holes {
        host::data_ranges(&File::open(path)?, size)?
    } else {
        Vec::from_iter((size > 0).then_some(0..size))
    };
    let segments = ranges.into_iter().map(|bytes| Segment {
        at: bytes.start,
        bytes,
    });
    Ok(Content {
        origin: Origin::Path(path.to_owned()),
        size,
        segments: segments.collect(),
    })
}
