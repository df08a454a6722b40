//! What the quota files record, against what the inodes use.

use std::collections::BTreeMap;

use fsaudit_formats::ext::quota;
use fsaudit_formats::rows::{ExtSuperblock, Part};
use fsaudit_formats::{InodeNo, Unit};

use crate::catalogue::recovery::QuotaUsage;
use crate::collector::Collector;
use crate::context::Context;
use crate::survey::{Survey, Usage};

pub(super) fn check(
    context: &Context<'_>,
    ext: &ExtSuperblock,
    survey: &Survey,
    found: &mut Collector,
) {
    let is_readable = |inode: InodeNo| {
        !context
            .volume
            .unreadable
            .iter()
            .any(|row| (row.part, row.location) == (Part::QuotaFile, inode.index()))
    };
    let kinds: Vec<_> = quota::files(ext)
        .filter(|(_, inode)| is_readable(*inode))
        .map(|(kind, _)| kind)
        .collect();
    let mut both: BTreeMap<_, _> = survey
        .usage
        .iter()
        .map(|(&owner, &actual)| (owner, (actual, Usage::default())))
        .collect();
    for row in &context.volume.quotas {
        both.entry((row.kind, row.id)).or_default().1 = Usage {
            bytes: row.bytes,
            inodes: row.inodes,
        };
    }
    for ((kind, id), (actual, recorded)) in both {
        if actual != recorded && kinds.contains(&kind) {
            found.add(QuotaUsage {
                kind,
                id,
                recorded_bytes: recorded.bytes,
                recorded_inodes: recorded.inodes,
                bytes: actual.bytes,
                inodes: actual.inodes,
            });
        }
    }
}
