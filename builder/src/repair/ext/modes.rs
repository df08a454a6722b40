//! Whether an inode is in use, and what it is.

use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};
use fsaudit_auditor::facts::{
    DirectoryHole, DirectoryMalformed, DirectoryUnreachable, DotMissing, EntryTypeWrong,
    EntryUnallocated, InodeFlag, InodeMode, InodeNotOnFreelist, InodeOnFreelist, InodeSectors,
    InodeSize, LinkCount, RootMissing, SymlinkInvalid,
};
use fsaudit_auditor::{Finding, Severity};
use fsaudit_dumper::files::Credibility;
use fsaudit_formats::ext::dirent::{HEADER_SIZE, RawDirent};
use fsaudit_formats::ext::extent::{RawExtent, RawHeader};
use fsaudit_formats::ext::{EXT4_ROOT_INO, RawInode};
use fsaudit_formats::rows::{EntryType, FileKind, InodeFlags, Mode, each_inode};
use fsaudit_formats::{BlockNo, Convert, InodeNo, Run, load, until_nul};
use zerocopy::IntoBytes;

use super::mender::is_about_map;
use super::{Mender, bitmaps, listing};
use crate::error::Result;
use crate::repair::step::{Basis, Step};

/// Brings back inodes that only a link count of 0, or their group's count of unused ones, hides.
pub(super) fn revive(mender: &mut Mender<'_>) -> Result<()> {
    let is_wanted = |finding: &&Finding| {
        finding.is::<EntryUnallocated>()
            || finding.is::<InodeNotOnFreelist>()
            || finding.is::<RootMissing>()
    };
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
        if raw.mode().kind() == FileKind::Unknown || raw.i_dtime != 0 || !is_sound(mender, inode)? {
            continue;
        }
        let step = Step::on(finding, Basis::Restored)
            .because("it is named or marked as used, and was never deleted");
        if raw.i_links_count == 0 {
            mender.update(inode, |raw| raw.i_links_count.set(1))?;
            mender.log(
                step.clone()
                    .change(format_args!("i_links_count of inode {inode}"), 0, 1),
            );
        }
        if bitmaps::reveal(mender, inode)? {
            mender.log(step.change(
                format_args!("inode {inode}"),
                "among its group's unused ones",
                "in use",
            ));
        }
        // What a hidden directory names has no finding yet, and each level would take a round.
        let rows = mender.rows(inode)?;
        let named = rows
            .named_entries()
            .filter_map(|entry| entry.target.inode());
        let named = named.filter(|&inode| {
            inode >= mender.layout.first_inode && !mender.usage.inodes.contains(inode)
        });
        hidden.extend(named.map(|inode| (inode, finding)));
    }
    Ok(())
}

fn is_sound(mender: &Mender<'_>, inode: InodeNo) -> Result<bool> {
    let file = mender.state.file(inode)?;
    Ok(file.is_some_and(|file| file.credibility() == Credibility::Sound))
}

