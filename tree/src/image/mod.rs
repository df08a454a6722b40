//! Reads a tree from an image, damaged or not.

mod deleted;
mod listing;
mod node;
mod rescue;

use std::collections::VecDeque;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;
use fsaudit_base::path::join;
use fsaudit_base::{Allowance, Proportion};
use fsaudit_dumper::{Error as ImageError, Image, Lookup};
use fsaudit_formats::name::Escaped;
use fsaudit_formats::rows::{Features, FileKind, FileSystem, RowSource};
use fsaudit_formats::{Device, InodeNo};
use listing::{Identity, Listed, Lister, Target};
use rayon::prelude::*;

use crate::error::Result;
use crate::tree::Medium;
use crate::{Body, Content, Node, NodeId, Note, Tree};

/// Directories are read in rounds of so many, so that few listings are in memory at once.
const DIRECTORIES_PER_ROUND: usize = 256;
/// Fewer are not worth handing to another thread.
const DIRECTORIES_PER_TASK: usize = 4;
/// A longer path leaves a folder no room for itself and a name within Linux's `PATH_MAX`.
const LONGEST_PATH: usize = 3072;
/// An archive repeats the whole path for each member, so deep nesting would multiply its size.
const LONGEST_PATH_IN_ARCHIVE: usize = 16 << 10;

/// Which files of an image to take.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Selection {
    /// The directory that becomes the root, or the one file that the root gets. Empty for all.
    pub path: Vec<u8>,
    /// With all, put what no path leads to in `lost+found`.
    pub rescue: bool,
    /// Add the deleted files whose content survives.
    pub deleted: bool,
    /// With `rescue`, leave in their places the directories that lie too deep for a folder of the
    /// host, but not for an archive.
    pub long_paths: bool,
}

impl Selection {
    fn longest_path(&self) -> usize {
        match self.long_paths {
            true => LONGEST_PATH_IN_ARCHIVE,
            false => LONGEST_PATH,
        }
    }
}

/// The bytes of an image, after any replay.
struct ImageBytes(Arc<Image<'static>>);

impl Device for ImageBytes {
    fn size(&self) -> u64 {
        self.0.bytes().size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.0.bytes().read_at(offset, buffer)
    }

    fn is_hole(&self, bytes: Range<u64>) -> bool {
        self.0.bytes().is_hole(bytes)
    }
}

/// A directory of the tree whose entries have yet to be read.
struct Unlisted {
    node: NodeId,
    inode: InodeNo,
    /// For notes. Past [`LONGEST_PATH`] it starts again from an inode's number.
    path: Vec<u8>,
}

struct Reader<'a> {
    image: &'a Image<'static>,
    lister: Lister<'a>,
    selection: &'a Selection,
    tree: Tree,
    nodes: HashMap<InodeNo, NodeId>,
    unlisted: VecDeque<Unlisted>,
    /// How many more bytes of content the image can account for.
    allowance: Allowance,
}

impl Tree {
    /// Reads the files of an image. Whatever is damaged has a doubt, and one of the
    /// [notes](Tree::notes).
    pub fn from_image(image: &Arc<Image<'static>>, selection: &Selection) -> Result<Self> {
        let mut reader = Reader {
            image,
            lister: Lister {
                image,
                bytes: Arc::new(ImageBytes(Arc::clone(image))),
                with_deleted: selection.deleted,
            },
            selection,
            tree: Self::empty(Default::default()),
            nodes: HashMap::default(),
            unlisted: Default::default(),
            allowance: allowance(image),
        };
        reader.tree.medium = medium(image);
        let is_whole = reader.start()?;
        reader.list_all()?;
        let takes_nameless = is_whole && selection.rescue;
        if takes_nameless {
            reader.rescue(false)?;
        }
        if selection.deleted {
            reader.add_remnants(takes_nameless)?;
        }
        if takes_nameless && selection.deleted {
            reader.rescue(true)?;
        }
        Ok(reader.tree)
    }
}

fn medium(image: &Image<'_>) -> Medium {
    match image
        .volume()
        .header
        .as_ref()
        .map(|header| header.file_system)
    {
        Some(FileSystem::Ext2s) => Medium::Ext2s,
        Some(FileSystem::MiniVsfs) => Medium::MiniVsfs,
        _ => Medium::Ext,
    }
}

