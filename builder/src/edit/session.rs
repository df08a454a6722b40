//! An edit of several steps, each of which sees the image as those before it left it.

use std::io;
use std::sync::{Arc, PoisonError, RwLock};

use foldhash::HashMap;
use fsaudit_formats::{
    BlockNo, Device, Directory, EXT4_MIN_BLOCK_SIZE, InodeNo, Overlay, RunSet, Shelf,
};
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
    /// It reads from `lent`.
    pub(super) view: Original,
    lent: Arc<LentOverlay>,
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

/// Holds the engine's overlay while the view reads it, and an unchanged one in between. To open the
/// image again for each step would read all its bitmaps each time.
struct LentOverlay(RwLock<Overlay<'static>>);

impl Device for LentOverlay {
    fn size(&self) -> u64 {
        self.0.read().unwrap_or_else(PoisonError::into_inner).size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.0
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .read_at(offset, buffer)
    }
}

impl<'a> Edit<'a> {
    pub(crate) fn open(original: &Original, listener: &'a Listener) -> Result<Self> {
        let engine = if original.is_mini() {
            Engine::Mini(Box::new(MiniEditor::open(original)?))
        } else {
            Engine::Ext(Box::new(Editor::open(original)?))
        };
        let unchanged = Overlay::new(Arc::clone(&original.device), EXT4_MIN_BLOCK_SIZE);
        let lent = Arc::new(LentOverlay(RwLock::new(unchanged)));
        let view = Original::unchecked(Arc::<LentOverlay>::clone(&lent))?;
        Ok(Self {
            engine,
            intent: Intent::default(),
            listener,
            directories: HashMap::default(),
            counters: original.counters_inode()?,
            contents: HashMap::default(),
            shelf: Shelf::default(),
            view,
            lent,
        })
    }

    pub(crate) fn run<T>(
        original: &Original,
        listener: &'a Listener,
        job: impl FnOnce(&mut Edit<'_>) -> Result<T>,
    ) -> Result<(Proposal, T)> {
        let mut edit = Self::open(original, listener)?;
        let result = job(&mut edit)?;
        let (proposal, _) = edit.finish()?;
        Ok((proposal, result))
    }

    /// Reads the files of the image as they are planned now.
    pub(crate) fn look<T>(&mut self, read: impl FnOnce(&Original) -> T) -> T {
        self.swap_overlays();
        let seen = read(&self.view);
        self.swap_overlays();
        seen
    }

    fn swap_overlays(&mut self) {
        let overlay = match &mut self.engine {
            Engine::Ext(editor) => &mut editor.disk.overlay,
            Engine::Mini(editor) => &mut editor.plan.overlay,
        };
        std::mem::swap(
            overlay,
            &mut self.lent.0.write().unwrap_or_else(PoisonError::into_inner),
        );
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
