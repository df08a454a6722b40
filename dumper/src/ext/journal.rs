//! Replays a journal in memory: the result is a list of the blocks to read from the log instead.

use std::collections::BTreeMap;
use std::io;

use foldhash::HashMap;
use fsaudit_formats::ext::journal::{
    self, Incompat, RawCommit, RawHeader, RawRevoke, RawSuperblock, RawTag, TagFlags,
};
use fsaudit_formats::raw::{load, words};
use fsaudit_formats::rows::{
    Checksum, Hex, Journal, Part, ReadError, Replay, ReplayOutcome, Volume,
};
use fsaudit_formats::{BlockNo, InodeNo, LogicalBlock, RunSet, Unit};
use zerocopy::big_endian::{U32, U64};

use super::disk::Disk;
use super::replayed::Logged;
use super::system_file::SystemFile;
use super::tables::Tables;

#[derive(Default)]
struct Transaction {
    blocks: Vec<Logged>,
    revoked: Vec<BlockNo>,
    is_damaged: bool,
    running_checksum: u32,
}

pub(super) struct Log<'a> {
    disk: &'a Disk<'a>,
    file: SystemFile,
    raw: RawSuperblock,
}

pub(super) fn replay(
    tables: &Tables<'_>,
    declined: bool,
) -> Result<(Replay, BTreeMap<BlockNo, Logged>), ReadError> {
    let usable =
        |file| Ok::<_, ReadError>(Log::open(&tables.disk, file)?.filter(Log::is_replayable));
    // The crash may have hit the very block that holds the journal's inode.
    let log = match usable(SystemFile::open(tables, tables.disk.ext.journal_inode)?)? {
        None => usable(SystemFile::journal_from_backup(tables)?)?,
        log => log,
    };
    let outcome = match log {
        _ if tables.disk.ext.journal_inode == InodeNo::NONE => ReplayOutcome::External,
        _ if declined => ReplayOutcome::Declined,
        Some(log) => return Ok(log.replay()?),
        _ => ReplayOutcome::Unusable,
    };
    Ok((
        Replay {
            outcome,
            ..Replay::default()
        },
        BTreeMap::new(),
    ))
}

impl<'a> Log<'a> {
    pub fn open(disk: &'a Disk<'a>, file: Option<SystemFile>) -> Result<Option<Self>, ReadError> {
        let Some(file) = file else { return Ok(None) };
        let Some(first) = file.data.block(LogicalBlock(0)) else {
            return Ok(None);
        };
        Ok(disk.block(first)?.map(|block| Self {
            disk,
            file,
            raw: load(&block),
        }))
    }

    pub fn describe(&self, volume: &mut Volume) {
        let raw = &self.raw;
        volume.journal = Some(Journal {
            magic: Hex(raw.s_header.h_magic.get()),
            block_type: raw.s_header.h_blocktype.get(),
            block_size: raw.s_blocksize.get(),
            blocks: raw.s_maxlen.get(),
            first: raw.s_first.get(),
            start: raw.s_start.get(),
            sequence: raw.s_sequence.get(),
            error: Hex(raw.s_errno.get()),
            compat: Hex(raw.s_feature_compat.get()),
            incompat: Hex(raw.s_feature_incompat.get()),
            ro_compat: Hex(raw.s_feature_ro_compat.get()),
            users: raw.s_nr_users.get(),
            checksum_type: raw.s_checksum_type,
            fast_commit_blocks: raw.fast_commit_blocks(),
            mapped_blocks: self.file.data.first_hole().0,
        });
        if raw.checksums().is_some() {
            let inode = self.disk.ext.journal_inode.index();
            volume.checksums.extend(Checksum::mismatch(
                Part::Journal,
                inode,
                raw.s_checksum.get(),
                raw.computed_checksum(),
            ));
        }
    }

    fn place(&self, position: u32) -> Option<BlockNo> {
        self.file.data.block(LogicalBlock(position.into()))
    }

    /// The block after the last of the circular log.
    fn end(&self) -> u32 {
        self.raw
            .s_maxlen
            .get()
            .saturating_sub(self.raw.fast_commit_blocks())
    }

