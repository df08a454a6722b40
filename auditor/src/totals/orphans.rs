//! Each orphan against the inode that it names.

use fsaudit_formats::rows::{ExtSuperblock, Features, OrphanSource};

use crate::catalogue::recovery::{OrphanInvalid, OrphanPending};
use crate::collector::Collector;
use crate::context::Context;
use crate::survey::Survey;

pub(super) fn check(
    context: &Context<'_>,
    ext: &ExtSuperblock,
    survey: &Survey,
    found: &mut Collector,
) {
    for listings in context
        .volume
        .orphans
        .chunk_by(|one, next| one.inode == next.inode)
    {
        let inode = listings[0].inode;
        let fault = match survey.traits(inode) {
            _ if context.is_system(inode)
                || inode == context.root
                || inode.0 > context.layout.inodes =>
            {
                "is no ordinary inode"
            }
            _ if listings.len() > 1 => "is listed more than once",
            _ if listings[0].source == OrphanSource::File && !ext.has(Features::ORPHAN_PRESENT) => {
                "is in the orphan file, but orphan_present is off"
            }
            None => "is blank",
            Some(traits) => {
                found.add(OrphanPending {
                    inode,
                    action: if traits.links == 0 {
                        "deleted"
                    } else {
                        "truncated"
                    },
                });
                continue;
            }
        };
        found.add(OrphanInvalid { inode, fault });
    }
}
