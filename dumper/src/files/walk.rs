//! Lists a directory, or all that lies under one.

use std::sync::Arc;

use foldhash::HashSet;
use fsaudit_formats::ext::dirent::is_dot;
use fsaudit_formats::rows::{FileKind, InodeRows};
use fsaudit_formats::{Escaped, FileErrorKind, Folder, InodeNo};

use super::entry::{DirEntry, EntryState};
use super::location::Location;
use super::metadata::{Metadata, MetadataCache};
use super::stand_in;
use crate::{Image, Result};

/// Below this, an error names a directory by its inode, since paths take ever longer to make.
const DEEPEST_NAMED: usize = 256;

/// The entries under a directory: each directory's in the order of their names, and after a
/// directory all that is in it. `.` and `..` are left out, and symbolic links are not followed.
///
/// No directory is entered twice, so a walk ends whatever the cycles. For one that can be read
/// only in part it yields [`FileErrorKind::PartialDirectory`], and then the entries that it has.
pub struct Walk<'a> {
    image: &'a Image<'a>,
    max_depth: usize,
    with_deleted: bool,
    /// To be yielded before all else.
    first: Option<Result<DirEntry>>,
    /// The directory to enter before going on.
    to_enter: Option<NextDirectory>,
    open: Vec<OpenDirectory>,
    entered: HashSet<InodeNo>,
    cache: MetadataCache,
}

struct NextDirectory {
    directory: Metadata,
    folder: Arc<Folder>,
    /// The depth of the directory's entries.
    depth: usize,
}

/// The entries of one directory that are still to come, the last first.
struct OpenDirectory {
    folder: Arc<Folder>,
    depth: usize,
    names: Vec<PendingName>,
}

struct PendingName {
    name: Vec<u8>,
    is_deleted: bool,
    inode: InodeNo,
    /// Whether the name comes from the journal or an earlier file system.
    is_remembered: bool,
}

impl Image<'_> {
    /// The entries of a directory. A path's symbolic links are followed.
    pub fn read_dir<'p>(&self, location: impl Into<Location<'p>>) -> Result<Walk<'_>> {
        let location = location.into();
        let metadata = self.metadata(location)?;
        if metadata.kind() != FileKind::Directory {
            return Err(FileErrorKind::WrongKind(metadata.kind()).about(location));
        }
        Ok(Walk::new(self, location, Ok(metadata)).max_depth(1))
    }

    /// All entries under a directory; or the file itself, if it is none.
    pub fn walk<'p>(&self, location: impl Into<Location<'p>>) -> Walk<'_> {
        let location = location.into();
        Walk::new(self, location, self.metadata(location))
    }
}

impl<'a> Walk<'a> {
    fn new(image: &'a Image<'a>, location: Location<'_>, start: Result<Metadata>) -> Self {
        let mut walk = Self {
            image,
            max_depth: usize::MAX,
            with_deleted: false,
            first: None,
            to_enter: None,
            open: Vec::new(),
            entered: HashSet::default(),
            cache: MetadataCache::default(),
        };
        let mut name = match location {
            Location::Path(path) => path.to_vec(),
            Location::Inode(inode) | Location::Remembered(inode) => stand_in(inode),
        };
        match start {
            Ok(metadata) if metadata.kind() == FileKind::Directory => {
                while name.ends_with(b"/") {
                    name.pop();
                }
                let folder = Arc::new(Folder { parent: None, name });
                walk.to_enter = Some(NextDirectory {
                    directory: metadata,
                    folder,
                    depth: 1,
                });
            }
            Ok(metadata) => {
                walk.first = Some(Ok(DirEntry {
                    folder: None,
                    name,
                    depth: 0,
                    inode: metadata.inode(),
                    state: match metadata.is_deleted() {
                        true => EntryState::Deleted,
                        false => EntryState::Live,
                    },
                    metadata: Some(metadata),
                }));
            }
            Err(error) => walk.first = Some(Err(error)),
        }
        walk
    }

    /// Goes no deeper than this. At 1, only the first directory is listed.
    pub fn max_depth(self, max_depth: usize) -> Self {
        Self { max_depth, ..self }
    }

    /// Also yields the names that linger in the slack of records or that the journal remembers, and
    /// enters deleted directories.
    pub fn with_deleted(mut self, with_deleted: bool) -> Self {
        self.with_deleted = with_deleted;
        self
    }

