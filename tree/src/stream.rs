//! The files of a tree or an image, one name at a time.
//!
//! The root comes first, a directory before what is in it, and the entries of each in the order of
//! their names. Two streams can thus be compared, and one archived, without all of it in memory.

use std::borrow::Cow;

use fsaudit_base::convert::Convert;

use crate::error::Result;
use crate::tree::{Medium, Visit};
use crate::{Children, Node, Tree};

/// So many items are read ahead while as many are being used.
const ITEMS_PER_ROUND: usize = 2048;

/// Tells a file that has several names from the others of its stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct LinkId(pub u64);

/// One name, and the file that it leads to.
pub(crate) struct Entry<'a> {
    /// 0 for the root.
    pub depth: usize,
    pub name: Cow<'a, [u8]>,
    /// That of a directory may lack its children.
    pub node: Cow<'a, Node>,
    /// How many entries it has, if it is a directory.
    pub child_count: usize,
    /// Absent if the file surely has no other name.
    pub link: Option<LinkId>,
}

/// Entries, with what they were read from.
pub(crate) struct Stream<'a> {
    pub medium: Medium,
    pub entries: Box<dyn Iterator<Item = Result<Entry<'a>>> + Send + 'a>,
}

impl Tree {
    pub(crate) fn stream(&self) -> Stream<'_> {
        let names = self.count_names();
        let entry = move |Visit { depth, name, node }| Entry {
            depth,
            name: Cow::Borrowed(name),
            node: Cow::Borrowed(&self[node]),
            child_count: self[node].children().map_or(0, Children::len),
            link: (names[node.0] > 1).then_some(LinkId(node.0.to_u64())),
        };
        Stream {
            medium: self.medium,
            entries: Box::new(self.depth_first().map(entry).map(Ok)),
        }
    }
}

/// Hands `consume` some items at a time, while another thread reads the next.
pub(crate) fn in_rounds<T: Send>(
    mut items: impl Iterator<Item = Result<T>> + Send,
    mut consume: impl FnMut(Vec<T>) -> Result<()>,
) -> Result<()> {
    let mut read = || -> Result<Vec<T>> { items.by_ref().take(ITEMS_PER_ROUND).collect() };
    let mut round = read()?;
    while round.len() == ITEMS_PER_ROUND {
        let mut next = Ok(Vec::new());
        rayon::in_place_scope(|scope| {
            scope.spawn(|_| next = read());
            consume(round)
        })?;
        round = next?;
    }
    consume(round)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounds_have_every_item_in_order() {
        for count in [0, 1, ITEMS_PER_ROUND, 2 * ITEMS_PER_ROUND + 1] {
            let mut seen = Vec::new();
            let keep = |round: Vec<usize>| {
                seen.extend(round);
                Ok(())
            };
            in_rounds((0..count).map(Ok), keep).unwrap();
            assert!(seen.into_iter().eq(0..count));
        }
    }
}
