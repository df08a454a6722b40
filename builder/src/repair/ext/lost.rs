//! Files and directories that no entry names.

use std::collections::BTreeMap;

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{
    DirectoryUnreachable, LinkCount, LostFound, LostFoundState, RootMissing,
};
use fsaudit_dumper::files::entry_named;
use fsaudit_formats::directory::room;
use fsaudit_formats::ext::dirent::{self, EXT4_NAME_LEN};
use fsaudit_formats::rows::{EntryType, FileKind, InodeFlags, InodeRows, each_inode};
use fsaudit_formats::{Convert, Escaped, FileMap, InodeNo};

use super::listing::{DirectoryPlan, PlannedEntry, Retarget, parent_of};
use super::mender::{fields_of, is_about_content, is_about_map};
use super::{Mender, listing};
use crate::error::Result;
use crate::ext::{LOST_AND_FOUND, LOST_AND_FOUND_PERMISSIONS};
use crate::repair::evidence::BitmapEvidence;
use crate::repair::flip::only;
use crate::repair::names::{UniqueNames, by_number};
use crate::repair::state::State;
use crate::repair::step::{Basis, Step};

/// The evidence for giving an entry to an inode.
pub(super) const ONLY_FIT: &str =
    "it is the only inode that lacks a name and fits, and this is the only such entry";

/// The inodes without any name.
pub(super) fn nameless(state: &State) -> BTreeMap<InodeNo, &Finding> {
    with_fewer_names(state, |facts| facts.counted == 0)
}

/// The directories without a name, and the files that count more links than they have.
pub(super) fn short_of_names(state: &State) -> BTreeMap<InodeNo, &Finding> {
    let is_directory = |inode| {
        let file = state.image.metadata(inode);
        file.is_ok_and(|file| file.kind() == FileKind::Directory)
    };
    with_fewer_names(state, |facts| {
        facts.counted < facts.recorded.into() && !is_directory(facts.inode)
    })
}
fn with_fewer_names(
    state: &State,
    lacks_one: impl Fn(&LinkCount) -> bool,
) -> BTreeMap<InodeNo, &Finding> {
    let files = state.each::<LinkCount>();
    let files = files.filter(|(_, facts)| facts.inode != state.image.root() && lacks_one(facts));
    let files = files.map(|(finding, facts)| (facts.inode, finding));
    let directories = state.each::<DirectoryUnreachable>();
    let directories = directories.map(|(finding, facts)| (facts.inode, finding));
    files.chain(directories).collect()
}

/// An entry whose inode number was erased, and whose name is still there.
struct ErasedEntry {
    directory: InodeNo,
    offset: u64,
    name: Vec<u8>,
    entry_type: EntryType,
}

/// Gives a lost inode its name back, if it is the only one that fits the only such entry.
pub(super) fn rejoin(mender: &mut Mender<'_>) -> Result<()> {
    let nameless = nameless(mender.state);
    let (mut directories, mut files) = (Vec::new(), Vec::new());
    for (inode, finding) in short_of_names(mender.state) {
        match mender.kind(inode)? {
            FileKind::Directory => directories.push((inode, finding)),
            _ => files.push((inode, finding)),
        }
    }
    if let Some((inode, finding)) = only(directories)
        && let Some(parent) = parent_of(&mender.rows(inode)?)
            .filter(|&parent| mender.usage.inodes.contains(parent) && parent != inode)
    {
        let erased = erased_in(mender, &mender.rows(parent)?)?;
        return join(mender, finding, inode, erased);
    }
    // A link count that is merely too high is no reason to read every directory.
    let is_one_short = |finding: &Finding| {
        let facts = finding.facts::<LinkCount>();
        facts.is_some_and(|facts| facts.counted + 1 == u64::from(facts.recorded))
    };
    if let Some((inode, finding)) = only(files)
        .filter(|&(inode, finding)| nameless.contains_key(&inode) || is_one_short(finding))
    {
        let mut erased = Ok(Vec::new());
        each_inode(&mender.state.image, |rows| {
            if let (Ok(found), Some(FileKind::Directory)) = (&mut erased, rows.kind()) {
                match erased_in(mender, rows) {
                    Ok(more) => found.extend(more),
                    Err(error) => erased = Err(error),
                }
            }
        })?;
        return join(mender, finding, inode, erased?);
    }
    Ok(())
}

