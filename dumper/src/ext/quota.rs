//! Reads the usage that the quota files record.

use std::io;

use foldhash::HashSet;
use fsaudit_formats::ext::quota::{self, RawHeader};
use fsaudit_formats::rows::{Part, Quota, QuotaKind, Unreadable, Volume};
use fsaudit_formats::{Convert, Device, LogicalBlock, Unit, load, words};

use super::disk::Disk;
use super::inodes::ExtInodes;
use super::system_file::SystemFile;
use crate::Result;

#[derive(Debug, thiserror::Error)]
enum Malformed {
    #[error("its inode is no regular file")]
    NoFile,
    #[error("it does not start as a {0} quota file of version {version}", version = quota::VERSION)]
    Magic(QuotaKind),
    #[error("its header, which counts {0} blocks, does not fit its size")]
    Header(u32),
    #[error("its tree names block {block} of {blocks}")]
    Pointer { block: u32, blocks: u32 },
}

pub(super) fn read(inodes: &ExtInodes<'_>, volume: &mut Volume) -> Result<()> {
    let disk = &inodes.disk;
    for (kind, number) in quota::files(&disk.ext) {
        let fault = match SystemFile::open(inodes, number)? {
            Some(file) => QuotaFile { disk, file, kind }.read(&mut volume.quotas)?,
            None => Some(Malformed::NoFile),
        };
        if let Some(fault) = fault {
            volume
                .unreadable
                .push(Unreadable::new(Part::QuotaFile, number.index(), fault));
        }
    }
    Ok(())
}

struct QuotaFile<'a> {
    disk: &'a Disk<'a>,
    file: SystemFile,
    kind: QuotaKind,
}

impl QuotaFile<'_> {
    /// The byte of the image at which a block of the file's own size starts, unless it is a hole.
    fn offset_of(&self, block: u32) -> Option<u64> {
        let layout = &self.disk.layout;
        let in_file = u64::from(block) * quota::BLOCK_SIZE.to_u64();
        let logical = LogicalBlock(in_file / layout.block_bytes());
        let start = layout.offset(self.file.data.block(logical)?);
        Some(start.saturating_add(in_file % layout.block_bytes()))
    }

    fn block(&self, block: u32) -> io::Result<Vec<u8>> {
        match self.offset_of(block) {
            Some(offset) => self.disk.device.read_up_to(offset, quota::BLOCK_SIZE),
            None => Ok(Vec::new()),
        }
    }

    /// Adds the rows of the file, and says where it is malformed.
    fn read(&self, quotas: &mut Vec<Quota>) -> io::Result<Option<Malformed>> {
        let header: RawHeader = load(&self.block(0)?);
        if header.dqh_magic != quota::magic(self.kind) || header.dqh_version != quota::VERSION {
            return Ok(Some(Malformed::Magic(self.kind)));
        }
        let blocks = header.dqi_blocks.get();
        let fits = u64::from(blocks) * quota::BLOCK_SIZE.to_u64() <= self.file.inode.size;
        if !fits || header.dqi_free_blk.max(header.dqi_free_entry) >= blocks {
            return Ok(Some(Malformed::Header(blocks)));
        }

        let mut pending = vec![(quota::QT_TREEOFF, 0)];
        let mut seen = HashSet::default();
        while let Some((block, depth)) = pending.pop() {
            if block >= blocks {
                return Ok(Some(Malformed::Pointer { block, blocks }));
            }
            // Many identities share a leaf.
            if !seen.insert(self.offset_of(block)) {
                continue;
            }
            let bytes = self.block(block)?;
            if depth < quota::TREE_DEPTH {
                let children = words(&bytes).filter(|&child| child != 0);
                pending.extend(children.map(|child| (child, depth + 1)));
            } else {
                quotas.extend(self.rows_in_leaf(&bytes));
                self.disk.device.budget().may_keep(quotas)?;
            }
        }
        Ok(None)
    }

    fn rows_in_leaf(&self, leaf: &[u8]) -> impl Iterator<Item = Quota> {
        quota::entries_in(leaf).map(|raw| Quota {
            kind: self.kind,
            id: raw.dqb_id.get(),
            bytes: raw.dqb_curspace.get(),
            inodes: raw.dqb_curinodes.get(),
        })
    }
}
