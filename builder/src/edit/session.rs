//! An edit of several steps, and how each step finds directories, entries and content as the steps
//! before have left them.

use std::collections::hash_map::Entry;
use std::sync::Arc;

use foldhash::HashMap;
use fsaudit_dumper::Image;
use fsaudit_dumper::files::{Location, Metadata};
use fsaudit_formats::ext::dirent::{EXT4_NAME_LEN, is_dot};
use fsaudit_formats::rows::{FileKind, FileSystem, RowSource};
use fsaudit_formats::{
    BlockNo, Directory, FileErrorKind, InodeNo, Namespace, Overlay, ReadError, Shelf, resolve,
    split,
};
use fsaudit_tree::Content;

use crate::Original;
use crate::conservation::{Intent, Proposal};
use crate::error::{BadPath, Error, Result, Uneditable, Unstorable, refuse_if};
use crate::ext::Editor;
use crate::minivsfs::MiniEditor;
use crate::plan::{Finished, Turnover};
use crate::warning::Listener;

/// The changes of one [`ImageFile::edit`](crate::ImageFile::edit) so far.
pub struct Edit<'a> {
    pub(crate) engine: Engine,
    pub(crate) intent: Intent,
    pub(super) listener: &'a Listener,
    /// The directories that have been read. Each is read once, however many of its names change.
    pub(super) directories: HashMap<InodeNo, Directory>,
    /// On ext2s, the file that holds the counters.
    pub(crate) counters: Option<InodeNo>,
    /// The content of the old files that have been read, which lies on `shelf`.
    pub(super) contents: HashMap<InodeNo, Arc<Content>>,
    pub(super) shelf: Shelf,
    /// The image before the edit.
    pub(crate) before: &'a Image<'static>,
}

pub(crate) enum Engine {
    Ext(Box<Editor>),
    Mini(Box<MiniEditor>),
}

impl Engine {
    pub(super) fn overlay(&self) -> &Overlay<'static> {
        match self {
            Self::Ext(editor) => &editor.disk.overlay,
            Self::Mini(editor) => &editor.plan.overlay,
        }
    }
}

/// What a symbolic link at the end of a path stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Links {
    /// The file that the link leads to.
    Follow,
    /// The link itself.
    Keep,
}

/// A name in a directory, which need not exist.
#[derive(Clone, Copy)]
pub(crate) struct Dentry<'a> {
    pub parent: InodeNo,
    pub name: &'a [u8],
}

impl Dentry<'_> {
    pub(super) fn is_root_or_dot(self) -> bool {
        self.name.is_empty() || is_dot(self.name)
    }
}

