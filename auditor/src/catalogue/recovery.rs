//! Findings about the journal, orphans, quotas and interrupted work.

use fsaudit_formats::rows::{Hex, QuotaKind};
use fsaudit_formats::{BlockNo, InodeNo};

catalogue! {
    Error "journal-invalid" JournalInvalid { inode: InodeNo, fault: String }
    "the journal {fault}",
    cause: "Linux refuses to mount a file system whose journal it cannot trust. The journal's superblock \
        is big-endian, which formatters often miss.",
    remedy: "e2fsck resets or removes the journal, and `tune2fs -j` makes a new one.";

    Warning "journal-replayed" JournalReplayed { transactions: u32, blocks: u64 }
    "the journal awaits replay; the audit is of the state after its {transactions} transactions on {blocks} blocks",
    cause: "The image was taken while mounted or after a crash. It is unclean, not damaged.",
    remedy: "Mount it once, or run `e2fsck -E journal_only`. `--no-replay` audits the raw state.";

    Warning "journal-not-replayed" JournalNotReplayed { what: &'static str }
    "{what}, so other findings may be changes that are only half applied",
    cause: "The file system needs recovery, and some or all of it could not be done in memory.",
    remedy: "Run `e2fsck -E journal_only` on a copy, with `-j` for an external journal, and audit that.";

    Warning "journal-aborted" JournalAborted { error: i32 }
    "the journal was aborted with error {error}",
    cause: "Linux met an I/O error or an inconsistency, and stopped writing.",
    remedy: "Look at the kernel's log and the medium, then run e2fsck, which clears the mark.";

    Note "journal-external" JournalExternal { uuid: fsaudit_formats::Uuid }
    "the journal is on another device ({uuid}) and is not checked",
    cause: "The file system was made with `-J device=`.",
    remedy: "Check the journal with `e2fsck -n -j DEVICE`.";

    Error "orphan-invalid" OrphanInvalid { inode: InodeNo, fault: &'static str }
    "orphan inode {inode} {fault}",
    cause: "Orphans are chained through their deletion times, or listed in the orphan file. Each must be an \
        ordinary inode, listed once.",
    remedy: "e2fsck drops the list and frees what was on it.";

    Warning "orphan-pending" OrphanPending { inode: InodeNo, action: &'static str }
    "inode {inode} is an orphan, to be {action} at the next mount",
    cause: "A file was still open after its last name was removed, or was being truncated, when the image was taken.",
    remedy: "Mount it once, or run e2fsck.";

    Error "quota-usage" QuotaUsage
    { kind: QuotaKind, id: u32, recorded_bytes: u64, recorded_inodes: u64, bytes: u64, inodes: u64 }
    "{kind} {id} has {bytes} bytes in {inodes} inodes, but the quota file says {recorded_bytes} in {recorded_inodes}",
    cause: "Files were changed by a tool that does not keep quotas, such as debugfs.",
    remedy: "e2fsck rewrites the quota files.";

    Error "mmp-invalid" MmpInvalid { block: BlockNo, fault: &'static str }
    "block {block}, which guards against multiple mounts, {fault}",
    cause: "With mmp, Linux reads this block before it mounts, and refuses if it is unusable.",
    remedy: "Run `tune2fs -f -E clear_mmp`.";

    Warning "mmp-in-use" MmpInUse { block: BlockNo, sequence: Hex }
    "block {block}, which guards against multiple mounts, says that the file system is in use ({sequence})",
    cause: "It is mounted or being checked somewhere, or was when the image was taken.",
    remedy: "Make sure that no machine uses it, then run `tune2fs -f -E clear_mmp`.";

    Warning "edit-log-pending" EditLogPending { consequence: &'static str }
    "a recovery log is pending beside the image; {consequence}",
    cause: "An edit by fsaudit was interrupted, or is still running.",
    remedy: "Run `fsaudit recover IMAGE` or any edit. Until then, keep the log with the image and do not mount it.";
}
