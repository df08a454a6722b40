//! Every kind of finding. Reports follow this order, so causes come before their consequences.

pub(crate) mod classic;
pub(crate) mod directories;
pub(crate) mod files;
pub(crate) mod groups;
pub(crate) mod minivsfs;
pub(crate) mod recovery;
pub(crate) mod volume;

use crate::Kind;

/// Every kind of finding, in the order in which findings are reported.
pub fn catalogue() -> impl Iterator<Item = &'static Kind> {
    [
        minivsfs::KINDS,
        volume::KINDS,
        recovery::KINDS,
        files::KINDS,
        directories::KINDS,
        classic::KINDS,
        groups::KINDS,
    ]
    .into_iter()
    .flatten()
    .copied()
}
