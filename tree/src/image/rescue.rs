//! Finds the files that no path leads to, and gives them names in `lost+found`, as e2fsck would.

use std::collections::BTreeMap;

use foldhash::HashSet;
use fsaudit_base::path::join;
use fsaudit_formats::InodeNo;
use fsaudit_formats::ext::inode::system_files;
use fsaudit_formats::rows::{InodeRows, RowSource, each_inode};

use super::admission::Wanted;
use super::node::has_remains;
use super::reader::{Directory, Reader};
use crate::error::Result;
use crate::stream::Entry;
use crate::{Node, Note};

const LOST_AND_FOUND: &[u8] = b"lost+found";
const LOST_AND_FOUND_PERMISSIONS: u16 = 0o700;

/// Where the strays go. It comes again in the stream, before them.
pub(super) struct LostAndFound {
    pub name: Vec<u8>,
    pub node: Node,
    /// The names in it.
    pub taken: HashSet<Vec<u8>>,
}

impl LostAndFound {
    /// That among the entries of the root, or a new one. It gets another name if a file has the
    /// usual one.
    pub fn among(entries: &BTreeMap<Vec<u8>, Node>, root: &Node) -> Self {
        let mut name = LOST_AND_FOUND.to_vec();
        while entries.get(&name).is_some_and(|node| !node.is_directory()) {
            name.push(b'_');
        }
        let new = || Node::directory(LOST_AND_FOUND_PERMISSIONS, root.modified);
        Self {
            node: entries.get(&name).cloned().unwrap_or_else(new),
            name,
            taken: HashSet::default(),
        }
    }
}

pub(super) enum Strays {
    /// Those in use, or else the deleted ones, are sought when all paths have been followed.
    Unsought { deleted: bool },
    /// The last comes first.
    Found(Vec<Stray>),
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Stray {
    /// Those that no other stray lists come first, since they bring the others with their names.
    is_listed: bool,
    is_deleted: bool,
    inode: InodeNo,
}

impl Reader {
    /// The next stray, or `lost+found` before the first.
    pub(super) fn next_stray(&mut self) -> Result<Option<Entry<'static>>> {
        let Some(mut folder) = self.lost_and_found.take() else {
            return Ok(None);
        };
        let is_first = matches!(self.strays, Strays::Unsought { .. });
        let mut directory = Directory {
            path: join(b"", &folder.name),
            ..Directory::default()
        };
        while directory.entries.is_empty()
            && let Some(stray) = self.pop_stray()?
        {
            self.admit_stray(stray, &mut folder, &mut directory)?;
        }
        let has_stray = !directory.entries.is_empty();
        let entry =
            has_stray.then(|| self.enter(1, folder.name.clone(), folder.node.clone(), directory));
        self.lost_and_found = Some(folder);
        match entry {
            Some(_) if !is_first => self.next_entry(),
            entry => Ok(entry),
        }
    }

    fn pop_stray(&mut self) -> Result<Option<Stray>> {
        if let Strays::Unsought { deleted } = self.strays {
            let mut found = self.seek_strays()?;
            found.retain(|stray| stray.is_deleted == deleted);
            found.reverse();
            self.strays = Strays::Found(found);
        }
        Ok(match &mut self.strays {
            Strays::Found(strays) => strays.pop(),
            Strays::Unsought { .. } => None,
        })
    }

    fn admit_stray(
        &mut self,
        Stray {
            inode, is_deleted, ..
        }: Stray,
        folder: &mut LostAndFound,
        directory: &mut Directory,
    ) -> Result<()> {
        if self.named.contains(inode.0) {
            return Ok(());
        }
        let metadata = self.lister.image.metadata(inode)?;
        let node = self.lister.node_of(&metadata)?;
        let is_emptied = node.is_directory() && metadata.size() == 0;
        if is_deleted && (!has_remains(&node) || is_emptied) {
            return Ok(());
        }
        let wanted = Wanted {
            parent_path: &directory.path,
            name: format!("#{inode}").into_bytes(),
            inode,
        };
        if !is_deleted {
            let path = join(&directory.path, &wanted.name);
            self.notes.push(Note::damage(&path, "no path leads to it"));
        }
        let name = self.usable_name(wanted, |name| folder.taken.contains(name));
        folder.taken.insert(name.clone());
        self.admit(directory, name, (&metadata).into(), node);
        Ok(())
    }

    fn seek_strays(&self) -> Result<Vec<Stray>> {
        let image = &*self.lister.image;
        let volume = image.volume();
        let first_inode = volume
            .superblock
            .as_ref()
            .map_or(InodeNo::NONE, |row| row.first_inode);
        let system = volume.ext.as_ref().map(system_files).unwrap_or_default();
        let mut strays = Vec::new();
        let mut listed = HashSet::default();
        let visit = |rows: &InodeRows| {
            let inode = rows.number;
            let is_ordinary =
                inode >= first_inode && rows.ea_inode.is_none() && !system.contains(&inode);
            // An orphan is as good as deleted.
            let is_deleted = rows.inode.as_ref().is_none_or(|row| row.links == 0);
            let has_mode =
                rows.inode.is_some() || rows.deleted.as_ref().is_some_and(|row| row.mode.0 != 0);
            if is_ordinary
                && has_mode
                && !self.named.contains(inode.0)
                && (self.selection.deleted || !is_deleted)
            {
                strays.push(Stray {
                    is_listed: false,
                    is_deleted,
                    inode,
                });
                listed.extend(
                    rows.named_entries()
                        .filter_map(|entry| entry.target.inode()),
                );
            }
        };
        each_inode(image, visit).map_err(fsaudit_dumper::Error::from)?;
        for stray in &mut strays {
            stray.is_listed = listed.contains(&stray.inode);
        }
        strays.sort();
        Ok(strays)
    }
}