/// Maps that repeat blocks could otherwise make a small image stand for any amount of content.
fn allowance(image: &Image<'_>) -> Allowance {
    const BASE: u64 = 64 << 20;
    /// A sparse image may stand for so many times the bytes that it stores.
    const SPARSENESS: u64 = 1000;
    const TIMES_THE_IMAGE: u64 = 2;
    const TIMES_AN_IMAGE_THAT_SHARES: u64 = 1000;
    let has_shared_blocks = image
        .volume()
        .ext
        .as_ref()
        .is_some_and(|ext| ext.has(Features::SHARED_BLOCKS));
    let may_share = has_shared_blocks || medium(image) == Medium::Ext2s;
    let times_the_image = if may_share {
        TIMES_AN_IMAGE_THAT_SHARES
    } else {
        TIMES_THE_IMAGE
    };
    Allowance::for_image(
        image.bytes(),
        Proportion {
            base: BASE,
            times_the_image,
            sparseness: SPARSENESS,
        },
    )
}

impl Reader<'_> {
    /// Reads the root, and says whether it is that of the image.
    fn start(&mut self) -> Result<bool> {
        let path = self.selection.path.clone();
        let is_whole = path.iter().all(|&byte| byte == b'/');
        let mut how = Lookup::default();
        how.deleted = self.selection.deleted;
        let why = match self.image.lookup(&path[..], how) {
            Ok(start) if start.kind() == FileKind::Directory => {
                let shown = path.strip_suffix(b"/").unwrap_or(&path).to_vec();
                self.tree[Tree::ROOT] = self.lister.node_of(&start)?;
                self.adopt(Tree::ROOT, Identity::from(&start), shown);
                return Ok(start.inode() == self.image.root());
            }
            Ok(start) if !is_whole => {
                let name = path
                    .rsplit(|&byte| byte == b'/')
                    .find(|name| !name.is_empty());
                let node = self.lister.node_of(&start)?;
                self.tree[Tree::ROOT] = Node::directory(Node::USUAL_PERMISSIONS, node.modified);
                self.add(
                    Tree::ROOT,
                    b"",
                    name.unwrap_or_default(),
                    Identity::from(&start),
                    node,
                );
                return Ok(false);
            }
            Ok(root) => format!("the root is {}", root.kind().noun()),
            Err(ImageError::File(error)) if is_whole => error.kind.to_string(),
            Err(error) => return Err(error.into()),
        };
        self.doubt_entries(Tree::ROOT, b"", why);
        Ok(true)
    }

    fn doubt_entries(&mut self, directory: NodeId, path: &[u8], why: String) {
        self.tree
            .notes
            .push(Note::damage(&[path, b"/"].concat(), &why));
        self.tree[directory].body_doubt = Some(why);
    }

    fn list_all(&mut self) -> Result<()> {
        while !self.unlisted.is_empty() {
            let count = self.unlisted.len().min(DIRECTORIES_PER_ROUND);
            let round: Vec<_> = self.unlisted.drain(..count).collect();
            let listings = round
                .par_iter()
                .with_min_len(DIRECTORIES_PER_TASK)
                .map(|directory| self.lister.list(directory.inode));
            let listings: Vec<_> = listings.collect::<Result<_>>()?;
            for (directory, listing) in round.iter().zip(listings) {
                if let Some(why) = listing.doubt {
                    self.doubt_entries(directory.node, &directory.path, why);
                }
                for entry in listing.entries {
                    self.add_entry(directory, entry);
                }
            }
        }
        Ok(())
    }

    fn add_entry(&mut self, parent: &Unlisted, entry: Listed) {
        let Listed { name, node, .. } = entry;
        match entry.target {
            Target::File(file) if file.is_deleted && !node::has_remains(&node) => {}
            // It must not pass for the file that it was.
            Target::File(file) if file.is_deleted && node.body_doubt.is_some() => {
                let name = [&name[..], format!("#{}", file.inode).as_bytes()].concat();
                self.add(parent.node, &parent.path, &name, file, node)
            }
            Target::File(file) => self.add(parent.node, &parent.path, &name, file, node),
            Target::Lost(inode) => _ = self.place(parent.node, &parent.path, &name, inode, node),
        }
    }

    fn add(
        &mut self,
        parent: NodeId,
        parent_path: &[u8],
        name: &[u8],
        file: Identity,
        mut node: Node,
    ) {
        let inode = file.inode;
        match self.nodes.get(&inode) {
            Some(_) if file.is_deleted && node.is_directory() => return,
            Some(_) if node.is_directory() => {
                self.place(
                    parent,
                    parent_path,
                    name,
                    inode,
                    Node::lost("it is a second name of a directory"),
                );
                return;
            }
            Some(&first) => {
                let name = self.usable_name(parent, parent_path, name, inode);
                return self.tree.link(parent, &name, first);
            }
            None => {}
        }
        let is_too_deep = parent_path.len() > self.selection.longest_path();
        if self.selection.rescue && node.is_directory() && is_too_deep {
            // It is left for lost+found.
            return self.tree.notes.push(Note::damage(
                &join(parent_path, name),
                "it lies too deep to stay in its place",
            ));
        }
        self.charge(&mut node);
        let (id, path) = self.place(parent, parent_path, name, inode, node);
        self.adopt(id, file, path);
    }

    fn charge(&mut self, node: &mut Node) {
        let Body::File(content) = &node.body else {
            return;
        };
        if !self.allowance.reserve(content.stored_bytes()) {
            let why =
                "its content is left out, since the files repeat more blocks than the image has";
            node.body = Body::File(Arc::new(Content::from(Vec::new())));
            node.body_doubt = Some(why.to_owned());
        }
    }

    /// Returns the new node and its path.
    fn place(
        &mut self,
        parent: NodeId,
        parent_path: &[u8],
        name: &[u8],
        inode: InodeNo,
        node: Node,
    ) -> (NodeId, Vec<u8>) {
        let name = self.usable_name(parent, parent_path, name, inode);
        let path = join(parent_path, &name);
        for why in [&node.body_doubt, &node.field_doubt].into_iter().flatten() {
            self.tree.notes.push(Note::damage(&path, why));
        }
        (self.tree.add(parent, &name, node), path)
    }

    /// Remembers which inode a node is, and has its entries read if it is a directory.
    fn adopt(&mut self, node: NodeId, file: Identity, mut path: Vec<u8>) {
        let inode = file.inode;
        self.nodes.insert(inode, node);
        if file.is_deleted {
            self.tree.notes.push(Note::remark(
                &path,
                "it is deleted, so its blocks may have been used again",
            ));
        }
        if self.tree[node].is_directory() {
            if path.len() > LONGEST_PATH && !self.selection.rescue {
                path = format!("<{inode}>").into_bytes();
            }
            self.unlisted.push_back(Unlisted { node, inode, path });
        }
    }

    /// `name`, or one like it if no folder could hold it or `parent` has it already.
    fn usable_name(
        &mut self,
        parent: NodeId,
        parent_path: &[u8],
        name: &[u8],
        inode: InodeNo,
    ) -> Vec<u8> {
        /// Leaves room for the numbers that are added.
        const LONGEST_STEM: usize = 230;
        let is_forbidden = |byte: &u8| matches!(byte, b'/' | 0);
        let is_legal = !matches!(name, b"" | b"." | b"..") && !name.iter().any(is_forbidden);
        if is_legal && self.tree.child(parent, name).is_none() {
            return name.to_vec();
        }
        let stem: Vec<_> = name
            .iter()
            .take(LONGEST_STEM)
            .map(|byte| if is_forbidden(byte) { b'_' } else { *byte })
            .collect();
        let mut usable = [&stem[..], format!("#{inode}").as_bytes()].concat();
        // The count of notes never repeats, so few tries are needed however many names are alike.
        let mut serial = self.tree.notes.len();
        while self.tree.child(parent, &usable).is_some() {
            usable = [&stem[..], format!("#{inode}-{serial}").as_bytes()].concat();
            serial += 1;
        }
        let why = if is_legal {
            "its name is taken"
        } else {
            "no file can have its name"
        };
        let what = format!("{why}, so it is called '{}'", Escaped(&usable));
        let mut note = Note::damage(&join(parent_path, name), what);
        // A deleted file often has the name of the one that replaced it.
        note.is_damage = !is_legal
            || !self
                .image
                .metadata(inode)
                .is_ok_and(|metadata| metadata.is_deleted());
        self.tree.notes.push(note);
        usable
    }
}
