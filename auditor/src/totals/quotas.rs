//! What the quota files record, against what the inodes use.

use std::collections::BTreeMap;

use fsaudit_formats::Unit;
use fsaudit_formats::ext::quota;
use fsaudit_formats::rows::{ExtSuperblock, Part, QuotaKind, Volume};

use crate::facts::QuotaUsage;
use crate::survey::{QuotaCharge, QuotaOwner};
use crate::{Collector, Context, Survey};

/// An owner who is missing on one side uses nothing there.
#[derive(Default)]
struct ChargePair {
    counted: QuotaCharge,
    recorded: Option<QuotaCharge>,
}

pub(super) fn check(
    context: &Context<'_>,
    ext: &ExtSuperblock,
    survey: &Survey,
    found: &mut Collector,
) {
    let mut by_owner: BTreeMap<QuotaOwner, ChargePair> = BTreeMap::new();
    for (&owner, &usage) in &survey.usage {
        by_owner.entry(owner).or_default().counted = usage;
    }
    for row in &context.volume.quotas {
        let owner = QuotaOwner {
            kind: row.kind,
            id: row.id,
        };
        let comparison = by_owner.entry(owner).or_default();
        // A stray byte makes an unused slot a second entry for its owner. A wrong one counts.
        if comparison
            .recorded
            .is_none_or(|usage| usage == comparison.counted)
        {
            comparison.recorded = Some(QuotaCharge {
                bytes: row.bytes,
                inodes: row.inodes,
            });
        }
    }

    let kinds = readable_kinds(context.volume, ext);
    for (QuotaOwner { kind, id }, ChargePair { counted, recorded }) in by_owner {
        let recorded = recorded.unwrap_or_default();
        if counted != recorded && kinds.contains(&kind) {
            found.add(QuotaUsage {
                kind,
                id,
                recorded_bytes: recorded.bytes,
                recorded_inodes: recorded.inodes,
                bytes: counted.bytes,
                inodes: counted.inodes,
            });
        }
    }
}

fn readable_kinds(volume: &Volume, ext: &ExtSuperblock) -> Vec<QuotaKind> {
    let unreadable: Vec<_> = volume
        .unreadable
        .iter()
        .filter(|row| row.part == Part::QuotaFile)
        .map(|row| row.location)
        .collect();
    quota::files(ext)
        .filter(|(_, inode)| !unreadable.contains(&inode.index()))
        .map(|(kind, _)| kind)
        .collect()
}
