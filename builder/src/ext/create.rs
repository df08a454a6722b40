//! Puts a tree of files into the file system. A new inode gets flags and a project from its
//! directory, as in Linux's `__ext4_new_inode`.

use std::collections::VecDeque;
use std::sync::Arc;

use fsaudit_formats::directory::DirectoryLayout;
use fsaudit_formats::ext::extent::ROOT_CAPACITY;
use fsaudit_formats::ext::{
    EXT4_GOOD_OLD_INODE_SIZE, EXT4_LINK_MAX, EXTRA_SIZE, LARGE_FILE_SIZE, RawInode,
};
use fsaudit_formats::rows::{Features, FileKind, Inode, InodeFlags};
use fsaudit_formats::{
    Convert, Directory, FileMap, FileTime, InodeNo, LogicalBlock, Run, RunSet, Segment, store,
};
use fsaudit_tree::{Body, Children, Content, Node, NodeId, Tree};
use zerocopy::{FromZeros, IntoBytes};

use super::directory::EMPTY_DIRECTORY_LINKS;
use super::editor::Editor;
use crate::Warning;
use crate::error::{Result, Unstorable, refuse_if};
use crate::warning::Listener;

/// The permissions of the files that the file system keeps for itself, such as the journal.
pub(super) const SYSTEM_PERMISSIONS: u16 = 0o600;
/// Linux's `EXT_MAX_BLOCKS`.
const MOST_BLOCKS: u64 = 0xffff_ffff;

/// A node that has its inode number and awaits its inode.
pub(super) struct PendingNode<'a> {
    pub node: NodeId,
    pub number: InodeNo,
    pub parent: InodeNo,
    pub name: &'a [u8],
    /// For a directory, which may get empty ones.
    pub fewest_blocks: u64,
    pub inheritance: Inheritance,
}

impl<'a> PendingNode<'a> {
    pub fn new(node: NodeId, number: InodeNo, parent: InodeNo, name: &'a [u8]) -> Self {
        Self {
            node,
            number,
            parent,
            name,
            fewest_blocks: 1,
            inheritance: Inheritance::default(),
        }
    }
}

/// A tree, and for each of its nodes what only the whole tree shows.
pub struct Numbered<'a> {
    pub tree: &'a Tree,
    /// 0 for a node that has not been written.
    inodes: Vec<InodeNo>,
    names: Vec<u32>,
}

impl<'a> Numbered<'a> {
    pub fn new(tree: &'a Tree) -> Self {
        let names = tree.count_names();
        Self {
            tree,
            inodes: vec![InodeNo::NONE; names.len()],
            names,
        }
    }

    /// The same numbers for a tree of the same shape, whose nodes may have other fields.
    pub fn for_tree(self, tree: &Tree) -> Numbered<'_> {
        let Self { inodes, names, .. } = self;
        Numbered {
            tree,
            inodes,
            names,
        }
    }

    pub fn is_written(&self, node: NodeId) -> bool {
        self.inodes[node.0] != InodeNo::NONE
    }

    /// The nodes that have been written.
    pub fn written(&self) -> impl Iterator<Item = (NodeId, InodeNo)> + '_ {
        let numbered = self.inodes.iter().enumerate();
        let written = numbered.filter(|&(_, &inode)| inode != InodeNo::NONE);
        written.map(|(node, &inode)| (NodeId(node), inode))
    }
}

/// Inodes of 128 bytes have no room for times after January 2038.
pub fn warn_of_late_times(tree: &Tree, inode_size: u32, listener: &Listener) {
    if inode_size.to_usize() > EXT4_GOOD_OLD_INODE_SIZE {
        return;
    }
    let is_late = |node: &&Node| node.modified.seconds.0 > i32::MAX.into();
    let files = tree.named_nodes().filter(is_late).count();
    if files > 0 {
        listener.warn(Warning::TimesClamped { files });
    }
}

const fn flags(bits: u32) -> InodeFlags {
    InodeFlags::from_bits_retain(bits)
}

// From Linux's `fs/ext4/ext4.h`.
const EXT4_PROJINHERIT_FL: InodeFlags = flags(0x2000_0000);
/// `chattr`'s s, u, c, S, d, A, m, j, t, D, x, P and F.
const EXT4_FL_INHERITED: InodeFlags = flags(0x6201_c4cf);
/// D, T, P and F.
const ONLY_FOR_DIRECTORIES: InodeFlags = flags(0x6003_0000);
/// d and A.
const EXT4_OTHER_FLMASK: InodeFlags = flags(0xc0);

