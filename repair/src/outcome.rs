//! What a repair comes to.

use fsaudit_auditor::Finding;

use crate::fates::AffectedFile;
use crate::step::Step;

/// What a repair does, and what it leaves.
#[derive(Clone, Debug, Default)]
pub struct Repair {
    /// The errors before it.
    pub found: Vec<Finding>,
    /// Its changes, in their order.
    pub steps: Vec<Step>,
    /// How many more there are than could be listed.
    pub unlisted_steps: usize,
    /// Each file that does not come through whole, in the order of the paths. This comes from
    /// comparing the files before and after, and is never cut short.
    pub files: Vec<AffectedFile>,
    /// The errors after it. The image had each of them before.
    pub remaining: Vec<Finding>,
    /// Why some were given up on.
    pub obstacles: Vec<String>,
    /// Of a repair that is only planned: whether it could be written in place.
    pub suits_in_place: bool,
}
