//! The second gate: nothing is lost, and nothing is invented.
//!
//! An empty file system passes the audit. So the files of a planned image are also held against
//! those that there were, and against what was asked for. They are read by the dumper, and never
//! from what the editor has kept.

mod change;
mod check;
mod fields;
mod intent;
mod user_files;

pub(crate) use change::{Change, stored};
pub(crate) use fields::{attributes, field_difference};
pub(crate) use intent::{Intent, Wanted};
pub(crate) use user_files::UserFiles;

use fsaudit_dumper::Image;

use crate::error::Result;
use crate::plan::Plan;

/// A plan, and what it is meant to do.
pub(crate) struct Proposal {
    pub plan: Plan,
    pub intent: Intent,
}

impl Proposal {
    /// A plan that is meant to leave every file as it is.
    pub fn without_effect(plan: Plan) -> Self {
        let intent = Intent::default();
        Self { plan, intent }
    }

    /// Puts an edit of `before` through both gates.
    pub fn verify_edit(&self, before: &Image<'_>) -> Result<()> {
        let after = self.plan.verify()?;
        check::edit(self, before, &after)
    }
}

/// Puts a new image through both gates, and returns it.
pub(crate) fn verify_build<'a>(plan: &'a Plan, tree: &fsaudit_tree::Tree) -> Result<Image<'a>> {
    let image = plan.verify()?;
    check::build(plan, tree, &image)?;
    Ok(image)
}

#[cfg(test)]
mod tests;
