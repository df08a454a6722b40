//! A stage, which is one kind of mending, and the conditions on which it runs.

use fsaudit_auditor::Kind;

use super::state::{StagePlan, State};
use crate::error::Result;

pub(crate) struct Stage {
    /// The stage runs only if there is a finding of one of these kinds.
    pub mends: &'static [&'static Kind],
    pub run: fn(&State) -> Result<StagePlan>,
    pub may_run: fn(&State) -> bool,
    /// Whether the audit must confirm the stage's changes, by finding fewer errors.
    pub needs_errors_to_fall: bool,
    /// Whether the stage has only its first turn. Later it would take the work of other stages for
    /// damage.
    pub runs_once: bool,
}

/// The stages for one kind of file system, in their order.
pub(crate) struct Stages {
    /// The stages that uncover the files that there are, and change none. What a repair does to the
    /// files is measured from the image that they leave.
    pub groundwork: &'static [Stage],
    pub mending: &'static [Stage],
}

impl Stages {
    pub fn all(&self) -> impl Iterator<Item = &'static Stage> + use<> {
        self.groundwork.iter().chain(self.mending)
    }
}

impl Stage {
    pub const fn once(mut self) -> Self {
        self.runs_once = true;
        self
    }

    pub const fn only_if_errors_fall(mut self) -> Self {
        self.needs_errors_to_fall = true;
        self
    }
}

/// A [`Stage`] from its function and the facts of the findings that it mends.
macro_rules! stage {
    ($run:expr, $may_run:expr; $($facts:ident),+ $(,)?) => {
        $crate::repair::stage::Stage {
            mends: &[$(<fsaudit_auditor::facts::$facts as fsaudit_auditor::Facts>::KIND),+],
            run: $run,
            may_run: $may_run,
            needs_errors_to_fall: false,
            runs_once: false,
        }
    };
}

pub(crate) use stage;
