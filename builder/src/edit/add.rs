//! Copies files from the host into an image.

use std::fs;
use std::path::{Path, PathBuf};

use fsaudit_auditor::facts::MiniChecksum;
use fsaudit_auditor::{Facts, Finding, Kind};
use fsaudit_base::host::{is_same_file, name_bytes, with_path};
use fsaudit_formats::InodeNo;
use fsaudit_tree::{NodeId, Tree};

use super::original::{Original, Place};
use super::session::{Edit, Engine};
use crate::address::Address;
use crate::clock::Clock;
use crate::conservation::Wanted;
use crate::error::{BadPath, Error, Result};
use crate::ext::{self, Numbered};
use crate::{BuildError, ImageFile, Owner};

/// Many builders of MiniVSFS get this wrong, and every edit writes it afresh.
const MENDS: &[&Kind] = &[MiniChecksum::KIND];

/// How to add a file.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct AddOptions {
    /// Allow a directory, and add all that is in it.
    pub recursive: bool,
    /// Who owns what is added, in place of its owner on the host.
    pub owner: Option<Owner>,
    /// Replace files that have the same names, and merge directories. A directory that is there
    /// keeps its mode and owner.
    pub replace: bool,
    /// Make the directories on the way to the destination.
    pub parents: bool,
    /// Write the result here, and leave the image as it is.
    pub output: Option<PathBuf>,
}

/// What was added.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Added {
    /// Its inode.
    pub inode: InodeNo,
    /// Errors of the image that were put right on the way: only a MiniVSFS superblock's checksum.
    pub mended: Vec<Finding>,
}

impl ImageFile {
    /// Copies `source` from the host to the path `destination` in the image, or into it if it is a
    /// directory. To replace with a source such as `DIR/.` lays its content over `destination`.
    pub fn add(&self, source: &Path, destination: &[u8], options: &AddOptions) -> Result<Added> {
        let job = |original: &Original| {
            let tree = read_source(original, source, options)?;
            let (proposal, inode) = Edit::run(original, &self.listener, |edit| {
                let path = edit.look(|image| path_for(image, source, destination, options))?;
                edit.add(&tree, &path, options)
            })?;
            Ok((
                proposal,
                Added {
                    inode,
                    mended: original.mended.clone(),
                },
            ))
        };
        match &options.output {
            Some(output) if !is_same_file(&Address::of(output).file, &self.address().file) => {
                let (base, original) = Original::open_to_copy(&self.address(), MENDS)?;
                let (proposal, added) = base.device.vouch_for(job(&original))?;
                proposal.verify_edit(&original.image)?;
                base.write_copy(output, &proposal.plan, original.size(), &self.listener)?;
                Ok(added)
            }
            _ => self.transact(MENDS, job),
        }
    }
}

/// A node of the tree, and the name that it is to get.
struct Arrival<'a> {
    directory: InodeNo,
    name: &'a [u8],
    path: Vec<u8>,
    node: NodeId,
}

