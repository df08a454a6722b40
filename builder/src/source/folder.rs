//! Reads a tree from the host's file system.

use std::fs::{self, File, Metadata};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::HashMap;
use fsaudit_formats::host::{name_bytes, with_path};
use fsaudit_formats::rows::FileKind;
use rayon::prelude::*;

use super::{Body, Children, FileData, Node, Origin, Segment, SourceId, SourceTree};
use crate::error::Result;
use crate::host::{self, FileId, Stat};

/// Fewer are not worth handing to another thread.
const FILES_PER_TASK: usize = 256;

struct HostFile {
    path: PathBuf,
    node: Node,
    /// Only if it has several names.
    id: Option<FileId>,
}

/// A directory of the tree whose entries have yet to be read.
struct Unlisted {
    node: SourceId,
    path: PathBuf,
}

impl SourceTree {
    /// `path` and all that is under it. Symbolic links are not followed.
    pub fn from_host(path: &Path) -> Result<Self> {
        let root = examine(path.to_owned(), fs::symlink_metadata(path))?;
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

    fn add_from_host(
        &mut self,
        parent: SourceId,
        HostFile { path, node, id }: HostFile,
        linked: &mut HashMap<FileId, SourceId>,
    ) -> Option<Unlisted> {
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
        FileKind::File => Body::File(Arc::new(file_data(path, stat, size)?)),
        _ => Body::Special(stat.device),
    };
    Ok(Node {
        mode: stat.mode,
        owner: stat.owner,
        modified: stat.modified,
        accessed: stat.accessed,
        xattrs: host::attributes(path)?,
        body,
    })
}

fn file_data(path: &Path, stat: &Stat, size: u64) -> io::Result<FileData> {
    let ranges = if stat.may_have_holes {
        host::data_ranges(&File::open(path)?, size)?
    } else {
        Vec::from_iter((size > 0).then_some(0..size))
    };
    let segments = ranges.into_iter().map(|bytes| Segment {
        at: bytes.start,
        bytes,
    });
    Ok(FileData {
        origin: Origin::Path(path.to_owned()),
        size,
        segments: segments.collect(),
    })
}