impl<'a> Edit<'a> {
    /// Plans all the changes of `job`, and passes on the job's result.
    pub(crate) fn run<T>(
        original: &'a Original,
        listener: &'a Listener,
        job: impl FnOnce(&mut Edit<'_>) -> Result<T>,
    ) -> Result<(Proposal, T)> {
        let (proposal, result, _) = Self::run_counting(original, listener, job)?;
        Ok((proposal, result))
    }

    /// Like [`Edit::run`], and says which blocks the edit frees and, on ext, which it takes.
    pub(crate) fn run_counting<T>(
        original: &'a Original,
        listener: &'a Listener,
        job: impl FnOnce(&mut Edit<'_>) -> Result<T>,
    ) -> Result<(Proposal, T, Turnover<BlockNo>)> {
        let engine = match original.is_mini() {
            true => Engine::Mini(Box::new(MiniEditor::open(original)?)),
            false => Engine::Ext(Box::new(Editor::open(original)?)),
        };
        let mut edit = Self {
            engine,
            intent: Intent::default(),
            listener,
            directories: HashMap::default(),
            counters: original.counters_inode()?,
            contents: HashMap::default(),
            shelf: Shelf::default(),
            before: &original.image,
        };
        let result = job(&mut edit)?;
        let Finished { plan, blocks } = match edit.engine {
            Engine::Ext(editor) => editor.finish()?,
            Engine::Mini(editor) => editor.finish()?,
        };
        let intent = edit.intent;
        Ok((Proposal { plan, intent }, result, blocks))
    }

    /// The files of the image as they are planned now.
    pub(crate) fn now(&self) -> Image<'_> {
        self.before.seen_through(self.engine.overlay())
    }

    pub(crate) fn directory(&mut self, inode: InodeNo) -> Result<&mut Directory> {
        let unread = match self.directories.entry(inode) {
            Entry::Occupied(known) => return Ok(known.into_mut()),
            Entry::Vacant(unread) => unread,
        };
        let now = self.before.seen_through(self.engine.overlay());
        let rows = now.inode(inode)?;
        let is_directory = rows.kind() == Some(FileKind::Directory) && rows.deleted.is_none();
        refuse_if(!is_directory, BadPath::NotDirectory(inode))?;
        Ok(unread.insert(Directory::of(&rows, now.layout()?)))
    }

    /// The editor of ext, and a directory for it to change.
    pub(crate) fn editor_with(&mut self, inode: InodeNo) -> Result<(&mut Editor, &mut Directory)> {
        self.directory(inode)?;
        match (&mut self.engine, self.directories.get_mut(&inode)) {
            (Engine::Ext(editor), Some(directory)) => Ok((editor, directory)),
            _ => Err(Uneditable::NotExt.into()),
        }
    }

    /// The inode that `dentry` names, if it exists.
    pub(crate) fn target_of(&mut self, dentry: Dentry<'_>) -> Result<Option<InodeNo>> {
        let entry = self.directory(dentry.parent)?.find(dentry.name);
        Ok(entry.map(|entry| entry.inode))
    }

    pub(crate) fn require_free(&mut self, dentry: Dentry<'_>) -> Result<()> {
        if dentry.name.is_empty() || self.target_of(dentry)?.is_some() {
            return Err(BadPath::Taken(dentry.name.into()).into());
        }
        Ok(())
    }

    /// What `path` is as the edit has left it so far, or none if it leads nowhere.
    pub fn kind_at(&mut self, path: &[u8], links: Links) -> Result<Option<FileKind>> {
        let inode = self.inode_if_any(path, links)?;
        inode.map(|inode| self.kind_of(inode)).transpose()
    }

    /// The file at `path` as the edit has left it so far, or none if the path leads nowhere. Links
    /// that go round in a circle are an error.
    pub fn metadata_at(&mut self, path: &[u8], links: Links) -> Result<Option<Metadata>> {
        let inode = self.inode_if_any(path, links)?;
        inode.map(|inode| self.metadata(inode)).transpose()
    }

    fn inode_if_any(&mut self, path: &[u8], links: Links) -> Result<Option<InodeNo>> {
        match self.inode_at(path, links) {
            Err(Error::Path(BadPath::Empty | BadPath::SlashAfterFile(_))) => Ok(None),
            Err(Error::Read(ReadError::File(error)))
                if matches!(
                    error.kind,
                    FileErrorKind::NotFound(_) | FileErrorKind::NotBelowDirectory(_)
                ) =>
            {
                Ok(None)
            }
            inode => inode.map(Some),
        }
    }

    /// The names in the directory that `path` leads to, without `.` and `..`, in no order.
    pub fn names_in(&mut self, path: &[u8]) -> Result<impl Iterator<Item = &[u8]>> {
        let inode = self.directory_at(path)?;
        Ok(self.directory(inode)?.named_entries().map(|it| it.name))
    }

    /// The content of the regular file that `path` leads to, as the edit has left it so far.
    pub fn content_at(&mut self, path: &[u8]) -> Result<Arc<Content>> {
        let inode = self.inode_at(path, Links::Follow)?;
        match self.metadata(inode)? {
            file if file.kind() == FileKind::File => self.content(&file),
            _ => Err(BadPath::NotRegular(path.into()).into()),
        }
    }

    /// The content of `file`. The planned image does not show new content, and the blocks of old
    /// content may be used again, so old content is copied.
    pub(super) fn content(&mut self, file: &Metadata) -> Result<Arc<Content>> {
        let inode = file.inode();
        let known = self.intent.content_of(inode);
        if let Some(content) = known.or_else(|| self.contents.get(&inode).cloned()) {
            return Ok(content);
        }
        let now = self.before.seen_through(self.engine.overlay());
        let copy = Arc::new(Content::copy_of(&now.open_inode(file)?, &mut self.shelf)?);
        self.contents.insert(inode, Arc::clone(&copy));
        Ok(copy)
    }

    /// The kind of a file. To ask for it reads less than [`Edit::metadata`].
    pub(super) fn kind_of(&mut self, inode: InodeNo) -> Result<FileKind> {
        match &self.engine {
            _ if self.directories.contains_key(&inode) => Ok(FileKind::Directory),
            Engine::Ext(editor) => editor.kind_of(inode),
            Engine::Mini(_) => Ok(self.metadata(inode)?.kind()),
        }
    }

    pub(super) fn metadata(&self, inode: InodeNo) -> Result<Metadata> {
        Ok(self.now().metadata(inode)?)
    }

    /// As on Linux, an empty path leads nowhere, and one that ends in a slash only to a directory,
    /// through a link if need be.
    pub(crate) fn inode_at(&mut self, path: &[u8], links: Links) -> Result<InodeNo> {
        refuse_if(path.is_empty(), BadPath::Empty)?;
        let has_slash = path.ends_with(b"/");
        let inode = self.resolve(path, has_slash || links == Links::Follow)?;
        if has_slash {
            require_fitting_slash(path, self.kind_of(inode)?)?;
        }
        Ok(inode)
    }

    fn resolve(&mut self, path: &[u8], follow_last: bool) -> Result<InodeNo> {
        let root = self.before.root();
        resolve(
            &mut PathLookup { edit: self, path },
            root,
            path,
            follow_last,
        )
    }

    pub(crate) fn editor(&mut self) -> Result<&mut Editor> {
        match &mut self.engine {
            Engine::Ext(editor) => Ok(editor),
            Engine::Mini(_) => Err(Uneditable::NotExt.into()),
        }
    }

    /// The directory that `path` leads to. Here an empty path is the root, as a path's first part.
    pub(crate) fn directory_at(&mut self, path: &[u8]) -> Result<InodeNo> {
        let inode = self.resolve(path, true)?;
        self.directory(inode).map(|_| inode)
    }

    /// The last name of `path`, in its directory.
    pub(crate) fn dentry_at<'p>(&mut self, path: &'p [u8]) -> Result<Dentry<'p>> {
        refuse_if(path.is_empty(), BadPath::Empty)?;
        let (folder, name) = split(path);
        let parent = self.directory_at(folder)?;
        Ok(Dentry { parent, name })
    }

    /// What `entry` names, if it has the form `INODE/NAME` and the image is ext2s.
    pub(crate) fn numbered_dentry<'p>(&mut self, entry: &'p [u8]) -> Result<Option<Dentry<'p>>> {
        let parts: Vec<_> = entry.split(|&byte| byte == b'/').collect();
        if let [number, name] = parts[..]
            && let Some(parent) = Original::inode_number(number)
            && self.before.volume().file_system() == FileSystem::Ext2s
        {
            self.directory(parent)?;
            return Ok(Some(Dentry { parent, name }));
        }
        Ok(None)
    }
}

