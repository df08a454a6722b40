//! Trees in the host's file system.

mod read;
mod write;
