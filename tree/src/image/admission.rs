//! Lists the directories of an image, and decides whether an entry gets a place in its directory,
//! under which name, and with how much content.

use std::collections::BTreeMap;
use std::sync::Arc;

use fsaudit_dumper::files::{DirEntry, EntryState, Location, Metadata};
use fsaudit_dumper::{Image, Lookup};
use fsaudit_formats::rows::{Features, FileSystem, RowSource};
use fsaudit_formats::{
    Allowance, Device, Escaped, FileErrorKind, InodeNo, Proportion, ReadError, join,
};
use roaring::RoaringBitmap;

use super::node::{self, Identity, ImageBytes};
use crate::error::Result;
use crate::{Body, Content, Node, Note};

/// A longer path leaves a folder no room for itself and a name within Linux's `PATH_MAX`.
pub(super) const LONGEST_PATH: usize = 3072;
/// An archive repeats the whole path for each member, so deep nesting would multiply its size.
const LONGEST_PATH_IN_ARCHIVE: usize = 16 << 10;

/// Which files of an image to take.
#[derive(Clone, Debug, Default)]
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

/// An entry that has been read, and has no place in the tree yet.
struct Candidate {
    name: Vec<u8>,
    state: EntryState,
    file: Identity,
    node: Node,
}

/// The entries that a directory has been given so far.
#[derive(Default)]
pub(super) struct AdmittedEntries {
    /// The directory's path, for notes. Past the longest path it starts again from an inode's
    /// number.
    pub path: Vec<u8>,
    pub entries: BTreeMap<Vec<u8>, Node>,
}