/// Refuses a path that ends in a slash, unless its file is a directory.
pub(super) fn require_fitting_slash(path: &[u8], kind: FileKind) -> Result<()> {
    match path.ends_with(b"/") && kind != FileKind::Directory {
        true => Err(BadPath::SlashAfterFile(path.into()).into()),
        false => Ok(()),
    }
}

/// The names of an edit, for one lookup.
struct PathLookup<'a, 'e> {
    edit: &'a mut Edit<'e>,
    path: &'a [u8],
}

impl PathLookup<'_, '_> {
    fn error(&self, kind: FileErrorKind) -> Error {
        kind.about(Location::Path(self.path)).into()
    }
}

impl Namespace for PathLookup<'_, '_> {
    type Error = Error;
    type Node = InodeNo;

    fn root(&self) -> InodeNo {
        self.edit.before.root()
    }

    fn child(&mut self, parent: InodeNo, name: &[u8]) -> Result<InodeNo> {
        match self.edit.target_of(Dentry { parent, name }) {
            Ok(Some(child)) => Ok(child),
            Ok(None) if name.len() > EXT4_NAME_LEN => Err(Unstorable::Name(name.into()).into()),
            Ok(None) => Err(self.error(FileErrorKind::NotFound(name.to_vec()))),
            Err(Error::Path(_)) => Err(self.error(FileErrorKind::NotBelowDirectory(name.to_vec()))),
            Err(error) => Err(error),
        }
    }

    fn link_target(&mut self, inode: InodeNo, name: &[u8]) -> Result<Option<Vec<u8>>> {
        if self.edit.kind_of(inode)? != FileKind::Symlink {
            return Ok(None);
        }
        let file = self.edit.metadata(inode)?;
        match file.link_target() {
            Some(_) if file.is_encrypted() => {
                Err(self.error(FileErrorKind::UnreadableLink(name.to_vec())))
            }
            // Such a target, too, must be a directory.
            Some(target) if target.ends_with(b"/") => Ok(Some([target, b"."].concat())),
            target => Ok(target.map(<[u8]>::to_vec)),
        }
    }

    fn too_many_links(&self) -> Error {
        self.error(FileErrorKind::LinkLoop)
    }
}
