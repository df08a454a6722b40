//! The command line of fsaudit and of its drop-in programs. It is no library: programs use
//! `fsaudit-formats`, `fsaudit-dumper`, `fsaudit-auditor`, `fsaudit-tree` and `fsaudit-builder`.
#![allow(missing_docs)]

mod advice;
mod commands;
mod discover;
pub mod dropins;
mod examine;
mod excess;
mod exit;
mod file_table;
mod grading;
mod input;
mod many_volumes;
mod output;
mod progress;
mod regions;
mod report;
mod script;
mod size;
mod table;
mod terminal;
mod unread;

pub use commands::Cli;
pub use exit::{Program, run};
