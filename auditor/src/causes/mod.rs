//! Finds the one mistake behind many findings. It changes no finding, and only adds a sentence.
//!
//! A cause is claimed only if the mistake, made on a sound file system, gives these very rows.

mod bitmaps;
mod checksums;
mod explain;
mod links;
mod magic;
mod ruins;
mod slots;

use fsaudit_formats::ReadError;
use fsaudit_formats::rows::Volume;

use crate::context::Context;
use crate::finding::Finding;
use crate::survey::Survey;

/// These causes need no layout.
pub(crate) fn attach_to_superblock(volume: &Volume, findings: &mut [Finding]) {
    magic::explain_all(volume, findings);
    checksums::explain_all(volume, findings);
}

/// A finding keeps its first cause, so those that reach furthest come first.
pub(crate) fn attach(
    context: &Context<'_>,
    survey: &Survey,
    findings: &mut [Finding],
) -> Result<(), ReadError> {
    if findings.is_empty() {
        return Ok(());
    }
    slots::explain_all(context, survey, findings);
    links::explain_all(context, survey, findings)?;
    bitmaps::explain_all(context, survey, findings);
    ruins::explain_all(context, findings)?;
    attach_to_superblock(context.volume, findings);
    Ok(())
}