    fn is_replayable(&self) -> bool {
        let (raw, log) = (&self.raw, self.raw.s_first.get()..self.end());
        // Extents that repeat each other would let a few blocks stand for billions.
        let distinct: RunSet<_> = self.file.data.runs().map(|(_, blocks)| blocks).collect();
        (raw.s_header.h_magic == journal::JBD2_MAGIC_NUMBER
            && raw.s_blocksize == self.disk.layout.block_size)
            && u64::from(raw.s_maxlen.get())
                <= self.file.data.first_hole().0.min(self.disk.present_blocks)
            && u64::from(raw.s_maxlen.get()) <= 2 * distinct.count()
            && (log.start > 0 && (raw.s_start == 0 || log.contains(&raw.s_start.get())))
            && Incompat::all().contains(raw.incompat())
    }

    fn replay(&self) -> io::Result<(Replay, BTreeMap<BlockNo, Logged>)> {
        let (committed, outcome) = self.scan()?;
        let mut revoked_until = HashMap::default();
        for (age, transaction) in committed.iter().enumerate() {
            revoked_until.extend(transaction.revoked.iter().map(|&block| (block, age)));
        }
        let (mut patches, mut bad_blocks) = (BTreeMap::new(), 0);
        for (age, transaction) in committed.iter().enumerate() {
            for &logged in transaction.blocks.iter().filter(|logged| {
                revoked_until
                    .get(&logged.home)
                    .is_none_or(|&until| until < age)
            }) {
                if (logged.is_intact || cfg!(fuzzing)) && logged.home.0 < self.disk.present_blocks {
                    patches.insert(logged.home, logged);
                } else {
                    bad_blocks += 1;
                }
            }
        }
        let transactions = committed.len() as u32;
        let fast_commits =
            self.has_fast_commits(self.raw.s_sequence.get().wrapping_add(transactions))?;
        Ok((
            Replay {
                outcome,
                transactions,
                blocks: patches.len() as u64,
                bad_blocks,
                fast_commits,
            },
            patches,
        ))
    }

    /// Reads transactions until the log ends or one is damaged. It goes round at most once.
    fn scan(&self) -> io::Result<(Vec<Transaction>, ReplayOutcome)> {
        let (first, start) = (self.raw.s_first.get(), self.raw.s_start.get());
        let positions = (start..self.end())
            .chain(first..start)
            .filter(|_| start != 0);
        let mut places = positions.map_while(|position| self.place(position));
        let fresh = || Transaction {
            running_checksum: !0,
            ..Transaction::default()
        };
        let (mut committed, mut open) = (Vec::new(), fresh());
        while let Some(block) = places
            .next()
            .map(|place| self.disk.block(place))
            .transpose()?
            .flatten()
        {
            let header = load::<RawHeader>(&block);
            let sequence = self
                .raw
                .s_sequence
                .get()
                .wrapping_add(committed.len() as u32);
            match header.h_blocktype.get() {
                _ if header.h_magic != journal::JBD2_MAGIC_NUMBER
                    || header.h_sequence != sequence =>
                {
                    break;
                }
                journal::JBD2_DESCRIPTOR_BLOCK => {
                    self.read_tags(&block, sequence, &mut places, &mut open)?
                }
                journal::JBD2_REVOKE_BLOCK => self.read_revokes(&block, &mut open),
                journal::JBD2_COMMIT_BLOCK if self.commits(&block, &open) => {
                    committed.push(std::mem::replace(&mut open, fresh()))
                }
                journal::JBD2_COMMIT_BLOCK => return Ok((committed, ReplayOutcome::BadCommit)),
                _ => break,
            }
        }
        Ok((committed, ReplayOutcome::Complete))
    }

