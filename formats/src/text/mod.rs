//! Rows as CSV, in the classic and the full dialect.

mod batches;
mod cells;
mod classic;
mod encoding;
mod index;
mod kinds;
mod line;
mod ordered;
mod read;
mod record;
mod sheet;
mod times;
mod values;
mod volume;
mod write;

pub(crate) use cells::{Cells, RowError};
pub use classic::{Edition, write_classic};
pub(crate) use index::{LINE_LIMIT, LINE_TOO_LONG};
pub use kinds::schemas;
pub(crate) use line::Line;
pub use read::{CsvDump, ReadOptions, Skipped};
pub(crate) use times::Date;
pub(crate) use values::Cell;
pub use write::{WriteError, Written, write_dump};
