//! Checks that need only the rows about the file system as a whole.

mod damage;
mod minivsfs;
mod placement;
mod recovery;
mod superblock;

pub(crate) use damage::{check_unreadable, report_checksum, report_unreadable};

use crate::collector::Collector;
use crate::context::Context;

pub(crate) fn check(context: &Context<'_>, found: &mut Collector) {
    if !context.is_mini() {
        placement::check(context, found);
    }
    if let Some(ext) = context.ext {
        superblock::check(context, ext, found);
        recovery::check(context, ext, found);
    }
}
