//! Builds and edits MiniVSFS.

mod editor;
mod files;
mod format;

pub(crate) use editor::MiniEditor;
pub(crate) use format::build;

pub(crate) use files::NAME_LIMIT;
