//! Finds the names that files had when they were deleted.
//!
//! An inode's number is soon used again, so an entry counts only if it was there at that moment.

use std::ops::Bound::{Excluded, Included};
use std::ops::RangeBounds;

use foldhash::HashMap;
use fsaudit_formats::ext::dirent::{self, is_dot};
use fsaudit_formats::rows::{FileKind, InodeRows, RowSource, each_inode};
use fsaudit_formats::{BlockNo, Convert, FileMap, InodeNo, Layout};

use super::found::LastName;
use super::inodes::{ByInode, Remnant};
use super::reuse::USED_AGAIN;
use crate::files::rewind::Rewind;
use crate::past::{Moment, Past};
use crate::{Image, Result};

/// The last entry that is known to have had a name.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Bearer {
    seen: Moment,
    inode: InodeNo,
}

/// All that one directory has been seen to hold.
struct Sightings<'a> {
    remnants: &'a ByInode,
    bearers: HashMap<Vec<u8>, Bearer>,
    last_names: Vec<(InodeNo, Vec<u8>)>,
}

impl Sightings<'_> {
    fn note(&mut self, name: &[u8], bearer: Bearer, is_last: impl Fn(&Remnant) -> bool) {
        if is_dot(name) || bearer.inode == InodeNo::NONE {
            return;
        }
        let latest = self.bearers.entry(name.to_vec()).or_insert(bearer);
        *latest = bearer.max(*latest);
        let remnant = self.remnants.get(&bearer.inode);
        let may_be_named = |it: &Remnant| it.doubt.is_none() || it.kind == FileKind::Directory;
        if remnant.is_some_and(|remnant| may_be_named(remnant) && is_last(remnant)) {
            self.last_names.push((bearer.inode, name.to_vec()));
        }
    }

    /// Goes through the versions of a block from before `end`, as long as it had this owner.
    fn read_block(&mut self, past: &Past<'_>, block: BlockNo, mut end: Moment) -> Result<()> {
        for version in past.versions(block).skip_while(move |it| it.moment >= end) {
            if version.is_revoke() {
                break;
            }
            let lifetime = (Excluded(version.moment), Included(end));
            let was_there = |it: &Remnant| it.deleted.is_some_and(|at| lifetime.contains(&at));
            let bytes = past.read(version)?.unwrap_or_default();
            for record in dirent::records(&bytes, bytes.len()).flatten() {
                let bearer = Bearer {
                    seen: version.moment,
                    inode: InodeNo(record.raw.inode.get()),
                };
                self.note(record.name(), bearer, was_there);
            }
            end = version.moment;
        }
        Ok(())
    }
}

struct Namer<'a> {
    layout: &'a Layout,
    past: &'a Past<'a>,
    remnants: &'a ByInode,
    names: Vec<LastName>,
}

impl Namer<'_> {
    /// `rows` are those of its last moment, if the directory is `gone` itself.
    fn read_directory(&mut self, rows: &InodeRows, gone: Option<&Remnant>) -> Result<()> {
        let end = gone.map_or(Moment::NOW, Remnant::moment);
        let mut seen = Sightings {
            remnants: self.remnants,
            bearers: HashMap::default(),
            last_names: Vec::new(),
        };
        let held = rows.held_blocks(self.layout.block_size).count();
        let map = FileMap::of(rows, self.layout);
        for (_, block) in map.blocks().take(held.to_usize()) {
            seen.read_block(self.past, block, end)?;
        }
        let has_own_entries = gone.is_none_or(|gone| gone.doubt != Some(USED_AGAIN));
        for entry in rows.entries.iter().filter(|_| has_own_entries) {
            let bearer = Bearer {
                seen: end,
                inode: entry.target.inode().unwrap_or_default(),
            };
            let went_with_it = |it: &Remnant| gone.is_some_and(|gone| gone.deleted == it.deleted);
            seen.note(rows.bytes(entry.name), bearer, went_with_it);
        }
        for (inode, mut name) in seen.last_names {
            if seen.bearers[&name].inode != inode {
                name.extend(format!("#{inode}").bytes());
            }
            let directory = rows.number;
            self.names.push(LastName {
                directory,
                name,
                inode,
            });
        }
        Ok(())
    }
}

pub(super) fn find(
    image: &Image<'_>,
    past: &Past<'_>,
    rewind: &Rewind<'_>,
    remnants: &ByInode,
) -> Result<Vec<LastName>> {
    let mut namer = Namer {
        layout: image.layout()?,
        past,
        remnants,
        names: Vec::new(),
    };
    let mut outcome = Ok(());
    each_inode(image, |rows| {
        if outcome.is_ok() && rows.kind() == Some(FileKind::Directory) {
            outcome = namer.read_directory(rows, None);
        }
    })?;
    outcome?;
    let is_directory = |it: &&Remnant| it.kind == FileKind::Directory;
    for gone in remnants.values().filter(is_directory) {
        let rows = rewind.just_before(gone.moment()).inode(gone.inode)?;
        namer.read_directory(&rows, Some(gone))?;
        image.budget().may_keep(&namer.names)?;
    }
    let mut names = namer.names;
    names.sort();
    names.dedup();
    Ok(names)
}
