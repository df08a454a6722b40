//! Compares two trees by path, or two dumps by row.

mod aspects;
mod content;
mod difference;
mod fields;
mod lines;
mod pairs;
mod rows;
mod sharing;
mod side;
mod volume;

use foldhash::HashMap;
use fsaudit_formats::rows::InodeFlags;
use rayon::prelude::*;

pub use difference::{Aspect, CompareOptions, Difference, Field};
use fields::Unlike;
use pairs::{PairNo, Pairing};
pub use side::Side;

use crate::tree::Medium;
use crate::{Body, Tree};

/// Files differ so much in size that one thread would be left with a longer task at the end.
const FILES_PER_TASK: usize = 256;

/// What differs between two trees, in the order of the paths.
///
/// A directory that only one side has is one difference. Inode numbers, placement, the sizes of
/// directories, an empty `lost+found` and the counters of ext2s never count. Whatever cannot be read
/// differs.
pub fn compare(left: &Tree, right: &Tree, options: &CompareOptions) -> Vec<Difference> {
    let pairing = Pairing::new(left, right);
    let mut found = pairing.link_differences();
    // A folder cannot say which of its files share blocks.
    let media = [left.medium, right.medium];
    if media.contains(&Medium::Ext2s)
        && !media.contains(&Medium::Host)
        && options.wants(&Field::Sharing)
    {
        found.extend(sharing::differences(&pairing));
    }
    let mut first_of = HashMap::default();
    let firsts = pairing
        .in_both()
        .filter(|&(number, nodes)| *first_of.entry(nodes).or_insert(number) == number);
    let firsts: Vec<_> = firsts.collect();
    let compare_nodes =
        |buffers: &mut content::Buffers, &(number, [one, other]): &(PairNo, [crate::NodeId; 2])| {
            let nodes = [&left[one], &right[other]];
            let mut unlike =
                fields::differences(nodes, !media.contains(&Medium::MiniVsfs), options.times);
            if let [Body::File(one), Body::File(other)] = nodes.map(|node| node.body())
                && options.wants(&Field::Content)
                && nodes.iter().all(|node| node.body_doubt.is_none())
            {
                unlike.extend(content::difference(one, other, buffers));
            }
            (!unlike.is_empty()).then_some((number, unlike))
        };
    let tasks = firsts.par_iter().with_max_len(FILES_PER_TASK);
    let compared = tasks.map_init(Default::default, compare_nodes);
    let by_first: HashMap<PairNo, Vec<Unlike>> =
        compared.flatten().collect::<Vec<_>>().into_iter().collect();
    // Each name of a file has the differences of its first.
    for (number, nodes) in pairing.in_both() {
        let unlike = by_first.get(&first_of[&nodes]).into_iter().flatten();
        found.extend(unlike.map(|unlike| (number, unlike.clone())));
    }
    found.extend(pairing.presence_differences());
    found.retain(|(_, unlike)| options.wants(&unlike.field));
    found.sort_by(|(number, unlike), (other_number, other)| {
        (number, &unlike.field).cmp(&(other_number, &other.field))
    });
    let name = |(
        number,
        Unlike {
            field,
            sides: [left, right],
        },
    )| Difference {
        path: pairing.path(number),
        field,
        left,
        right,
    };
    found.into_iter().map(name).collect()
}

/// Says so if one tree has inode flags that the other has no way to show.
fn uncompared_flags(left: &Tree, right: &Tree) -> Option<String> {
    if left[Tree::ROOT].flags.is_some() == right[Tree::ROOT].flags.is_some() {
        return None;
    }
    let nodes = left.named_nodes().chain(right.named_nodes());
    let flags: InodeFlags = nodes.filter_map(|node| node.flags).collect();
    let shown = fields::show_flags(flags);
    (!flags.is_empty()).then(|| {
        format!("some files have {shown}, which only one side can store; that is not compared")
    })
}
