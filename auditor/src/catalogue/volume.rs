//! Findings about the image, the superblock, checksums, and what could not be read.

use fsaudit_formats::rows::{Features, Hex, HidingPlace};
use fsaudit_formats::{BlockNo, GroupNo, InodeNo};

use crate::finding::Text;

catalogue! {
    Error "superblock-ruined" SuperblockRuined { why: Text, outcome: String }
    "the primary superblock is unusable: {why}; {outcome}",
    cause: "Linux will not mount this. Usually something overwrote the start of the image, or a formatter \
        wrote a field at the wrong offset. Totals in a backup are stale, which is normal.",
    remedy: "Correct the field, or run `e2fsck -b BLOCK` with a backup's block from `fsaudit info`.";

    Error "image-truncated" ImageTruncated { actual: u64, expected: u64 }
    "the image has {actual} bytes, but the superblock needs {expected}",
    cause: "A copy was cut short, a partition was shrunk before its file system, or a formatter did not \
        extend the file to its last block.",
    remedy: "Copy the image again. If only free space is missing, extend it with `truncate -s`.";

    Error "superblock-field" SuperblockField { field: &'static str, value: u64, expected: String }
    "the superblock's {field} is {value}, but must be {expected}",
    cause: "A field has a value that the format does not allow, or that the features rule out.",
    remedy: "Correct it with debugfs's `ssv`, or let e2fsck reset it.";

    Error "feature-unknown" FeatureUnknown { features: Features }
    "the superblock has unknown features: {features}",
    cause: "Either the feature words are damaged, or the file system is newer than fsaudit. e2fsck refuses \
        it. The other findings take no account of these features.",
    remedy: "Compare with a backup superblock. If the feature is real, use newer tools.";

    Error "feature-conflict" FeatureConflict { feature: Features, conflict: &'static str }
    "{feature} is on, but {conflict}",
    cause: "Some features need or exclude others. Usually one was switched by editing the superblock.",
    remedy: "Switch features with tune2fs, which also converts what depends on them.";

    Error "checksum" ChecksumWrong
    { what: String, stored: Hex, computed: Hex, inode: InodeNo, block: Option<BlockNo>, group: Option<GroupNo> }
    "the checksum of {what} is {stored}, but its content gives {computed}",
    cause: "The structure changed after its checksum was computed: by damage, or because a writer set a \
        field afterwards or covered the wrong bytes.",
    remedy: "Compute a checksum last, with its own field zeroed. If nothing else is wrong, e2fsck rewrites it.";

    Error "unreadable" CannotRead
    { what: String, why: Text, inode: InodeNo, block: Option<BlockNo>, group: Option<GroupNo> }
    "{what} cannot be read: {why}",
    cause: "The structure is missing or malformed. Checks that depend on it are left out, so more may be wrong.",
    remedy: "Mend what is named, or let e2fsck rebuild it, and audit again.";

    Error "group-misplaced" GroupMisplaced { group: GroupNo, what: &'static str, block: BlockNo, fault: String }
    "the {what} of group {group} is at block {block}, {fault}",
    cause: "A group's bitmaps and table must lie inside it (anywhere, with flex_bg) and overlap no other \
        metadata. Usually the descriptors were overwritten, or written with the wrong size.",
    remedy: "Descriptors take 32 bytes unless 64bit is on. `e2fsck -b BLOCK` restores them from a backup.";

    Error "resize-inode" ResizeInode { inode: InodeNo, fault: String }
    "the resize inode {fault}",
    cause: "With resize_inode, inode 7 holds one double indirect block that lists the reserved descriptor \
        blocks, each of which lists its backups. Without the feature it holds nothing.",
    remedy: "e2fsck recreates it. A formatter that never grows file systems can leave the feature off.";

    Warning "backup-differs" BackupDiffers { group: GroupNo, block: BlockNo, difference: String }
    "the backup in group {group}, at block {block}, {difference}",
    cause: "Backups are read only after the primary is lost, and this one would then mislead. Usually a \
        formatter wrote none, or a tool changed only the primary.",
    remedy: "`e2fsck -f` rewrites the backups.";

    Warning "not-clean" NotClean { state: &'static str }
    "the superblock says that the file system {state}",
    cause: "The image was taken while mounted or after a crash, Linux met an error in it, or a formatter \
        left the state at 0.",
    remedy: "Unmount before copying. A full run of e2fsck resets the state.";

    Warning "hidden-data" HiddenData { length: u64, offset: u64, place: HidingPlace, group: GroupNo, preview: Text }
    "{length} bytes of data at byte {offset} ({place}, group {group}): '{preview}'",
    cause: "No structure uses these bytes, and mke2fs leaves them zero on a blank medium. They may be a boot \
        loader, what was on the disk before, or something hidden on purpose.",
    remedy: "Extract them with `dd bs=1 skip=OFFSET count=LENGTH`.";

    Note "findings-omitted" Omitted { count: u64, code: &'static str, limit: usize }
    "{count} more findings of {code} are past the limit of {limit}",
    cause: "So many findings of one kind nearly always have one cause, which is usually reported before them.",
    remedy: "Mend the first findings and audit again.";
}
