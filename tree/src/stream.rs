//! The files of a tree or an image, one name at a time.
//!
//! The root comes first, a directory before what is in it, and the entries of each in the order of
//! their names. Two streams can thus be compared, and one archived, without all of it in memory.

use std::borrow::Cow;

use fsaudit_base::convert::Convert;

use crate::error::Result;
use crate::tree::Medium;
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
        let mut pending = vec![(0, &b""[..], Self::ROOT)];
        let next = move || {
            let (depth, name, id) = pending.pop()?;
            let children = self[id].children();
            for (name, &child) in children.into_iter().flatten().rev() {
                pending.push((depth + 1, name, child));
            }
            Some(Ok(Entry {
                depth,
                name: name.into(),
                node: Cow::Borrowed(&self[id]),
                child_count: children.map_or(0, Children::len),
                link: (names[id.0] > 1).then_some(LinkId(id.0.to_u64())),
            }))
        };
        Stream {
            medium: self.medium,
            entries: Box::new(std::iter::from_fn(next)),
        }
    }
}

/// The path of a stream's latest entry. It starts with a slash, but that of the root is empty.
#[derive(Default)]
pub(crate) struct CurrentPath {
    bytes: Vec<u8>,
    /// For each depth, where its name ends.
    ends: Vec<usize>,
}

impl CurrentPath {
    pub fn move_to(&mut self, depth: usize, name: &[u8]) -> &[u8] {
        self.ends.truncate(depth);
        self.bytes.truncate(self.ends.last().copied().unwrap_or(0));
        if depth > 0 {
            self.bytes.push(b'/');
            self.bytes.extend_from_slice(name);
        }
        self.ends.push(self.bytes.len());
        &self.bytes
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
    fn a_path_follows_the_depth_of_each_entry() {
        let mut path = CurrentPath::default();
        assert_eq!(path.move_to(0, b""), b"");
        assert_eq!(path.move_to(1, b"a"), b"/a");
        assert_eq!(path.move_to(2, b"b"), b"/a/b");
        assert_eq!(path.move_to(1, b"c"), b"/c");
    }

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
