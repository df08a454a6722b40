//! Rows as CSV, in the classic and the full dialect.

mod batches;
mod buffer;
mod classic;
mod encoding;
mod index;
mod joint_table;
mod line_ends;
mod loose;
mod ordered;
mod read;
mod row_reader;
mod stream;
mod tables;
mod volume;
mod write;
mod write_error;

#[cfg(test)]
mod round_trip;

pub use classic::{BeyondClassic, Edition, write_classic};
pub use joint_table::JointTable;
pub use loose::{LooseRow, LooseRows, dump_in_memory};
pub use ordered::write_in_order;
pub use read::{CsvDump, ReadOptions, Skipped};
pub use stream::Written;
pub use tables::{Table, write_tables};
pub use write::{schemas, write_dump};
pub use write_error::WriteError;
