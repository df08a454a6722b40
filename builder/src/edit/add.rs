//! Copies files from the host into an image.

use std::fs;
use std::path::{Path, PathBuf};

use fsaudit_auditor::facts::MiniChecksum;
use fsaudit_auditor::{Facts, Finding, Kind};
use fsaudit_formats::host::{is_same_file, name_bytes, with_path};
use fsaudit_formats::rows::FileKind;
use fsaudit_formats::{InodeNo, join, split};
use fsaudit_tree::{Node, NodeId, Owner, Tree};

use super::session::{Dentry, Edit, Engine, Links, require_fitting_slash};
use crate::address::Address;
use crate::conservation::Wanted;
use crate::error::{BadPath, Error, Result, refuse_if};
use crate::ext::Numbered;
use crate::write::Base;
use crate::{Clock, ImageFile, Original, ext, host};

/// Many builders of MiniVSFS get the superblock's checksum wrong, and every edit writes it afresh.
const MENDS: &[&Kind] = &[MiniChecksum::KIND];

/// How to add a file.
#[derive(Clone, Debug, Default)]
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
    /// The permissions that new files lose, unless their directory has a default access list.
    pub umask: u16,
    /// Write the result here, and leave the image as it is.
    pub output: Option<PathBuf>,
}

/// What was added.
#[derive(Clone, Debug)]
pub struct Added {
    /// The inode of the file that was added.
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
                let path = path_for(edit, source, destination, options)?;
                edit.add(&tree, &path, options)
            })?;
            let mended = original.mended.clone();
            Ok((proposal, Added { inode, mended }))
        };
        match &options.output {
            Some(output) if !is_same_file(&Address::of(output).file, &self.address().file) => {
                let mut inputs = fsaudit_dumper::inputs_of(self.path(), &Default::default());
                inputs.add(source);
                let output = self.claim(output, &inputs)?;
                let (base, original) = Base::with_original(&self.address(), MENDS)?;
                let (proposal, added) = base.device.vouch_for(job(&original))?;
                proposal.verify_edit(&original.image)?;
                base.write_copy(output, &proposal.plan, original.size(), &self.listener)?;
                Ok(added)
            }
            _ => self.transact(MENDS, job),
        }
    }
}

