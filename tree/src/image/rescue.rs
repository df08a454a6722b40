//! Finds the files that no path leads to, and gives them names in `lost+found`, as e2fsck would.

use std::collections::BTreeMap;

use foldhash::HashSet;
use fsaudit_dumper::Lookup;
use fsaudit_dumper::files::Metadata;
use fsaudit_formats::ext::UserInodes;
use fsaudit_formats::rows::{InodeRows, RowSource, each_inode};
use fsaudit_formats::{InodeNo, join};

use super::admission::{Admission, AdmittedEntries};
use super::node::Identity;
use crate::error::Result;
use crate::{Node, Note};

const LOST_AND_FOUND: &[u8] = b"lost+found";
const LOST_AND_FOUND_PERMISSIONS: u16 = 0o700;

/// The strays, and the directory that they go to. That comes again in the stream, before them.
pub(super) struct Rescue {
    pub name: Vec<u8>,
    pub node: Node,
    /// The names in the directory.
    pub taken: HashSet<Vec<u8>>,
    /// The strays in use come first, and the deleted ones only on request.
    of_deleted: bool,
    /// The last comes first. They are sought when all paths have been followed.
    remaining: Option<Vec<Stray>>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Stray {
    /// The strays that no other stray lists come first, since they bring the others with their
    /// names.
    is_listed: bool,
    is_deleted: bool,
    inode: InodeNo,
}

impl Rescue {
    /// Into the `lost+found` among the entries of the root, or a new one. It gets another name if a
    /// file has the usual one.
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
            of_deleted: false,
            remaining: None,
        }
    }

    pub fn has_begun(&self) -> bool {
        self.remaining.is_some()
    }

    pub fn begin_again_with_deleted(&mut self) {
        self.of_deleted = true;
        self.remaining = None;
    }

    /// The directory with just one more stray in it. That may lead to others.
    pub fn next_stray(&mut self, admission: &mut Admission) -> Result<Option<AdmittedEntries>> {
        if !self.has_begun() {
            let found = seek_strays(admission)?.into_iter().rev();
            let wanted = found.filter(|stray| stray.is_deleted == self.of_deleted);
            self.remaining = Some(wanted.collect());
        }
        let mut directory = AdmittedEntries {
            path: join(b"", &self.name),
            ..AdmittedEntries::default()
        };
        while let Some(stray) = self.remaining.as_mut().and_then(Vec::pop) {
            self.admit(stray.inode, admission, &mut directory)?;
            if !directory.entries.is_empty() {
                return Ok(Some(directory));
            }
        }
        Ok(None)
    }

    fn admit(
        &mut self,
        inode: InodeNo,
        admission: &mut Admission,
        directory: &mut AdmittedEntries,
    ) -> Result<()> {
        if admission.named.contains(inode.0) {
            return Ok(());
        }
        let how = Lookup::with_deleted(self.of_deleted);
        let metadata = admission.image.lookup(inode, how)?;
        let file = Identity::from(&metadata);
        let node = admission.node_of(&metadata)?;
        let is_emptied = node.is_directory() && metadata.size() == 0 && file.origin.is_none();
        // An orphan is as good as deleted.
        let has_remains = Identity {
            is_deleted: true,
            ..file
        }
        .has_remains(&node);
        if self.of_deleted && (!has_remains || is_emptied) {
            return Ok(());
        }
        let name = format!("#{inode}").into_bytes();
        if !self.of_deleted {
            let note = Note::damage(&join(&directory.path, &name), "no path leads to it");
            admission.notes.push(note);
        }
        let name =
            admission.usable_name(&directory.path, name, inode, |it| self.taken.contains(it));
        self.taken.insert(name.clone());
        admission.admit(directory, name, file, node);
        Ok(())
    }
}

fn seek_strays(admission: &Admission) -> Result<Vec<Stray>> {
    let image = &*admission.image;
    let user_inodes = UserInodes::of(image.volume());
    let mut strays = Vec::new();
    let mut listed = HashSet::default();
    let visit = |rows: &InodeRows| {
        let inode = rows.number;
        // An orphan is as good as deleted.
        let is_deleted = rows.inode.as_ref().is_none_or(|row| row.links == 0);
        let has_mode =
            rows.inode.is_some() || rows.deleted.as_ref().is_some_and(|row| row.mode.0 != 0);
        if user_inodes.needs_name(rows)
            && has_mode
            && !admission.named.contains(inode.0)
            && (admission.selection.deleted || !is_deleted)
        {
            strays.push((is_deleted, inode));
            listed.extend(rows.named_entries().filter_map(|it| it.target.inode()));
        }
    };
    each_inode(image, visit)?;
    if admission.selection.deleted {
        let remnants = image.remnants()?;
        for inode in remnants.files().map(Metadata::inode) {
            strays.push((true, inode));
            listed.extend(remnants.names_in(inode).map(|(_, inode)| inode));
        }
    }
    let stray = |(is_deleted, inode)| Stray {
        is_listed: listed.contains(&inode),
        is_deleted,
        inode,
    };
    let mut strays: Vec<_> = strays.into_iter().map(stray).collect();
    strays.sort();
    Ok(strays)
}
