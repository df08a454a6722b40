//! Checks across inodes. They work on the survey, and read rows again only to name what they find.

mod allocation;
mod blocks;
mod entries;
mod links;
mod sharing;
mod system;
mod tree;

use fsaudit_formats::rows::ReadError;
pub(crate) use sharing::reference_counts;
pub(crate) use tree::Tree;

use crate::collector::Collector;
use crate::context::Context;
use crate::survey::Survey;

pub(crate) fn check(
    context: &Context<'_>,
    survey: &Survey,
    found: &mut Collector,
) -> Result<Tree, ReadError> {
    let (mut of_space, mut of_names) = (Collector::default(), Collector::default());
    let space = || {
        let in_use = blocks::check(context, survey, &mut of_space)?;
        allocation::check(context, survey, &in_use, &mut of_space);
        system::check(context, survey, &mut of_space);
        links::check(context, survey, &mut of_space);
        sharing::check(context, survey, &mut of_space)
    };
    let names = || {
        entries::check(context, survey, &mut of_names)?;
        Ok(tree::check(context, survey, &mut of_names))
    };
    let (space, tree) = rayon::join(space, names);
    found.merge(of_space);
    found.merge(of_names);
    space.and(tree)
}
