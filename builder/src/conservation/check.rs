//! Holds a planned image against what it is meant to be.

use std::borrow::Cow;
use std::sync::Arc;

use fsaudit_dumper::Image;
use fsaudit_dumper::files::{File, Metadata, NameIndex};
use fsaudit_formats::ext::{acl, refmap, xattr};
use fsaudit_formats::rows::{Dirent, FileKind, InodeFlags, InodeRows, RowSource};
use fsaudit_formats::{ByteNo, InodeNo, ReadError, Run, RunSet, Segment};
use fsaudit_tree::{Body, Content, Field, Fields, INLINE_DATA_ATTRIBUTE, Node, NodeId, Tree};
use itertools::Itertools;
use rayon::prelude::*;

use super::change::{ImageChange, stored};
use super::intent::{Intent, TreeNo, UserFiles, Wanted, is_ext2s};
use crate::error::{Error, Result};
use crate::{Amendment, Plan};

/// So many new files of a directory are read at once.
const ENTRIES_PER_ROUND: usize = 4096;

/// Every old file stays as it is, but for the names that the intent gives and takes.
pub(super) fn edit(
    plan: &Plan,
    intent: &Intent,
    before: &Image<'_>,
    after: &Image<'_>,
) -> Result<()> {
    let Some(change) = ImageChange::new(before, after, &plan.overlay, plan.filled_bytes())? else {
        return Err(breach(before, before.root(), None, Field::Presence));
    };
    let gate = Gate {
        plan,
        intent,
        trees: intent.trees.iter().collect(),
        after,
        change: Some(&change),
    };
    let user_files = UserFiles::of(before)?;
    // A directory that was to change is looked at even if the plan leaves it alone.
    let to_change = intent.names.keys().chain(intent.amendments.keys());
    let to_change: RunSet<_> = to_change.copied().map(Run::one).collect();
    let old_to_change = to_change.minus(&before.volume().free_inodes);
    let suspects = change.close_suspects()?.union(&old_to_change);
    let suspects = suspects.units().filter(|&inode| user_files.contains(inode));
    let suspects: Vec<_> = suspects.collect();
    let check = |inode| gate.check_old(&change, inode).transpose();
    let directories = suspects.into_par_iter().filter_map(check);
    gate.check_directories(directories.collect::<Result<_>>()?)
}

/// The image holds all of `tree`, and nothing else.
pub(super) fn build(plan: &Plan, tree: &Tree, image: &Image<'_>) -> Result<()> {
    let mut intent = Intent::default();
    if is_ext2s(image) {
        intent.give_name(image.root(), refmap::FILE_NAME, Wanted::Counters);
    }
    let gate = Gate {
        plan,
        intent: &intent,
        trees: vec![tree],
        after: image,
        change: None,
    };
    let root = image.metadata(image.root())?;
    if let Some(aspect) = gate.node_difference(tree.root(), &root)? {
        return Err(breach(image, image.root(), None, aspect));
    }
    let (inode, origin) = (image.root(), Some((TreeNo(0), Tree::ROOT)));
    gate.check_directories(vec![PendingDirectory { inode, origin }])
}

struct Gate<'a> {
    plan: &'a Plan,
    intent: &'a Intent,
    trees: Vec<&'a Tree>,
    after: &'a Image<'a>,
    /// None for a new image.
    change: Option<&'a ImageChange<'a>>,
}

/// A directory of the planned image whose entries have yet to be checked.
struct PendingDirectory {
    inode: InodeNo,
    /// The node whose children are the entries before the intent changes any. A directory without
    /// one has the entries of the old image.
    origin: Option<TreeNode>,
}

/// A node of one of the intent's trees.
type TreeNode = (TreeNo, NodeId);

/// What the entries of a directory lead to.
#[derive(Default)]
struct Below {
    directories: Vec<PendingDirectory>,
    /// The inode that each new file has got, to see that hard links stay hard links.
    linked: Vec<(TreeNode, InodeNo)>,
}

