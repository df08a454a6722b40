//! Plans a new image or a change to one, over bytes that stay untouched, and has the two gates that
//! a plan must pass. It opens no file, and writes none.
//!
//! This crate is internal, and may change in any release. `fsaudit_builder` has its stable part.

#![allow(missing_docs, reason = "the crate is internal")]

pub mod amendment;
pub mod clock;
pub mod conservation;
pub mod error;
pub mod ext;
pub mod minivsfs;
mod moves;
pub mod new_uuid;
pub mod options;
pub mod original;
pub mod plan;
pub mod warning;
pub mod watched;
