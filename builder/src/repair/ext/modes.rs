//! Whether an inode is in use, and what it is.

use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};
use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{
    DirectoryMalformed, DirectoryUnreachable, EntryTypeWrong, InodeMode, InodeOnFreelist,
    LinkCount, RootMissing,
};
use fsaudit_formats::ext::dirent::{HEADER_SIZE, RawDirent};
use fsaudit_formats::ext::{EXT4_ROOT_INO, RawInode};
use fsaudit_formats::rows::{EntryType, FileKind, InodeFlags, Mode, each_inode};
use fsaudit_formats::{Convert, InodeNo, load, until_nul};
use fsaudit_tree::Node;
use zerocopy::IntoBytes;

use super::listing::DirectoryPlan;
use super::mender::{first_block, is_about_map};
use super::{Mender, bitmaps, listing};
use crate::error::Result;
use crate::repair::state::{is_any, is_error, sound_file};
use crate::repair::step::Step;

/// Brings back inodes that only a link count of 0, or their group's count of unused ones, hides.
pub(super) fn revive(mender: &mut Mender<'_>) -> Result<()> {
    let is_wanted =
        |it: &&Finding| is_any!(it, EntryUnallocated | InodeNotOnFreelist | RootMissing);
    let findings = mender.state.findings.iter().filter(is_wanted);
    let mut hidden: VecDeque<_> = findings
        .filter_map(|finding| Some((finding.inode?, finding)))
        .collect();
    let mut seen = HashSet::default();
    while let Some((inode, finding)) = hidden.pop_front() {
        if !mender.exists(inode) || !seen.insert(inode) {
            continue;
        }
        let raw = mender.raw(inode)?;
        let is_gone = raw.mode().kind() == FileKind::Unknown || raw.i_dtime != 0;
        if is_gone || sound_file(&mender.state.image, inode)?.is_none() {
            continue;
        }
        let step =
            Step::restored(finding).because("it is named or marked as used, and was never deleted");
        if raw.i_links_count == 0 {
            mender.update(inode, |raw| raw.i_links_count.set(1))?;
            let field = format!("i_links_count of inode {inode}");
            mender.log(step.clone(), field, 0, 1);
        }
        if bitmaps::reveal(mender, inode)? {
            let old = "among its group's unused ones";
            mender.log(step, format_args!("inode {inode}"), old, "in use");
        }
        // What a hidden directory names has no finding yet, and each level would take a round.
        let rows = mender.rows(inode)?;
        let named = rows.named_entries().filter_map(|it| it.target.inode());
        let named = named.filter(|&inode| {
            inode >= mender.layout.first_inode && !mender.usage.inodes.contains(inode)
        });
        hidden.extend(named.map(|inode| (inode, finding)));
    }
    Ok(())
}

pub(super) fn mend(mender: &mut Mender<'_>) -> Result<()> {
    let state = mender.state;
    let errors = state.by_inode(|finding| is_error(finding) && !finding.is::<EntryTypeWrong>());
    let stated = stated_kinds(mender)?;
    for (&inode, findings) in errors.range(mender.layout.first_inode..) {
        let raw = mender.raw(inode)?;
        let stated = stated.get(&inode).copied();
        if raw.i_links_count == 0 {
            continue;
        }
        let is_readable = state.is_readable(inode)?;
        if is_rubbish(findings) && !is_readable && !starts_as_directory(mender, inode, &raw)? {
            mender.blank(inode)?;
            let why = "it has no name, the bitmap calls it free, and its fields make no sense";
            let step = Step::cut(findings[0]).because(why);
            mender.log(step, format_args!("inode {inode}"), "rubbish", "blank");
        } else if let Some((kind, step)) = true_kind(mender, inode, &raw, stated, findings)? {
            set_kind(mender, inode, kind, step)?;
        }
    }
    for (finding, _) in state.each::<RootMissing>() {
        mend_root(mender, finding)?;
    }
    Ok(())
}

/// What entries say of the inodes whose mode is unknown or disagrees with them.
fn stated_kinds(mender: &Mender<'_>) -> Result<HashMap<InodeNo, FileKind>> {
    let mistyped = mender.state.facts::<EntryTypeWrong>();
    let mut stated: HashMap<_, _> = mistyped.map(|it| (it.inode, kind_of(it.stated))).collect();
    let unknown = mender.state.units(|facts: &InodeMode| facts.inode);
    if !unknown.is_empty() {
        each_inode(&mender.state.image, |rows| {
            for entry in rows.named_entries() {
                let inode = entry.target.inode().filter(|&it| unknown.contains(it));
                stated.extend(inode.map(|inode| (inode, kind_of(entry.entry_type))));
            }
        })?;
    }
    stated.retain(|_, kind| *kind != FileKind::Unknown);
    Ok(stated)
}

