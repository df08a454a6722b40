//! Plans the repair of an image from its findings. It opens no file, and writes none.
//!
//! A repair goes in rounds. Each audits the planned image, and has the first stage that can do
//! something about the findings add to the plan. The stages are ordered by how sure they are: what
//! the image proves comes before what is inferred, and cutting off comes last. A step that
//! would drop a readable file is not taken.
//!
//! This crate is internal, and may change in any release. `fsaudit_builder::repair` has its stable
//! part.

#![allow(missing_docs, reason = "the crate is internal")]

mod ext;
mod fates;
mod flip;
mod gate;
mod minivsfs;
mod names;
mod outcome;
mod recall;
mod rounds;
mod stage;
mod state;
mod step;
mod witness;

pub use fates::{AffectedFile, Fate};
pub use outcome::Repair;
pub use recall::Recall;
pub use rounds::{Uncovered, in_memory, mends, run, uncover};
pub use state::{Length, State};
pub use step::{Basis, Step};
