//! The second gate: nothing is lost, and nothing is invented.
//!
//! An empty file system passes the audit. So the files of a planned image are also held against
//! those that there were, and against what was asked for. They are read by the dumper, and never
//! from what the editor has kept.

mod change;
mod check;
mod intent;
mod relocation;

use fsaudit_dumper::Image;

use crate::Plan;
use crate::error::Result;

pub use change::{ImageChange, stored};
pub use intent::{Intent, UserFiles, Wanted};
pub(crate) use relocation::verify_relocation;

/// A plan, and what it is meant to do.
pub struct Proposal {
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
        check::edit(&self.plan, &self.intent, before, &after)
    }
}

/// Puts a new image through both gates, and returns it.
pub fn verify_build<'a>(plan: &'a Plan, tree: &fsaudit_tree::Tree) -> Result<Image<'a>> {
    let image = plan.verify()?;
    check::build(plan, tree, &image)?;
    Ok(image)
}

#[cfg(test)]
mod tests;
