//! The inodes that the journal has otherwise than the disk.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use fsaudit_base::convert::Convert;
use fsaudit_dumper::Image;
use fsaudit_dumper::files::{Credibility, Metadata};
use fsaudit_editor::error::Result;
use fsaudit_formats::{BlockNo, InodeNo, Run, RunSet};

use super::differences::Differences;
use crate::ext::mender::Mender;

/// How the disk's inode stands to the journal's.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    /// It is blank, or cannot be believed.
    Ruined,
    /// It is older, or is as old and has an error.
    Superseded,
    Newer,
}

pub(super) struct Slot {
    /// The block of the table that holds it.
    pub block: BlockNo,
    /// As the journal has it.
    pub bytes: Vec<u8>,
    pub standing: Standing,
}

pub(super) fn compare(
    mender: &Mender<'_>,
    differences: &Differences<'_>,
    remembered: &Image<'_>,
    damaged: &RunSet<InodeNo>,
) -> Result<BTreeMap<InodeNo, Slot>> {
    let layout = &mender.layout;
    let mut slots = BTreeMap::new();
    for group in &mender.state.volume().groups {
        let table = Run::new(group.inode_table, layout.table_blocks());
        for block in differences.blocks.within(table).flat_map(Run::iter) {
            let (on_disk, copy) = (mender.old_block(block)?, differences.copy_of(block)?);
            let size = layout.inode_len();
            let pairs = on_disk.chunks(size).zip(copy.chunks(size));
            let inodes = layout.inodes_of_blocks(group, Run::one(block)).iter();
            for (inode, (_, bytes)) in inodes.zip(pairs).filter(|(_, (old, new))| old != new) {
                let old = sound_inode(&mender.state.image, inode)?;
                let standing = match (old, sound_inode(remembered, inode)?) {
                    (None, None) => continue,
                    (None, Some(_)) => Standing::Ruined,
                    // Linux blanks a block whose inodes are all free before it takes one of them.
                    (Some(old), None) if old.is_deleted() => continue,
                    (Some(_), None) => Standing::Newer,
                    _ if differences.is_earlier_version(block) => Standing::Superseded,
                    (Some(old), Some(new)) => by_age(&old, &new, damaged.contains(inode)),
                };
                let bytes = bytes.to_vec();
                slots.insert(
                    inode,
                    Slot {
                        block,
                        bytes,
                        standing,
                    },
                );
            }
        }
        mender
            .state
            .may_hold(slots.len().to_u64() * u64::from(layout.inode_size))?;
    }
    Ok(slots)
}

fn sound_inode(image: &Image<'_>, inode: InodeNo) -> Result<Option<Metadata>> {
    match image.metadata(inode) {
        Ok(file) => Ok(Some(file).filter(|file| file.credibility() == Credibility::Sound)),
        Err(fsaudit_formats::ReadError::File(_)) => Ok(None),
        Err(error) => Err(error.into()),
    }
}

fn by_age(on_disk: &Metadata, logged: &Metadata, has_error: bool) -> Standing {
    let age = |file: &Metadata| (file.ctime(), file.atime());
    match age(on_disk).cmp(&age(logged)) {
        Ordering::Less => Standing::Superseded,
        Ordering::Equal if has_error => Standing::Superseded,
        _ => Standing::Newer,
    }
}
