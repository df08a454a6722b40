//! What was planted, in the shape of a finding.
//!
//! A fault that knows all the facts of its finding makes that finding. Any other makes an outline,
//! which has a kind and a place, and gets the fault's description as its message.

use fsaudit_auditor::facts::BlockKind;
use fsaudit_formats::rows::Level;

pub(super) const DATA: BlockKind = BlockKind(Level::Data);

/// The key of a fault that gives one finding, from its facts.
pub(super) fn exactly(facts: impl fsaudit_auditor::Facts) -> Vec<fsaudit_auditor::Finding> {
    vec![facts.into()]
}

/// The key of a fault that gives one finding, from the type of its facts and its place.
macro_rules! outline {
    ($facts:ty $(, $place:ident = $value:expr)*) => {{
        let kind = <$facts as fsaudit_auditor::Facts>::KIND;
        #[allow(unused_mut, reason = "some findings have no place")]
        let mut finding = fsaudit_auditor::Finding::new(kind, String::new());
        $(finding.$place = Some($value);)*
        vec![finding]
    }};
}
