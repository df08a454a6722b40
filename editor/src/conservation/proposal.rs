//! Puts a plan through both gates.

use fsaudit_dumper::Image;

use super::check;
use super::intent::Intent;
use crate::error::Result;
use crate::plan::Plan;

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
