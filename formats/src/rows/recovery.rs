//! Rows about the journal, orphans, quotas and mount protection.

use super::Hex;
use crate::{BlockNo, InodeNo};

row! {
    /// The superblock of the journal. An external one has a row only if its device was named.
    pub struct Journal: "JOURNAL", owned = false {
        /// 0xc03b3998 in a journal.
        magic: Hex,
        /// 3 for version 1, 4 for version 2.
        block_type: u32,
        /// Bytes in a journal block.
        block_size: u32,
        /// Blocks in the journal.
        blocks: u32,
        /// The first block of the log.
        first: u32,
        /// Where the oldest transaction starts, or 0 if the log is empty.
        start: u32,
        /// The number of the oldest transaction.
        sequence: u32,
        /// The error that aborted the journal, or 0.
        error: Hex,
        /// Compatible features.
        compat: Hex,
        /// Incompatible features.
        incompat: Hex,
        /// Read-only compatible features.
        ro_compat: Hex,
        /// How many file systems share it.
        users: u32,
        /// The kind of checksum: 4 is CRC32C.
        checksum_type: u8,
        /// Blocks kept for fast commits.
        fast_commit_blocks: u32,
        /// How many blocks the journal's inode maps from its start without a hole, or its device has.
        mapped_blocks: u64,
    }
}

keywords! {
    /// How far a journal was replayed.
    pub enum ReplayOutcome {
        /// Every committed transaction was applied.
        Complete = "complete",
        /// Replay stopped at a transaction that is damaged.
        BadCommit = "bad-commit",
        /// The raw state was asked for.
        Declined = "declined",
        /// The journal is on another device, which was not named.
        External = "external",
        /// The journal cannot be read.
        Unusable = "unusable",
    }
}

row! {
    /// The file system needs recovery. All other rows describe the state after what was replayed.
    pub struct Replay: "REPLAY", owned = false {
        /// `complete`, `bad-commit`, `declined`, `external` or `unusable`.
        outcome: ReplayOutcome,
        /// How many transactions were applied, fast commits included.
        transactions: u32,
        /// How many different blocks they changed.
        blocks: u64,
        /// How many logged blocks were left out, for a bad checksum or an impossible place.
        bad_blocks: u64,
        /// 1 if fast commits follow that could not be applied.
        fast_commits: bool,
    }
}

keywords! {
    /// Where an orphan is recorded.
    pub enum OrphanSource {
        /// In the list that starts in the superblock.
        List = "list",
        /// In the orphan file.
        File = "file",
    }
}

row! {
    /// An inode that awaits deletion or truncation at the next mount.
    pub struct Orphan: "ORPHAN", owned = false {
        /// The inode, as recorded. The list ends after a number that is impossible or repeated.
        inode: InodeNo,
        /// `list` or `file`.
        source: OrphanSource,
    }
}

keywords! {
    /// Whose usage a quota file records.
    pub enum QuotaKind {
        /// By owner.
        User = "user",
        /// By group.
        Group = "group",
        /// By project.
        Project = "project",
    }
}

row! {
    /// The usage that a quota file records for one identity.
    pub struct Quota: "QUOTA", owned = false {
        /// `user`, `group` or `project`.
        kind: QuotaKind,
        /// The identity.
        id: u32,
        /// Bytes in use.
        bytes: u64,
        /// Inodes in use.
        inodes: u64,
    }
}

row! {
    /// The block that guards against multiple mounts.
    pub struct Mmp: "MMP", owned = false {
        /// Where the block lies.
        block: BlockNo,
        /// 0x4d4d50 in such a block.
        magic: Hex,
        /// 0xff4d4d50 when no one uses the file system.
        sequence: Hex,
    }
}

row! {
    /// An edit by fsaudit was interrupted, and its recovery log lies beside the image.
    pub struct EditLog: "EDIT_LOG", owned = false {
        /// 1 if the edit is half written. All other rows then describe the image as the log completes it.
        applies: bool,
    }
}
