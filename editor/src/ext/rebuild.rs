//! Plans a file system of another size with all that an old one holds.

use std::sync::Arc;

use fsaudit_formats::ext::inode::RawInode;
use fsaudit_formats::ext::quota;
use fsaudit_formats::rows::{Features, FileSystem, InodeFlags, RowSource};
use fsaudit_tree::{Node, Tree};

use super::editor::Editor;
use super::parameters::{AVAILABLE, Parameters};
use super::predecessor::Predecessor;
use super::sizing::build_with;
use crate::clock::Clock;
use crate::error::{Error, Need, Result, Shortage, Uneditable};
use crate::options::Format;
use crate::original::Original;
use crate::plan::Plan;

/// A file system that was once shrunk to fit gets at least one inode for so many bytes as it grows.
const MOST_BYTES_PER_INODE: u64 = 64 << 10;

impl Predecessor {
    fn of(original: &Original) -> Result<Self> {
        if original.file_system() == FileSystem::Ext2s {
            return Err(Uneditable::NotExt.into());
        }
        let Editor { disk, ext, .. } = Editor::open(original)?;
        // A new file system has other inode numbers, and its backups in the usual places.
        let kept = AVAILABLE - Features::STABLE_INODES - Features::SPARSE_SUPER2;
        let unavailable = ext.features.difference(kept);
        if !unavailable.is_empty() {
            return Err(Uneditable::Features(unavailable).into());
        }
        let mut quota_files = Vec::new();
        for (kind, inode) in quota::files(&ext) {
            let mut bytes = Vec::new();
            original.image.open_file(inode)?.salvage_to(&mut bytes)?;
            quota_files.push((kind, bytes));
        }
        let disk = Arc::new(disk);
        Ok(Self { disk, quota_files })
    }
}

/// `tree` has the files of `original`. Without a size, it is the least that holds them.
pub fn rebuild(
    original: &Original,
    tree: &mut Tree,
    size: Option<u64>,
    clock: Clock,
) -> Result<Plan> {
    const SPARE_INODES: u64 = 32;
    let predecessor = Predecessor::of(original)?;
    let old_inodes = u64::from(predecessor.disk.layout.inodes);
    let fewest_inodes = old_inodes - original.image.volume().free_inodes.count() + SPARE_INODES;
    let mut plan = |size, inodes| {
        let options = predecessor.options(size, inodes);
        let mut parameters = Parameters::new(Format::Ext4, &options, clock, tree)?;
        parameters.predecessor = Some(&predecessor);
        build_with(&parameters, tree)
    };
    let Some(size) = size else {
        return plan(None, fewest_inodes);
    };
    let bytes_per_inode = (original.size() / old_inodes).clamp(1, MOST_BYTES_PER_INODE);
    for inodes in [fewest_inodes.max(size / bytes_per_inode), fewest_inodes] {
        match plan(Some(size), inodes) {
            Err(Error::NoSpace(_) | Error::NoRoom { .. }) => {}
            outcome => return outcome,
        }
    }
    let bytes = fsaudit_formats::Device::size(&plan(None, fewest_inodes)?.overlay);
    Err(Error::NoRoom {
        shortage: Shortage::Blocks,
        need: Need::ImageSize { bytes },
    })
}

impl Editor {
    /// A file that the predecessor had keeps all its times, its flags and its project.
    pub(super) fn take_over_fields(&self, node: &Node, raw: &mut RawInode) -> Result<()> {
        let (Some(disk), Some(inode)) = (&self.predecessor, node.inode()) else {
            return Ok(());
        };
        let old = disk.inode(inode)?;
        for (flag, feature) in [
            (InodeFlags::ENCRYPT, Features::ENCRYPT),
            (InodeFlags::VERITY, Features::VERITY),
        ] {
            if old.flags().contains(flag) {
                return Err(Uneditable::InodeFeature { inode, feature }.into());
            }
        }
        raw.set_flag(old.flags().chosen_by_user(), true);
        *raw = RawInode {
            i_atime: old.i_atime,
            i_atime_extra: old.i_atime_extra,
            i_ctime: old.i_ctime,
            i_ctime_extra: old.i_ctime_extra,
            i_mtime: old.i_mtime,
            i_mtime_extra: old.i_mtime_extra,
            i_crtime: old.i_crtime,
            i_crtime_extra: old.i_crtime_extra,
            i_projid: old.i_projid,
            ..*raw
        };
        Ok(())
    }
}
