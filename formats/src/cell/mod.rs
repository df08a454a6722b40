//! One value in one cell of a row.
//!
//! A row is read in one of two ways. [`PlainCells`] takes only the spelling that fsaudit writes,
//! and is fast. Whatever it declines goes to [`SplitCells`], which leaves quotes and delimiters to
//! the `csv` crate and says what is wrong. docs/speed.md gives the figures that earn the first.

mod digits;
mod line;
pub(crate) mod names;
mod plain;
mod recent;
mod serialize;
mod split;
mod syntax;
mod times;
mod traits;

pub(crate) use digits::{Cursor, NUMBER_ROOM};
pub(crate) use line::Line;
pub(crate) use plain::PlainCells;
pub(crate) use recent::RecentCells;
pub(crate) use serialize::Fields;
pub(crate) use split::{SplitCells, Splitter};
pub use syntax::Dialect;
pub(crate) use syntax::{Context, is_padding};
pub(crate) use times::{TimeCache, course_date, parse_course_date};
pub(crate) use traits::{Cell, CellSink, Cells, NotPlain, RepeatedCells, RowError, Value};
