//! Puts a tree of files into the file system.

use std::collections::VecDeque;
use std::sync::Arc;

use fsaudit_formats::ext::extent::ROOT_CAPACITY;
use fsaudit_formats::ext::inode::{
    EXT4_GOOD_OLD_INODE_SIZE, EXT4_LINK_MAX, EXTRA_SIZE, RawInode, encode_time,
};
use fsaudit_formats::name::Escaped;
use fsaudit_formats::raw::store;
use fsaudit_formats::rows::{Features, FileKind, Inode, InodeFlags, InodeRows};
use fsaudit_formats::{BlockNo, DataRuns, InodeNo, LogicalBlock, Run, RunSet, Timestamp};
use zerocopy::{FromZeros, IntoBytes};

use super::Editor;
use crate::clock::Time;
use crate::error::{BuildError, Result};
use crate::source::{Body, FileData, Node, NodeId, Tree};

/// A node that has its inode number and awaits its inode.
pub(super) struct Seedling<'a> {
    pub node: NodeId,
    pub number: InodeNo,
    pub parent: InodeNo,
    pub name: &'a [u8],
    /// For a directory, which may get empty ones.
    pub fewest_blocks: u64,
}

impl Editor {
    /// Adds `tree` to `directory` under `name`.
    pub fn graft(&mut self, directory: &InodeRows, name: &[u8], tree: &Tree) -> Result<InodeNo> {
        self.require_editable(directory)?;
        let number = self.inodes.take_one()?;
        self.plant(
            tree,
            vec![Seedling {
                node: Tree::ROOT,
                number,
                parent: directory.number,
                name,
                fewest_blocks: 1,
            }],
        )?;
        self.link(directory, name, number, tree[Tree::ROOT].mode.kind())?;
        Ok(number)
    }

