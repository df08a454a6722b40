//! The earlier versions of blocks that a journal still holds.
//!
//! Linux never erases a transaction once it is on disk. Until the log comes round again, it is a
//! copy of each block of metadata that the transaction changed.
//!
//! This module is shared with the repair, and is not part of the stable interface.

use std::io;
use std::ops::Range;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use fsaudit_formats::ext::journal::JBD2_MAGIC_NUMBER;
use fsaudit_formats::rows::Features;
use fsaudit_formats::{BlockNo, Convert, Device, FileTime, Run, RunSet, overlap, store};

use super::log::Log;
use super::replay::find_log;
use super::survivors::{self, Survivor};
use super::transactions::LoggedBlock;
use crate::Result;
use crate::ext::ExtInodes;

/// To unmount and mount again passes over two numbers. A transaction lost there makes it more.
const NUMBERS_THAT_A_MOUNT_SKIPS: u32 = 2;

/// A transaction's place in time. Later ones are greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(pub(crate) u32);

impl Moment {
    /// After every transaction.
    pub const NOW: Self = Self(u32::MAX);
}

/// What one transaction did to one block.
#[derive(Clone, Copy, Debug)]
pub struct Version {
    /// The block.
    pub block: BlockNo,
    /// The transaction.
    pub moment: Moment,
    event: Event,
}

/// Within one transaction, a revoke has the last word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    Copied {
        copy: BlockNo,
        is_escaped: bool,
    },
    /// The copy fails its checksum.
    Spoiled,
    Revoked,
}

impl From<LoggedBlock> for Event {
    fn from(logged: LoggedBlock) -> Self {
        match logged.is_intact || cfg!(fuzzing) {
            true => Self::Copied {
                copy: logged.copy,
                is_escaped: logged.is_escaped,
            },
            false => Self::Spoiled,
        }
    }
}

impl Version {
    /// Whether the block was freed. Older versions are then of an earlier owner.
    pub fn is_revoke(&self) -> bool {
        self.event == Event::Revoked
    }
}

struct Commit {
    moment: Moment,
    time: FileTime,
    follows_commit: bool,
}

/// An index of a journal. It takes some bytes for each block there, and no copy.
pub struct Past<'a> {
    device: &'a dyn Device,
    block_bytes: u64,
    /// By their blocks, and then from the oldest on.
    versions: Vec<Version>,
    /// From the oldest on.
    commits: Vec<Commit>,
    /// No later transaction is missing.
    unbroken_since: Moment,
}

impl<'a> Past<'a> {
    /// The index is empty unless the file system has a journal within itself that can be found.
    pub(crate) fn of(inodes: &'a ExtInodes<'a>) -> Result<Self> {
        let disk = &inodes.disk;
        let mut past = Self::empty(disk.device.unmetered(), disk.layout.block_bytes());
        if !disk.ext.has(Features::HAS_JOURNAL) {
            return Ok(past);
        }
        let Some(mut log) = find_log(inodes, None)? else {
            return Ok(past);
        };
        log.device = past.device;
        survivors::each(&log, |survivor| past.add(&log, survivor))?;
        past.versions
            .sort_unstable_by_key(|version| (version.block, version.moment, version.event));
        past.commits.sort_unstable_by_key(|commit| commit.moment);
        let after_gap = past.commits.windows(2).rfind(|pair| {
            let step = pair[1].moment.0 - pair[0].moment.0;
            step > 1 + NUMBERS_THAT_A_MOUNT_SKIPS && !pair[1].follows_commit
        });
        past.unbroken_since = after_gap.map_or(Moment(0), |pair| pair[1].moment);
        Ok(past)
    }

    pub(crate) fn empty(device: &'a dyn Device, block_bytes: u64) -> Self {
        Self {
            device,
            block_bytes,
            versions: Vec::new(),
            commits: Vec::new(),
            unbroken_since: Moment(0),
        }
    }

