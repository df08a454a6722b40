//! Replays a journal in memory: the result is a list of the blocks to read from the log instead.

mod external;
mod log;
pub mod past;
mod replay;
mod replayed;
mod survivors;
mod transactions;

pub(super) use external::ExternalJournal;
pub(super) use log::describe;
pub(super) use replay::{Recovery, replay};
pub(super) use replayed::replayed;

#[cfg(test)]
mod tests;
