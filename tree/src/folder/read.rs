//! Reads a tree from the host's file system.

use std::fs::{File, Metadata};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use foldhash::HashMap;
use fsaudit_dumper::containers::open_file_or_stdin;
use fsaudit_formats::FileTime;
use fsaudit_formats::host::{FileId, is_same_file, name_bytes, with_path};
use fsaudit_formats::rows::FileKind;
use rayon::prelude::*;

use crate::content::Origin;
use crate::error::Result;
use crate::{Body, Children, Content, Fault, Node, Note, Tree, host};

/// Fewer are not worth handing to another thread.
const FILES_PER_TASK: usize = 256;

/// The files of `/proc` claim no bytes, and those of `/sys` a page, whatever they hold.
const SIZE_IN_SYSFS: u64 = 4096;
/// Some files of `/proc` have no end.
const MOST_UNCLAIMED_BYTES: u64 = 64 << 20;

struct HostFile {
    path: PathBuf,
    node: Node,
    /// The file's identity, if it has several names.
    id: Option<FileId>,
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
        // The directories whose entries have yet to be read.
        let is_directory = tree.root().is_directory();
        let mut level = Vec::from_iter(is_directory.then_some((Self::ROOT, root.path)));
        let mut linked = HashMap::default();
        while !level.is_empty() {
            let folders = std::mem::take(&mut level);
            let listings = folders.par_iter().map(|(_, path)| list(path));
            let listings: Vec<_> = listings.collect::<io::Result<_>>()?;
            for ((parent, _), listing) in folders.into_iter().zip(listings) {
                for HostFile { path, node, id } in listing {
                    let name = name_bytes(path.file_name().unwrap_or_default());
                    let node = match id.and_then(|id| linked.get(&id)) {
                        Some(&first) => tree.link(parent, name, first),
                        None => tree.add(parent, name, node),
                    };
                    linked.extend(id.map(|id| (id, node)));
                    level.extend(tree[node].is_directory().then_some((node, path)));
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
        let content = Content::whole(device.into());
        Ok(Self::of(Node::file(PERMISSIONS_OF_STREAM, now, content)))
    }

    /// Takes out the names of a file of the host, such as the image that is built from the tree.
    pub fn leave_out(&mut self, file: &Path, why: &str) {
        let Ok(size) = fs::metadata(file).map(|metadata| metadata.len()) else {
            return;
        };
        let is_unwanted = |content: &Content| {
            content.size == size
                && matches!(&content.origin, Origin::Path(path) if is_same_file(path, file))
        };
        let mut pending = vec![Self::ROOT];
        while let Some(directory) = pending.pop() {
            let mut unwanted = Vec::new();
            for (name, child) in self[directory].entries() {
                match self[child].body() {
                    Body::Directory(_) => pending.push(child),
                    Body::File(content) if is_unwanted(content) => unwanted.push(name.to_vec()),
                    _ => {}
                }
            }
            for name in unwanted {
                self.unlink(directory, &name);
                self.notes.push(Note::remark(&name, why));
            }
        }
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
    let node = describe(&path, &metadata).map_err(with_path(&path))?;
    let id = host::link_id(&metadata);
    Ok(HostFile { path, node, id })
}

fn describe(path: &Path, metadata: &Metadata) -> io::Result<Node> {
    let mut node = host::node_of(metadata);
    node.body = match node.mode.kind() {
        FileKind::Directory => Body::Directory(Children::new()),
        FileKind::Symlink => Body::Symlink(name_bytes(&fs::read_link(path)?).to_vec()),
        FileKind::File => {
            let (origin, size) = (Origin::Path(path.to_owned()), metadata.len());
            let stored = host::stored_ranges(path, metadata)?;
            Body::File(Arc::new(Content::in_place(origin, size, stored)))
        }
        _ => node.body,
    };
    node.attributes = host::attributes(path)?;
    Ok(node)
}