    /// Lists a directory, and fails if it could do so only in part.
    fn enter(&mut self, start: NextDirectory) -> Result<()> {
        let (directory, folder, depth) = (start.directory, start.folder, start.depth);
        let inode = directory.inode();
        self.entered.insert(inode);
        let mut rows = self.image.inode(inode)?;
        if directory.memory().is_some() && rows.deleted.is_none() {
            // The entries of an earlier file system name inodes that may be other files now.
            rows.reset(inode);
        }
        let names = self.names_in(inode, &rows)?;
        self.open.push(OpenDirectory {
            folder: Arc::clone(&folder),
            depth,
            names,
        });

        // Nothing else is to be expected of a deleted one.
        let doubt = self.image.directory_doubt(&rows)?;
        let Some(cause) = doubt.filter(|_| !directory.is_deleted()) else {
            return Ok(());
        };
        let subject = if depth > DEEPEST_NAMED {
            Location::Inode(inode).to_string()
        } else {
            format!("{}/", Escaped(&folder.path()))
        };
        Err(FileErrorKind::PartialDirectory(cause).about(subject))
    }

    fn names_in(&self, directory: InodeNo, rows: &InodeRows) -> Result<Vec<PendingName>> {
        let mut names = Vec::new();
        let mut add = |name: &[u8], inode, is_deleted, is_remembered| {
            names.push(PendingName {
                name: name.to_vec(),
                is_deleted,
                inode,
                is_remembered,
            });
        };
        for entry in rows.named_entries() {
            let inode = entry.target.inode().unwrap_or_default();
            add(rows.bytes(entry.name), inode, rows.deleted.is_some(), false);
        }
        if self.with_deleted {
            let lingering = self.image.lingering_entries(rows)?.into_iter();
            for entry in lingering.filter(|entry| !is_dot(&entry.name)) {
                add(&entry.name, entry.inode, true, false);
            }
            for (name, inode) in self.image.remnants()?.names_in(directory) {
                add(name, inode, true, true);
            }
        }
        names.sort_by(|one, other| {
            (&other.name, other.is_deleted).cmp(&(&one.name, one.is_deleted))
        });
        if self.with_deleted {
            // What is remembered of a file says more than its emptied slot.
            let is_remembered =
                |name: &PendingName| name.is_remembered.then(|| (name.name.clone(), name.inode));
            let remembered: HashSet<_> = names.iter().filter_map(is_remembered).collect();
            let has_twin = |it: &PendingName| remembered.contains(&(it.name.clone(), it.inode));
            names.retain(|it| it.is_remembered || !it.is_deleted || !has_twin(it));
        }
        Ok(names)
    }

    fn visit(
        &mut self,
        pending: PendingName,
        folder: Arc<Folder>,
        depth: usize,
    ) -> Result<DirEntry> {
        let PendingName { name, inode, .. } = pending;
        let metadata = match pending.is_remembered {
            true => Ok(self.image.metadata(Location::Remembered(inode))?),
            false => self.image.inode_metadata(inode, &mut self.cache)?,
        };
        let file = metadata.as_ref().ok();
        let is_in_use = file.is_some_and(|file| !file.is_deleted());
        let directory = file.filter(|file| file.kind() == FileKind::Directory);
        let is_entered = self.entered.contains(&inode);
        let may_descend = depth < self.max_depth;
        let state = match (pending.is_deleted, is_in_use) {
            _ if matches!(metadata, Err(FileErrorKind::UnreadableInode(_))) => {
                EntryState::Unreadable
            }
            (false, true) if is_entered && may_descend => EntryState::AlreadyListed,
            (false, true) => EntryState::Live,
            (false, false) => EntryState::Dangling,
            (true, true) => EntryState::Reused,
            (true, false) if inode == InodeNo::NONE => EntryState::Erased,
            (true, false) => EntryState::Deleted,
        };
        let is_its_own = matches!(state, EntryState::Live | EntryState::Deleted);
        if let Some(directory) = directory.filter(|_| is_its_own && may_descend && !is_entered) {
            let folder = Arc::new(Folder {
                parent: Some(Arc::clone(&folder)),
                name: name.clone(),
            });
            self.to_enter = Some(NextDirectory {
                directory: directory.clone(),
                folder,
                depth: depth + 1,
            });
        }
        Ok(DirEntry {
            folder: Some(folder),
            name,
            depth,
            inode,
            state,
            metadata: metadata.ok(),
        })
    }
}

impl Iterator for Walk<'_> {
    type Item = Result<DirEntry>;

    fn next(&mut self) -> Option<Self::Item> {
        if let Some(first) = self.first.take() {
            return Some(first);
        }
        if let Some(start) = self.to_enter.take()
            && let Err(error) = self.enter(start)
        {
            return Some(Err(error));
        }
        loop {
            let listing = self.open.last_mut()?;
            if let Some(name) = listing.names.pop() {
                let folder = Arc::clone(&listing.folder);
                let depth = listing.depth;
                return Some(self.visit(name, folder, depth));
            }
            self.open.pop();
        }
    }
}
