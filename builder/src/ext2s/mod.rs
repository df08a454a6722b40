//! The jobs that only ext2s has.
//!
//! A file is named by its inode number or its path. An entry is named by its path, or as
//! `INODE/NAME`.

mod copies;
mod share;

use fsaudit_auditor::Facts;
use fsaudit_auditor::facts::RefcountWrong;
use fsaudit_formats::ext::refmap;
use fsaudit_formats::rows::FileSystem;
use fsaudit_tree::Tree;

use crate::ImageFile;
use crate::conservation::{Proposal, Wanted};
use crate::edit::Edit;
use crate::error::{Error, Uneditable};
use crate::ext::{Editor, Numbered, Placed};
use copies::require_ext2s;

pub use copies::Duplicate;
pub use share::Merged;

impl ImageFile {
    /// Turns ext2 into ext2s.
    pub fn convert_to_ext2s(&self) -> Result<(), Error> {
        self.transact(&[], |original| {
            match original.file_system() {
                FileSystem::Ext2 => {}
                FileSystem::Ext2s => return Err(Uneditable::AlreadyExt2s.into()),
                other => return Err(Uneditable::NotConvertible(other).into()),
            }
            Edit::run(original, &self.listener, |edit| {
                let dentry = edit.dentry_at(refmap::FILE_NAME)?;
                edit.require_free(dentry)?;
                edit.intent
                    .give_name(dentry.parent, dentry.name, Wanted::Counters);
                let (editor, root) = edit.editor_with(dentry.parent)?;
                let (file, blocks) = editor.place_counters()?;
                editor.placed = Some(Placed {
                    node: Tree::ROOT,
                    blocks,
                });
                let tree = Tree::of(file);
                editor
                    .add_node(root, dentry.name, &mut Numbered::new(&tree), Tree::ROOT)
                    .map(drop)
            })
        })
    }

    /// Rewrites the counters of ext2s from the inodes.
    pub fn recount(&self) -> Result<(), Error> {
        self.transact(&[RefcountWrong::KIND], |original| {
            require_ext2s(&original.image)?;
            // Every edit ends by counting afresh.
            let plan = Editor::open(original)?.finish()?.plan;
            Ok((Proposal::without_effect(plan), ()))
        })
    }
}
