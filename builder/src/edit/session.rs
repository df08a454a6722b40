//! An edit of several steps, each of which sees the image as those before it left it.

use std::sync::Arc;

use foldhash::HashMap;
use fsaudit_dumper::Image;
use fsaudit_formats::{BlockNo, Directory, InodeNo, RunSet, Shelf};
use fsaudit_tree::Content;

use crate::Original;
use crate::conservation::{Intent, Proposal};
use crate::error::Result;
use crate::ext::Editor;
use crate::minivsfs::MiniEditor;
use crate::warning::Listener;

/// The changes of one [`ImageFile::edit`](crate::ImageFile::edit) so far.
pub struct Edit<'a> {
    pub(crate) engine: Engine,
    pub(crate) intent: Intent,
    pub(super) listener: &'a Listener,
    /// Those that have been read. Each is read once, however many of its names change.
    pub(super) directories: HashMap<InodeNo, Directory>,
    /// On ext2s, the file that holds the counters.
    pub(crate) counters: Option<InodeNo>,
    /// The content of the old files that have been read. It lies on `shelf`.
    pub(super) contents: HashMap<InodeNo, Arc<Content>>,
    pub(super) shelf: Shelf,
    /// The image before the edit.
    pub(crate) before: &'a Image<'static>,
}

/// What an edit does to the free space.
pub(crate) struct BlockChanges {
    /// Only on ext.
    pub taken: RunSet<BlockNo>,
    pub freed: RunSet<BlockNo>,
}

pub(crate) enum Engine {
    Ext(Box<Editor>),
    Mini(Box<MiniEditor>),
}

impl<'a> Edit<'a> {
    pub(crate) fn open(original: &'a Original, listener: &'a Listener) -> Result<Self> {
        let engine = if original.is_mini() {
            Engine::Mini(Box::new(MiniEditor::open(original)?))
        } else {
            Engine::Ext(Box::new(Editor::open(original)?))
        };
        Ok(Self {
            engine,
            intent: Intent::default(),
            listener,
            directories: HashMap::default(),
            counters: original.counters_inode()?,
            contents: HashMap::default(),
            shelf: Shelf::default(),
            before: &original.image,
        })
    }

    pub(crate) fn run<T>(
        original: &'a Original,
        listener: &'a Listener,
        job: impl FnOnce(&mut Edit<'_>) -> Result<T>,
    ) -> Result<(Proposal, T)> {
        let mut edit = Self::open(original, listener)?;
        let result = job(&mut edit)?;
        let (proposal, _) = edit.finish()?;
        Ok((proposal, result))
    }

    /// The files of the image as they are planned now.
    pub(crate) fn now(&self) -> Image<'_> {
        self.before.seen_through(match &self.engine {
            Engine::Ext(editor) => &editor.disk.overlay,
            Engine::Mini(editor) => &editor.plan.overlay,
        })
    }

    pub(crate) fn finish(self) -> Result<(Proposal, BlockChanges)> {
        let (plan, taken, freed) = match self.engine {
            Engine::Ext(editor) => {
                let finished = editor.finish()?;
                (finished.plan, finished.taken, finished.freed)
            }
            Engine::Mini(editor) => {
                let freed = editor.freed.clone();
                (editor.finish()?, RunSet::default(), freed)
            }
        };
        let intent = self.intent;
        Ok((Proposal { plan, intent }, BlockChanges { taken, freed }))
    }
}
