//! Makes and rewrites the counters.

use std::path::Path;

use fsaudit_auditor::Facts;
use fsaudit_auditor::facts::RefcountWrong;
use fsaudit_formats::ext::refmap;
use fsaudit_formats::rows::FileSystem;
use fsaudit_tree::Tree;

use super::find::require_ext2s;
use crate::conservation::{Proposal, Wanted};
use crate::edit::Place;
use crate::error::{Error, Uneditable};
use crate::ext::{Editor, Numbered, Placed};
use crate::{BuildError, ImageFile};

impl ImageFile {
    /// Turns ext2 into ext2s.
    pub fn convert_to_ext2s(&self) -> Result<(), Error> {
        self.transact(&[], |original| {
            match original.file_system() {
                FileSystem::Ext2 => {}
                FileSystem::Ext2s => return Err(Uneditable::AlreadyExt2s.into()),
                other => return Err(Uneditable::NotConvertible(other).into()),
            }
            let place = Place {
                directory: original.directory_at(b"/")?,
                name: refmap::FILE_NAME,
            };
            place.require_free()?;
            let mut editor = Editor::open(original)?;
            let (file, blocks) = editor.place_counters()?;
            editor.placed = Some(Placed {
                node: Tree::ROOT,
                blocks,
            });
            editor.add_node(&place, &mut Numbered::new(&Tree::of(file)), Tree::ROOT)?;
            let plan = editor.finish()?.plan;
            Ok((Proposal::naming(plan, &place, Wanted::Counters), ()))
        })
    }

    /// Rewrites the counters of ext2s from the inodes.
    pub fn recount(&self) -> Result<(), Error> {
        self.transact(&[RefcountWrong::KIND], |original| {
            require_ext2s(original)?;
            // Every edit ends by counting afresh.
            let plan = Editor::open(original)?.finish()?.plan;
            Ok((Proposal::without_effect(plan), ()))
        })
    }
}

/// [`ImageFile::convert_to_ext2s`] as a function.
pub fn convert(image: &Path) -> Result<(), BuildError> {
    Ok(ImageFile::at(image).convert_to_ext2s()?)
}

/// [`ImageFile::recount`] as a function.
pub fn recount(image: &Path) -> Result<(), BuildError> {
    Ok(ImageFile::at(image).recount()?)
}
