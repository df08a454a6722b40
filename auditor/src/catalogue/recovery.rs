//! Findings about the journal, orphans, quotas and interrupted work.

use fsaudit_formats::ext::journal::{JBD2_MAGIC_NUMBER, JBD2_MIN_JOURNAL_BLOCKS};
use fsaudit_formats::rows::{Hex, QuotaKind};
use fsaudit_formats::{BlockNo, InodeNo, Uuid, counted};

catalogue! {
    Error "journal-invalid" JournalInvalid { inode: InodeNo, fault: JournalFault }
    "the journal {fault}",
    cause: "Linux refuses to mount a file system whose journal it cannot trust. The journal's \
        superblock is big-endian, which formatters often miss.",
    remedy: "e2fsck resets or removes the journal, and `tune2fs -j` makes a new one.";

    Warning "journal-replayed" JournalReplayed { transactions: u32, blocks: u64 }
    let transactions = counted(transactions, "transaction");
    let blocks = counted(blocks, "block");
    "the journal awaits replay; the audit is of the state after its {transactions} on \
     {blocks}",
    cause: "The image was taken while mounted or after a crash. It is unclean, not damaged.",
    remedy: "Mount it once, or run `e2fsck -E journal_only`. `--no-replay` audits the raw state.";

    Warning "journal-not-replayed" JournalNotReplayed { what: ReplayObstacle }
    "{what}, so other findings may be changes that are only half applied",
    cause: "The file system needs recovery, and some or all of it could not be done in memory.",
    remedy: "Name an external journal with `--journal`. Otherwise run `e2fsck -E journal_only` on \
        a copy, and audit that.";

    Warning "journal-aborted" JournalAborted { error: i32 }
    "the journal was aborted with error {error}",
    cause: "Linux met an I/O error or an inconsistency, and stopped writing.",
    remedy: "Look at the kernel's log and the medium, then run e2fsck, which clears the mark.";

    Note "journal-external" JournalExternal { uuid: Uuid }
    "the journal is on another device ({uuid}) and is not checked",
    cause: "The file system was made with `-J device=`.",
    remedy: "Name its device with `--journal`.";

    Error "orphan-invalid" OrphanInvalid { inode: InodeNo, fault: OrphanFault }
    "orphan inode {inode} {fault}",
    cause: "Orphans are chained through their deletion times, or listed in the orphan file. Each \
        must be an ordinary inode, listed once.",
    remedy: "e2fsck drops the list and frees what was on it.";

    Warning "orphan-pending" OrphanPending { inode: InodeNo, action: OrphanAction }
    "inode {inode} is an orphan, to be {action} at the next mount",
    cause: "A file was still open after its last name was removed, or was being truncated, when \
        the image was taken.",
    remedy: "Mount it once, or run e2fsck.";

    Warning "orphan-flag-stale" OrphanFlagStale {}
    "orphan_present is on, but the file system is not in use, and its orphan file is empty",
    cause: "A tool such as tune2fs replayed the journal, and left the flag on. Linux mounts the \
        file system, but kernels before 5.15 do so only for reading.",
    remedy: "Mount it once, or run e2fsck.";

    Error "quota-usage" QuotaUsage {
        kind: QuotaKind, id: u32, recorded_bytes: u64, recorded_inodes: u64, bytes: u64, inodes: u64
    }
    let bytes = counted(bytes, "byte");
    let inodes = counted(inodes, "inode");
    "{kind} {id} has {bytes} in {inodes}, but the quota file says {recorded_bytes} in \
     {recorded_inodes}",
    cause: "Files were changed by a tool that does not keep quotas, such as debugfs.",
    remedy: "e2fsck rewrites the quota files.";

    Error "mmp-invalid" MmpInvalid { block: BlockNo, fault: MmpFault }
    "block {block}, which guards against multiple mounts, {fault}",
    cause: "With mmp, Linux reads this block before it mounts, and refuses if it is unusable.",
    remedy: "Run `tune2fs -f -E clear_mmp`.";

    Warning "mmp-in-use" MmpInUse { block: BlockNo, sequence: Hex }
    "block {block}, which guards against multiple mounts, says that the file system is in use \
     ({sequence})",
    cause: "It is mounted or being checked somewhere, or was when the image was taken.",
    remedy: "Make sure that no machine uses it, then run `tune2fs -f -E clear_mmp`.";

    Warning "edit-log-pending" EditLogPending { consequence: LogConsequence }
    "a recovery log is pending beside the image; {consequence}",
    cause: "An edit by fsaudit was interrupted, or is still running.",
    remedy: "Run `fsaudit recover IMAGE` or any edit. Until then, keep the log with the image and \
        do not mount it.";
}

phrases! {
    /// Why Linux would not trust a journal.
    pub enum JournalFault {
        FeatureOff => "is named in the superblock, but has_journal is off";
        Nowhere => "has neither an inode nor a device, but has_journal is on";
        InTwoPlaces => "is said to be both in an inode and on another device";
        Magic { magic: Hex } => "has the magic number {magic}, not {JBD2_MAGIC_NUMBER:#x}";
        BlockType { block_type: u32 } => "starts with a block of type {block_type}, not 3 or 4";
        BlockSize { size: u32, expected: u32 } => "has blocks of {size} bytes, not {expected}";
        Length { blocks: u32, mapped: u64 }
            => "claims {}, but must have from {JBD2_MIN_JOURNAL_BLOCKS} to the {mapped} of its \
                inode", counted(blocks, "block");
        LogBounds { first: u32, end: u32, start: u32 }
            => "has a log from block {first} to {end}, and starts at {start}";
        UnknownFeatures { incompat: Hex, ro_compat: Hex }
            => "has unknown features ({incompat} incompatible, {ro_compat} read-only)";
        Shared { users: u32 } => "is internal, but says that {users} file systems use it";
        ChecksumKind => "has several kinds of checksum, or an unknown one";
        NotFlagged => "holds transactions, but needs_recovery is off, so they would be dropped";
        BadBlocks { count: u64 } => "has {count} committed blocks with a wrong checksum or place";
    }

    /// What kept a journal from being replayed to its end.
    pub enum ReplayObstacle {
        FastCommits => "the journal's fast commits cannot be replayed";
        BadCommit => "replay stopped at a damaged transaction";
        Declined => "the journal awaits replay, which was declined";
        External => "the journal awaits replay, but is on another device";
        Unusable => "the journal awaits replay, but is unusable";
    }

    /// Why an inode cannot be an orphan.
    pub enum OrphanFault {
        NotOrdinary => "is no ordinary inode";
        ListedTwice => "is listed more than once";
        FeatureOff => "is in the orphan file, but orphan_present is off";
        Blank => "is blank";
    }

    /// What the next mount does with an orphan.
    pub enum OrphanAction {
        Delete => "deleted";
        Truncate => "truncated";
    }

    /// What is wrong with the block for multiple mount protection.
    pub enum MmpFault {
        Outside => "is not in the file system";
        Magic => "lacks the magic number";
    }

    /// What a pending recovery log means for the audit.
    pub enum LogConsequence {
        Applied => "the audit is of the image as the log completes it";
        Needless => "the image does not need it";
    }
}