impl Gate<'_> {
    /// Checks a file from before the edit, and gives it back if it is a directory.
    fn check_old(
        &self,
        change: &ImageChange<'_>,
        inode: InodeNo,
    ) -> Result<Option<PendingDirectory>> {
        let old = match change.before.metadata(inode) {
            // The value of an attribute is compared with the file that has the attribute.
            Ok(old) if old.flags().contains(InodeFlags::EA_INODE) => return Ok(None),
            Ok(old) if !old.is_deleted() && !self.intent.removes(&old) => old,
            Ok(_) | Err(ReadError::File(_)) => return Ok(None),
            Err(error) => return Err(error.into()),
        };
        let is_directory = old.kind() == FileKind::Directory;
        let difference = match self.after.metadata(inode) {
            Ok(new) if new.is_deleted() => Some(Field::Presence),
            Ok(new) if self.intent.amendments.contains_key(&inode) => {
                let has_old_body = || has_same_body(change, &old, &new);
                self.amendment_difference(&self.intent.amendments[&inode], &new, has_old_body)?
            }
            Ok(new) if !is_directory && new.mtime() != old.mtime() => Some(Field::Mtime),
            Ok(new) => file_difference(change, &old, &new)?,
            Err(ReadError::File(_)) => Some(Field::Presence),
            Err(error) => return Err(error.into()),
        };
        let origin = None;
        match difference {
            Some(aspect) => Err(breach(change.before, inode, None, aspect)),
            None => Ok(is_directory.then_some(PendingDirectory { inode, origin })),
        }
    }

    /// Checks `directories`, and level by level the new ones under them.
    fn check_directories(&self, mut directories: Vec<PendingDirectory>) -> Result<()> {
        let mut linked = Vec::new();
        while !directories.is_empty() {
            let level = directories.par_iter().map(|one| self.check_entries(one));
            let level: Vec<_> = level.collect::<Result<_>>()?;
            directories.clear();
            for below in level {
                directories.extend(below.directories);
                linked.push(below.linked);
            }
        }
        match wrongly_linked(linked.into_iter().concat()) {
            Some(inode) => Err(breach(self.after, inode, None, Field::Links)),
            None => Ok(()),
        }
    }

    fn check_entries(&self, directory: &PendingDirectory) -> Result<Below> {
        let fail = |name: &[u8], aspect| breach(self.after, directory.inode, Some(name), aspect);
        let rows = self.after.inode(directory.inode)?;
        let old_rows = match (directory.origin, self.change) {
            (None, Some(change)) => change.before.inode(directory.inode)?,
            _ => InodeRows::default(),
        };
        let mut found = entries_by_name(&rows).peekable();
        let mut below = Below::default();
        let mut round = Vec::new();
        for (name, wanted) in self.wanted_entries(directory, &old_rows) {
            let Some((_, inode)) = found.next_if(|&(found, _)| found == name) else {
                let first = found.peek().map_or(name, |&(found, _)| found.min(name));
                return Err(fail(first, Field::Presence));
            };
            match wanted {
                // An old directory may be large, and the inodes that stay need no reading.
                Wanted::Kept(old) if old == inode => {}
                Wanted::Kept(_) => return Err(fail(name, Field::Presence)),
                wanted => round.push((name, inode, wanted)),
            }
            if round.len() == ENTRIES_PER_ROUND {
                self.check_new_entries(directory, &std::mem::take(&mut round), &mut below)?;
            }
        }
        if let Some((surplus, _)) = found.next() {
            return Err(fail(surplus, Field::Presence));
        }
        self.check_new_entries(directory, &round, &mut below)?;
        Ok(below)
    }

    /// The entries that `directory` is to have, in the order of their names. `old_rows` are the
    /// directory's rows before the edit.
    fn wanted_entries<'a>(
        &'a self,
        directory: &PendingDirectory,
        old_rows: &'a InodeRows,
    ) -> impl Iterator<Item = (&'a [u8], Wanted)> {
        let of_tree = directory.origin.into_iter().flat_map(|(tree, node)| {
            let named = self.trees[tree.0][node].children().into_iter().flatten();
            named.map(move |(name, &child)| (&name[..], Wanted::Node(tree, child)))
        });
        let of_image = entries_by_name(old_rows).map(|(name, inode)| (name, Wanted::Kept(inode)));
        let changes = self.intent.names.get(&directory.inode);
        let stays = move |&(name, _): &(&[u8], _)| changes.is_none_or(|it| !it.contains_key(name));
        let given = changes.into_iter().flatten();
        let given = given.filter_map(|(name, wanted)| Some((&name[..], (*wanted)?)));
        let kept = of_tree.chain(of_image).filter(stays);
        kept.merge_by(given, |one, other| one.0 <= other.0)
    }

    /// Checks the entries of `directory` that lead to files which the job has made.
    fn check_new_entries(
        &self,
        directory: &PendingDirectory,
        entries: &[(&[u8], InodeNo, Wanted)],
        below: &mut Below,
    ) -> Result<()> {
        let inodes = entries.iter().map(|&(_, inode, _)| inode);
        for (&(name, _, wanted), file) in entries.iter().zip(self.after.metadata_of_each(inodes)) {
            let file = file?;
            let difference = match (wanted, self.change) {
                (Wanted::Node(tree, node), _) => {
                    let (inode, origin) = (file.inode(), Some((tree, node)));
                    if file.kind() == FileKind::Directory {
                        below.directories.push(PendingDirectory { inode, origin });
                    } else if !self.is_mini() {
                        below.linked.push(((tree, node), inode));
                    }
                    self.node_difference(&self.trees[tree.0][node], &file)?
                }
                (Wanted::CopyOf(original), Some(change)) => {
                    file_difference(change, &change.before.metadata(original)?, &file)?
                }
                // The audit holds the counters against the inodes.
                _ => (file.kind() != FileKind::File).then_some(Field::Type),
            };
            if let Some(aspect) = difference {
                return Err(breach(self.after, directory.inode, Some(name), aspect));
            }
        }
        Ok(())
    }

    /// MiniVSFS has no modes, owners, attributes or hard links.
    fn is_mini(&self) -> bool {
        self.after.volume().mini.is_some()
    }

    fn node_difference(&self, node: &Node, file: &Metadata) -> Result<Option<Field>> {
        if node.mode.kind() != file.kind() {
            return Ok(Some(Field::Type));
        }
        let has_body = || {
            Ok(match node.body() {
                Body::File(content) => self.gets_content(&self.after.open_inode(file)?, content),
                Body::Symlink(target) => file.link_target() == Some(target),
                &Body::Special(device) => file.device().is_none_or(|stored| stored == device),
                Body::Directory(_) | Body::Lost => true,
            })
        };
        if let Some(amendment) = self.intent.amendments.get(&file.inode()) {
            return self.amendment_difference(amendment, file, has_body);
        }
        if !has_body()? {
            return Ok(Some(Field::Content));
        }
        if self.is_mini() {
            return Ok(None);
        }
        let mut wanted = Fields::of_node(node);
        // A new file inherits flags.
        wanted.flags = None;
        self.first_difference(wanted, file)
    }

    /// Compares `file` with what `wanted` reads back as from ext.
    fn first_difference(&self, mut wanted: Fields<'_>, file: &Metadata) -> Result<Option<Field>> {
        wanted.attributes = Cow::Owned(wanted.attributes.iter().filter_map(as_stored).collect());
        let found = Fields::of_file(self.after, file)?;
        Ok(wanted.differences(&found).next())
    }

    /// Compares `file` with `amendment`. `has_body` says whether the file holds what it would
    /// without the amendment.
    fn amendment_difference(
        &self,
        amendment: &Amendment,
        file: &Metadata,
        has_body: impl FnOnce() -> Result<bool>,
    ) -> Result<Option<Field>> {
        let has_body = match &amendment.content {
            Some(content) => self.gets_content(&self.after.open_inode(file)?, content),
            None => has_body()?,
        };
        match has_body {
            true => self.first_difference(amendment.fields(), file),
            false => Ok(Some(Field::Content)),
        }
    }

    /// Whether each block of `file` is to be filled from its own part of `content`, and none lacks.
    fn gets_content(&self, file: &File<'_>, content: &Arc<Content>) -> bool {
        let segments = content.segments().iter();
        let needed: RunSet<ByteNo> = segments.map(Segment::run).collect();
        let is_filled = |(bytes, offset)| self.plan.fills(offset, content, bytes);
        file.size() == content.size()
            && needed.minus(&stored(file)).is_empty()
            && file.segments().all(is_filled)
    }
}

