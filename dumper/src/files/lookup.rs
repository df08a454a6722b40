//! Follows a path to its inode, and reads an inode's metadata.

use std::borrow::Cow;
use std::sync::Arc;

use fsaudit_formats::ext::RawInode;
use fsaudit_formats::ext::hash::fold;
use fsaudit_formats::rows::{Dirent, FileKind, InodeFlags, InodeRows, RowSource};
use fsaudit_formats::{Cause, FileErrorKind, InodeNo, Namespace, ReadError, Unit, resolve};

use super::credibility::{self, Credibility};
use super::directory::Directory;
use super::location::{Location, parse_stand_in};
use super::map_doubts::Bounds;
use super::metadata::{Facts, Metadata, MetadataCache};
use crate::ext::Scope;
use crate::image::Inodes;
use crate::{Image, Result};

/// How to follow a path.
#[derive(Clone, Copy, Debug, Default)]
pub struct Lookup {
    /// Follow a symbolic link at the end of the path too, and not only those on the way.
    pub follow_last: bool,
    /// Take a deleted name if no live one is there and its inode has not been used again. For a free
    /// inode, take the file that the journal or an old inode table remembers.
    pub deleted: bool,
}

impl Lookup {
    /// Follows no link at the end, and takes deleted files if `deleted`.
    pub fn with_deleted(deleted: bool) -> Self {
        Self {
            deleted,
            ..Self::default()
        }
    }

    pub(super) const FOLLOWING: Self = Self {
        follow_last: true,
        deleted: false,
    };
}

/// The entry of `directory` that `name` opens.
pub fn entry_named<'a>(directory: &'a InodeRows, name: &[u8]) -> Option<&'a Dirent> {
    let is_folded = directory.inode.as_ref()?.flagged(InodeFlags::CASEFOLD);
    let folded = is_folded.then(|| fold(name));
    directory.entries.iter().find(|entry| {
        let stored = directory.bytes(entry.name);
        stored == name || folded.as_ref().is_some_and(|it| *it == fold(stored))
    })
}

impl Image<'_> {
    /// The metadata of a file, after following any symbolic links of a path.
    pub fn metadata<'p>(&self, location: impl Into<Location<'p>>) -> Result<Metadata> {
        self.lookup(location, Lookup::FOLLOWING)
    }

    /// Like [`Image::metadata`], but `how` says which links and entries to follow. By default, a
    /// link at the end of the path is not followed.
    pub fn lookup<'p>(&self, location: impl Into<Location<'p>>, how: Lookup) -> Result<Metadata> {
        let location = location.into();
        let mut names = PathLookup {
            image: self,
            location,
            how,
            remembered: Vec::new(),
        };
        let (inode, may_be_remembered) = match location {
            Location::Path(path) => {
                let (start, rest) = names.start_of(path)?;
                let inode = resolve(&mut names, start, rest, how.follow_last)?;
                (inode, names.remembered.contains(&inode))
            }
            Location::Inode(inode) => (
                inode,
                how.deleted && self.volume().free_inodes.contains(inode),
            ),
            Location::Remembered(inode) => (inode, true),
        };
        if may_be_remembered && let Some(file) = self.remnants()?.get(inode) {
            return Ok(file.clone());
        }
        let metadata = self.inode_metadata(inode, &mut MetadataCache::default())?;
        let metadata = metadata.map_err(|kind| kind.about(location))?;
        // An entry may outlive its inode.
        let is_by_name = matches!(location, Location::Path(_));
        if is_by_name && metadata.is_deleted() && !how.deleted {
            return Err(FileErrorKind::UnusedInode(inode).about(location));
        }
        Ok(metadata)
    }

    /// The metadata of many inodes, of which neighbours are read together.
    pub fn metadata_of_each(
        &self,
        inodes: impl Iterator<Item = InodeNo>,
    ) -> impl Iterator<Item = Result<Metadata>> {
        let mut cache = MetadataCache::default();
        inodes.map(move |inode| {
            let metadata = self.inode_metadata(inode, &mut cache)?;
            metadata.map_err(|kind| kind.about(Location::Inode(inode)))
        })
    }

    /// The metadata of an inode, even a deleted one; or why there is none.
    pub(super) fn inode_metadata(
        &self,
        number: InodeNo,
        cache: &mut MetadataCache,
    ) -> Result<Result<Metadata, FileErrorKind>> {
        if Arc::get_mut(&mut cache.latest).is_none() {
            cache.latest = Arc::default();
        }
        let facts = Arc::make_mut(&mut cache.latest);
        let Facts { rows, raw, .. } = facts;
        *raw = None;
        match &self.inodes {
            Inodes::Ext(inodes) => {
                let slot = inodes.cached_slot(number, &mut cache.slots)?;
                let mut slot = slot.unwrap_or_default();
                *raw = (!slot.is_empty()).then(|| RawInode::from_slot(&slot));
                inodes.read_rows(number, &mut slot, Scope::Metadata, rows)?;
            }
            Inodes::Mini(inodes) => *rows = inodes.inode(number)?,
            Inodes::Lost => return Err(ReadError::NoSuperblock),
        }
        let layout = self.layout()?;
        let judge = |raw| credibility::judge(rows, raw, layout);
        facts.credibility = raw.as_ref().map_or(Credibility::Sound, judge);
        Ok(match rows.inode {
            Some(_) => Ok(Metadata(Arc::clone(&cache.latest))),
            None if raw.is_none() && self.is_unreadable(number)? => {
                Err(FileErrorKind::UnreadableInode(number))
            }
            None => Err(FileErrorKind::UnusedInode(number)),
        })
    }

    /// All rows of a file, with its whole map.
    pub fn rows_of<'f>(&self, file: &'f Metadata) -> Result<Cow<'f, InodeRows>> {
        match file.has_all_rows() {
            true => Ok(Cow::Borrowed(file.rows())),
            false => self.inode(file.inode()).map(Cow::Owned),
        }
    }

    /// Whether an inode that has no slot should have one.
    fn is_unreadable(&self, number: InodeNo) -> Result<bool> {
        let layout = self.layout()?;
        let exists = (1..=u64::from(layout.inodes)).contains(&number.index());
        Ok(exists && self.volume().mini.is_none())
    }

    /// What the maps of the image's files are held against.
    pub(super) fn bounds(&self) -> Result<Bounds<'_>> {
        let layout = self.layout()?;
        let metadata = self.metadata_blocks(layout);
        Ok(Bounds::new(self.volume(), layout, metadata))
    }

    pub(super) fn directory_doubt(&self, rows: &InodeRows) -> Result<Option<Cause>> {
        let bounds = &self.bounds()?;
        Ok(Directory { rows, bounds }.doubt())
    }
}

