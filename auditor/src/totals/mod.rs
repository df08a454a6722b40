//! Checks across inodes. They work on the survey, and read rows again only to name what they find.

mod blocks;
mod counts;
mod entries;
mod graph;
mod inodes;
mod quotas;
mod sharing;
mod system;

use fsaudit_formats::ReadError;

use crate::{Collector, Context, Survey};

pub(crate) use graph::Reachability;

/// Runs three independent groups of checks side by side.
pub(crate) fn check(
    context: &Context<'_>,
    survey: &Survey,
    found: &mut Collector,
) -> Result<Reachability, ReadError> {
    let mut of_space = Collector::default();
    let mut of_links = Collector::default();
    let mut of_names = Collector::default();

    let space = || check_space(context, survey, &mut of_space);
    let links = || inodes::check_links(context, survey, &mut of_links);
    let names = || check_names(context, survey, &mut of_names);
    let ((), (names, space)) = rayon::join(links, || rayon::join(names, space));

    found.merge(of_space);
    found.merge(of_links);
    found.merge(of_names);
    space?;
    names
}

fn check_space(
    context: &Context<'_>,
    survey: &Survey,
    found: &mut Collector,
) -> Result<(), ReadError> {
    let used_blocks = blocks::check(context, survey, found)?;
    let used_inodes = inodes::check(context, survey, found);
    counts::check(context, survey, &used_blocks, &used_inodes, found);

    // These would take an inode that could not be read for one that is missing.
    if !context.knows_all_inodes() {
        return Ok(());
    }
    if let Some(ext) = context.ext {
        system::check(context, ext, survey, found);
        inodes::check_orphans(context, survey, found);
        quotas::check(context, ext, survey, found);
        system::check_value_inodes(survey, found);
    }
    if context.is_ext2s {
        sharing::check(context, survey, found)?;
    }
    Ok(())
}

fn check_names(
    context: &Context<'_>,
    survey: &Survey,
    found: &mut Collector,
) -> Result<Reachability, ReadError> {
    entries::check(context, survey, found)?;
    Ok(graph::check(context, survey, found))
}

#[cfg(test)]
mod tests;
