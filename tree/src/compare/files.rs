//! Compares two streams of files by path, and which of their names share an inode.

use foldhash::{HashMap, HashSet};
use fsaudit_formats::rows::InodeFlags;
use rayon::prelude::*;

use super::content::Buffers;
use super::difference::{ABSENT, CompareOptions, Difference, Field};
use super::pairs::{Pair, PairPath, Pairs};
use super::sharing::Sharers;
use super::{content, fields};
use crate::Body;
use crate::error::Result;
use crate::tree::{FileStream, LinkId, Medium, StreamedFile, in_rounds};

/// Files differ so much in size that one thread would be left with a longer task at the end.
const FILES_PER_TASK: usize = 64;

struct FileComparison<'a> {
    options: &'a CompareOptions,
    /// Whether both sides can store modes and owners.
    has_permissions: bool,
    found: Vec<(PairPath, Difference)>,
    linked: Vec<Linked>,
    /// Two files that have several names in common are compared once.
    of_first_name: HashMap<[LinkId; 2], Vec<Difference>>,
    sharers: Option<Sharers>,
}

pub(super) fn compare<'a>(
    streams: [FileStream<'a>; 2],
    options: &'a CompareOptions,
) -> Result<Vec<Difference>> {
    let media = streams.each_ref().map(|stream| stream.medium);
    // A folder cannot say which of its files share blocks.
    let may_share = media.contains(&Medium::Ext2s) && !media.contains(&Medium::Host);
    let mut comparison = FileComparison {
        options,
        has_permissions: !media.contains(&Medium::MiniVsfs),
        found: Vec::new(),
        linked: Vec::new(),
        of_first_name: HashMap::default(),
        sharers: (may_share && options.wants(&Field::Sharing)).then(Sharers::default),
    };
    in_rounds(Pairs::new(streams, options), |round| {
        comparison.add(&round);
        Ok(())
    })?;
    Ok(comparison.finish())
}

fn common_link(pair: &Pair<'_>) -> Option<[LinkId; 2]> {
    let [left, right] = pair.both()?;
    Some([left.link?, right.link?])
}

impl FileComparison<'_> {
    fn add(&mut self, round: &[Pair<'_>]) {
        let mut in_round = HashSet::default();
        let mut is_new = |link| !self.of_first_name.contains_key(&link) && in_round.insert(link);
        let tasks = round
            .iter()
            .map(|pair| common_link(pair).is_none_or(&mut is_new).then_some(pair));
        let tasks = Vec::from_iter(tasks)
            .into_par_iter()
            .with_max_len(FILES_PER_TASK);
        let compare = |buffers: &mut Buffers, pair: Option<&Pair<'_>>| {
            pair.map_or(Vec::new(), |pair| self.differences(pair, buffers))
        };
        let compared: Vec<_> = tasks.map_init(Buffers::default, compare).collect();
        for (pair, mut unlike) in round.iter().zip(compared) {
            if let Some(link) = common_link(pair) {
                unlike = self.of_first_name.entry(link).or_insert(unlike).clone();
            }
            let with_path = unlike.into_iter().map(|it| (pair.path.clone(), it));
            self.found.extend(with_path);
            self.remember(pair);
        }
    }

    /// Keeps what can be judged only when all paths are known.
    fn remember(&mut self, pair: &Pair<'_>) {
        let Some(entries) = pair.both() else { return };
        let links = entries.map(|entry| entry.link);
        if links != [None, None] {
            let path = pair.path.clone();
            self.linked.push(Linked { path, links });
        }
        if let Some(sharers) = &mut self.sharers {
            sharers.add(&pair.path, entries);
        }
    }

    fn differences(&self, pair: &Pair<'_>, buffers: &mut Buffers) -> Vec<Difference> {
        let describe = |entry: &StreamedFile<'_>| match self.options.all && self.has_permissions {
            true => fields::describe_with_access(entry),
            false => fields::describe(entry),
        };
        let Some(entries) = pair.both() else {
            let sides = pair.entries.each_ref();
            let sides = sides.map(|entry| entry.as_ref().map_or(ABSENT.to_owned(), describe));
            return vec![Difference::new(Field::Presence, sides)];
        };
        let nodes = entries.map(|entry| &*entry.node);
        let is_lost = nodes.iter().any(|node| matches!(node.body(), Body::Lost));
        if is_lost || nodes[0].mode.kind() != nodes[1].mode.kind() {
            return vec![Difference::new(Field::Type, entries.map(describe))];
        }
        let mut found = fields::differences(entries, self.has_permissions, self.options.times);
        if let [Body::File(left), Body::File(right)] = nodes.map(|node| node.body())
            && self.options.wants(&Field::Content)
            && nodes.iter().all(|node| node.body_doubt.is_none())
            && let Some(mut unlike) = content::difference(left, right, buffers)
        {
            if self.options.text {
                unlike.text = content::unified_diff([left, right]);
            }
            found.push(unlike);
        }
        found
    }

    fn finish(self) -> Vec<Difference> {
        let mut found = self.found;
        found.extend(link_differences(&self.linked));
        found.extend(self.sharers.iter().flat_map(Sharers::differences));
        found.retain(|(_, unlike)| self.options.wants(&unlike.field));
        found.sort_by_key(|(path, unlike)| (path.number, unlike.field.clone()));
        let named = found.into_iter();
        named.map(|(path, unlike)| unlike.at(path)).collect()
    }
}

/// Says so if one side has inode flags that the other has no way to show.
pub(super) fn uncompared_flags(stream: FileStream<'_>) -> Option<String> {
    let entries = stream.entries.map_while(Result::ok);
    let flags: InodeFlags = entries.filter_map(|entry| entry.node.flags).collect();
    let shown = fields::show_flags(flags);
    (!flags.is_empty()).then(|| {
        format!("some files have {shown}, which only one side can store; that is not compared")
    })
}

/// A path that both sides have, whose file has further names on at least one of them.
struct Linked {
    path: PairPath,
    links: [Option<LinkId>; 2],
}

/// Only names that both sides have count, so a missing one is not reported again here.
fn link_differences(all: &[Linked]) -> Vec<(PairPath, Difference)> {
    let mut names: [HashMap<LinkId, Vec<&PairPath>>; 2] = Default::default();
    let mut common: HashMap<[Option<LinkId>; 2], usize> = HashMap::default();
    for Linked { path, links } in all {
        *common.entry(*links).or_default() += 1;
        for (names, link) in names.iter_mut().zip(links) {
            if let Some(link) = link {
                names.entry(*link).or_default().push(path);
            }
        }
    }
    let mut found = Vec::new();
    for Linked { path, links } in all {
        let alone = [path];
        let groups = [0, 1].map(|side| links[side].map_or(&alone[..], |link| &names[side][&link]));
        let in_both = if links.contains(&None) {
            1
        } else {
            common[links]
        };
        if groups.iter().any(|group| group.len() != in_both) {
            let sides = groups.map(|group| other_names(path, group));
            found.push((path.clone(), Difference::new(Field::Links, sides)));
        }
    }
    found
}

fn other_names(own: &PairPath, all: &[&PairPath]) -> String {
    let Some(first) = all.iter().find(|path| path.number != own.number) else {
        return "no other name".to_owned();
    };
    match all.len() - 2 {
        0 => format!("the other name {first}"),
        more => format!("the other name {first} and {more} more"),
    }
}
