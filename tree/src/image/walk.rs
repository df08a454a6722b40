//! Walks an image, and keeps only the directories that lead to where it is.

use std::borrow::Cow;
use std::collections::btree_map;
use std::sync::Arc;

use fsaudit_dumper::{Image, Lookup};
use fsaudit_formats::rows::{FileKind, RowSource, Scratch, fold_batches};
use fsaudit_formats::{InodeNo, ReadError, join, split};
use roaring::RoaringBitmap;

use super::admission::{Admission, AdmittedEntries, LONGEST_PATH, Selection};
use super::node::Identity;
use super::rescue::Rescue;
use crate::Node;
use crate::error::Result;
use crate::tree::{LinkId, StreamedFile};

/// A directory that the walk is in.
struct OpenDirectory {
    path: Vec<u8>,
    /// The depth of the directory's entries.
    depth: usize,
    remaining: btree_map::IntoIter<Vec<u8>, Node>,
}

pub(super) struct FileWalk {
    pub admission: Admission,
    /// Present if what no path leads to is wanted.
    pub rescue: Option<Rescue>,
    named_twice: RoaringBitmap,
    /// The root, until it has been handed out.
    root: Option<StreamedFile<'static>>,
    open: Vec<OpenDirectory>,
}

impl Iterator for FileWalk {
    type Item = Result<StreamedFile<'static>>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_entry().transpose()
    }
}

impl FileWalk {
    pub fn open(image: &Arc<Image<'static>>, selection: &Selection) -> Result<Self> {
        let mut admission = Admission::new(image, selection);
        let path = &selection.path[..];
        // Whether the root of the selection is the root of the image.
        let mut is_whole = path.iter().all(|&byte| byte == b'/');
        let mut root = Node::usual_directory(Default::default());
        let mut directory = AdmittedEntries::default();
        match image.lookup(path, Lookup::with_deleted(selection.deleted)) {
            Ok(start) if start.kind() == FileKind::Directory => {
                let shown = path.strip_suffix(b"/").unwrap_or(path);
                let node = admission.node_of(&start)?;
                is_whole = start.inode() == image.root();
                admission.note_first_name(Identity::from(&start), shown, b"");
                if node.is_directory() {
                    root = node;
                    directory = admission.list(start.inode(), &mut root, shown.to_vec())?;
                } else {
                    // The root's inode is noise. The strays still need a root to go under.
                    admission.doubt_entries(&mut root, shown, node.body_doubt.unwrap_or_default());
                }
            }
            Ok(start) if !is_whole => {
                let file = admission.node_of(&start)?;
                root = Node::usual_directory(file.modified);
                let (_, name) = split(path);
                admission.admit(&mut directory, name.to_vec(), (&start).into(), file);
            }
            Ok(start) => {
                let why = format!("the root is {}", start.kind().noun());
                admission.doubt_entries(&mut root, b"", why);
            }
            Err(ReadError::File(error)) if is_whole => {
                admission.doubt_entries(&mut root, b"", error.kind.to_string());
            }
            Err(error) => return Err(error.into()),
        }
        let wants_strays = is_whole && selection.rescue;
        let mut walk = Self {
            admission,
            rescue: wants_strays.then(|| Rescue::among(&directory.entries, &root)),
            named_twice: RoaringBitmap::new(),
            root: None,
            open: Vec::new(),
        };
        walk.root = Some(walk.enter(0, Vec::new(), root, directory));
        Ok(walk)
    }

    /// Lets each entry say whether its file has other names, at the price of one more pass.
    pub fn with_links(mut self) -> Result<Self> {
        self.named_twice = named_twice(&self.admission.image)?;
        Ok(self)
    }

    fn next_entry(&mut self) -> Result<Option<StreamedFile<'static>>> {
        if let Some(root) = self.root.take() {
            return Ok(Some(root));
        }
        while let Some(open) = self.open.last_mut() {
            let Some((name, mut node)) = open.remaining.next() else {
                self.open.pop();
                continue;
            };
            let depth = open.depth;
            let Some(inode) = node.inode.filter(|_| node.is_directory()) else {
                return Ok(Some(self.entry(depth, name, node)));
            };
            let mut path = join(&open.path, &name);
            if path.len() > LONGEST_PATH && !self.admission.selection.rescue {
                path = format!("<{inode}>").into_bytes();
            }

            let directory = self.admission.list(inode, &mut node, path)?;
            return Ok(Some(self.enter(depth, name, node, directory)));
        }
        self.next_stray()
    }

    /// The next file that no path leads to, or `lost+found` before the first.
    fn next_stray(&mut self) -> Result<Option<StreamedFile<'static>>> {
        let Some(rescue) = &mut self.rescue else {
            return Ok(None);
        };
        let is_first = !rescue.has_begun();
        let Some(directory) = rescue.next_stray(&mut self.admission)? else {
            return Ok(None);
        };
        let (name, node) = (rescue.name.clone(), rescue.node.clone());
        let lost_and_found = self.enter(1, name, node, directory);
        match is_first {
            true => Ok(Some(lost_and_found)),
            false => self.next_entry(),
        }
    }

    fn entry(&self, depth: usize, name: Vec<u8>, node: Node) -> StreamedFile<'static> {
        let is_linked = |inode: &InodeNo| self.named_twice.contains(inode.0);
        let linked = node
            .inode
            .filter(is_linked)
            .filter(|_| !node.is_directory());
        StreamedFile {
            depth,
            name: name.into(),
            node: Cow::Owned(node),
            child_count: 0,
            link: linked.map(|inode| LinkId(inode.0.into())),
        }
    }

    /// Returns the entry of a directory, and has its own entries follow.
    fn enter(
        &mut self,
        depth: usize,
        name: Vec<u8>,
        node: Node,
        AdmittedEntries { path, entries }: AdmittedEntries,
    ) -> StreamedFile<'static> {
        if let Some(rescue) = &mut self.rescue
            && depth == 1
            && rescue.name == name
        {
            rescue.taken.extend(entries.keys().cloned());
        }
        let child_count = entries.len();
        self.open.push(OpenDirectory {
            path,
            depth: depth + 1,
            remaining: entries.into_iter(),
        });
        StreamedFile {
            child_count,
            ..self.entry(depth, name, node)
        }
    }
}

/// The inodes that have several names. A link count may be wrong, so the entries are counted.
fn named_twice(image: &Image<'_>) -> Result<RoaringBitmap> {
    let count =
        |(once, again): &mut (RoaringBitmap, RoaringBitmap), batch, scratch: &mut Scratch| {
            image.read_batch(batch, scratch, &mut |rows| {
                for inode in rows.named_entries().filter_map(|it| it.target.inode()) {
                    if !once.insert(inode.0) {
                        again.insert(inode.0);
                    }
                }
            })
        };
    let (mut all_once, mut all_again) = (RoaringBitmap::new(), RoaringBitmap::new());
    for (once, again) in fold_batches(image.batch_count(), Default::default, count)? {
        all_again |= again | (&all_once & &once);
        all_once |= once;
    }
    Ok(all_again)
}
