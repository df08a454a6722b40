//! Checks that need only the rows about the file system as a whole.

mod backups;
mod journal;
mod minivsfs;
mod mmp;
mod placement;
mod reported;
mod superblock;

use fsaudit_formats::rows::Volume;

use crate::collector::Collector;
use crate::context::Context;

/// These findings are made even when no superblock is usable.
pub(crate) fn check_without_layout(volume: &Volume, found: &mut Collector) {
    if let Some(mini) = &volume.mini {
        minivsfs::check(volume, mini, found);
    }
    reported::report(volume, found);
}

pub(crate) fn check(context: &Context<'_>, found: &mut Collector) {
    reported::report_file_slack(context, found);
    if !context.is_mini() {
        placement::check(context, found);
    }
    if let Some(ext) = context.ext {
        superblock::check(context, ext, found);
        backups::check(context, ext, found);
        journal::check(context, ext, found);
        mmp::check(context, ext, found);
    }
}
