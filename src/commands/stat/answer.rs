//! What the answers about an inode and about a block share.

use std::fmt::Display;
use std::io;

use crate::exit::Output;

/// What keeps an answer from being sure.
pub(super) type Doubts = Vec<String>;

pub(super) fn write_fact(out: Output<'_>, name: &str, value: impl Display) -> io::Result<()> {
    writeln!(out, "{:<13}{value}", format!("{name}:"))
}
