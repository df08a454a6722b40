//! Walks an image, and keeps only the directories that lead to where it is.

use std::borrow::Cow;
use std::collections::btree_map;
use std::sync::Arc;

use fsaudit_dumper::{Image, Lookup};
use fsaudit_formats::rows::FileKind;
use fsaudit_formats::{InodeNo, ReadError, join, split};
use roaring::RoaringBitmap;

use super::admission::{Admission, Directory};
use super::limits::medium;
use super::links::named_twice;
use super::listing::Identity;
use super::rescue::Rescue;
use super::selection::{LONGEST_PATH, Selection};
use crate::Node;
use crate::error::Result;
use crate::tree::{LinkId, Medium, StreamedFile};

/// A directory that the walk is in.
struct Open {
    path: Vec<u8>,
    /// That of its entries.
    depth: usize,
    remaining: btree_map::IntoIter<Vec<u8>, Node>,
}

pub(super) struct Reader {
    pub admission: Admission,
    /// Present if what no path leads to is wanted.
    pub rescue: Option<Rescue>,
    named_twice: RoaringBitmap,
    /// The root, until it has been handed out.
    root: Option<StreamedFile<'static>>,
    open: Vec<Open>,
}

impl Iterator for Reader {
    type Item = Result<StreamedFile<'static>>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_entry().transpose()
    }
}

impl Reader {
    pub fn open(image: &Arc<Image<'static>>, selection: &Selection) -> Result<Self> {
        let mut reader = Self {
            admission: Admission::new(image, selection),
            rescue: None,
            named_twice: RoaringBitmap::new(),
            root: None,
            open: Vec::new(),
        };
        let Top {
            node,
            directory,
            is_whole,
        } = reader.read_top()?;
        if is_whole && selection.rescue {
            reader.rescue = Some(Rescue::among(&directory.entries, &node));
        }
        reader.root = Some(reader.enter(0, Vec::new(), node, directory));
        Ok(reader)
    }

    /// Lets each entry say whether its file has other names, at the price of one more pass.
    pub fn with_links(mut self) -> Result<Self> {
        self.named_twice = named_twice(&self.admission.lister.image)?;
        Ok(self)
    }

    pub fn medium(&self) -> Medium {
        medium(&self.admission.lister.image)
    }

    pub fn next_entry(&mut self) -> Result<Option<StreamedFile<'static>>> {
        if let Some(root) = self.root.take() {
            return Ok(Some(root));
        }
        while let Some(open) = self.open.last_mut() {
            let Some((name, node)) = open.remaining.next() else {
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
            let mut node = node;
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
        Directory { path, entries }: Directory,
    ) -> StreamedFile<'static> {
        if let Some(rescue) = &mut self.rescue
            && depth == 1
            && rescue.name == name
        {
            rescue.taken.extend(entries.keys().cloned());
        }
        let child_count = entries.len();
        self.open.push(Open {
            path,
            depth: depth + 1,
            remaining: entries.into_iter(),
        });
        StreamedFile {
            child_count,
            ..self.entry(depth, name, node)
        }
    }

    fn read_top(&mut self) -> Result<Top> {
        let image = Arc::clone(&self.admission.lister.image);
        let path = self.admission.selection.path.clone();
        let is_whole = path.iter().all(|&byte| byte == b'/');
        let how = Lookup::with_deleted(self.admission.selection.deleted);
        let mut top = Top {
            node: Node::directory(Node::USUAL_PERMISSIONS, Default::default()),
            directory: Directory::default(),
            is_whole,
        };
        match image.lookup(&path[..], how) {
            Ok(start) if start.kind() == FileKind::Directory => {
                let shown = path.strip_suffix(b"/").unwrap_or(&path).to_vec();
                let node = self.admission.lister.node_of(&start)?;
                top.is_whole = start.inode() == image.root();
                self.admission
                    .note_first_name(Identity::from(&start), &shown, b"");
                if node.is_directory() {
                    top.node = node;
                    top.directory = self.admission.list(start.inode(), &mut top.node, shown)?;
                } else {
                    // Its inode is noise. The strays still need a root to go under.
                    let why = node.body_doubt.unwrap_or_default();
                    self.admission.doubt_entries(&mut top.node, &shown, why);
                }
            }
            Ok(start) if !is_whole => {
                let file = self.admission.lister.node_of(&start)?;
                top.node = Node::directory(Node::USUAL_PERMISSIONS, file.modified);
                let (_, name) = split(&path);
                self.admission
                    .admit(&mut top.directory, name.to_vec(), (&start).into(), file);
            }
            Ok(root) => {
                let why = format!("the root is {}", root.kind().noun());
                self.admission.doubt_entries(&mut top.node, b"", why);
            }
            Err(ReadError::File(error)) if is_whole => {
                self.admission
                    .doubt_entries(&mut top.node, b"", error.kind.to_string());
            }
            Err(error) => return Err(error.into()),
        }
        Ok(top)
    }
}

/// The root of the selection.
struct Top {
    node: Node,
    directory: Directory,
    /// Whether it is that of the image.
    is_whole: bool,
}
