//! From an inode to its paths.

use std::collections::VecDeque;
use std::ops::Range;

use foldhash::HashMap;
use fsaudit_formats::ext::EXT4_ROOT_INO;
use fsaudit_formats::ext::plain::{PlainFile, ShortCut};
use fsaudit_formats::rows::{
    FileKind, InodeRows, InodeVisitor, RowSource, SameAttributes, Scratch, fold_batches,
};
use fsaudit_formats::{
    Cause, Convert, InodeNo, ReadError, Run, RunSet, UpwardPath, join, minivsfs,
};
use rayon::prelude::*;

use super::directory::Directory;
use super::map_doubts::Bounds;
use super::stand_in;
use crate::Result;

/// Linux's `PATH_MAX`. A longer path starts again from an inode, so that deep nesting cannot
/// multiply the work.
const LONGEST_PATH: usize = 4096;

/// Every name in an image or a dump, by the inode that it names.
///
/// A path that the root does not lead to starts with a directory's inode, as in `<12>/name`.
pub struct NameIndex {
    root: InodeNo,
    /// By their inodes, and then in the order of their directories.
    names: Vec<StoredName>,
    text: Vec<u8>,
    /// For each directory but the topmost, the position in `names` of the one in its path.
    ways_up: HashMap<InodeNo, usize>,
    detached: Vec<InodeNo>,
    in_use: RunSet<InodeNo>,
    doubts: Vec<(InodeNo, Cause)>,
}

#[derive(Clone)]
struct StoredName {
    inode: InodeNo,
    directory: InodeNo,
    bytes: Range<usize>,
}

/// A path, and the inode that it names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Naming {
    /// The inode; 0 for a number that none can have.
    pub inode: InodeNo,
    /// The path.
    pub path: Vec<u8>,
}

/// One name in a [`NameIndex`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct IndexedName<'a> {
    /// The inode that is named; 0 for a number that no inode can have.
    pub inode: InodeNo,
    /// The directory that has the name.
    pub directory: InodeNo,
    /// The name itself.
    pub name: &'a [u8],
}

/// What one thread has read.
#[derive(Default)]
struct GatheredNames {
    names: Vec<StoredName>,
    text: Vec<u8>,
    in_use: Vec<Run<InodeNo>>,
    directories: Vec<Run<InodeNo>>,
    doubts: Vec<(InodeNo, Cause)>,
}

/// Adds the inodes of a batch to a part.
struct Gatherer<'a> {
    part: &'a mut GatheredNames,
    bounds: &'a Bounds<'a>,
}

impl InodeVisitor for Gatherer<'_> {
    fn plain_file(&mut self, file: PlainFile) {
        Run::one(file.number).append_to(&mut self.part.in_use);
    }

    fn rows(&mut self, rows: &InodeRows) -> SameAttributes {
        self.part.add(rows, self.bounds);
        // Of a file, only its number is needed.
        SameAttributes::MaySkip
    }
}

/// What one caller of [`NameIndex::each_path`] has found last. Neighbouring inodes usually lie in
/// the same directory.
#[derive(Default)]
pub struct PathCursor {
    next_name: usize,
    directory: Option<InodeNo>,
    directory_length: usize,
    path: Vec<u8>,
}

impl GatheredNames {
    fn add(&mut self, rows: &InodeRows, bounds: &Bounds<'_>) {
        let Some(kind) = rows.kind() else { return };
        Run::one(rows.number).append_to(&mut self.in_use);
        if kind != FileKind::Directory {
            return;
        }
        Run::one(rows.number).append_to(&mut self.directories);
        let directory = Directory { rows, bounds };
        self.doubts
            .extend(directory.doubt().map(|cause| (rows.number, cause)));
        for link in directory.links().filter(|link| !link.is_dot()) {
            let start = self.text.len();
            self.text.extend_from_slice(link.name);
            self.names.push(StoredName {
                inode: link.inode,
                directory: rows.number,
                bytes: start..self.text.len(),
            });
        }
    }

