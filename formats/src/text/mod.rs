//! Rows as CSV, in the classic and the full dialect.

mod batches;
mod classic;
mod encoding;
mod full;
mod index;
mod loose;
mod read;
mod row_reader;
#[cfg(test)]
mod tests;
mod volume;
mod writer;

pub use classic::{BeyondClassic, write_classic};
pub use full::{JointTable, schemas, write_dump, write_tables};
pub use loose::{LooseRow, LooseRows, dump_in_memory};
pub use read::{CsvDump, ReadOptions, Skipped};
pub use writer::{WriteError, Written};
