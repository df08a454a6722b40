//! The command line of fsaudit and of its drop-in programs. It is no library: programs use
//! `fsaudit-formats`, `fsaudit-dumper`, `fsaudit-auditor` and `fsaudit-builder`.
#![doc(hidden)]
#![allow(missing_docs)]

mod advice;
mod browse;
mod commands;
mod discover;
pub mod dropins;
mod exit;
mod input;
mod pipe;
mod progress;
mod report;
mod size;

pub use commands::Cli;
pub use exit::run;
