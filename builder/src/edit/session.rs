//! An edit of several steps, each of which sees the image as those before it left it.

use std::io;
use std::sync::{Arc, PoisonError, RwLock};

use fsaudit_formats::layout::EXT4_MIN_BLOCK_SIZE;
use fsaudit_formats::{BlockNo, Device, RunSet};

use super::original::Original;
use crate::conservation::{Intent, Proposal};
use crate::error::Result;
use crate::ext::Editor;
use crate::minivsfs::MiniEditor;
use crate::plan::Plan;
use crate::warning::Listener;

/// The changes of one [`ImageFile::edit`](crate::ImageFile::edit) so far.
pub struct Edit<'a> {
    pub(crate) engine: Engine,
    pub(super) intent: Intent,
    pub(super) listener: &'a Listener,
    /// It reads from `lent`.
    view: Original,
    lent: Arc<LentPlan>,
}

pub(crate) enum Engine {
    Ext(Box<Editor>),
    Mini(Box<MiniEditor>),
}

/// Holds the engine's plan while the view reads it, and an unchanged one in between. To open the
/// image again for each step would read all its bitmaps each time.
struct LentPlan(RwLock<Plan>);

impl Device for LentPlan {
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
        let unchanged = Plan::over(Arc::clone(&original.device), EXT4_MIN_BLOCK_SIZE);
        let lent = Arc::new(LentPlan(RwLock::new(unchanged)));
        let view = Original::unchecked(Arc::<LentPlan>::clone(&lent))?;
        Ok(Self {
            engine,
            intent: Intent::default(),
            listener,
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
        self.swap_plans();
        let seen = read(&self.view);
        self.swap_plans();
        seen
    }

    fn swap_plans(&mut self) {
        let plan = match &mut self.engine {
            Engine::Ext(editor) => &mut editor.disk.plan,
            Engine::Mini(editor) => &mut editor.plan,
        };
        std::mem::swap(
            plan,
            &mut self.lent.0.write().unwrap_or_else(PoisonError::into_inner),
        );
    }

    /// Returns what it proposes, and the blocks that this frees.
    pub(crate) fn finish(self) -> Result<(Proposal, RunSet<BlockNo>)> {
        let (plan, freed) = match self.engine {
            Engine::Ext(editor) => {
                let finished = editor.finish()?;
                (finished.plan, finished.freed)
            }
            Engine::Mini(editor) => {
                let freed = editor.freed.clone();
                (editor.finish()?, freed)
            }
        };
        let intent = self.intent;
        Ok((Proposal { plan, intent }, freed))
    }
}
