//! Walks an image, and keeps only the directories that lead to where it is.

use std::borrow::Cow;
use std::collections::{BTreeMap, btree_map};
use std::sync::Arc;

use fsaudit_base::Allowance;
use fsaudit_base::path::{join, split};
use fsaudit_dumper::{Error as ImageError, Image, Lookup};
use fsaudit_formats::InodeNo;
use fsaudit_formats::rows::FileKind;
use roaring::RoaringBitmap;

use super::limits::{allowance, medium};
use super::links::named_twice;
use super::listing::{Identity, Lister};
use super::rescue::{LostAndFound, Strays};
use super::selection::{LONGEST_PATH, Selection};
use crate::error::Result;
use crate::stream::{Entry, LinkId};
use crate::tree::Medium;
use crate::{Node, Note};

/// A directory whose entries are being admitted.
#[derive(Default)]
pub(super) struct Directory {
    /// For notes. Past [`LONGEST_PATH`] it starts again from an inode's number.
    pub path: Vec<u8>,
    pub entries: BTreeMap<Vec<u8>, Node>,
}

/// A directory that the walk is in.
struct Open {
    path: Vec<u8>,
    /// That of its entries.
    depth: usize,
    remaining: btree_map::IntoIter<Vec<u8>, Node>,
}

pub(super) struct Reader {
    pub lister: Lister,
    pub selection: Selection,
    pub notes: Vec<Note>,
    /// The inodes that have been given a name.
    pub named: RoaringBitmap,
    /// How many more bytes of content the image can account for.
    pub allowance: Allowance,
    /// The files that the allowance did not cover.
    pub left_out: RoaringBitmap,
    /// Present if what no path leads to is wanted.
    pub lost_and_found: Option<LostAndFound>,
    pub strays: Strays,
    named_twice: RoaringBitmap,
    /// The root, until it has been handed out.
    root: Option<Entry<'static>>,
    open: Vec<Open>,
}

impl Iterator for Reader {
    type Item = Result<Entry<'static>>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_entry().transpose()
    }
}

impl Reader {
    pub fn open(image: &Arc<Image<'static>>, selection: &Selection) -> Result<Self> {
        let mut reader = Self {
            lister: Lister::new(image, selection.deleted),
            selection: selection.clone(),
            notes: Vec::new(),
            named: RoaringBitmap::new(),
            allowance: allowance(image),
            left_out: RoaringBitmap::new(),
            lost_and_found: None,
            strays: Strays::Unsought { deleted: false },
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
            reader.lost_and_found = Some(LostAndFound::among(&directory.entries, &node));
        }
        reader.root = Some(reader.enter(0, Vec::new(), node, directory));
        Ok(reader)
    }

    /// Lets each entry say whether its file has other names, at the price of one more pass.
    pub fn with_links(mut self) -> Result<Self> {
        self.named_twice = named_twice(&self.lister.image)?;
        Ok(self)
    }

    pub fn medium(&self) -> Medium {
        medium(&self.lister.image)
    }

    pub fn next_entry(&mut self) -> Result<Option<Entry<'static>>> {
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
            if path.len() > LONGEST_PATH && !self.selection.rescue {
                path = format!("<{inode}>").into_bytes();
            }
            let mut node = node;
            let directory = self.list(inode, &mut node, path)?;
            return Ok(Some(self.enter(depth, name, node, directory)));
        }
        self.next_stray()
    }

    fn entry(&self, depth: usize, name: Vec<u8>, node: Node) -> Entry<'static> {
        let is_linked = |inode: &InodeNo| self.named_twice.contains(inode.0);
        let linked = node
            .inode
            .filter(is_linked)
            .filter(|_| !node.is_directory());
        Entry {
            depth,
            name: name.into(),
            node: Cow::Owned(node),
            child_count: 0,
            link: linked.map(|inode| LinkId(inode.0.into())),
        }
    }

    /// Returns the entry of a directory, and has its own entries follow.
    pub(super) fn enter(
        &mut self,
        depth: usize,
        name: Vec<u8>,
        node: Node,
        Directory { path, entries }: Directory,
    ) -> Entry<'static> {
        if let Some(folder) = &mut self.lost_and_found
            && depth == 1
            && folder.name == name
        {
            folder.taken.extend(entries.keys().cloned());
        }
        let child_count = entries.len();
        self.open.push(Open {
            path,
            depth: depth + 1,
            remaining: entries.into_iter(),
        });
        Entry {
            child_count,
            ..self.entry(depth, name, node)
        }
    }

    /// Reads the entries of `node`, which gets a doubt if some may be missing.
    fn list(&mut self, inode: InodeNo, node: &mut Node, path: Vec<u8>) -> Result<Directory> {
        let listing = self.lister.list(inode)?;
        if let Some(why) = listing.doubt {
            self.doubt_entries(node, &path, why);
        }
        let mut directory = Directory {
            path,
            ..Directory::default()
        };
        for entry in listing.entries {
            self.admit_entry(&mut directory, entry);
        }
        Ok(directory)
    }

    fn doubt_entries(&mut self, directory: &mut Node, path: &[u8], why: String) {
        self.notes.push(Note::damage(&[path, b"/"].concat(), &why));
        directory.body_doubt = Some(why);
    }

    fn read_top(&mut self) -> Result<Top> {
        let image = Arc::clone(&self.lister.image);
        let path = self.selection.path.clone();
        let is_whole = path.iter().all(|&byte| byte == b'/');
        let mut how = Lookup::default();
        how.deleted = self.selection.deleted;
        let mut top = Top {
            node: Node::directory(Node::USUAL_PERMISSIONS, Default::default()),
            directory: Directory::default(),
            is_whole,
        };
        match image.lookup(&path[..], how) {
            Ok(start) if start.kind() == FileKind::Directory => {
                let shown = path.strip_suffix(b"/").unwrap_or(&path).to_vec();
                top.node = self.lister.node_of(&start)?;
                top.is_whole = start.inode() == image.root();
                self.note_first_name(Identity::from(&start), &shown, b"");
                if top.node.is_directory() {
                    top.directory = self.list(start.inode(), &mut top.node, shown)?;
                }
            }
            Ok(start) if !is_whole => {
                let file = self.lister.node_of(&start)?;
                top.node = Node::directory(Node::USUAL_PERMISSIONS, file.modified);
                let (_, name) = split(&path);
                self.admit(&mut top.directory, name.to_vec(), (&start).into(), file);
            }
            Ok(root) => {
                let why = format!("the root is {}", root.kind().noun());
                self.doubt_entries(&mut top.node, b"", why);
            }
            Err(ImageError::File(error)) if is_whole => {
                self.doubt_entries(&mut top.node, b"", error.kind.to_string());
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
