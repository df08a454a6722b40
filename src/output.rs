//! The files that a command writes into a folder of its own: snapshots, tables and reports.

use std::fs;
use std::io::Write;
use std::path::Path;

use anyhow::Context;
use fsaudit_formats::host::folder_of;
use fsaudit_formats::output::{Draft, Inputs, NotKept, Output, Replace};

use crate::exit::say;
use crate::terminal::display_name;

/// Says by its first bytes whether the same command has written an old file.
pub type IsOwn<'a> = &'a dyn Fn(&[u8]) -> bool;

pub fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", display_name(path))
}

/// The file vanishes unless it is [published](publish).
pub fn draft(path: &Path, inputs: &Inputs, is_own: IsOwn<'_>) -> anyhow::Result<Draft> {
    let begin = || {
        fs::create_dir_all(folder_of(path))?;
        anyhow::Ok(Output::claim(path, inputs, Replace::Own(is_own))?.draft()?)
    };
    begin().with_context(|| cannot_write(path))
}

pub fn publish(mut draft: Draft, path: &Path) -> anyhow::Result<()> {
    draft.publish().with_context(|| cannot_write(path))?;
    warn_of(&draft.not_kept);
    Ok(())
}

pub fn warn_of(not_kept: &[NotKept]) {
    for loss in not_kept {
        say(format_args!("warning: {loss}"));
    }
}

pub fn write(path: &Path, inputs: &Inputs, is_own: IsOwn<'_>, bytes: &[u8]) -> anyhow::Result<()> {
    let mut draft = draft(path, inputs, is_own)?;
    draft
        .file
        .write_all(bytes)
        .with_context(|| cannot_write(path))?;
    publish(draft, path)
}
