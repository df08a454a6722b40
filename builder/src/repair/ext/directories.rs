//! Directories whose blocks, names or hash trees are wrong are written afresh, with every entry that
//! can be found.

use foldhash::HashSet;
use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{DirectoryMalformed, EntryName, NameFault, NamesLost};
use fsaudit_formats::ext::dirent::{self, EXT4_DIR_PAD, EXT4_NAME_LEN, HEADER_SIZE, RawDirent};
use fsaudit_formats::rows::{EntryType, InodeFlags, InodeRows};
use fsaudit_formats::{Convert, Escaped, FileMap, InodeNo, LogicalBlock, load, until_nul};

use super::listing::{Listed, Listing};
use super::mender::{is_about_content, is_about_map};
use super::{Mender, lost};
use crate::error::Result;
use crate::repair::names::Names;
use crate::repair::step::{Basis, Step};

pub(super) fn mend(mender: &mut Mender<'_>) -> Result<()> {
    let state = mender.state;
    let with_bad_maps = state.by_inode(is_about_map);
    let short_of_names = lost::short_of_names(state);
    let has_lost_many = state.has::<NamesLost>();
    let wants_name = |inode| has_lost_many || short_of_names.contains_key(&inode);
    for (inode, findings) in state.by_inode(is_about_content) {
        // Its blocks may be someone else's.
        if with_bad_maps.contains_key(&inode) {
            continue;
        }
        let rows = mender.rows(inode)?;
        let mut listing = Listing::of(&rows);
        let runs = FileMap::of(&rows, &mender.layout);
        for (finding, facts) in findings
            .iter()
            .filter_map(|finding| Some((finding, finding.facts::<DirectoryMalformed>()?)))
        {
            let found = salvage(mender, &runs, facts.offset, wants_name)?;
            let step = Step::on(finding, Basis::Kept);
            mender.log(step.change(
                format_args!("the entries from byte {}", facts.offset),
                "unreadable",
                format_args!("{} salvaged", found.len()),
            ));
            listing.entries.extend(found);
        }
        rename(mender, &rows, &mut listing, &findings);
        listing.write(mender, &rows)?;
        mender.log(Step::on(findings[0], Basis::Recomputed).change(
            format_args!("directory {inode}"),
            "damaged",
            "written afresh",
        ));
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
) -> Result<Vec<Listed>> {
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
        let is_wanted = is_ordinary && wants_name(inode) && Names::is_legal(name);
        if is_wanted && has_type(mender, inode, EntryType(record.file_type))? {
            found.push(Listed {
                name: name.to_vec(),
                inode,
                entry_type: EntryType(record.file_type),
            });
            start += dirent::record_size(name.len());
        } else {
            start += EXT4_DIR_PAD;
        }
    }
    Ok(found)
}

fn has_type(mender: &Mender<'_>, inode: InodeNo, stated: EntryType) -> Result<bool> {
    let own = mender.layout.entry_type(mender.raw(inode)?.mode().kind());
    Ok(stated == own || stated == EntryType::UNKNOWN)
}

/// Names that are right stay, and the others make way for them.
fn rename(mender: &mut Mender<'_>, rows: &InodeRows, listing: &mut Listing, findings: &[&Finding]) {
    let flags = rows
        .inode
        .as_ref()
        .map(|fields| fields.flags)
        .unwrap_or_default();
    let is_encrypted = flags.contains(InodeFlags::ENCRYPT);
    let faults = findings
        .iter()
        .filter_map(|finding| finding.facts::<EntryName>());
    let faulty: HashSet<_> = faults
        .filter(|facts| facts.fault != NameFault::Unterminated)
        .map(|facts| &facts.name.0[..])
        .collect();
    let mut names = Names::new(
        EXT4_NAME_LEN,
        flags.contains(InodeFlags::CASEFOLD) && !is_encrypted,
    );

    let mut seen = HashSet::default();
    listing
        .entries
        .retain(|entry| seen.insert((entry.name.clone(), entry.inode)));
    let (kept, wrong): (Vec<_>, Vec<_>) = listing
        .entries
        .drain(..)
        .partition(|entry| !faulty.contains(&entry.name[..]) && names.take(&entry.name));
    listing.entries = kept;
    for entry in wrong {
        let step = Step::on(findings[0], Basis::Kept);
        let field = format!("the name of inode {}", entry.inode);
        let old = format!("'{}'", Escaped(&entry.name));
        if is_encrypted {
            // No other name can be made without the key, so the file goes to lost+found.
            mender.log(step.change(field, old, "none"));
            continue;
        }
        let name = names.take_like(&entry.name, entry.inode);
        mender.log(step.change(field, old, format_args!("'{}'", Escaped(&name))));
        listing.entries.push(Listed { name, ..entry });
    }
}
