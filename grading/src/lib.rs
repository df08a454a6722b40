//! Builds and runs the submissions of a class, and scores them against the staff's solution.
//!
//! An [`Assignment`] says what to run. A [`Class`] finds the [`Submission`]s, a [`Runner`] builds
//! and runs each in a sandbox, and a [`Grader`] holds the results against those that [`bless`] stored.
//!
//! This crate is internal, and may change in any release.

#![allow(missing_docs, reason = "the crate is internal")]

mod assignment;
mod class;
mod error;
mod expected;
mod files;
mod grader;
mod image;
mod names;
mod points;
mod process;
mod reference;
mod runner;
mod sandbox;
mod stdout;
mod submission;

pub use assignment::{Assignment, Case};
pub use class::Class;
pub use error::Error;
pub use expected::bless;
pub use grader::{CaseResult, Grade, Grader};
pub use points::Points;
pub use reference::differences;
pub use runner::Runner;
pub use sandbox::Confinement;
pub use submission::Submission;
