//! The blocks whose newest copy in the journal is not what the disk has.

use std::io;

use fsaudit_dumper::past::Past;
use fsaudit_formats::{BlockNo, FileTime, Run, RunSet};

use crate::ext::mender::Mender;

pub(super) struct Differences<'a> {
    past: &'a Past<'a>,
    pub blocks: RunSet<BlockNo>,
    /// Those for which the disk has exactly an older copy.
    earlier: RunSet<BlockNo>,
}

impl<'a> Differences<'a> {
    pub fn of(mender: &Mender<'_>, past: &'a Past<'a>) -> io::Result<Self> {
        let mut blocks = Vec::new();
        let mut earlier = Vec::new();
        for newest in past.newest() {
            let Some(copy) = past.read(newest)? else {
                continue;
            };
            let on_disk = mender.old_block(newest.block)?;
            if copy == on_disk {
                continue;
            }
            Run::one(newest.block).append_to(&mut blocks);
            for older in past.versions(newest.block).skip(1) {
                if past.read(older)?.is_some_and(|copy| copy == on_disk) {
                    Run::one(newest.block).append_to(&mut earlier);
                    break;
                }
            }
        }
        Ok(Self {
            past,
            blocks: RunSet::from_vec(blocks),
            earlier: RunSet::from_vec(earlier),
        })
    }

    pub fn newest_copy(&self, block: BlockNo) -> io::Result<Option<Vec<u8>>> {
        let newest = self.past.versions(block).next();
        newest.map_or(Ok(None), |it| self.past.read(it))
    }

    /// The newest copy of one of the blocks that differ.
    pub fn copy_of(&self, block: BlockNo) -> io::Result<Vec<u8>> {
        self.newest_copy(block)?
            .ok_or(io::ErrorKind::NotFound.into())
    }

    /// When that copy was committed.
    pub fn time_of(&self, block: BlockNo) -> FileTime {
        let newest = self.past.versions(block).next();
        newest.map_or(FileTime::default(), |it| self.past.time_of(it.moment))
    }

    /// Whether the journal has every transaction after that copy.
    pub fn is_unbroken(&self, block: BlockNo) -> bool {
        let newest = self.past.versions(block).next();
        newest.is_some_and(|it| self.past.is_unbroken_since(it.moment))
    }

    /// Whether the disk has missed a write, as far as the journal proves that.
    pub fn is_earlier_version(&self, block: BlockNo) -> bool {
        self.earlier.contains(block)
    }

    /// Whether any of the `sound` blocks must have been written without the journal.
    pub fn contradict(&self, sound: &RunSet<BlockNo>) -> bool {
        let unexplained = self.blocks.minus(&self.earlier).intersection(sound);
        unexplained.units().any(|block| self.is_unbroken(block))
    }
}
