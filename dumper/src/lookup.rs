//! Follows a path to its inode.

use fsaudit_formats::InodeNo;
use fsaudit_formats::ext::casefold::fold;
use fsaudit_formats::name::Escaped;
use fsaudit_formats::rows::{Dirent, FileKind, InodeFlags, InodeRows, ReadError};

use crate::Image;

/// As many as Linux follows.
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

/// The entry of `directory` that `name` opens.
pub fn entry_named<'a>(directory: &'a InodeRows, name: &[u8]) -> Option<&'a Dirent> {
    let folded = directory
        .inode
        .as_ref()?
        .flagged(InodeFlags::CASEFOLD)
        .then(|| fold(name));
    directory.entries.iter().find(|entry| {
        let stored = directory.bytes(entry.name);
        stored == name
            || folded
                .as_ref()
                .is_some_and(|folded| *folded == fold(stored))
    })
}

impl Image<'_> {
    /// The rows of the inode at `path`, which starts at the root.
    pub fn find(&self, path: &[u8], how: Lookup) -> Result<InodeRows, ReadError> {
        let not_found = |why: String| {
            ReadError::NotFound(format!(
                "{}: {why}; `fsaudit ls` shows what there is",
                Escaped(path)
            ))
        };
        let names = |path: &[u8]| {
            path.rsplit(|&byte| byte == b'/')
                .filter(|name| !name.is_empty())
                .map(<[u8]>::to_vec)
                .collect::<Vec<_>>()
        };
        let (mut current, mut pending, mut links) = (self.inode(self.root())?, names(path), 0);
        while let Some(name) = pending.pop() {
            if current
                .inode
                .as_ref()
                .is_none_or(|inode| inode.kind() != FileKind::Directory)
            {
                return Err(not_found(format!(
                    "what comes before '{}' is not a directory",
                    Escaped(&name)
                )));
            }
            let child = self
                .child(&current, &name, how)?
                .ok_or_else(|| not_found(format!("'{}' was not found", Escaped(&name))))?;
            let next = self.inode(child)?;
            match next
                .symlink
                .as_ref()
                .map(|link| next.bytes(link.target))
                .filter(|_| how.follow_last || !pending.is_empty())
            {
                None => current = next,
                Some(_) if links == LINK_LIMIT => {
                    return Err(not_found("its symbolic links go round in a circle".into()));
                }
                Some(target) => {
                    links += 1;
                    pending.extend(names(target));
                    if target.starts_with(b"/") {
                        current = self.inode(self.root())?;
                    }
                }
            }
        }
        Ok(current)
    }

    fn child(
        &self,
        directory: &InodeRows,
        name: &[u8],
        how: Lookup,
    ) -> Result<Option<InodeNo>, ReadError> {
        let live = entry_named(directory, name).and_then(|entry| entry.target.inode());
        if live.is_none() && how.deleted {
            for entry in self
                .deleted_entries(directory)?
                .into_iter()
                .filter(|entry| entry.name == name)
            {
                if self.inode(entry.inode)?.deleted.is_some() {
                    return Ok(Some(entry.inode));
                }
            }
        }
        Ok(live)
    }
}