impl Edit<'_> {
    /// Puts the root of `tree` at `path`, and returns its inode. Of the options, `recursive` and
    /// `output` do not count here, and `owner` is only given to the directories on the way.
    ///
    /// New files get what Linux passes on from their directory: its flags and its project, its
    /// default access list unless they bring their own, and the group of a set-group-ID directory
    /// in place of root's, unless there is an `owner`.
    pub fn add(&mut self, tree: &Tree, path: &[u8], options: &AddOptions) -> Result<InodeNo> {
        require_fitting_slash(path, tree.root().mode.kind())?;
        if options.parents && !split(path).0.is_empty() {
            self.make_directories(split(path).0, options.owner)?;
        }
        let mut written = tree.clone();
        let outcome = self.lay_over(tree, &mut written, path, options);
        self.intent.keep_tree(written);
        match (outcome, &self.engine) {
            (Err(Error::NoSpace(shortage, None)), Engine::Ext(editor)) => {
                Err(editor.lack_for(tree, shortage))
            }
            (result, _) => result,
        }
    }

    /// Does what `mkdir -p` does, with a umask of 022.
    pub fn make_directories(&mut self, path: &[u8], owner: Option<Owner>) -> Result<()> {
        let slashes = (1..path.len()).filter(|&end| path[end] == b'/');
        let mut missing = Vec::new();
        for part in slashes.map(|end| &path[..end]).chain([path]).rev() {
            match self.kind_at(part, Links::Follow)? {
                Some(FileKind::Directory) => break,
                _ => missing.push(part),
            }
        }
        let mut directory = Node::directory(0o777, Clock::read()?.now);
        directory.owner = owner.unwrap_or_default();
        let options = AddOptions {
            owner,
            umask: 0o022,
            ..AddOptions::default()
        };
        for (index, part) in missing.into_iter().rev().enumerate() {
            // A later part may lead through `..` to a directory that exists.
            if index == 0 || self.kind_at(part, Links::Follow)? != Some(FileKind::Directory) {
                self.add(&Tree::of(directory.clone()), part, &options)?;
            }
        }
        Ok(())
    }

    /// `written` starts as a copy of `tree`, and its nodes get what they inherit. `written` is the
    /// intent's next tree.
    fn lay_over(
        &mut self,
        tree: &Tree,
        written: &mut Tree,
        path: &[u8],
        options: &AddOptions,
    ) -> Result<InodeNo> {
        if let Engine::Ext(editor) = &self.engine {
            ext::warn_of_foreign_attributes(tree, self.listener);
            ext::warn_of_late_times(tree, editor.layout().inode_size, self.listener);
        }
        let mut numbered = Numbered::new(tree);
        let number = self.intent.next_tree();
        // The nodes that have yet to be laid, each with the name and the path that it is to get.
        let mut pending = vec![(Tree::ROOT, self.dentry_at(path)?, path.to_vec())];
        let mut root = None;
        while let Some((node, dentry, path)) = pending.pop() {
            if let Some(children) = tree[node].children().filter(|_| options.replace)
                && let Ok(parent) = self.directory_at(&path)
            {
                for (name, &child) in children.iter().rev() {
                    pending.push((child, Dentry { parent, name }, join(&path, name)));
                }
                root.get_or_insert(parent);
                continue;
            }
            if options.replace {
                self.make_way(dentry)?;
            }
            self.defaults_in(dentry.parent, options.umask, options.owner.is_some())?
                .pass_down(written, node, &numbered);
            let mut inherited = numbered.for_tree(written);
            root.get_or_insert(self.create(dentry, &mut inherited, node)?);
            numbered = inherited.for_tree(tree);
            self.give_name(dentry, Wanted::Node(number, node));
        }
        for (node, inode) in numbered.written() {
            self.intent.note_origin(inode, Wanted::Node(number, node));
        }
        Ok(root.unwrap_or_default())
    }

    /// Tells the second gate what `dentry` is to lead to.
    pub(crate) fn give_name(&mut self, dentry: Dentry<'_>, wanted: Wanted) {
        self.intent.give_name(dentry.parent, dentry.name, wanted);
    }

    /// Adds one node that inherits only flags and a project, and otherwise stays as it is.
    pub(super) fn add_unchanged(&mut self, dentry: Dentry<'_>, node: Node) -> Result<InodeNo> {
        let tree = Tree::of(node);
        let inode = self.create(dentry, &mut Numbered::new(&tree), Tree::ROOT)?;
        let wanted = Wanted::Node(self.intent.next_tree(), Tree::ROOT);
        self.intent.keep_tree(tree);
        self.give_name(dentry, wanted);
        self.intent.note_origin(inode, wanted);
        Ok(inode)
    }

    /// Removes whatever has the name, unless that is a directory with something in it.
    pub(super) fn make_way(&mut self, dentry: Dentry<'_>) -> Result<()> {
        if dentry.name.is_empty() || self.target_of(dentry)?.is_some() {
            self.remove_entry(dentry, |rows| match rows.named_entries().next() {
                Some(_) => Err(BadPath::ReplacesDirectory(dentry.name.into()).into()),
                None => Ok(()),
            })?;
        }
        Ok(())
    }

    fn create(
        &mut self,
        dentry: Dentry<'_>,
        numbered: &mut Numbered<'_>,
        node: NodeId,
    ) -> Result<InodeNo> {
        self.require_free(dentry)?;
        if let Engine::Mini(editor) = &mut self.engine {
            // The only directory of MiniVSFS is small, and is read again.
            self.directories.clear();
            return editor.add(dentry.name, &numbered.tree[node]);
        }
        let (editor, directory) = self.editor_with(dentry.parent)?;
        editor.add_node(directory, dentry.name, numbered, node)
    }
}

fn read_source(original: &Original, source: &Path, options: &AddOptions) -> Result<Tree> {
    let is_stream = source == Path::new("-") || host::names_descriptor(source);
    if original.is_mini() && !is_stream {
        // MiniVSFS has no links, so it gets what a link points to.
        let target = fs::canonicalize(source).map_err(with_path(source))?;
        return Ok(Tree::from_host(&target)?);
    }
    let mut tree = match is_stream {
        true => Tree::from_bytes_of(source, Clock::read()?.now)?,
        false => Tree::from_host(source)?,
    };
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
    edit: &mut Edit<'_>,
    source: &Path,
    destination: &[u8],
    options: &AddOptions,
) -> Result<Vec<u8>> {
    refuse_if(destination.is_empty(), BadPath::Empty)?;
    let mut names = name_bytes(source).rsplit(|&byte| byte == b'/');
    if options.replace && names.find(|name| !name.is_empty()) == Some(b".") {
        return Ok(destination.to_vec());
    }
    let name = name_bytes(source.file_name().unwrap_or_default());
    let inside = join(destination, name);
    match edit.directory_at(destination) {
        Ok(_) => Ok(inside),
        Err(_) if !destination.ends_with(b"/") => Ok(destination.to_vec()),
        Err(_) if options.parents => Ok(inside),
        Err(error) => Err(error),
    }
}
