//! Builds and edits MiniVSFS.

mod editor;
mod files;
mod format;

pub use editor::MiniEditor;
pub use format::build;

pub use files::NAME_LIMIT;
