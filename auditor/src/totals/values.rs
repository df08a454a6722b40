//! The inodes that hold attribute values, against the attributes that use them.

use fsaudit_base::convert::Convert;

use crate::collector::Collector;
use crate::facts::{ValueInodeFault, XattrValueInode, XattrValueRefcount};
use crate::survey::{Survey, ValueInode, ValueUse};

pub(super) fn check(survey: &Survey, found: &mut Collector) {
    for used in &survey.value_uses {
        if let Some(fault) = use_fault(survey, used) {
            found.add(XattrValueInode {
                inode: used.owner,
                value_inode: used.value_inode,
                fault,
            });
        }
    }
    for value in &survey.value_inodes {
        check_refcount(survey, value, found);
    }
}

fn use_fault(survey: &Survey, used: &ValueUse) -> Option<ValueInodeFault> {
    let values = &survey.value_inodes;
    let Ok(position) = values.binary_search_by_key(&used.value_inode, |value| value.inode) else {
        return Some(match survey.summary(used.value_inode) {
            Some(_) => ValueInodeFault::NoFlag,
            None => ValueInodeFault::Unused,
        });
    };
    let size = values[position].size;
    let expected = used.size;
    if size != expected.into() && !used.is_legacy {
        return Some(ValueInodeFault::Size { size, expected });
    }
    (expected == 0).then_some(ValueInodeFault::Empty)
}

fn check_refcount(survey: &Survey, value: &ValueInode, found: &mut Collector) {
    let inode = value.inode;
    let awaits_deletion = survey
        .summary(inode)
        .is_some_and(|summary| summary.links == 0);
    if awaits_deletion {
        return;
    }

    let all_uses = &survey.value_uses;
    let start = all_uses.partition_point(|used| used.value_inode < inode);
    let end = all_uses.partition_point(|used| used.value_inode <= inode);
    let uses = &all_uses[start..end];

    // An entry in a shared block holds one reference, however many inodes share the block.
    let counted = uses.chunk_by(ValueUse::is_same_entry).count().to_u64();
    let recorded = match value.references {
        Some(references) if !uses.iter().any(|used| used.is_legacy) => references,
        // The early kind has no count, and is only wrong if nothing uses it.
        _ => counted.max(1),
    };
    if recorded != counted || counted == 0 {
        found.add(XattrValueRefcount {
            inode,
            recorded,
            counted,
        });
    }
}