    fn append(&mut self, mut other: Self) {
        let shift = self.text.len();
        for name in &mut other.names {
            name.bytes = name.bytes.start + shift..name.bytes.end + shift;
        }
        self.names.append(&mut other.names);
        self.text.append(&mut other.text);
        self.in_use.append(&mut other.in_use);
        self.directories.append(&mut other.directories);
        self.doubts.append(&mut other.doubts);
    }
}

impl NameIndex {
    /// Reads every directory, on all cores.
    pub fn of(source: &dyn RowSource) -> Result<Self> {
        let volume = source.volume();
        let layout = source.layout()?;
        let metadata = layout.all_metadata(&volume.groups);
        let bounds = &Bounds::new(volume, layout, &metadata);
        let budget = source.budget();
        let short_cut = ShortCut::new(volume, layout, &metadata);
        let read = |part: &mut GatheredNames, batch, scratch: &mut Scratch| {
            let mut gatherer = Gatherer { part, bounds };
            match &short_cut {
                Some(short_cut) => source.skim_batch(batch, scratch, short_cut, &mut gatherer)?,
                None => source.read_batch(batch, scratch, &mut |rows| _ = gatherer.rows(rows))?,
            }
            budget.may_hold((size_of_val(&part.names[..]) + part.text.len()).to_u64())?;
            Ok::<_, ReadError>(())
        };
        let mut parts =
            fold_batches(source.batch_count(), GatheredNames::default, read)?.into_iter();
        let mut all = parts.next().unwrap_or_default();
        parts.for_each(|part| all.append(part));
        all.names
            .par_sort_unstable_by_key(|name| (name.inode, name.directory, name.bytes.start));
        all.doubts.sort_unstable();

        let mut index = Self {
            root: match layout.is_mini() {
                true => minivsfs::ROOT,
                false => EXT4_ROOT_INO,
            },
            names: all.names,
            text: all.text,
            ways_up: HashMap::default(),
            detached: Vec::new(),
            in_use: all.in_use.into_iter().collect(),
            doubts: all.doubts,
        };
        let directories: RunSet<_> = all.directories.into_iter().collect();
        index.ways_up = index.find_ways_up(&directories);
        let is_detached =
            |inode: &InodeNo| *inode != index.root && !index.ways_up.contains_key(inode);
        index.detached = directories.units().filter(is_detached).collect();
        Ok(index)
    }

    /// Searches breadth first: from the root, from the directories without a name, and then from
    /// those in cycles.
    fn find_ways_up(&self, directories: &RunSet<InodeNo>) -> HashMap<InodeNo, usize> {
        let mut ways_down: HashMap<InodeNo, Vec<usize>> = HashMap::default();
        for directory in directories.units() {
            for position in self.positions_of(directory) {
                let parent = self.names[position].directory;
                ways_down.entry(parent).or_default().push(position);
            }
        }
        let is_nameless = |&inode: &InodeNo| self.positions_of(inode).is_empty();
        let nameless = directories.units().filter(is_nameless);
        let mut ways_up: HashMap<InodeNo, Option<usize>> = HashMap::default();
        let tops = std::iter::once(self.root).chain(nameless);
        for top in tops.chain(directories.units()) {
            ways_up.entry(top).or_insert(None);
            let mut pending = VecDeque::from([top]);
            while let Some(directory) = pending.pop_front() {
                for position in ways_down.remove(&directory).unwrap_or_default() {
                    let child = self.names[position].inode;
                    ways_up.entry(child).or_insert_with(|| {
                        pending.push_back(child);
                        Some(position)
                    });
                }
            }
        }
        let ways = ways_up.into_iter();
        ways.filter_map(|(inode, way)| Some((inode, way?)))
            .collect()
    }

    fn positions_of(&self, inode: InodeNo) -> Range<usize> {
        self.positions_from(self.names.partition_point(|name| name.inode < inode), inode)
    }

    fn positions_from(&self, first: usize, inode: InodeNo) -> Range<usize> {
        let following = self.names[first..].iter();
        first..first + following.take_while(|name| name.inode == inode).count()
    }