    /// Writes `first` and then all that they lead to, level by level.
    pub(super) fn plant<'a>(&mut self, tree: &'a Tree, first: Vec<Seedling<'a>>) -> Result<()> {
        let (names, mut numbers) = (count_names(tree), vec![InodeNo::NONE; tree.nodes.len()]);
        first
            .iter()
            .for_each(|seedling| numbers[seedling.node.0] = seedling.number);
        let mut queue = VecDeque::from(first);
        while let Some(seedling) = queue.pop_front() {
            for (name, &node) in tree[seedling.node].children().into_iter().flatten() {
                if numbers[node.0] == InodeNo::NONE {
                    numbers[node.0] = self.inodes.take_one()?;
                    queue.push_back(Seedling {
                        node,
                        number: numbers[node.0],
                        parent: seedling.number,
                        name,
                        fewest_blocks: 1,
                    });
                }
            }
            self.write_node(tree, &seedling, &numbers, names[seedling.node.0])
                .map_err(|error| match error {
                    BuildError::Refused(why) => {
                        BuildError::Refused(format!("'{}': {why}", Escaped(seedling.name)))
                    }
                    other => other,
                })?;
        }
        Ok(())
    }

    fn write_node(
        &mut self,
        tree: &Tree,
        seedling: &Seedling<'_>,
        numbers: &[InodeNo],
        names: u32,
    ) -> Result<()> {
        let (node, number) = (&tree[seedling.node], seedling.number);
        if names > EXT4_LINK_MAX {
            refuse!(
                "it has {names} hard links, and the most is {EXT4_LINK_MAX}; make some of them copies"
            );
        }
        let mut raw = self.blank_inode(node);
        raw.i_links_count.set(names as u16);
        match &node.body {
            Body::Directory(children) => {
                let dots = [
                    (&b"."[..], number, FileKind::Directory),
                    (b"..", seedling.parent, FileKind::Directory),
                ];
                let listed =
                    dots.into_iter()
                        .chain(children.iter().map(|(name, &child)| {
                            (&name[..], numbers[child.0], tree[child].mode.kind())
                        }));
                let entries = listed
                    .map(|(name, inode, kind)| self.entry(name, inode, kind))
                    .collect::<Result<Vec<_>>>()?;
                self.fill_directory(number, &mut raw, &entries, seedling.fewest_blocks)?;
                let subdirectories = children
                    .values()
                    .filter(|&&child| tree[child].children().is_some())
                    .count();
                raw.i_links_count = self
                    .directory_links(&raw, 2 + subdirectories as u64)?
                    .into();
                self.group_of(number).directories += 1;
            }
            Body::File(data) => self.write_file(number, &mut raw, data)?,
            Body::Placed(blocks) => self.write_placed(number, &mut raw, blocks)?,
            Body::Symlink(target) => self.write_symlink(number, &mut raw, target)?,
            &Body::Special { major, minor } => {
                raw.set_flag(InodeFlags::EXTENTS, false);
                match (major, minor) {
                    (..256, ..256) => raw.i_block[0].set(major << 8 | minor),
                    (..0x1000, ..0x10_0000) => {
                        raw.i_block[1].set(minor & 0xff | major << 8 | (minor & !0xff) << 12)
                    }
                    _ => refuse!("its device number, {major}:{minor}, is too large; leave it out"),
                }
            }
        }
        let attributes = self.write_attributes(&mut raw, node)?;
        Ok(self.disk.update_slot(number, |slot| {
            slot.fill(0);
            raw.write_to(slot);
            let start = slot.len() - attributes.len();
            slot[start..].copy_from_slice(&attributes);
        })?)
    }

    fn blank_inode(&self, node: &Node) -> RawInode {
        let mut raw = RawInode {
            i_mode: node.mode.0.into(),
            ..RawInode::new_zeroed()
        };
        let is_large = self.layout().inode_size as usize > EXT4_GOOD_OLD_INODE_SIZE;
        let encode = |time: Time| match is_large {
            true => encode_time(fsaudit_formats::FileTime {
                seconds: time.seconds,
                nanoseconds: time.nanoseconds,
            }),
            false => encode_time(Timestamp(time.seconds.0.min(i32::MAX.into())).into()),
        };
        let (modified, accessed) = self.clock.keep(node.modified, node.accessed);
        (raw.i_mtime, raw.i_mtime_extra) = encode(modified);
        (raw.i_atime, raw.i_atime_extra) = encode(accessed);
        (raw.i_ctime, raw.i_ctime_extra) = encode(self.clock.now);
        (raw.i_crtime, raw.i_crtime_extra) = encode(self.clock.now);
        raw.i_extra_isize.set(if is_large { EXTRA_SIZE } else { 0 });
        raw.set_owner(node.owner.uid, node.owner.gid);
        raw.set_flag(InodeFlags::EXTENTS, self.layout().has(Features::EXTENT));
        raw
    }

    fn set_file_size(&mut self, raw: &mut RawInode, size: u64) -> Result<()> {
        if size > self.size_limit(raw) {
            refuse!(
                "it has {size} bytes, and this file system allows {}; use larger blocks or ext4",
                self.size_limit(raw)
            );
        } else if size >> 31 != 0 && !self.layout().has(Features::LARGE_FILE) {
            self.require(Features::LARGE_FILE)?;
        }
        raw.set_size(size);
        Ok(())
    }

    fn write_file(
        &mut self,
        number: InodeNo,
        raw: &mut RawInode,
        data: &Arc<FileData>,
    ) -> Result<()> {
        self.set_file_size(raw, data.size)?;
        let block_size = self.layout().block_bytes();
        let stored = data.segments.iter().map(|segment| {
            Run::between(
                segment.bytes.start / block_size,
                segment.bytes.end.div_ceil(block_size),
            )
        });
        let mut stored: RunSet<LogicalBlock> = stored.collect();
        if self.is_shallow && stored.runs().count() > ROOT_CAPACITY.into() {
            stored = Run::between(0, data.size.div_ceil(block_size)).into();
        }
        let mut runs = DataRuns::default();
        stored
            .runs()
            .try_for_each(|logical| self.allocate(logical, &mut runs))?;
        runs.runs()
            .for_each(|(start, blocks)| self.disk.plan.fill(blocks, data, start.0 * block_size));
        self.map(number, raw, &runs)
    }

    fn write_placed(
        &mut self,
        number: InodeNo,
        raw: &mut RawInode,
        blocks: &[Run<BlockNo>],
    ) -> Result<()> {
        let runs = DataRuns::unbroken(blocks);
        self.set_file_size(raw, runs.count() * self.layout().block_bytes())?;
        self.map(number, raw, &runs)
    }

    fn write_symlink(&mut self, number: InodeNo, raw: &mut RawInode, target: &[u8]) -> Result<()> {
        raw.set_size(target.len() as u64);
        if target.is_empty() || target.contains(&0) || raw.size() >= self.layout().block_bytes() {
            refuse!(
                "its target is empty, holds a zero byte, or does not fit a block; use larger blocks, or leave it out"
            );
        } else if raw.size() < Inode::POINTER_BYTES {
            raw.set_flag(InodeFlags::EXTENTS, false);
            store(raw.i_block.as_mut_bytes(), target);
            return Ok(());
        }
        let block = self.new_block()?;
        store(self.disk.plan.block(block)?, target);
        self.map(number, raw, &DataRuns::unbroken(&[Run::one(block)]))
    }
}

/// How many entries name each node, counting only those that the root leads to.
fn count_names(tree: &Tree) -> Vec<u32> {
    let (mut names, mut pending) = (vec![0; tree.nodes.len()], vec![Tree::ROOT]);
    while let Some(node) = pending.pop() {
        names[node.0] += 1;
        pending.extend(
            tree[node]
                .children()
                .into_iter()
                .flat_map(|children| children.values()),
        );
    }
    names
}