fn entries_by_name(rows: &InodeRows) -> impl Iterator<Item = (&[u8], InodeNo)> {
    let name = |entry: &Dirent| rows.bytes(entry.name);
    let entries = rows.named_entries().sorted_unstable_by_key(|it| name(it));
    entries.map(move |entry| (name(entry), entry.target.inode().unwrap_or_default()))
}

/// An inode that has only some names of its node, or those of several nodes.
fn wrongly_linked(mut all: Vec<(TreeNode, InodeNo)>) -> Option<InodeNo> {
    let first_clash = |sorted: &[(TreeNode, InodeNo)]| {
        let mut neighbours = sorted.iter().zip(sorted.iter().skip(1));
        let clash = neighbours.find(|(a, b)| (a.0 == b.0) != (a.1 == b.1));
        clash.map(|(_, &(_, later))| later)
    };
    all.sort_unstable();
    let split = first_clash(&all);
    all.sort_unstable_by_key(|&(node, inode)| (inode, node));
    split.or(first_clash(&all))
}

/// The first field in which two files differ. The entries of a directory are not compared.
fn file_difference(
    change: &ImageChange<'_>,
    old: &Metadata,
    new: &Metadata,
) -> Result<Option<Field>> {
    let old_fields = Fields::of_file(change.before, old)?;
    let new_fields = Fields::of_file(change.after, new)?;
    if let Some(field) = old_fields.differences(&new_fields).next() {
        return Ok(Some(field));
    }
    Ok((!has_same_body(change, old, new)?).then_some(Field::Content))
}