pub(super) fn mend(mender: &mut Mender<'_>) -> Result<()> {
    let state = mender.state;
    let errors = state.by_inode(|finding| {
        finding.kind.severity == Severity::Error && !finding.is::<EntryTypeWrong>()
    });
    let stated = stated_kinds(mender)?;
    for (&inode, findings) in errors
        .iter()
        .filter(|&(&inode, _)| inode >= mender.layout.first_inode)
        .collect::<Vec<_>>()
    {
        let raw = mender.raw(inode)?;
        let stated = stated.get(&inode).copied();
        if raw.i_links_count == 0 {
            continue;
        }
        let is_readable = state.is_readable(inode)?;
        if is_rubbish(findings) && !is_readable && !starts_as_directory(mender, inode, &raw)? {
            mender.blank(inode)?;
            let step = Step::on(findings[0], Basis::Cut).change(
                format_args!("inode {inode}"),
                "rubbish",
                "blank",
            );
            mender.log(
                step.because(
                    "it has no name, the bitmap calls it free, and its fields make no sense",
                ),
            );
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
    let mut stated: HashMap<_, _> = mender
        .state
        .each::<EntryTypeWrong>()
        .map(|(_, facts)| (facts.inode, kind_of(facts.stated)))
        .collect();
    let unknown = mender.state.units(|facts: &InodeMode| facts.inode);
    if !unknown.is_empty() {
        each_inode(&mender.state.image, |rows| {
            for entry in rows.named_entries() {
                stated.extend(
                    entry
                        .target
                        .inode()
                        .filter(|&inode| unknown.contains(inode))
                        .map(|inode| (inode, kind_of(entry.entry_type))),
                );
            }
        })?;
    }
    stated.retain(|_, kind| *kind != FileKind::Unknown);
    Ok(stated)
}

pub(super) fn kind_of(entry_type: EntryType) -> FileKind {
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
    let is_nameless = |finding: &&Finding| {
        finding
            .facts::<LinkCount>()
            .is_some_and(|facts| facts.counted == 0)
            || finding.is::<DirectoryUnreachable>()
    };
    let is_senseless = |finding: &&Finding| {
        finding.is::<InodeMode>() || finding.is::<InodeFlag>() || is_about_map(finding)
    };
    findings.iter().any(is_nameless)
        && findings.iter().any(is_senseless)
        && findings
            .iter()
            .any(|finding| finding.is::<InodeOnFreelist>())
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
    let step = |basis, evidence: &str| Step::on(findings[0], basis).because(evidence);
    if starts_as_directory(mender, inode, raw)? {
        let is_meant = own == FileKind::Unknown
            || stated == Some(FileKind::Directory)
            || raw.i_links_count > 1;
        return Ok((own != FileKind::Directory && is_meant).then(|| {
            (
                FileKind::Directory,
                step(
                    Basis::Restored,
                    "its first block starts with a `.` that names it",
                ),
            )
        }));
    }
    let contradicts_kind = |finding: &&Finding| {
        let of_directory = finding.is::<DotMissing>()
            || finding.is::<DirectoryMalformed>()
            || finding.is::<DirectoryHole>();
        of_directory
            || finding.is::<InodeMode>()
            || finding.is::<SymlinkInvalid>()
            || (own.is_special() && (finding.is::<InodeSize>() || finding.is::<InodeSectors>()))
    };
    if !findings.iter().any(contradicts_kind) {
        return Ok(None);
    }
    let is_short_link = raw.size() > 0
        && raw.size() == until_nul(raw.i_block.as_bytes()).len().to_u64()
        && raw.i_blocks_lo == 0;
    let has_no_dots = findings.iter().any(|finding| {
        finding
            .facts::<DirectoryMalformed>()
            .is_some_and(|facts| facts.offset == 0)
    });
    Ok(match (stated, own) {
        (Some(kind), _) if kind != own => Some((kind, step(Basis::Restored, "its entry says so"))),
        (None, FileKind::Unknown) if is_short_link => Some((
            FileKind::Symlink,
            step(Basis::Inferred, "it holds a text of its size"),
        )),
        (None, FileKind::Unknown) => Some((
            FileKind::File,
            step(Basis::Inferred, "nothing says what it was"),
        )),
        (None, FileKind::Directory)
            if has_no_dots
                && raw.i_links_count == 1
                && !raw.flags().contains(InodeFlags::INDEX) =>
        {
            Some((
                FileKind::File,
                step(Basis::Inferred, "it has one link, and no entries"),
            ))
        }
        _ => None,
    })
}

/// Reads the first block whatever the mode says.
fn starts_as_directory(mender: &Mender<'_>, inode: InodeNo, raw: &RawInode) -> Result<bool> {
    let first = match raw.flags().contains(InodeFlags::EXTENTS) {
        true => load::<RawExtent>(&raw.i_block.as_bytes()[size_of::<RawHeader>()..]).start(),
        false => BlockNo(raw.i_block[0].get().into()),
    };
    if !mender.may_hold(Run::one(first)) {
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
    mender.log(step.change("i_mode", old, new));
    Ok(())
}

fn mend_root(mender: &mut Mender<'_>, finding: &Finding) -> Result<()> {
    let raw = mender.raw(EXT4_ROOT_INO)?;
    if raw.mode().kind() == FileKind::Directory || starts_as_directory(mender, EXT4_ROOT_INO, &raw)?
    {
        mender.update(EXT4_ROOT_INO, |raw| {
            raw.i_links_count.set(raw.i_links_count.get().max(1))
        })?;
        let step = Step::on(finding, Basis::Restored).because("it still has its entries");
        return set_kind(mender, EXT4_ROOT_INO, FileKind::Directory, step);
    }
    listing::create(
        mender,
        EXT4_ROOT_INO,
        &listing::Listing::empty(EXT4_ROOT_INO),
        fsaudit_tree::Node::USUAL_PERMISSIONS,
    )?;
    let step = Step::on(finding, Basis::Cut).change("the root", "lost", "a new directory");
    mender.log(step.losing("the names that were in it"));
    Ok(())
}
