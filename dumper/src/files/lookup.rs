//! Follows a path to its inode.

use fsaudit_formats::InodeNo;
use fsaudit_formats::ext::casefold::fold;
use fsaudit_formats::rows::{Dirent, FileKind, InodeFlags, InodeRows, RowSource};

use super::directory::Directory;
use super::doubt::Cause;
use super::location::Location;
use super::map_doubts::Bounds;
use super::metadata::Metadata;
use crate::ext::SlotCache;
use crate::{Error, FileErrorKind, Image};

/// Linux's `MAXSYMLINKS`.
const LINK_LIMIT: usize = 40;

/// How to follow a path.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Lookup {
    /// Follow a symbolic link at the end of the path too, and not only those on the way.
    pub follow_last: bool,
    /// Take a deleted entry if no live one has the name and its inode has not been used again.
    pub deleted: bool,
}

impl Lookup {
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
        stored == name
            || folded
                .as_ref()
                .is_some_and(|folded| *folded == fold(stored))
    })
}

/// The names of a path, the last first.
fn names_reversed(path: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let names = path.rsplit(|&byte| byte == b'/');
    names.filter(|name| !name.is_empty()).map(<[u8]>::to_vec)
}

impl Image<'_> {
    /// That of a file, after following any symbolic links of a path.
    pub fn metadata<'p>(&self, location: impl Into<Location<'p>>) -> Result<Metadata, Error> {
        self.lookup(location, Lookup::FOLLOWING)
    }

    /// Like [`Image::metadata`], but `how` says which links and entries to follow. By default, a
    /// link at the end of the path is not followed.
    pub fn lookup<'p>(
        &self,
        location: impl Into<Location<'p>>,
        how: Lookup,
    ) -> Result<Metadata, Error> {
        let location = location.into();
        let inode = match location {
            Location::Path(path) => self.resolve(path, how)?,
            Location::Inode(inode) => inode,
        };
        let metadata = self
            .inode_metadata(inode, &mut SlotCache::default())?
            .map_err(|kind| kind.about(location))?;
        // An entry may outlive its inode.
        let is_by_name = matches!(location, Location::Path(_));
        if is_by_name && metadata.is_deleted() && !how.deleted {
            return Err(FileErrorKind::UnusedInode(inode).about(location));
        }
        Ok(metadata)
    }

    /// The metadata of many inodes, of which neighbours are read together.
    #[doc(hidden)]
    pub fn metadata_of_each(
        &self,
        inodes: impl Iterator<Item = InodeNo>,
    ) -> impl Iterator<Item = Result<Metadata, Error>> {
        let mut cache = SlotCache::default();
        inodes.map(move |inode| {
            let metadata = self.inode_metadata(inode, &mut cache)?;
            metadata.map_err(|kind| kind.about(Location::Inode(inode)))
        })
    }

    pub(crate) fn resolve(&self, path: &[u8], how: Lookup) -> Result<InodeNo, Error> {
        let fail = |kind: FileErrorKind| Err(kind.about(Location::Path(path)));
        let mut current = self.root();
        let mut pending: Vec<_> = names_reversed(path).collect();
        let mut links = 0;
        while let Some(name) = pending.pop() {
            let directory = self.rows_of(current)?;
            if directory.kind() != Some(FileKind::Directory) {
                let unreadable = self
                    .inode_metadata(current, &mut SlotCache::default())?
                    .err();
                return fail(unreadable.unwrap_or(FileErrorKind::NotBelowDirectory(name)));
            }
            let Some(child) = self.child(&directory, &name, how)? else {
                return fail(match self.directory_doubt(&directory)? {
                    Some(cause) => FileErrorKind::MaybeLost { name, cause },
                    None => FileErrorKind::NotFound(name),
                });
            };
            let is_followed = how.follow_last || !pending.is_empty();
            let metadata = self.inode_metadata(child, &mut SlotCache::default())?.ok();
            let Some(link) =
                metadata.filter(|child| is_followed && child.kind() == FileKind::Symlink)
            else {
                current = child;
                continue;
            };
            let Some(target) = link.link_target().filter(|_| !link.is_encrypted()) else {
                return fail(FileErrorKind::UnreadableLink(name));
            };
            links += 1;
            if links > LINK_LIMIT {
                return fail(FileErrorKind::LinkLoop);
            }
            pending.extend(names_reversed(target));
            if target.starts_with(b"/") {
                current = self.root();
            }
        }
        Ok(current)
    }

    fn child(
        &self,
        directory: &InodeRows,
        name: &[u8],
        how: Lookup,
    ) -> Result<Option<InodeNo>, Error> {
        let live = entry_named(directory, name).and_then(|entry| entry.target.inode());
        if live.is_some() || !how.deleted {
            return Ok(live);
        }
        for entry in self.lingering_entries(directory)? {
            if entry.name == name && self.rows_of(entry.inode)?.deleted.is_some() {
                return Ok(Some(entry.inode));
            }
        }
        Ok(None)
    }

    pub(super) fn directory_doubt(&self, rows: &InodeRows) -> Result<Option<Cause>, Error> {
        let (_, layout) = self.device_and_layout()?;
        let bounds = &Bounds::new(self.volume(), layout, self.metadata_blocks(layout));
        Ok(Directory { rows, bounds }.doubt())
    }
}