    fn add(&mut self, log: &Log<'_>, survivor: Survivor) -> io::Result<()> {
        /// Numbers wrap around, so moments count from the superblock's, which gets this one.
        const ORIGIN: u32 = 1 << 31;
        let Survivor { transaction, .. } = &survivor;
        let distance = transaction.sequence.wrapping_sub(log.raw.s_sequence.get());
        let moment = Moment(distance.wrapping_add(ORIGIN));
        // mke2fs need not erase the journal of an earlier file system.
        let is_too_late = moment.0 >= ORIGIN && log.start().is_none();
        let time = survivor.committed;
        let is_too_early = time != FileTime::default() && time.seconds < log.disk.ext.made;
        if is_too_late || (is_too_early && log.raw.checksums().is_none()) {
            return Ok(());
        }
        let copies = transaction.blocks.iter().map(|&it| (it.home, it.into()));
        let revokes = transaction.revoked.iter().map(|&it| (it, Event::Revoked));
        let events = copies.chain(revokes);
        let events = events.filter(|(block, _)| block.0 < log.disk.present_blocks);
        self.versions.extend(events.map(|(block, event)| Version {
            block,
            moment,
            event,
        }));
        self.commits.push(Commit {
            moment,
            time,
            follows_commit: survivor.follows_commit,
        });
        Ok(log.disk.device.budget().may_keep(&self.versions)?)
    }

    /// The versions of one block, from the newest on.
    pub fn versions(&self, block: BlockNo) -> impl DoubleEndedIterator<Item = Version> + '_ {
        let start = self.versions.partition_point(|it| it.block < block);
        let count = self.versions[start..].partition_point(|it| it.block == block);
        self.versions[start..][..count].iter().rev().copied()
    }

    /// The newest version of each block, in the order of the blocks.
    pub fn newest(&self) -> impl Iterator<Item = Version> + '_ {
        let by_block = self.versions.chunk_by(|one, next| one.block == next.block);
        by_block.filter_map(|versions| versions.last().copied())
    }

    /// The bytes of a version, unless it is a revoke or its copy is damaged.
    pub fn read(&self, version: Version) -> io::Result<Option<Vec<u8>>> {
        let Event::Copied { copy, is_escaped } = version.event else {
            return Ok(None);
        };
        let mut bytes = vec![0; self.block_bytes.to_usize()];
        self.device.read_at(copy.0 * self.block_bytes, &mut bytes)?;
        if is_escaped {
            store(&mut bytes, &JBD2_MAGIC_NUMBER.to_be_bytes());
        }
        Ok(Some(bytes))
    }

    /// Whether every transaction after `moment` is still there.
    pub fn is_unbroken_since(&self, moment: Moment) -> bool {
        moment >= self.unbroken_since
    }

    /// When the transaction was committed, if it says so.
    pub fn time_of(&self, moment: Moment) -> FileTime {
        let found = self.commits.binary_search_by_key(&moment, |it| it.moment);
        found.map_or(FileTime::default(), |index| self.commits[index].time)
    }
}

/// The bytes of a file system, with each block as the journal had it just before some moment.
pub(crate) struct Rewound<'a> {
    past: &'a Past<'a>,
    /// The superblocks, descriptors and bitmaps, which stay as they are now.
    kept: RunSet<BlockNo>,
    moment: AtomicU32,
}

impl<'a> Rewound<'a> {
    pub fn new(past: &'a Past<'a>, kept: RunSet<BlockNo>) -> Self {
        Self {
            past,
            kept,
            moment: Moment::NOW.0.into(),
        }
    }

    pub fn turn_to(&self, moment: Moment) {
        self.moment.store(moment.0, Relaxed);
    }
}

impl Device for Rewound<'_> {
    fn size(&self) -> u64 {
        self.past.device.size()
    }

    fn stored_bytes(&self) -> u64 {
        self.past.device.stored_bytes()
    }

    fn omitted_bytes(&self) -> Vec<Range<u64>> {
        self.past.device.omitted_bytes()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let past = self.past;
        past.device.read_at(offset, buffer)?;
        let moment = Moment(self.moment.load(Relaxed));
        let end = offset + buffer.len().to_u64();
        let blocks = Run::between(offset / past.block_bytes, end.div_ceil(past.block_bytes));
        for block in self.kept.gaps(blocks).flat_map(Run::iter) {
            let version = past.versions(block).find(|it| it.moment < moment);
            if let Some(bytes) = version.map(|it| past.read(it)).transpose()?.flatten() {
                let start = block.0 * past.block_bytes;
                let (part, skipped) = overlap(buffer, offset, start..start + past.block_bytes);
                part.copy_from_slice(&bytes[skipped.to_usize()..][..part.len()]);
            }
        }
        Ok(())
    }
}
