//! Decides whether an entry gets a place in its directory, and under which name.

use std::collections::BTreeMap;
use std::sync::Arc;

use fsaudit_dumper::files::Location;
use fsaudit_dumper::{Image, Lookup};
use fsaudit_formats::{Allowance, Escaped, InodeNo, join};
use roaring::RoaringBitmap;

use super::limits::allowance;
use super::listing::{Identity, Listed, Lister, Target};
use super::selection::Selection;
use crate::error::Result;
use crate::{Body, Content, Node, Note};

/// A name that a file asks for.
pub(super) struct Wanted<'a> {
    pub parent_path: &'a [u8],
    pub name: Vec<u8>,
    pub inode: InodeNo,
}

/// A directory whose entries are being admitted.
#[derive(Default)]
pub(super) struct Directory {
    /// For notes. Past the longest path it starts again from an inode's number.
    pub path: Vec<u8>,
    pub entries: BTreeMap<Vec<u8>, Node>,
}

pub(super) struct Admission {
    pub lister: Lister,
    pub selection: Selection,
    pub notes: Vec<Note>,
    /// The inodes that have been given a name.
    pub named: RoaringBitmap,
    /// How many more bytes of content the image can account for.
    allowance: Allowance,
    /// The files that the allowance did not cover.
    left_out: RoaringBitmap,
    /// The files that were named as the journal or an old inode table has them.
    remembered: RoaringBitmap,
}

impl Admission {
    pub fn new(image: &Arc<Image<'static>>, selection: &Selection) -> Self {
        Self {
            lister: Lister::new(image, selection.deleted),
            selection: selection.clone(),
            notes: Vec::new(),
            named: RoaringBitmap::new(),
            allowance: allowance(image),
            left_out: RoaringBitmap::new(),
            remembered: RoaringBitmap::new(),
        }
    }

    /// Reads the entries of `node`, which gets a doubt if some may be missing.
    pub fn list(&mut self, inode: InodeNo, node: &mut Node, path: Vec<u8>) -> Result<Directory> {
        let listing = self.lister.list(match self.remembered.contains(inode.0) {
            true => Location::Remembered(inode),
            false => Location::Inode(inode),
        })?;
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

    pub fn doubt_entries(&mut self, directory: &mut Node, path: &[u8], why: String) {
        self.notes.push(Note::damage(&[path, b"/"].concat(), &why));
        directory.body_doubt = Some(why);
    }

    fn admit_entry(&mut self, parent: &mut Directory, entry: Listed) {
        let Listed { mut name, node, .. } = entry;
        match entry.target {
            Target::File(file) if !file.has_remains(&node) => {}
            Target::File(file) => {
                if file.is_deleted && node.body_doubt.is_some() {
                    // It must not pass for the file that it was.
                    name.extend(format!("#{}", file.inode).bytes());
                }
                self.admit(parent, name, file, node);
            }
            Target::Lost(inode) => self.place_lost(parent, name, inode, node),
        }
    }

    pub fn admit(&mut self, parent: &mut Directory, name: Vec<u8>, file: Identity, mut node: Node) {
        let is_first = !self.named.contains(file.inode.0);
        if node.is_directory() && !is_first {
            if !file.is_deleted {
                let lost = Node::lost("it is a second name of a directory");
                self.place_lost(parent, name, file.inode, lost);
            }
            return;
        }
        let is_too_deep = parent.path.len() > self.selection.longest_path();
        if self.selection.rescue && node.is_directory() && is_too_deep {
            // It is left for lost+found.
            let why = "it lies too deep to stay in its place";
            return self
                .notes
                .push(Note::damage(&join(&parent.path, &name), why));
        }
        self.charge(file.inode, &mut node);
        let name = self.free_name(parent, name, file.inode);
        if is_first {
            self.note_doubts(&node, &parent.path, &name);
            self.note_first_name(file, &parent.path, &name);
        }
        parent.entries.insert(name, node);
    }

    fn place_lost(&mut self, parent: &mut Directory, name: Vec<u8>, inode: InodeNo, node: Node) {
        let name = self.free_name(parent, name, inode);
        self.note_doubts(&node, &parent.path, &name);
        parent.entries.insert(name, node);
    }

    /// Takes its content away if the image cannot account for it. A file counts once, whatever
    /// its names.
    fn charge(&mut self, inode: InodeNo, node: &mut Node) {
        let Body::File(content) = &node.body else {
            return;
        };
        if !self.named.contains(inode.0) && !self.allowance.reserve(content.stored_bytes()) {
            self.left_out.insert(inode.0);
        }
        if self.left_out.contains(inode.0) {
            let why =
                "its content is left out, since the files repeat more blocks than the image has";
            node.body = Body::File(Arc::new(Content::from(Vec::new())));
            node.body_doubt = Some(why.to_owned());
        }
    }

    fn note_doubts(&mut self, node: &Node, parent_path: &[u8], name: &[u8]) {
        for why in [&node.body_doubt, &node.field_doubt].into_iter().flatten() {
            self.notes.push(Note::damage(&join(parent_path, name), why));
        }
    }

    pub fn note_first_name(&mut self, file: Identity, parent_path: &[u8], name: &[u8]) {
        self.named.insert(file.inode.0);
        self.remembered.extend(file.origin.map(|_| file.inode.0));
        if file.is_deleted {
            let what = file
                .origin
                .unwrap_or("it is deleted, so its blocks may have been used again");
            self.notes
                .push(Note::remark(&join(parent_path, name), what));
        }
    }

    fn free_name(&mut self, parent: &Directory, name: Vec<u8>, inode: InodeNo) -> Vec<u8> {
        let wanted = Wanted {
            parent_path: &parent.path,
            name,
            inode,
        };
        self.usable_name(wanted, |name| parent.entries.contains_key(name))
    }

    /// The wanted name, or one like it if no folder could hold it or it is taken.
    pub fn usable_name(
        &mut self,
        Wanted {
            parent_path,
            name,
            inode,
        }: Wanted<'_>,
        is_taken: impl Fn(&[u8]) -> bool,
    ) -> Vec<u8> {
        /// Leaves room for the numbers that are added.
        const LONGEST_STEM: usize = 230;
        let is_forbidden = |byte: &u8| matches!(byte, b'/' | 0);
        let is_legal = !matches!(&name[..], b"" | b"." | b"..") && !name.iter().any(is_forbidden);
        if is_legal && !is_taken(&name) {
            return name;
        }
        let stem: Vec<_> = name
            .iter()
            .take(LONGEST_STEM)
            .map(|byte| if is_forbidden(byte) { b'_' } else { *byte })
            .collect();
        let mut usable = [&stem[..], format!("#{inode}").as_bytes()].concat();
        // The count of notes never repeats, so few tries are needed however many names are alike.
        let mut serial = self.notes.len();
        while is_taken(&usable) {
            usable = [&stem[..], format!("#{inode}-{serial}").as_bytes()].concat();
            serial += 1;
        }
        let why = if is_legal {
            "its name is taken"
        } else {
            "no file can have its name"
        };
        let what = format!("{why}, so it is called '{}'", Escaped(&usable));
        let mut note = Note::damage(&join(parent_path, &name), what);
        let how = Lookup::with_deleted(self.selection.deleted);
        // A deleted file often has the name of the one that replaced it.
        note.is_damage = !is_legal
            || !self
                .lister
                .image
                .lookup(inode, how)
                .is_ok_and(|metadata| metadata.is_deleted());
        self.notes.push(note);
        usable
    }
}
