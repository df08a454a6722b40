//! Whether a file that is still there is whole, and is proven to be.

use foldhash::HashMap;
use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{
    BlockDuplicate, BlockOnFreelist, ChecksumWrong, InodeOnFreelist, LinkCount, Omitted, XattrEntry,
};
use fsaudit_dumper::files::{Credibility, Doubt, File, Metadata};
use fsaudit_formats::rows::{FileKind, Part};
use fsaudit_formats::{ByteNo, Cause, InodeNo, Run, RunSet};
use fsaudit_tree::{Field, Fields};

use super::names::{BeforeAndAfter, Fate, FateLedger};
use crate::conservation::{UserFiles, stored};
use crate::error::Result;

/// A fate, and the reason for it.
type Harm = (Fate, String);

/// `ledger` has the fates of the names already.
pub(super) fn compare(sides: &BeforeAndAfter<'_>, ledger: &mut FateLedger<'_>) -> Result<()> {
    let BeforeAndAfter { before, after, .. } = sides;
    let user_files = UserFiles::of(&before.image)?;
    let findings = before.by_inode(|_| true);
    let damaged_directories: HashMap<_, _> = sides.old_names.doubts().iter().copied().collect();
    let mut fates = ledger.files.values().map(|file| file.fate);
    let has_lost_names = fates.any(|fate| matches!(fate, Fate::Lost | Fate::Moved));
    for inode in suspects(sides)?.units() {
        let (Some(old), Some(new)) = (before.file(inode)?, after.file(inode)?) else {
            continue;
        };
        if !user_files.contains(inode) {
            continue;
        }
        let mut harms = Vec::from_iter(of_fields(sides, &old, &new)?);
        harms.extend(of_bytes(sides, &old, &new)?);
        let own_findings = findings.get(&inode).into_iter().flatten();
        harms.extend(own_findings.filter_map(|finding| of_finding(sides, &old, finding)));
        let cause = damaged_directories.get(&inode);
        harms.extend(cause.and_then(|&cause| of_directory(cause, has_lost_names)));
        if let Some((fate, why)) = harms.into_iter().min_by_key(|&(fate, _)| fate) {
            for path in sides.new_names.paths(inode) {
                ledger.note(&path, fate, &why)?;
            }
        }
    }
    if before.file(before.image.root())?.is_none() {
        let why = "its inode is gone, and with it the names that were in it";
        ledger.note(b"/", Fate::Partial, why)?;
    }
    Ok(())
}

/// The inodes in use on both sides that are written to, or that anything may be wrong with.
fn suspects(sides: &BeforeAndAfter<'_>) -> Result<RunSet<InodeNo>> {
    let BeforeAndAfter { before, after, .. } = sides;
    let surviving = before.usage()?.inodes.intersection(&after.usage()?.inodes);
    if before.has::<Omitted>() || before.lacks_bytes() {
        return Ok(surviving);
    }
    let with_findings = before.by_inode(|_| true).into_keys().map(Run::one);
    let suspects = sides.change.suspects()?.with_each(with_findings);
    Ok(suspects.intersection(&surviving))
}

fn doubtful(why: impl ToString) -> Option<Harm> {
    Some((Fate::Doubtful, why.to_string()))
}

fn partial(why: impl ToString) -> Option<Harm> {
    Some((Fate::Partial, why.to_string()))
}

fn of_fields(sides: &BeforeAndAfter<'_>, old: &Metadata, new: &Metadata) -> Result<Option<Harm>> {
    let had = Fields::of_file(&sides.before.image, old)?;
    let kept = Fields::of_file(&sides.after.image, new)?;
    let (mut unreadable, mut readable) = (had.unreadable.iter(), had.attributes.iter());
    let has_lost_attribute = unreadable.any(|name| !kept.unreadable.contains(name))
        || readable.any(|(name, value)| kept.attributes.get(name) != Some(value));
    let changed = had.differences(&kept).find(|it| *it != Field::Attributes);
    Ok(match (old.doubt(), changed) {
        (Some(Cause::MalformedAttributes), _) => partial("some of its attributes cannot be read"),
        _ if has_lost_attribute => partial("some of its attributes cannot be kept"),
        (Some(cause), _) => doubtful(cause),
        _ if old.credibility() != Credibility::Sound => doubtful("several of its fields are wrong"),
        (None, Some(aspect)) => doubtful(format_args!("its {aspect} had to be changed")),
        (None, None) => None,
    })
}