    fn path_of(&self, name: &StoredName) -> Vec<u8> {
        let mut path = UpwardPath::within(LONGEST_PATH);
        path.prepend(&self.text[name.bytes.clone()]);
        let mut top = name.directory;
        while let Some(&position) = self.ways_up.get(&top).filter(|_| path.has_room()) {
            let above = &self.names[position];
            path.prepend(&self.text[above.bytes.clone()]);
            top = above.directory;
        }
        match top == self.root {
            true => path.under(b""),
            false => path.under(&stand_in(top)),
        }
    }

    /// All paths of an inode.
    pub fn paths(&self, inode: InodeNo) -> impl Iterator<Item = Vec<u8>> + '_ {
        let of_root = (inode == self.root).then(|| b"/".to_vec());
        let names = self.names[self.positions_of(inode)].iter();
        of_root.into_iter().chain(names.map(|it| self.path_of(it)))
    }

    /// Like [`NameIndex::paths`], but quicker for many inodes in ascending order. Says whether there is any.
    pub fn each_path<E>(
        &self,
        inode: InodeNo,
        cursor: &mut PathCursor,
        mut visit: impl FnMut(&[u8]) -> Result<(), E>,
    ) -> Result<bool, E> {
        if inode == self.root {
            visit(b"/")?;
        }
        let (passed, ahead) = self.names.split_at(cursor.next_name);
        let is_next = passed.last().is_none_or(|name| name.inode < inode)
            && ahead.first().is_none_or(|name| name.inode >= inode);
        let positions = match is_next {
            true => self.positions_from(cursor.next_name, inode),
            false => self.positions_of(inode),
        };
        cursor.next_name = positions.end;
        for name in &self.names[positions.clone()] {
            self.move_to(name, cursor);
            visit(&cursor.path)?;
        }
        Ok(inode == self.root || !positions.is_empty())
    }

    fn move_to(&self, name: &StoredName, cursor: &mut PathCursor) {
        let bytes = &self.text[name.bytes.clone()];
        let is_short = cursor.directory_length + bytes.len() < LONGEST_PATH;
        if cursor.directory == Some(name.directory) && is_short {
            cursor.path.truncate(cursor.directory_length);
            cursor.path.extend_from_slice(bytes);
        } else {
            cursor.path = self.path_of(name);
            cursor.directory_length = cursor.path.len() - bytes.len();
            // A path that has lost its start does not serve a shorter name.
            cursor.directory = (cursor.path.len() < LONGEST_PATH).then_some(name.directory);
        }
    }

    /// The first path of an inode, or else what stands for one.
    pub fn any_path(&self, inode: InodeNo) -> Vec<u8> {
        self.paths(inode).next().unwrap_or_else(|| stand_in(inode))
    }

    /// Every name, in the order of the inodes that they name.
    pub fn entries(&self) -> impl Iterator<Item = IndexedName<'_>> {
        self.names.iter().map(|name| IndexedName {
            inode: name.inode,
            directory: name.directory,
            name: &self.text[name.bytes.clone()],
        })
    }

    /// The path that `name` has, or would have, in `directory`.
    pub fn path_in(&self, directory: InodeNo, name: &[u8]) -> Vec<u8> {
        join(&self.any_path(directory), name)
    }

    /// The names whose inodes are not in use, or cannot be read.
    pub fn dangling(&self) -> impl Iterator<Item = Naming> + '_ {
        let is_dangling = |name: &&StoredName| !self.in_use.contains(name.inode);
        self.names.iter().filter(is_dangling).map(|name| Naming {
            inode: name.inode,
            path: self.path_of(name),
        })
    }

    /// The directories that the root does not lead to, and under which all other such ones lie.
    pub fn detached(&self) -> &[InodeNo] {
        &self.detached
    }

    /// The directories whose entries may be missing or wrong, and why.
    pub fn doubts(&self) -> &[(InodeNo, Cause)] {
        &self.doubts
    }

    /// Whether the root is in use.
    pub fn has_root(&self) -> bool {
        self.in_use.contains(self.root)
    }

    /// How many names there are.
    pub fn count(&self) -> usize {
        self.names.len()
    }
}
