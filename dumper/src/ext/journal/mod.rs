//! Replays a journal in memory: the result is a list of the blocks to read from the log instead.

mod external;
mod log;
pub mod past;
mod replay;
mod survivors;
mod transactions;

pub(super) use external::ExternalJournal;
pub(super) use log::describe;
pub(super) use replay::{Recovery, replay, replayed};

#[cfg(test)]
mod tests;
