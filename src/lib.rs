//! The command line of fsaudit and of its drop-in programs. It is no library: programs use
//! `fsaudit-formats`, `fsaudit-dumper`, `fsaudit-auditor`, `fsaudit-tree` and `fsaudit-builder`.
#![doc(hidden)]
#![allow(missing_docs)]

mod advice;

mod commands;
mod discover;
pub mod dropins;
mod examine;
mod exit;
mod file_table;
mod grading;
mod input;
mod regions;
mod table;
mod terminal;

mod progress;
mod report;
mod size;
mod stdout;

pub use commands::Cli;
pub use exit::run;