fn kind_of(entry_type: EntryType) -> FileKind {
    use FileKind::*;
    let kinds = [
        File,
        Directory,
        CharDevice,
        BlockDevice,
        Fifo,
        Socket,
        Symlink,
    ];
    kinds
        .into_iter()
        .find(|&kind| EntryType::from(kind) == entry_type)
        .unwrap_or(Unknown)
}

fn is_rubbish(findings: &[&Finding]) -> bool {
    let has = |is_sign: fn(&Finding) -> bool| findings.iter().copied().any(is_sign);
    let has_no_link = has(|it| it.facts::<LinkCount>().is_some_and(|it| it.counted == 0));
    let is_nameless = has_no_link || has(Finding::is::<DirectoryUnreachable>);
    let is_senseless = has(|it| is_any!(it, InodeMode | InodeFlag)) || has(is_about_map);
    is_nameless && is_senseless && has(Finding::is::<InodeOnFreelist>)
}

/// The kind that an inode should have instead of its own, and the step that says why.
fn true_kind(
    mender: &Mender<'_>,
    inode: InodeNo,
    raw: &RawInode,
    stated: Option<FileKind>,
    findings: &[&Finding],
) -> Result<Option<(FileKind, Step)>> {
    let own = raw.mode().kind();
    let proven = |kind, why| Some((kind, Step::restored(findings[0]).because(why)));
    let likely = |kind, why| Some((kind, Step::inferred(findings[0]).because(why)));
    if starts_as_directory(mender, inode, raw)? {
        let is_meant = own == FileKind::Unknown
            || stated == Some(FileKind::Directory)
            || raw.i_links_count > 1;
        let why = "its first block starts with a `.` that names it";
        let is_wrong = own != FileKind::Directory && is_meant;
        return Ok(proven(FileKind::Directory, why).filter(|_| is_wrong));
    }
    let contradicts_kind = |finding: &&Finding| {
        is_any!(finding, DotMissing | DirectoryMalformed | DirectoryHole)
            || is_any!(finding, InodeMode | SymlinkInvalid)
            || (own.is_special() && is_any!(finding, InodeSize | InodeSectors))
    };
    if !findings.iter().any(contradicts_kind) {
        return Ok(None);
    }
    let is_short_link = raw.size() > 0
        && raw.size() == until_nul(raw.i_block.as_bytes()).len().to_u64()
        && raw.i_blocks_lo == 0;
    let mut malformed = findings.iter().filter_map(|it| it.facts());
    let has_no_dots = malformed.any(|facts: &DirectoryMalformed| facts.offset == 0);
    let is_like_file = raw.i_links_count == 1 && !raw.flags().contains(InodeFlags::INDEX);
    Ok(match (stated, own) {
        (Some(kind), _) if kind != own => proven(kind, "its entry says so"),
        (None, FileKind::Unknown) if is_short_link => {
            likely(FileKind::Symlink, "it holds a text of its size")
        }
        (None, FileKind::Unknown) => likely(FileKind::File, "nothing says what it was"),
        (None, FileKind::Directory) if has_no_dots && is_like_file => {
            likely(FileKind::File, "it has one link, and no entries")
        }
        _ => None,
    })
}

/// Reads the first block whatever the mode says.
fn starts_as_directory(mender: &Mender<'_>, inode: InodeNo, raw: &RawInode) -> Result<bool> {
    let first = first_block(raw, raw.flags().contains(InodeFlags::EXTENTS));
    if !mender.may_hold_block(first) {
        return Ok(false);
    }
    let block = mender.old_block(first)?;
    let dot: RawDirent = load(&block);
    Ok(dot.inode == inode.0 && dot.name_len == 1 && block[HEADER_SIZE] == b'.')
}

fn set_kind(mender: &mut Mender<'_>, inode: InodeNo, kind: FileKind, step: Step) -> Result<()> {
    let old = mender.raw(inode)?.mode();
    let new = Mode::new(kind, old.permissions());
    mender.update(inode, |raw| raw.i_mode.set(new.0))?;
    mender.log(step, "i_mode", old, new);
    Ok(())
}

fn mend_root(mender: &mut Mender<'_>, finding: &Finding) -> Result<()> {
    let raw = mender.raw(EXT4_ROOT_INO)?;
    if raw.mode().kind() == FileKind::Directory || starts_as_directory(mender, EXT4_ROOT_INO, &raw)?
    {
        mender.update(EXT4_ROOT_INO, |raw| {
            raw.i_links_count.set(raw.i_links_count.get().max(1))
        })?;
        let step = Step::restored(finding).because("it still has its entries");
        return set_kind(mender, EXT4_ROOT_INO, FileKind::Directory, step);
    }
    let empty = DirectoryPlan::empty(EXT4_ROOT_INO);
    listing::create(mender, EXT4_ROOT_INO, &empty, Node::USUAL_PERMISSIONS)?;
    let step = Step::cut(finding).losing("the names that were in it");
    mender.log(step, "the root", "lost", "a new directory");
    Ok(())
}