    /// The part of a descriptor or revoke block before its checksum.
    fn body<'b>(&self, block: &'b [u8], open: &mut Transaction) -> &'b [u8] {
        let Some(seed) = self.raw.checksums() else {
            return block;
        };
        let (body, tail) = block.split_at(block.len() - 4);
        open.is_damaged |= load::<U32>(tail) != seed.of_all_but(block, body.len(), 4);
        body
    }

    fn sums_transactions(&self) -> bool {
        self.raw.s_feature_compat.get() & journal::JBD2_FEATURE_COMPAT_CHECKSUM != 0
            && self.raw.checksums().is_none()
    }

    fn read_tags(
        &self,
        block: &[u8],
        sequence: u32,
        places: &mut impl Iterator<Item = BlockNo>,
        open: &mut Transaction,
    ) -> io::Result<()> {
        let (features, mut tags) = (
            self.raw.incompat(),
            &self.body(block, open)[size_of::<RawHeader>()..],
        );
        let add_to_sum = |open: &mut Transaction, block: &[u8]| {
            if self.sums_transactions() {
                open.running_checksum = journal::transaction_checksum(open.running_checksum, block);
            }
        };
        add_to_sum(open, block);
        while let Some((tag, rest)) = tags.split_at_checked(self.raw.tag_size()) {
            let (tag, Some(copy)) = (load::<RawTag>(tag), places.next()) else {
                break;
            };
            let Some(content) = self.disk.block(copy)? else {
                break;
            };
            add_to_sum(open, &content);
            let is_intact = match self
                .raw
                .checksums()
                .map(|seed| seed.then(&sequence.to_be_bytes()).of(&content))
            {
                Some(computed) if features.contains(Incompat::CSUM_V3) => {
                    tag.t_checksum_v3 == computed
                }
                Some(computed) => tag.t_checksum_v2 == computed as u16,
                None => true,
            };
            let high = if features.contains(Incompat::BIT64) {
                tag.t_blocknr_high.get()
            } else {
                0
            };
            let (home, flags) = (
                BlockNo(u64::from(high) << 32 | u64::from(tag.t_blocknr.get())),
                TagFlags::from_bits_retain(tag.t_flags.get()),
            );
            open.blocks.push(Logged {
                home,
                copy,
                escaped: flags.contains(TagFlags::ESCAPE),
                is_intact,
            });
            if flags.contains(TagFlags::LAST_TAG) {
                break;
            }
            tags = rest
                .get(
                    if flags.contains(TagFlags::SAME_UUID) {
                        0
                    } else {
                        16
                    }..,
                )
                .unwrap_or_default();
        }
        Ok(())
    }

    fn read_revokes(&self, block: &[u8], open: &mut Transaction) {
        let end = load::<RawRevoke>(block).r_count.get() as usize;
        match self.body(block, open).get(size_of::<RawRevoke>()..end) {
            None => open.is_damaged = true,
            Some(list) if self.raw.incompat().contains(Incompat::BIT64) => {
                open.revoked.extend(
                    list.chunks_exact(8)
                        .map(|number| BlockNo(load::<U64>(number).get())),
                );
            }
            Some(list) => open.revoked.extend(
                list.chunks_exact(4)
                    .map(|number| BlockNo(load::<U32>(number).get().into())),
            ),
        }
    }

    fn commits(&self, block: &[u8], open: &Transaction) -> bool {
        let commit: RawCommit = load(block);
        let computed = match self.raw.checksums() {
            Some(seed) => seed.of_all_but(block, std::mem::offset_of!(RawCommit, h_chksum), 4),
            None if self.sums_transactions() && commit.h_chksum_type != 0 => open.running_checksum,
            None => commit.h_chksum.get(),
        };
        !open.is_damaged && commit.h_chksum == computed || cfg!(fuzzing)
    }

    /// Whether the fast commit area opens with a head record for the transaction after the last.
    fn has_fast_commits(&self, sequence: u32) -> io::Result<bool> {
        const HEAD: u32 = 9 | 8 << 16;
        let place = self
            .place(self.end().saturating_add(1))
            .filter(|_| self.raw.fast_commit_blocks() > 0 && self.raw.s_start != 0);
        let block = place
            .map(|place| self.disk.block(place))
            .transpose()?
            .flatten()
            .unwrap_or_default();
        let head: Vec<_> = words(&block).take(3).collect();
        Ok(matches!(head[..], [HEAD, _, transaction] if transaction == sequence))
    }
}
