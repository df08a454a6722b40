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

use super::listing::{Listed, Listing, Retarget, parent_of};
use super::mender::{is_about_content, is_about_map};
use super::{Mender, listing};
use crate::error::Result;
use crate::ext::{LOST_AND_FOUND, LOST_AND_FOUND_PERMISSIONS};
use crate::repair::flip::only;
use crate::repair::names::{Names, by_number};
use crate::repair::state::State;
use crate::repair::step::{Basis, Step};
use crate::repair::witness::BitmapEvidence;

/// The inodes without any name.
pub(super) fn nameless(state: &State) -> BTreeMap<InodeNo, &Finding> {
    with_fewer_names(state, |facts| facts.counted == 0)
}

/// Those, and the files that count more links than they have.
pub(super) fn short_of_names(state: &State) -> BTreeMap<InodeNo, &Finding> {
    let is_directory = |inode| {
        state
            .image
            .metadata(inode)
            .is_ok_and(|file| file.kind() == FileKind::Directory)
    };
    with_fewer_names(state, |facts| {
        facts.counted < facts.recorded.into() && !is_directory(facts.inode)
    })
}
fn with_fewer_names(
    state: &State,
    lacks_one: impl Fn(&LinkCount) -> bool,
) -> BTreeMap<InodeNo, &Finding> {
    let files = state
        .each::<LinkCount>()
        .filter(|(_, facts)| facts.inode != state.image.root() && lacks_one(facts));
    let files = files.map(|(finding, facts)| (facts.inode, finding));
    files
        .chain(
            state
                .each::<DirectoryUnreachable>()
                .map(|(finding, facts)| (facts.inode, finding)),
        )
        .collect()
}

/// An entry whose inode number was erased, and whose name is still there.
struct Erased {
    directory: InodeNo,
    offset: u64,
    name: Vec<u8>,
    entry_type: EntryType,
}

/// Gives a lost inode its name back, if it is the only one that fits the only such entry.
pub(super) fn rejoin(mender: &mut Mender<'_>) -> Result<()> {
    let nameless = nameless(mender.state);
    let mut lost = Vec::new();
    for (inode, finding) in short_of_names(mender.state) {
        lost.push((inode, mender.raw(inode)?.mode().kind(), finding));
    }
    let (directories, files): (Vec<_>, Vec<_>) = lost
        .into_iter()
        .partition(|&(_, kind, _)| kind == FileKind::Directory);

    if let Some((inode, kind, finding)) = only(directories)
        && let Some(parent) = parent_of(&mender.rows(inode)?)
            .filter(|&parent| mender.usage.inodes.contains(parent) && parent != inode)
    {
        let erased = erased_in(mender, &mender.rows(parent)?)?;
        return join(mender, finding, inode, kind, erased);
    }
    // A link count that is merely too high is no reason to read every directory.
    let is_one_short = |finding: &Finding| {
        finding
            .facts::<LinkCount>()
            .is_some_and(|facts| facts.counted + 1 == u64::from(facts.recorded))
    };
    if let Some((inode, kind, finding)) = only(files)
        .filter(|&(inode, _, finding)| nameless.contains_key(&inode) || is_one_short(finding))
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
        return join(mender, finding, inode, kind, erased?);
    }
    Ok(())
}

