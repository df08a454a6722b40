//! Files that a repair finds again, where the image itself had lost them.

use std::collections::BTreeMap;

use fsaudit_formats::InodeNo;

/// How a file has come back.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Recall {
    /// The journal has the last that was written of it, and that fits.
    Proven,
    /// The same, and what the disk had could be read: a later write never reached it.
    Outdated,
    /// Something about it is unproven, for this reason.
    Doubtful(String),
}

pub(crate) type Recalls = BTreeMap<InodeNo, Recall>;