fn has_same_body(change: &ImageChange<'_>, old: &Metadata, new: &Metadata) -> Result<bool> {
    if !matches!(old.kind(), FileKind::File | FileKind::Symlink) {
        return Ok(old.device() == new.device());
    }
    let old = change.before.open_inode(old)?;
    let new = change.after.open_inode(new)?;
    Ok(change.has_same_content(&old, &new)?)
}

/// An attribute as it reads back from ext. An attribute without a namespace there has been warned
/// of.
fn as_stored((name, value): (&Vec<u8>, &Vec<u8>)) -> Option<(Vec<u8>, Vec<u8>)> {
    let (prefix, _) = xattr::split_name(name).filter(|_| name != INLINE_DATA_ATTRIBUTE)?;
    let value = match xattr::is_acl(prefix) {
        // An access list loses the identities that mean nothing.
        true => acl::from_disk(&acl::to_disk(value)?)?,
        false => value.clone(),
    };
    Some((name.clone(), value))
}

/// The error about an inode of `image`, or about a name in it.
pub(super) fn breach(
    image: &Image<'_>,
    inode: InodeNo,
    name: Option<&[u8]>,
    aspect: Field,
) -> Error {
    let path = match (NameIndex::of(image), name) {
        (Ok(names), Some(name)) => names.path_in(inode, name),
        (Ok(names), None) => names.any_path(inode),
        (Err(error), _) => return error.into(),
    };
    let path = path[..].into();
    Error::NotConserved { path, aspect }
}