fn erased_in(mender: &Mender<'_>, directory: &InodeRows) -> Result<Vec<Erased>> {
    let layout = &mender.layout;
    let mut erased = Vec::new();
    let is_plain = directory.inode.as_ref().is_some_and(|fields| {
        fields.kind() == FileKind::Directory && !fields.flagged(InodeFlags::ENCRYPT)
    });
    let in_use: u64 = directory
        .entries
        .iter()
        .map(|entry| u64::from(entry.record_length))
        .sum();
    let runs = FileMap::of(directory, layout);
    if !is_plain || in_use == runs.count().saturating_mul(room(layout).to_u64()) {
        return Ok(erased);
    }
    for (logical, place) in runs.blocks().take(layout.blocks.to_usize()) {
        let block = mender.old_block(place)?;
        for record in dirent::records(&block, block.len()).flatten() {
            // Linux leaves such an entry at the start of a block when it removes a name.
            if record.raw.inode == 0 && record.offset > 0 && Names::is_legal(record.name()) {
                erased.push(Erased {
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
    kind: FileKind,
    erased: Vec<Erased>,
) -> Result<()> {
    let entry_type = mender.layout.entry_type(kind);
    let Some(entry) = only(
        erased
            .into_iter()
            .filter(|entry| entry.entry_type == entry_type),
    ) else {
        return Ok(());
    };
    let rows = mender.rows(entry.directory)?;
    // An inode that the bitmap calls free is a deleted file whose last write was lost.
    let is_alive = BitmapEvidence::of(mender.state)?
        .used_inodes
        .contains(inode);
    if is_alive && entry_named(&rows, &entry.name).is_none() {
        listing::retarget(
            mender,
            &rows,
            &[Retarget {
                offset: entry.offset,
                inode,
                entry_type,
            }],
        )?;
        let field = format!(
            "the entry '{}' in directory {}",
            Escaped(&entry.name),
            entry.directory
        );
        let step = Step::on(finding, Basis::Inferred).change(
            field,
            "erased",
            format_args!("inode {inode}"),
        );
        mender.log(step.because(
            "it is the only inode that lacks a name and fits, and this is the only such entry",
        ));
    }
    Ok(())
}

/// Whether it can take another entry.
fn is_sound(state: &State, directory: InodeNo) -> bool {
    let is_fault = |finding: &Finding| {
        is_about_map(finding) || is_about_content(finding) || finding.is::<RootMissing>()
    };
    !state
        .errors()
        .any(|error| error.directory.or(error.inode) == Some(directory) && is_fault(error))
}

/// Whatever has its name gets a number added to that.
pub(super) fn make_lost_and_found(mender: &mut Mender<'_>) -> Result<()> {
    let root = mender.state.image.root();
    let Some((finding, facts)) = mender
        .state
        .each::<LostFound>()
        .next()
        .filter(|_| is_sound(mender.state, root))
    else {
        return Ok(());
    };
    let rows = mender.rows(root)?;
    let mut listing = Listing::of(&rows);
    if facts.state != LostFoundState::Missing {
        for entry in listing
            .entries
            .iter_mut()
            .filter(|entry| entry.name == LOST_AND_FOUND)
        {
            entry.name.extend(by_number(entry.inode));
            mender.log(Step::on(finding, Basis::Kept).change(
                "its name",
                "'lost+found'",
                format_args!("'{}'", Escaped(&entry.name)),
            ));
        }
    }
    let inode = mender.editor.inodes.take_one()?;
    listing::create(
        mender,
        inode,
        &Listing::empty(root),
        LOST_AND_FOUND_PERMISSIONS,
    )?;
    listing.entries.push(Listed {
        name: LOST_AND_FOUND.to_vec(),
        inode,
        entry_type: mender.layout.entry_type(FileKind::Directory),
    });
    listing.write(mender, &rows)?;
    mender.log(
        Step::about("/lost+found", Basis::Recomputed, &finding.message).change(
            "the directory",
            "missing",
            format_args!("inode {inode}"),
        ),
    );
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
    let mut listing = Listing::of(&rows);
    let mut names = Names::new(EXT4_NAME_LEN, false);
    for entry in &listing.entries {
        names.take(&entry.name);
    }
    for (inode, finding) in nameless {
        let name = names.take_like(&by_number(inode), inode);
        mender.log(Step::on(finding, Basis::Kept).change(
            "its path",
            "none",
            format_args!("/lost+found/{}", Escaped(&name)),
        ));
        listing.entries.push(Listed {
            name,
            inode,
            entry_type: mender.layout.entry_type(mender.raw(inode)?.mode().kind()),
        });
    }
    listing.write(mender, &rows)
}
