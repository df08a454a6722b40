//! One row of a dump while it is being written.

use super::digits::Cursor;
use super::recent::RecentCells;
use super::syntax::Dialect;
use super::times::TimeCache;

pub(crate) struct Line<'a> {
    pub text: Cursor<'a>,
    pub times: &'a mut TimeCache,
    pub recent: &'a mut RecentCells,
    /// The bytes that the row's names refer to.
    pub store: &'a [u8],
    pub dialect: Dialect,
}
