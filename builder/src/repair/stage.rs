//! One kind of mending.

use fsaudit_auditor::Kind;
use fsaudit_model::Overlay;

use super::state::State;
use super::step::Steps;
use crate::error::Result;

/// What one stage would change.
pub(super) struct Draft {
    /// It lies over the state's overlay.
    pub overlay: Overlay<'static>,
    pub steps: Steps,
    /// A new length for the image.
    pub size: Option<u64>,
}

pub(super) struct Stage {
    /// It runs only if there is a finding of one of these kinds.
    pub mends: &'static [&'static Kind],
    pub run: fn(&State) -> Result<Draft>,
    pub may_run: fn(&State) -> bool,
    /// Whether the audit must confirm it, by finding fewer errors.
    pub is_on_trial: bool,
}

/// The stages for one kind of file system, in their order.
pub(super) struct Stages {
    /// These uncover the files that there are, and change none. What a repair does to the files is
    /// measured from the image that they leave.
    pub groundwork: &'static [Stage],
    pub mending: &'static [Stage],
}

impl Stages {
    pub fn all(&self) -> impl Iterator<Item = &'static Stage> + use<> {
        self.groundwork.iter().chain(self.mending)
    }
}

impl Stage {
    pub const fn on_trial(self) -> Self {
        Self {
            is_on_trial: true,
            ..self
        }
    }
}

/// A [`Stage`] from its function and the facts of the findings that it mends.
macro_rules! stage {
    ($run:expr, $may_run:expr; $($facts:ident),+ $(,)?) => {
        $crate::repair::stage::Stage {
            mends: &[$(<fsaudit_auditor::facts::$facts as fsaudit_auditor::Facts>::KIND),+],
            run: $run,
            may_run: $may_run,
            is_on_trial: false,
        }
    };
}
pub(super) use stage;
