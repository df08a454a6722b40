//! Builds and edits MiniVSFS.

mod editor;
mod files;
mod format;

pub use editor::MiniEditor;
pub use files::NAME_LIMIT;
pub use format::build;
