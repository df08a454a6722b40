//! One row of a dump while it is being written.

use super::digits::Cursor;
use super::syntax::Dialect;
use super::times::TimeCache;
use crate::rows::RecentStretches;

pub(crate) struct Line<'a> {
    pub text: Cursor<'a>,
    pub times: &'a mut TimeCache,
    pub recent: &'a mut RecentStretches,
    /// The bytes that the row's names refer to.
    pub store: &'a [u8],
    pub dialect: Dialect,
}