/// The names of an image, for one lookup. Each miss says what damage may be its cause.
struct PathLookup<'a> {
    image: &'a Image<'a>,
    location: Location<'a>,
    how: Lookup,
    /// The inodes on the way that were reached by a remembered name.
    remembered: Vec<InodeNo>,
}

impl PathLookup<'_> {
    fn error(&self, kind: FileErrorKind) -> ReadError {
        kind.about(self.location)
    }

    /// The inode that `path` starts at, and the rest of it. A name in the root wins over a stand-in.
    fn start_of<'p>(&mut self, path: &'p [u8]) -> Result<(InodeNo, &'p [u8])> {
        let first = path.split(|&byte| byte == b'/').next().unwrap_or_default();
        let root = self.image.root();
        let Some(inode) = parse_stand_in(first).filter(|_| self.child(root, first).is_err()) else {
            return Ok((root, path));
        };
        if self.how.deleted && self.image.remnants()?.get(inode).is_some() {
            self.remembered.push(inode);
        }
        Ok((inode, &path[first.len()..]))
    }

    fn metadata(&self, inode: InodeNo) -> Result<Result<Metadata, FileErrorKind>> {
        if self.remembered.contains(&inode) {
            return self.image.metadata(Location::Remembered(inode)).map(Ok);
        }
        self.image
            .inode_metadata(inode, &mut MetadataCache::default())
    }

    fn deleted_child(
        &mut self,
        parent: InodeNo,
        directory: &InodeRows,
        name: &[u8],
    ) -> Result<Option<InodeNo>> {
        let mut remembered = self.image.remnants()?.names_in(parent);
        if let Some((_, inode)) = remembered.find(|(known, _)| *known == name) {
            self.remembered.push(inode);
            return Ok(Some(inode));
        }
        if self.remembered.contains(&parent) {
            return Ok(None);
        }
        for entry in self.image.lingering_entries(directory)? {
            if entry.name == name && self.image.inode(entry.inode)?.deleted.is_some() {
                return Ok(Some(entry.inode));
            }
        }
        Ok(None)
    }
}

impl Namespace for PathLookup<'_> {
    type Error = ReadError;
    type Node = InodeNo;

    fn root(&self) -> InodeNo {
        self.image.root()
    }

    fn child(&mut self, parent: InodeNo, name: &[u8]) -> Result<InodeNo> {
        let (image, is_remembered) = (self.image, self.remembered.contains(&parent));
        let directory = match is_remembered {
            true => image.metadata(Location::Remembered(parent))?.rows().clone(),
            false => image.inode(parent)?,
        };
        if directory.kind() != Some(FileKind::Directory) {
            let no_directory = FileErrorKind::NotBelowDirectory(name.to_vec());
            return Err(self.error(self.metadata(parent)?.err().unwrap_or(no_directory)));
        }
        if let Some(child) = entry_named(&directory, name).and_then(|entry| entry.target.inode()) {
            return Ok(child);
        }
        if self.how.deleted
            && let Some(child) = self.deleted_child(parent, &directory, name)?
        {
            return Ok(child);
        }
        let name = name.to_vec();
        let doubt = image.directory_doubt(&directory)?;
        Err(self.error(match doubt.filter(|_| !is_remembered) {
            Some(cause) => FileErrorKind::MaybeLost { name, cause },
            None => FileErrorKind::NotFound(name),
        }))
    }

    fn link_target(&mut self, inode: InodeNo, name: &[u8]) -> Result<Option<Vec<u8>>> {
        let file = self.metadata(inode)?.ok();
        let Some(link) = file.filter(|file| file.kind() == FileKind::Symlink) else {
            return Ok(None);
        };
        match link.link_target().filter(|_| !link.is_encrypted()) {
            Some(target) => Ok(Some(target.to_vec())),
            None => Err(self.error(FileErrorKind::UnreadableLink(name.to_vec()))),
        }
    }

    fn too_many_links(&self) -> ReadError {
        self.error(FileErrorKind::LinkLoop)
    }
}
