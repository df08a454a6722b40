//! Finds the bytes that each finding is about. It needs only rows, so a dump gives the same.

mod directory;
mod groups;
mod inode;
mod map;
mod superblock;

use foldhash::HashMap;
use fsaudit_formats::rows::{InodeRows, Volume};
use fsaudit_formats::{InodeNo, ReadError, Run};

use crate::field::WrongField;
use crate::{Context, Finding, Survey};
use directory::EntryLocator;
use inode::InodeSite;
use map::MapLocator;

pub(crate) use groups::{is_about_bit, is_about_bit_of_block, is_about_bit_of_inode};

/// Locates the findings about the superblock, which need no layout.
pub(crate) fn attach_to_superblock(volume: &Volume, findings: &mut [Finding]) {
    for finding in findings {
        finding.wrong_field = superblock::locate(volume, finding).map(Box::new);
    }
}

pub(crate) fn attach(
    context: &Context<'_>,
    survey: &Survey,
    findings: &mut [Finding],
) -> Result<(), ReadError> {
    // For each inode, the positions of the findings that its rows must locate.
    let mut waiting: HashMap<InodeNo, Vec<usize>> = HashMap::default();
    for (position, finding) in findings.iter_mut().enumerate() {
        let located = superblock::locate(context.volume, finding)
            .or_else(|| groups::locate(context, finding));
        match (located, finding.directory.or(finding.inode)) {
            (Some(field), _) => finding.wrong_field = Some(Box::new(field)),
            (None, Some(inode)) => waiting.entry(inode).or_default().push(position),
            (None, None) => {}
        }
    }
    groups::join_bits(findings);
    if waiting.is_empty() {
        return Ok(());
    }

    let locate_in = |located: &mut Vec<(usize, Box<WrongField>)>, rows: &InodeRows| {
        let Some(site) = InodeSite::new(context, rows) else {
            return;
        };
        let entries = EntryLocator::new(&site);
        let map = MapLocator::new(&site);
        for &position in &waiting[&rows.number] {
            let finding = &findings[position];
            let field = site.locate(finding).or_else(|| map.locate(finding));
            let field = field.or_else(|| entries.locate(finding));
            located.extend(field.map(|field| (position, Box::new(field))));
        }
    };
    let wanted = waiting.keys().copied().map(Run::one).collect();
    let of_threads = survey.revisit(context, &wanted, locate_in)?;
    for (position, field) in of_threads.into_iter().flatten() {
        findings[position].wrong_field = Some(field);
    }
    Ok(())
}