pub(super) struct Admission {
    pub image: Arc<Image<'static>>,
    bytes: Arc<dyn Device>,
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
            image: Arc::clone(image),
            bytes: Arc::new(ImageBytes(Arc::clone(image))),
            selection: selection.clone(),
            notes: Vec::new(),
            named: RoaringBitmap::new(),
            allowance: allowance(image),
            left_out: RoaringBitmap::new(),
            remembered: RoaringBitmap::new(),
        }
    }

    pub fn node_of(&self, metadata: &Metadata) -> Result<Node> {
        node::read(&self.image, &self.bytes, metadata)
    }

    /// Reads the entries of `node`, which gets a doubt if some may be missing.
    pub fn list(
        &mut self,
        inode: InodeNo,
        node: &mut Node,
        path: Vec<u8>,
    ) -> Result<AdmittedEntries> {
        let walk = self.image.walk(match self.remembered.contains(inode.0) {
            true => Location::Remembered(inode),
            false => Location::Inode(inode),
        });
        let (mut candidates, mut doubt) = (Vec::new(), None);
        for entry in walk.max_depth(1).with_deleted(self.selection.deleted) {
            match entry {
                Ok(entry) => candidates.extend(self.candidate(&entry)?),
                Err(ReadError::File(error)) => doubt = Some(error.kind.to_string()),
                Err(error) => return Err(error.into()),
            }
        }
        if let Some(why) = doubt {
            self.doubt_entries(node, &path, why);
        }
        // A deleted name must not take the place of a live one.
        if candidates.iter().any(|it| it.state != EntryState::Live) {
            candidates.sort_by_key(|it| it.state != EntryState::Live);
        }
        let entries = BTreeMap::new();
        let mut directory = AdmittedEntries { path, entries };
        for candidate in candidates {
            self.admit_candidate(&mut directory, candidate);
        }
        Ok(directory)
    }

    fn candidate(&self, entry: &DirEntry) -> Result<Option<Candidate>> {
        let (inode, state) = (entry.inode(), entry.state());
        let unknown = Identity {
            inode,
            ..Identity::default()
        };
        let (file, node) = match (state, entry.metadata()) {
            (EntryState::Live | EntryState::Deleted, Some(it)) => (it.into(), self.node_of(it)?),
            (EntryState::Dangling, _) => (unknown, Node::lost(FileErrorKind::UnusedInode(inode))),
            (EntryState::Unreadable, _) => {
                (unknown, Node::lost(FileErrorKind::UnreadableInode(inode)))
            }
            _ => return Ok(None),
        };
        Ok(Some(Candidate {
            name: entry.name().to_vec(),
            state,
            file,
            node,
        }))
    }

    pub fn doubt_entries(&mut self, directory: &mut Node, path: &[u8], why: String) {
        self.notes.push(Note::damage(&[path, b"/"].concat(), &why));
        directory.body_doubt = Some(why);
    }

    fn admit_candidate(&mut self, parent: &mut AdmittedEntries, candidate: Candidate) {
        let (mut name, file, node) = (candidate.name, candidate.file, candidate.node);
        if let EntryState::Dangling | EntryState::Unreadable = candidate.state {
            self.place_lost(parent, name, file.inode, node);
        } else if file.has_remains(&node) {
            if file.is_deleted && node.body_doubt.is_some() {
                // A doubtful copy must not pass for the file that it was.
                name.extend(format!("#{}", file.inode).bytes());
            }
            self.admit(parent, name, file, node);
        }
    }

    pub fn admit(
        &mut self,
        parent: &mut AdmittedEntries,
        name: Vec<u8>,
        file: Identity,
        mut node: Node,
    ) {
        let is_first = !self.named.contains(file.inode.0);
        if node.is_directory() && !is_first {
            if !file.is_deleted {
                let lost = Node::lost("it is a second name of a directory");
                self.place_lost(parent, name, file.inode, lost);
            }
            return;
        }
        let longest_path = match self.selection.long_paths {
            true => LONGEST_PATH_IN_ARCHIVE,
            false => LONGEST_PATH,
        };
        if self.selection.rescue && node.is_directory() && parent.path.len() > longest_path {
            // The directory is left for lost+found.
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

    fn place_lost(
        &mut self,
        parent: &mut AdmittedEntries,
        name: Vec<u8>,
        inode: InodeNo,
        node: Node,
    ) {
        let name = self.free_name(parent, name, inode);
        self.note_doubts(&node, &parent.path, &name);
        parent.entries.insert(name, node);
    }

    /// Takes a file's content away if the image cannot account for it. A file counts once, whatever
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

    fn free_name(&mut self, parent: &AdmittedEntries, name: Vec<u8>, inode: InodeNo) -> Vec<u8> {
        let is_taken = |name: &[u8]| parent.entries.contains_key(name);
        self.usable_name(&parent.path, name, inode, is_taken)
    }

    /// `name`, or a name like it if no folder could hold it or it is taken.
    pub fn usable_name(
        &mut self,
        parent_path: &[u8],
        name: Vec<u8>,
        inode: InodeNo,
        is_taken: impl Fn(&[u8]) -> bool,
    ) -> Vec<u8> {
        /// Leaves room for the numbers that are added.
        const LONGEST_STEM: usize = 230;
        let is_forbidden = |byte: &u8| matches!(byte, b'/' | 0);
        let is_legal = !matches!(&name[..], b"" | b"." | b"..") && !name.iter().any(is_forbidden);
        if is_legal && !is_taken(&name) {
            return name;
        }
        let allowed = |byte| if is_forbidden(byte) { b'_' } else { *byte };
        let stem: Vec<_> = name.iter().take(LONGEST_STEM).map(allowed).collect();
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
                .image
                .lookup(inode, how)
                .is_ok_and(|it| it.is_deleted());
        self.notes.push(note);
        usable
    }
}

/// How much content an image can account for. Maps that repeat blocks could otherwise make a small
/// image stand for any amount.
fn allowance(image: &Image<'_>) -> Allowance {
    const BASE: u64 = 64 << 20;
    /// A sparse image may stand for so many times the bytes that it stores.
    const SPARSENESS: u64 = 1000;
    const TIMES_THE_IMAGE: u64 = 2;
    const TIMES_AN_IMAGE_THAT_SHARES: u64 = 1000;
    let volume = image.volume();
    let may_share = volume.features().contains(Features::SHARED_BLOCKS)
        || volume.file_system() == FileSystem::Ext2s;
    let proportion = Proportion {
        base: BASE,
        times_the_image: match may_share {
            true => TIMES_AN_IMAGE_THAT_SHARES,
            false => TIMES_THE_IMAGE,
        },
        sparseness: SPARSENESS,
    };
    Allowance::for_image(image.bytes(), proportion)
}