/// The flags among `flags` that a file of this kind can have.
pub fn flags_for(kind: FileKind, flags: InodeFlags) -> InodeFlags {
    match kind {
        FileKind::Directory => flags,
        FileKind::File => flags - ONLY_FOR_DIRECTORIES,
        _ => flags & EXT4_OTHER_FLMASK,
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Inheritance {
    flags: InodeFlags,
    project: u32,
}

impl Inheritance {
    pub fn of(directory: &RawInode) -> Self {
        let passes_project = directory.flags().contains(EXT4_PROJINHERIT_FL);
        Self {
            flags: directory.flags() & EXT4_FL_INHERITED,
            project: if passes_project {
                directory.i_projid.get()
            } else {
                0
            },
        }
    }

    pub fn give_to(self, raw: &mut RawInode) {
        raw.set_flag(flags_for(raw.mode().kind(), self.flags), true);
        raw.i_projid.set(self.project);
    }
}

impl Editor {
    /// Adds a node, and all that is under it, to a directory that exists.
    pub fn add_node(
        &mut self,
        directory: &mut Directory,
        name: &[u8],
        numbered: &mut Numbered<'_>,
        node: NodeId,
    ) -> Result<InodeNo> {
        let parent = self.editable(directory)?;
        // A hard link's node may have been written already.
        if !numbered.is_written(node) {
            let mut pending =
                PendingNode::new(node, self.inodes.take_one()?, directory.inode(), name);
            pending.inheritance = Inheritance::of(&parent);
            self.write_tree(numbered, vec![pending])?;
        }
        let number = numbered.inodes[node.0];
        self.add_entry(directory, name, number, numbered.tree[node].mode.kind())?;
        Ok(number)
    }

    /// Writes `first` and then all that they lead to, level by level.
    pub(super) fn write_tree<'a, 'tree: 'a>(
        &mut self,
        numbered: &mut Numbered<'tree>,
        first: Vec<PendingNode<'a>>,
    ) -> Result<()> {
        let tree = numbered.tree;
        for pending in &first {
            numbered.inodes[pending.node.0] = pending.number;
        }
        let mut queue = VecDeque::from(first);
        while let Some(pending) = queue.pop_front() {
            for (name, &child) in tree[pending.node].children().into_iter().flatten() {
                // A hard link's node has its number already.
                if !numbered.is_written(child) {
                    let number = self.inodes.take_one()?;
                    numbered.inodes[child.0] = number;
                    // All that a new directory has to pass on, it has inherited itself.
                    queue.push_back(PendingNode {
                        inheritance: pending.inheritance,
                        ..PendingNode::new(child, number, pending.number, name)
                    });
                }
            }
            self.write_node(numbered, &pending)
                .map_err(|error| error.about_file(pending.name))?;
            self.disk.pack_table_up_to(pending.number);
        }
        Ok(())
    }

    fn write_node(&mut self, numbered: &Numbered<'_>, pending: &PendingNode<'_>) -> Result<()> {
        let node = &numbered.tree[pending.node];
        let number = pending.number;
        let names = numbered.names[pending.node.0];
        refuse_if(names > EXT4_LINK_MAX, Unstorable::HardLinks(names))?;
        let mut raw = self.blank_inode(node);
        raw.i_links_count.set(names.to_u16());
        pending.inheritance.give_to(&mut raw);
        let placed = self.placed.take_if(|(node, _)| *node == pending.node);
        match node.body() {
            Body::Directory(children) => {
                self.write_directory(numbered, pending, &mut raw, children)?
            }
            Body::File(data) => match placed {
                Some((_, runs)) => {
                    self.set_file_size(&mut raw, self.layout().bytes_in(runs.count()))?;
                    self.map(number, &mut raw, &runs)?
                }
                None => self.write_file(number, &mut raw, data)?,
            },
            Body::Lost => return Err(Unstorable::Lost.into()),
            Body::Symlink(target) => self.write_symlink(number, &mut raw, target)?,
            &Body::Special(device) => {
                raw.set_flag(InodeFlags::EXTENTS, false);
                raw.set_device(device)
                    .ok_or(Unstorable::DeviceNumber(device))?;
            }
        }
        let attributes = self.write_attributes(&mut raw, &node.attributes)?;
        Ok(self.disk.update_slot(number, |slot| {
            slot.fill(0);
            raw.write_to(slot);
            let start = slot.len() - attributes.len();
            slot[start..].copy_from_slice(&attributes);
        })?)
    }

    pub fn blank_inode(&self, node: &Node) -> RawInode {
        let is_large = self.layout().inode_len() > EXT4_GOOD_OLD_INODE_SIZE;
        let encode = |time| self.encode_time(time);
        let mut raw = RawInode::new_zeroed();
        raw.i_mode.set(node.mode.0);
        (raw.i_mtime, raw.i_mtime_extra) = encode(self.clock.mtime_for(node.modified));
        (raw.i_atime, raw.i_atime_extra) =
            encode(self.clock.atime_for(node.modified, node.accessed));
        (raw.i_ctime, raw.i_ctime_extra) = encode(self.clock.now);
        (raw.i_crtime, raw.i_crtime_extra) = encode(self.clock.now);
        raw.i_extra_isize.set(if is_large { EXTRA_SIZE } else { 0 });
        raw.set_owner(node.owner.uid, node.owner.gid);
        raw.set_flag(InodeFlags::EXTENTS, self.layout().has(Features::EXTENT));
        raw
    }

    /// The inode of a file that the file system keeps for itself, with one link and no content.
    pub(super) fn system_inode(&self, time: FileTime) -> RawInode {
        let mut raw = self.blank_inode(&Node::file(SYSTEM_PERMISSIONS, time, Vec::new()));
        raw.i_links_count.set(1);
        raw
    }

    fn write_directory(
        &mut self,
        numbered: &Numbered<'_>,
        pending: &PendingNode<'_>,
        raw: &mut RawInode,
        children: &Children,
    ) -> Result<()> {
        let mut entries = vec![
            self.entry(b".", pending.number, FileKind::Directory)?,
            self.entry(b"..", pending.parent, FileKind::Directory)?,
        ];
        let mut links = u64::from(EMPTY_DIRECTORY_LINKS);
        for (name, &child) in children {
            let node = &numbered.tree[child];
            entries.push(self.entry(name, numbered.inodes[child.0], node.mode.kind())?);
            links += u64::from(node.is_directory());
        }
        let (layout, fewest) = (self.layout(), pending.fewest_blocks);
        let draft = DirectoryLayout::usual(layout, &self.ext, raw, &mut entries, fewest)?;
        let map = self.give_blocks(pending.number, raw, draft.length)?;
        draft.write(&mut self.disk, pending.number, raw, &map)?;
        raw.i_links_count = self.directory_links(raw, links)?.into();
        self.group_of(pending.number).directories += 1;
        Ok(())
    }

    fn set_file_size(&mut self, raw: &mut RawInode, size: u64) -> Result<()> {
        let (layout, flags) = (self.layout(), raw.flags());
        let limit = layout.largest_file(flags).min(layout.bytes_in(MOST_BLOCKS));
        refuse_if(size > limit, Unstorable::Size { size, limit })?;
        if size >= LARGE_FILE_SIZE && !self.layout().has(Features::LARGE_FILE) {
            self.require(Features::LARGE_FILE)?;
        }
        raw.set_size(size);
        Ok(())
    }

    pub(super) fn write_file(
        &mut self,
        number: InodeNo,
        raw: &mut RawInode,
        data: &Arc<Content>,
    ) -> Result<()> {
        self.set_file_size(raw, data.size())?;
        let block_size = self.layout().block_bytes();
        let stored = data.segments().iter().map(|Segment { bytes, .. }| {
            Run::between(bytes.start / block_size, bytes.end.div_ceil(block_size))
        });
        let mut stored: RunSet<LogicalBlock> = stored.collect();
        if self.is_shallow && stored.runs().count() > ROOT_CAPACITY.into() {
            // Filling the holes spares extents.
            stored = Run::between(0, data.size().div_ceil(block_size)).into();
        }
        let mut runs = FileMap::default();
        for logical in stored.runs() {
            self.allocate(logical, &mut runs)?;
        }
        for (start, blocks) in runs.runs() {
            self.data.fill(blocks, data, start.0 * block_size);
        }
        self.map(number, raw, &runs)
    }

    fn write_symlink(&mut self, number: InodeNo, raw: &mut RawInode, target: &[u8]) -> Result<()> {
        if target.is_empty() || target.contains(&0) || target.len() >= self.layout().block_len() {
            return Err(Unstorable::LinkTarget.into());
        }
        raw.set_size(target.len().to_u64());
        if raw.size() < Inode::POINTER_BYTES {
            raw.set_flag(InodeFlags::EXTENTS, false);
            store(raw.i_block.as_mut_bytes(), target);
            return Ok(());
        }
        self.write_bytes(number, raw, target)
    }

    /// Whether Linux lets `directory` have a name for `inode`. A directory that passes on its
    /// project takes no file of another.
    pub fn shares_project(&self, directory: InodeNo, inode: InodeNo) -> Result<bool> {
        let directory = self.disk.inode(directory)?;
        Ok(!directory.flags().contains(EXT4_PROJINHERIT_FL)
            || directory.i_projid == self.disk.inode(inode)?.i_projid)
    }
}
