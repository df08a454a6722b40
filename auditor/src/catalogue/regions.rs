//! Findings about the parts of an input: its partitions, volumes and wrappers.

use fsaudit_formats::region::{Lingering, TableFlaw};
use fsaudit_formats::{InodeNo, agreeing, counted};

catalogue! {
    Error "input-unreadable" InputUnreadable { why: String }
    "it cannot be audited: {why}",
    cause: "There is no verdict on this input or part, so the exit status is 1.",
    remedy: "The message names the cause and the next step.";

    Error "region-past-end" RegionPastEnd { size: u64, present: u64 }
    "it should have {size} bytes, but only {present} are there before the end of the disk",
    cause: "The disk image is cut off, or its table was written for a larger disk.",
    remedy: "Fetch or copy the image again. If it was trimmed on purpose, extend it with \
        `truncate`.";

    Error "bytes-unread" BytesUnread { inode: InodeNo, count: u64 }
    let were = agreeing(count, "was", "were");
    let bytes = counted(count, "byte");
    "{bytes} of inode {inode} or of its blocks {were} never read from the disk",
    cause: "The rescue map lists them as bad or as not tried, or their sectors cannot be read. They \
        show as zeros, which they may not be.",
    remedy: "Let ddrescue try again, or take the file from a backup.";

    Error "metadata-unread" MetadataUnread { count: u64, first: u64 }
    let were = agreeing(count, "was", "were");
    let bytes = counted(count, "byte");
    "{bytes} of superblocks, descriptors, bitmaps or inode tables {were} never read from the \
        disk, the first at {first}",
    cause: "They show as zeros, so other findings may follow from this one, and files may be \
        missing.",
    remedy: "Let ddrescue try again. `fsaudit repair` takes what it can from backups and from the \
        journal.";

    Note "backup-lingers" BackupLingers { backup: Lingering }
    "{backup} lingers here; run `fsaudit audit --from-backup` to read what it describes",
    cause: "Something else was written over the start. If that was a mistake, most files are still \
        there.",
    remedy: "Write nothing to it. `extract` and `repair` take `--from-backup` too.";

    Warning "partition-table" PartitionTable { fault: TableFlaw }
    "{fault}",
    cause: "Something overwrote a part of the table. Firmware and Linux may see other partitions \
        than the audit did.",
    remedy: "`gdisk` restores a GPT from its backup, and `sfdisk` writes a table afresh.";

    Warning "partition-overlap" PartitionOverlap { other: u32 }
    "it overlaps partition {other}",
    cause: "Writing to either partition damages the other.",
    remedy: "Correct the starts and sizes in the table.";

    Warning "stale-file-system" StaleFileSystem {}
    "the disk is partitioned, but also starts with a file system, which is not checked",
    cause: "The whole disk was formatted before it was partitioned.",
    remedy: "`--offset 0` audits that file system, and `wipefs` removes its signature.";

    Warning "wrapper-trailer" WrapperTrailer { bytes: u64 }
    let follow = agreeing(bytes, "follows", "follow");
    let are = agreeing(bytes, "is", "are");
    let bytes = counted(bytes, "byte");
    "{bytes} of data {follow} the compressed stream, and {are} not checked",
    cause: "This is more than the metadata or signature of a firmware image. Another file may have \
        been appended, or the header of a later stream may be damaged.",
    remedy: "Cut the file into its parts, and audit each.";

    Warning "archive-trailer" ArchiveTrailer { bytes: u64 }
    let follow = agreeing(bytes, "follows", "follow");
    let are = agreeing(bytes, "is", "are");
    let bytes = counted(bytes, "byte");
    "{bytes} of data {follow} the end mark of the tar archive, and {are} not checked",
    cause: "Two archives were joined, or the header of a member was overwritten with zeros. Further \
        images may lie there.",
    remedy: "`tar --ignore-zeros` unpacks what follows. Audit those files.";

    Warning "region-opaque" RegionOpaque { what: &'static str }
    "it holds {what}, which fsaudit cannot open, so any ext inside is not checked",
    cause: "Encryption, RAID, thin provisioning and some archives hide what they hold.",
    remedy: "Open it with its own tools, and audit the device or file that they give.";

    Warning "region-unrecognised" RegionUnrecognised {}
    "it holds nothing recognisable, so nothing in it is checked",
    cause: "Its file system may be wiped or may never have been written. It may also be an empty \
        update slot.",
    remedy: "If it is meant to be empty, pass `--allow region-unrecognised`.";

    Note "region-foreign" RegionForeign { what: &'static str }
    "it holds {what}, which is not checked",
    cause: "It is another file system, swap space or a boot loader.",
    remedy: "Check it with the tools of that format.";
}
