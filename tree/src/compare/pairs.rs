//! Walks two streams of files side by side.

use std::cmp::{Ordering, Reverse};
use std::collections::VecDeque;
use std::fmt;
use std::iter::successors;
use std::sync::Arc;

use fsaudit_formats::ext::refmap;
use fsaudit_formats::rows::FileKind;
use fsaudit_formats::{Escaped, Folder, UpwardPath};

use super::difference::CompareOptions;
use crate::error::Result;
use crate::tree::{FileStream, Medium, StreamedFile};

/// A longer path loses its start, so that deep nesting cannot multiply the size of a report.
const PATH_BYTES: usize = 4096;
const ENTRIES_AHEAD: usize = 2048;

/// A path's place in a depth-first walk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct PairNo(usize);

/// A path that either side has. It is shown escaped.
#[derive(Clone)]
pub(super) struct PairPath {
    pub number: PairNo,
    last: Arc<Folder>,
}

impl PairPath {
    fn bytes(&self) -> Vec<u8> {
        let mut path = UpwardPath::within(PATH_BYTES);
        let chain = successors(Some(&*self.last), |name| name.parent.as_deref());
        for below_root in chain.filter(|name| name.parent.is_some()) {
            if !path.has_room() {
                return path.under(b"...");
            }
            path.prepend(&below_root.name);
        }
        path.under(b"")
    }
}

impl fmt::Display for PairPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Escaped(&self.bytes()).fmt(f)
    }
}

/// One path, and what each side has there.
pub(super) struct Pair<'a> {
    pub path: PairPath,
    pub entries: [Option<StreamedFile<'a>>; 2],
}

impl<'a> Pair<'a> {
    pub fn both(&self) -> Option<[&StreamedFile<'a>; 2]> {
        let [left, right] = &self.entries;
        Some([left.as_ref()?, right.as_ref()?])
    }
}

/// A stream that is read some entries ahead, so that two can be read at once.
struct Buffered<'a> {
    stream: FileStream<'a>,
    queue: VecDeque<StreamedFile<'a>>,
    is_done: bool,
}

impl Buffered<'_> {
    fn is_starved(&self) -> bool {
        self.queue.is_empty() && !self.is_done
    }

    fn refill(&mut self) -> Result<()> {
        while self.queue.len() < ENTRIES_AHEAD && !self.is_done {
            match self.stream.entries.next() {
                Some(entry) => self.queue.push_back(entry?),
                None => self.is_done = true,
            }
        }
        Ok(())
    }
}

/// The pairs that count, in the order of their paths.
pub(super) struct Pairs<'a> {
    sides: [Buffered<'a>; 2],
    options: &'a CompareOptions,
    /// For each depth, the latest path, as far down as paths count.
    open: Vec<Arc<Folder>>,
    count: usize,
}

impl<'a> Pairs<'a> {
    pub fn new(streams: [FileStream<'a>; 2], options: &'a CompareOptions) -> Self {
        Self {
            sides: streams.map(|stream| Buffered {
                stream,
                queue: VecDeque::new(),
                is_done: false,
            }),
            options,
            open: Vec::new(),
            count: 0,
        }
    }

    /// The entry whose path comes first, from each side that has it.
    fn take_first(&mut self) -> Result<[Option<StreamedFile<'a>>; 2]> {
        let [left, right] = &mut self.sides;
        if left.is_starved() || right.is_starved() {
            let (ours, theirs) = rayon::join(|| left.refill(), || right.refill());
            ours.and(theirs)?;
        }
        // A deeper entry is in a directory that the other side has finished, or lacks.
        let order = match [left.queue.front(), right.queue.front()] {
            [Some(left), Some(right)] => {
                (Reverse(left.depth), &left.name).cmp(&(Reverse(right.depth), &right.name))
            }
            _ => Ordering::Equal,
        };
        Ok([
            order.is_le().then(|| left.queue.pop_front()).flatten(),
            order.is_ge().then(|| right.queue.pop_front()).flatten(),
        ])
    }

    fn next_pair(&mut self) -> Result<Option<Pair<'a>>> {
        loop {
            let entries = self.take_first()?;
            let Some(StreamedFile { depth, name, .. }) = entries.iter().flatten().next() else {
                return Ok(None);
            };
            if *depth > self.open.len() {
                continue;
            }
            self.open.truncate(*depth);
            if *depth == 1 && self.never_counts(name, &entries) {
                continue;
            }
            let path = PairPath {
                number: PairNo(self.count),
                last: Arc::new(Folder {
                    parent: self.open.last().cloned(),
                    name: name.to_vec(),
                }),
            };
            let excluded = &self.options.excluded;
            if *depth > 0 && !excluded.is_empty() && excluded.matches(&path.bytes()) {
                continue;
            }
            self.count += 1;
            let is_directory = |entry: &Option<StreamedFile<'_>>| {
                entry.as_ref().is_some_and(|it| it.node.is_directory())
            };
            if self.options.all || entries.iter().all(is_directory) {
                self.open.push(Arc::clone(&path.last));
            }
            return Ok(Some(Pair { path, entries }));
        }
    }

    /// Whether an entry of the root serves only its file system.
    fn never_counts(&self, name: &[u8], entries: &[Option<StreamedFile<'_>>; 2]) -> bool {
        let is_empty = |entry: &StreamedFile<'_>| {
            entry.node.is_directory() && entry.node.body_doubt.is_none() && entry.child_count == 0
        };
        // Beside an image with counters, a file of that name is what they have replaced.
        let is_counters = |entry: &StreamedFile<'_>| entry.node.mode.kind() == FileKind::File;
        let has_counters = self
            .sides
            .iter()
            .any(|side| side.stream.medium == Medium::Ext2s);
        let present = || entries.iter().flatten();
        (name == refmap::FILE_NAME && has_counters && present().all(is_counters))
            || (name == b"lost+found" && present().all(is_empty))
    }
}

impl<'a> Iterator for Pairs<'a> {
    type Item = Result<Pair<'a>>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_pair().transpose()
    }
}
