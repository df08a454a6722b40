//! Directories whose blocks, names or hash trees are wrong are written afresh, with every entry that
//! can be found.

use foldhash::HashSet;
use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{DirectoryMalformed, EntryName, NameFault, NamesLost};
use fsaudit_formats::ext::dirent::{self, EXT4_DIR_PAD, EXT4_NAME_LEN, HEADER_SIZE, RawDirent};
use fsaudit_formats::rows::{EntryType, InodeFlags, InodeRows};
use fsaudit_formats::{Convert, Escaped, FileMap, InodeNo, LogicalBlock, load, until_nul};
use itertools::Itertools;

use super::listing::{DirectoryPlan, PlannedEntry};
use super::mender::{fields_of, is_about_content, is_about_map};
use super::{Mender, lost};
use crate::error::Result;
use crate::repair::names::UniqueNames;
use crate::repair::step::Step;

pub(super) fn mend(mender: &mut Mender<'_>) -> Result<()> {
    let state = mender.state;
    let with_bad_maps = state.by_inode(is_about_map);
    let short_of_names = lost::short_of_names(state);
    let has_lost_many = state.has::<NamesLost>();
    let wants_name = |inode| has_lost_many || short_of_names.contains_key(&inode);
    for (inode, findings) in state.by_inode(is_about_content) {
        // The blocks in a bad map may be someone else's.
        if with_bad_maps.contains_key(&inode) {
            continue;
        }
        let rows = mender.rows(inode)?;
        let mut listing = DirectoryPlan::of(&rows);
        let runs = FileMap::of(&rows, mender.layout);
        for &finding in &findings {
            let Some(facts) = finding.facts::<DirectoryMalformed>() else {
                continue;
            };
            let found = salvage(mender, &runs, facts.offset, wants_name)?;
            let step = Step::kept(finding);
            let field = format!("the entries from byte {}", facts.offset);
            let new = format!("{} salvaged", found.len());
            mender.log(step, field, "unreadable", new);
            listing.entries.extend(found);
        }
        rename(mender, &rows, &mut listing, &findings);
        listing.write(mender, &rows)?;
        let step = Step::recomputed(findings[0]);
        let field = format!("directory {inode}");
        mender.log(step, field, "damaged", "written afresh");
    }
    Ok(())
}

/// The entries in the rest of a block, from byte `offset` of the directory on. Only an inode that
/// lacks a name is believed, since removed entries linger there too.
fn salvage(
    mender: &Mender<'_>,
    runs: &FileMap,
    offset: u64,
    wants_name: impl Fn(InodeNo) -> bool,
) -> Result<Vec<PlannedEntry>> {
    let Some(place) = runs.block(LogicalBlock(offset / mender.layout.block_bytes())) else {
        return Ok(Vec::new());
    };
    let block = mender.old_block(place)?;
    let mut found = Vec::new();
    let mut start = (offset % mender.layout.block_bytes()).to_usize();
    while let Some(after_header) = block.get(start + HEADER_SIZE..) {
        let record: RawDirent = load(&block[start..]);
        let inode = InodeNo(record.inode.get());
        let name = until_nul(&after_header[..after_header.len().min(record.name_len.into())]);
        let is_ordinary = inode >= mender.layout.first_inode && mender.usage.inodes.contains(inode);
        let is_wanted = is_ordinary && wants_name(inode) && UniqueNames::is_legal(name);
        let stated = EntryType(record.file_type);
        if is_wanted && [mender.entry_type(inode)?, EntryType::UNKNOWN].contains(&stated) {
            found.push(PlannedEntry::new(name, inode, stated));
            start += dirent::record_size(name.len());
        } else {
            start += EXT4_DIR_PAD;
        }
    }
    Ok(found)
}

/// Names that are right stay, and the others make way for them.
fn rename(
    mender: &mut Mender<'_>,
    rows: &InodeRows,
    listing: &mut DirectoryPlan,
    findings: &[&Finding],
) {
    let flags = fields_of(rows).flags;
    let is_encrypted = flags.contains(InodeFlags::ENCRYPT);
    let faults = findings.iter().filter_map(|it| it.facts::<EntryName>());
    let faulty: HashSet<_> = faults
        .filter(|facts| facts.fault != NameFault::Unterminated)
        .map(|facts| &facts.name.0[..])
        .collect();
    let is_folded = flags.contains(InodeFlags::CASEFOLD) && !is_encrypted;
    let mut names = UniqueNames::new(EXT4_NAME_LEN, is_folded);
    let entries = listing.entries.drain(..);
    let (kept, wrong): (Vec<_>, Vec<_>) = entries
        .unique_by(|entry| (entry.name.clone(), entry.inode))
        .partition(|entry| !faulty.contains(&entry.name[..]) && names.take(&entry.name));
    listing.entries = kept;
    for entry in wrong {
        let step = Step::kept(findings[0]);
        let field = format!("the name of inode {}", entry.inode);
        let old = format!("'{}'", Escaped(&entry.name));
        if is_encrypted {
            // No other name can be made without the key, so the file goes to lost+found.
            mender.log(step, field, old, "none");
            continue;
        }
        let name = names.take_like(&entry.name, entry.inode);
        mender.log(step, field, old, format_args!("'{}'", Escaped(&name)));
        listing.entries.push(PlannedEntry { name, ..entry });
    }
}