fn of_bytes(sides: &BeforeAndAfter<'_>, old: &Metadata, new: &Metadata) -> Result<Option<Harm>> {
    let has_content = |file: &Metadata| matches!(file.kind(), FileKind::File | FileKind::Symlink);
    if !has_content(old) || !has_content(new) {
        return Ok(None);
    }
    let old_content = sides.before.image.open_inode(old)?;
    let new_content = sides.after.image.open_inode(new)?;
    let doubts = old_content.doubts().iter();
    let doubts: Vec<_> = doubts
        .filter(|doubt| doubt.cause != Cause::Encrypted)
        .collect();
    let missing = missing_bytes(sides, &doubts, &new_content);
    Ok(if let Some(first) = missing.runs().next() {
        let (count, first) = (missing.count(), first.start());
        partial(format_args!(
            "{count} of its bytes are missing, the first at {first}"
        ))
    } else if let Some(doubt) = doubts.first() {
        doubtful(doubt)
    } else if !sides.change.keeps_content(&old_content, &new_content)? {
        doubtful("its content reads otherwise than before")
    } else if old.size() != new.size() {
        let (old, new) = (old.size(), new.size());
        doubtful(format_args!("its size was {old}, and is now {new}"))
    } else {
        None
    })
}

/// The bytes in doubt for which the repaired file has only zeros.
fn missing_bytes(sides: &BeforeAndAfter<'_>, doubts: &[&Doubt], new: &File<'_>) -> RunSet<ByteNo> {
    // MiniVSFS has no holes, and gets blocks of zeros for them.
    let is_mini = sides.before.volume().mini.is_some();
    let stored = stored(new);
    let mut missing = Vec::new();
    for doubt in doubts {
        let bytes = Run::between(doubt.bytes.start, doubt.bytes.end);
        match doubt.cause {
            // A hole may be a true one.
            Cause::WrongChecksum => {}
            cause if is_mini || cause == Cause::Omitted => missing.push(bytes),
            _ => missing.extend(stored.gaps(bytes)),
        }
    }
    missing.into_iter().collect()
}

/// Some damage shows only beside the rest of the image, and leaves the file as it reads.
fn of_finding(sides: &BeforeAndAfter<'_>, file: &Metadata, finding: &Finding) -> Option<Harm> {
    let evidence = &sides.evidence;
    if let Some(BlockDuplicate { block, .. }) = finding.facts() {
        doubtful(format_args!("another file has its block {block} too"))
    } else if let Some(BlockOnFreelist { block, .. }) = finding.facts() {
        let is_proven_free = evidence.free_blocks.contains(*block);
        doubtful(format_args!("its block {block} had been freed")).filter(|_| is_proven_free)
    } else if finding.is::<InodeOnFreelist>() {
        doubtful("it may have been deleted").filter(|_| evidence.free_inodes.contains(file.inode()))
    } else if let Some(facts) = finding.facts::<LinkCount>() {
        let has_surplus = facts.counted > facts.recorded.into() && facts.counted > 1;
        let why = "it has more names than it counts, so one may be another file's";
        doubtful(why).filter(|_| has_surplus && file.kind() != FileKind::Directory)
    } else if let Some(facts) = finding.facts::<ChecksumWrong>() {
        // A hash tree is checked against the names.
        doubtful(Cause::WrongChecksum).filter(|_| facts.what.part != Part::Htree)
    } else {
        doubtful("an attribute of it is damaged").filter(|_| finding.is::<XattrEntry>())
    }
}

fn of_directory(cause: Cause, has_lost_names: bool) -> Option<Harm> {
    match has_lost_names && cause != Cause::WrongChecksum {
        true => partial(format!("names in it are missing, since {cause}")),
        false => doubtful(format!(
            "names in it may be missing or wrong, since {cause}"
        )),
    }
}
