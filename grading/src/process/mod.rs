//! Runs one command within limits, and leaves none of its processes behind.

mod ending;
mod usage;
mod watch;

pub(crate) use ending::{Ending, Limits, Status};
pub(crate) use watch::{Ran, watch};