fn erased_in(mender: &Mender<'_>, directory: &InodeRows) -> Result<Vec<ErasedEntry>> {
    let layout = mender.layout;
    let mut erased = Vec::new();
    let fields = fields_of(directory);
    let is_plain = fields.kind() == FileKind::Directory && !fields.flagged(InodeFlags::ENCRYPT);
    let entries = directory.entries.iter();
    let in_use: u64 = entries.map(|entry| u64::from(entry.record_length)).sum();
    let runs = FileMap::of(directory, layout);
    if !is_plain || in_use == runs.count().saturating_mul(room(layout).to_u64()) {
        return Ok(erased);
    }
    for (logical, place) in runs.blocks().take(layout.blocks.to_usize()) {
        let block = mender.old_block(place)?;
        for record in dirent::records(&block, block.len()).flatten() {
            // Linux leaves such an entry at the start of a block when it removes a name.
            if record.raw.inode == 0 && record.offset > 0 && UniqueNames::is_legal(record.name()) {
                erased.push(ErasedEntry {
                    directory: directory.number,
                    offset: layout.bytes_in(logical.0) + record.offset.to_u64(),
                    name: record.name().to_vec(),
                    entry_type: EntryType(record.raw.file_type),
                });
            }
        }
    }
    Ok(erased)
}

fn join(
    mender: &mut Mender<'_>,
    finding: &Finding,
    inode: InodeNo,
    erased: Vec<ErasedEntry>,
) -> Result<()> {
    let entry_type = mender.entry_type(inode)?;
    let Some(entry) = only(erased.iter().filter(|entry| entry.entry_type == entry_type)) else {
        return Ok(());
    };
    let rows = mender.rows(entry.directory)?;
    // An inode that the bitmap calls free is a deleted file whose last write was lost.
    let alive = BitmapEvidence::of(mender.state)?.used_inodes;
    if alive.contains(inode) && entry_named(&rows, &entry.name).is_none() {
        let change = Retarget::new(entry.offset, inode, entry_type);
        listing::retarget(mender, &rows, &[change])?;
        let field = listing::describe_entry(&entry.name, entry.directory);
        let step = Step::inferred(finding).because(ONLY_FIT);
        mender.log(step, field, "erased", format_args!("inode {inode}"));
    }
    Ok(())
}

/// Whether `directory` can take another entry.
fn is_sound(state: &State, directory: InodeNo) -> bool {
    let is_fault = |finding: &Finding| {
        is_about_map(finding) || is_about_content(finding) || finding.is::<RootMissing>()
    };
    let mut errors = state.errors();
    !errors.any(|error| error.directory.or(error.inode) == Some(directory) && is_fault(error))
}

/// Makes lost+found. Anything else of that name gets its inode's number added to the name.
pub(super) fn make_lost_and_found(mender: &mut Mender<'_>) -> Result<()> {
    let (state, root) = (mender.state, mender.state.image.root());
    let Some((finding, facts)) = state.first::<LostFound>().filter(|_| is_sound(state, root))
    else {
        return Ok(());
    };
    let rows = mender.rows(root)?;
    let mut listing = DirectoryPlan::of(&rows);
    for entry in &mut listing.entries {
        if facts.state != LostFoundState::Missing && entry.name == LOST_AND_FOUND {
            entry.name.extend(by_number(entry.inode));
            let new = format!("'{}'", Escaped(&entry.name));
            mender.log(Step::kept(finding), "its name", "'lost+found'", new);
        }
    }
    let inode = mender.editor.inodes.take_one()?;
    let empty = DirectoryPlan::empty(root);
    listing::create(mender, inode, &empty, LOST_AND_FOUND_PERMISSIONS)?;
    let entry_type = mender.layout.entry_type(FileKind::Directory);
    let entry = PlannedEntry::new(LOST_AND_FOUND, inode, entry_type);
    listing.entries.push(entry);
    listing.write(mender, &rows)?;
    let step = Step::about("/lost+found", Basis::Recomputed, &finding.message);
    mender.log(step, "the directory", "missing", format!("inode {inode}"));
    Ok(())
}

pub(super) fn adopt(mender: &mut Mender<'_>) -> Result<()> {
    let nameless = nameless(mender.state);
    if nameless.is_empty() || mender.state.has::<LostFound>() {
        return Ok(());
    }
    let root = mender.rows(mender.state.image.root())?;
    let found = entry_named(&root, LOST_AND_FOUND).and_then(|entry| entry.target.inode());
    let Some(home) =
        found.filter(|&home| mender.usage.inodes.contains(home) && is_sound(mender.state, home))
    else {
        return Ok(());
    };
    let rows = mender.rows(home)?;
    if rows.kind() != Some(FileKind::Directory) {
        return Ok(());
    }
    let mut listing = DirectoryPlan::of(&rows);
    let mut names = UniqueNames::new(EXT4_NAME_LEN, false);
    for entry in &listing.entries {
        names.take(&entry.name);
    }
    for (inode, finding) in nameless {
        let name = names.take_like(&by_number(inode), inode);
        let new = format!("/lost+found/{}", Escaped(&name));
        mender.log(Step::kept(finding), "its path", "none", new);
        let entry_type = mender.entry_type(inode)?;
        listing
            .entries
            .push(PlannedEntry::new(&name, inode, entry_type));
    }
    listing.write(mender, &rows)
}
