//! The blocks of a file that Linux writes through the journal.

use fsaudit_base::is_zero;
use fsaudit_formats::ext::checksum::BlockChecksum;
use fsaudit_formats::ext::extent::RawHeader;
use fsaudit_formats::ext::{dirent, extent, htree};
use fsaudit_formats::layout::Layout;
use fsaudit_formats::raw::load;
use fsaudit_formats::rows::{FileKind, InodeRows, Level, Storage};
use fsaudit_formats::{BlockNo, LogicalBlock, Run, RunSet};
use zerocopy::little_endian::U32;

use crate::ext::mender::Mender;

#[derive(Clone, Copy)]
pub(super) enum Role {
    Directory(LogicalBlock),
    ExtentNode,
    Indirect,
    /// A link's target, or attributes.
    Other,
}

#[derive(Clone, Copy)]
pub(super) struct Structure {
    pub block: BlockNo,
    pub role: Role,
}

impl Structure {
    /// Those of a file that lie in `blocks`.
    pub fn among(blocks: &RunSet<BlockNo>, rows: &InodeRows, layout: &Layout) -> Vec<Self> {
        let Some(inode) = &rows.inode else {
            return Vec::new();
        };
        let mut found = Vec::new();
        rows.each_mapped(layout.block_size, |mapped| {
            let own = mapped.blocks().unwrap_or_default();
            if mapped.level == Level::Data && inode.kind() == FileKind::File {
                return;
            }
            for block in blocks.within(own).flat_map(Run::iter) {
                let role = match (mapped.level, inode.kind()) {
                    (Level::Data, FileKind::Directory) => {
                        Role::Directory(mapped.logical + (block.0 - own.start()))
                    }
                    (Level::Data, _) => Role::Other,
                    _ if inode.storage == Storage::Extents => Role::ExtentNode,
                    _ => Role::Indirect,
                };
                found.push(Self { block, role });
            }
        });
        let (block, role) = (inode.xattr_block, Role::Other);
        if block != BlockNo::NONE && blocks.contains(block) {
            found.push(Self { block, role });
        }
        found
    }

    /// Whether `bytes` could be this block of that file. A checksum proves that they once were.
    pub fn is_sound(self, bytes: &[u8], rows: &InodeRows, mender: &Mender<'_>) -> bool {
        let generation = rows.inode.as_ref().map_or(0, |inode| inode.generation);
        let seed = mender.editor.disk.superblock.checksums();
        let seed = seed.map(|seed| seed.for_inode(rows.number, generation));
        let holds =
            |sum: Option<BlockChecksum>| sum.is_some_and(|it| it.stored(bytes) == it.computed);
        match (self.role, seed) {
            (Role::Directory(logical), Some(seed)) => {
                holds(dirent::checksum(seed, bytes))
                    || holds(htree::checksum(seed, bytes, htree::keys_at(logical)))
            }
            (Role::Directory(_), None) => dirent::records(bytes, bytes.len()).all(|it| it.is_ok()),
            (Role::ExtentNode, _) => {
                load::<RawHeader>(bytes).defect(bytes.len(), None).is_none()
                    && seed.is_none_or(|seed| holds(extent::checksum(seed, bytes)))
            }
            (Role::Indirect, _) => {
                let words = bytes.chunks(size_of::<U32>()).map(load::<U32>);
                let mut pointers = words.filter(|&word| word != 0).map(|it| BlockNo(it.into()));
                !is_zero(bytes) && pointers.all(|block| mender.may_hold(Run::one(block)))
            }
            (Role::Other, _) => !is_zero(bytes),
        }
    }
}
