//! The inodes that hold attribute values, against the attributes that use them.

use crate::catalogue::files::{XattrValueInode, XattrValueRefcount};
use crate::collector::Collector;
use crate::survey::Survey;

pub(super) fn check(survey: &Survey, found: &mut Collector) {
    let (values, uses) = (&survey.value_inodes, &survey.value_uses);
    for used in uses {
        let fault = match values
            .binary_search_by_key(&used.value_inode, |value| value.inode)
            .map(|at| values[at].size)
        {
            Ok(size) if size == used.size.into() || used.legacy => continue,
            Ok(size) => format!("has {size} bytes, not {}", used.size),
            Err(_) if survey.traits(used.value_inode).is_some() => {
                "lacks the ea_inode flag".to_owned()
            }
            Err(_) => "is not in use".to_owned(),
        };
        found.add(XattrValueInode {
            inode: used.owner,
            value_inode: used.value_inode,
            fault,
        });
    }
    for value in values {
        let own = &uses[uses.partition_point(|used| used.value_inode < value.inode)
            ..uses.partition_point(|used| used.value_inode <= value.inode)];
        let counted = own
            .chunk_by(|one, next| {
                one.shared_entry.is_some() && one.shared_entry == next.shared_entry
            })
            .count() as u64;
        let recorded = value
            .references
            .filter(|_| !own.iter().any(|used| used.legacy))
            .unwrap_or(counted.max(1));
        let is_awaiting_deletion = survey
            .traits(value.inode)
            .is_some_and(|traits| traits.links == 0);
        if (recorded != counted || counted == 0) && !is_awaiting_deletion {
            found.add(XattrValueRefcount {
                inode: value.inode,
                recorded,
                counted,
            });
        }
    }
}
