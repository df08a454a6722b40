//! Each orphan against the inode that it names.

use fsaudit_formats::rows::{Features, Orphan, OrphanSource};

use crate::collector::Collector;
use crate::context::Context;
use crate::facts::{OrphanAction, OrphanFault, OrphanInvalid, OrphanPending};
use crate::survey::Survey;

pub(super) fn check(context: &Context<'_>, survey: &Survey, found: &mut Collector) {
    let orphans = &context.volume.orphans;
    for listings in orphans.chunk_by(|one, next| one.inode == next.inode) {
        let inode = listings[0].inode;
        match action(context, survey, listings) {
            Ok(action) => found.add(OrphanPending { inode, action }),
            Err(fault) => found.add(OrphanInvalid { inode, fault }),
        }
    }
}

/// What the next mount does with the inode that all `listings` name.
fn action(
    context: &Context<'_>,
    survey: &Survey,
    listings: &[Orphan],
) -> Result<OrphanAction, OrphanFault> {
    let Orphan { inode, source } = listings[0];
    if context.is_system(inode) || inode == context.root || inode.0 > context.layout.inodes {
        return Err(OrphanFault::NotOrdinary);
    }
    if listings.len() > 1 {
        return Err(OrphanFault::ListedTwice);
    }
    if source == OrphanSource::File && !context.has(Features::ORPHAN_PRESENT) {
        return Err(OrphanFault::FeatureOff);
    }
    match survey.summary(inode) {
        None => Err(OrphanFault::Blank),
        Some(summary) if summary.links == 0 => Ok(OrphanAction::Delete),
        Some(_) => Ok(OrphanAction::Truncate),
    }
}
