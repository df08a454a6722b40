//! Checks across inodes. They work on the survey, and read rows again only to name what they find.

mod allocation;
mod blocks;
mod entries;
mod links;
mod orphans;
mod quotas;
mod sharing;
mod system;
mod tree;
mod values;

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
    let [mut of_space, mut of_links, mut of_names] = <[Collector; 3]>::default();
    let space = || {
        let in_use = blocks::check(context, survey, &mut of_space)?;
        allocation::check(context, survey, &in_use, &mut of_space);
        system::check(context, survey, &mut of_space);
        sharing::check(context, survey, &mut of_space)
    };
    let links = || links::check(context, survey, &mut of_links);
    let names = || {
        entries::check(context, survey, &mut of_names)?;
        Ok(tree::check(context, survey, &mut of_names))
    };
    let ((), (tree, space)) = rayon::join(links, || rayon::join(names, space));
    [of_space, of_links, of_names]
        .into_iter()
        .for_each(|collector| found.merge(collector));
    space.and(tree)
}