impl Edit<'_> {
    /// Puts the root of `tree` at `path`, and returns its inode. Of the options, only `replace`
    /// and `parents` count here.
    pub fn add(&mut self, tree: &Tree, path: &[u8], options: &AddOptions) -> Result<InodeNo> {
        if options.parents {
            self.make_parents(path)?;
        }
        match (self.lay_over(tree, path, options.replace), &self.engine) {
            (Err(Error::NoSpace(shortage)), Engine::Ext(editor)) => {
                Err(editor.lack_for(tree, shortage))
            }
            (result, _) => result,
        }
    }

    fn make_parents(&mut self, path: &[u8]) -> Result<()> {
        let directory = Tree::empty(Clock::read()?.now);
        for end in (1..path.len()).filter(|&end| path[end] == b'/') {
            let parent = &path[..end];
            if self.look(|image| image.rows_at(parent).is_err()) {
                self.lay_over(&directory, parent, false)?;
            }
        }
        Ok(())
    }

    fn lay_over(&mut self, tree: &Tree, path: &[u8], replace: bool) -> Result<InodeNo> {
        if let Engine::Ext(_) = self.engine {
            ext::warn_of_foreign_attributes(tree, self.listener);
        }
        let mut numbered = Numbered::new(tree);
        let tree_number = self.intent.keep_tree(tree);
        let Place { directory, name } = self.look(|image| image.place_of(path))?;
        let mut pending = vec![Arrival {
            directory: directory.number,
            name,
            path: path.to_vec(),
            node: Tree::ROOT,
        }];
        let mut root = None;
        while let Some(arrival) = pending.pop() {
            let may_merge = replace && tree[arrival.node].is_directory();
            let existing = may_merge
                .then(|| self.look(|image| image.directory_at(&arrival.path).ok()))
                .flatten();
            let inode = match (existing, tree[arrival.node].children()) {
                (Some(existing), Some(children)) => {
                    for (name, &node) in children.iter().rev() {
                        let path = [&arrival.path[..], name].join(&b'/');
                        pending.push(Arrival {
                            directory: existing.number,
                            name,
                            path,
                            node,
                        });
                    }
                    existing.number
                }
                _ => {
                    let inode = self.put(&mut numbered, &arrival, replace)?;
                    let wanted = Wanted::Node(tree_number, arrival.node);
                    self.intent
                        .give_name(arrival.directory, arrival.name, wanted);
                    inode
                }
            };
            root.get_or_insert(inode);
        }
        Ok(root.unwrap_or_default())
    }

    fn put(
        &mut self,
        numbered: &mut Numbered<'_>,
        arrival: &Arrival<'_>,
        replace: bool,
    ) -> Result<InodeNo> {
        let name = arrival.name;
        let place_now = |edit: &mut Self| {
            edit.look(|image| image.image.inode(arrival.directory))
                .map(|directory| Place { directory, name })
        };
        let mut place = place_now(self)?;
        if replace && place.require_free().is_err() {
            self.remove_entry(&place, |_, rows| match rows.named_entries().next() {
                Some(_) => Err(BadPath::ReplacesDirectory(name.into()).into()),
                None => Ok(()),
            })?;
            place = place_now(self)?;
        }
        place.require_free()?;
        match &mut self.engine {
            Engine::Ext(editor) => editor.add_node(&place, numbered, arrival.node),
            Engine::Mini(editor) => editor.add(name, &numbered.tree[arrival.node]),
        }
    }
}

/// [`ImageFile::add`] as a function.
pub fn add(
    image: &Path,
    source: &Path,
    destination: &[u8],
    options: &AddOptions,
) -> std::result::Result<Added, BuildError> {
    Ok(ImageFile::at(image).add(source, destination, options)?)
}

fn read_source(original: &Original, source: &Path, options: &AddOptions) -> Result<Tree> {
    if original.is_mini() {
        // MiniVSFS has no links, so it gets what a link points to.
        let target = fs::canonicalize(source).map_err(with_path(source))?;
        return Ok(Tree::from_host(&target)?);
    }
    let mut tree = Tree::from_host(source)?;
    if tree.root().is_directory() && !options.recursive {
        return Err(BadPath::SourceIsDirectory(source.to_owned()).into());
    }
    if let Some(owner) = options.owner {
        tree.give_to(owner);
    }
    Ok(tree)
}

/// The path that the source itself gets.
fn path_for(
    image: &Original,
    source: &Path,
    destination: &[u8],
    options: &AddOptions,
) -> Result<Vec<u8>> {
    let last_name = name_bytes(source)
        .rsplit(|&byte| byte == b'/')
        .find(|name| !name.is_empty());
    if options.replace && last_name == Some(b".") {
        return Ok(destination.to_vec());
    }
    let inside = [
        destination,
        name_bytes(source.file_name().unwrap_or_default()),
    ]
    .join(&b'/');
    match image.directory_at(destination) {
        Ok(_) => Ok(inside),
        Err(_) if !destination.ends_with(b"/") => Ok(destination.to_vec()),
        Err(_) if options.parents => Ok(inside),
        Err(error) => Err(error),
    }
}
