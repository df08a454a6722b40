//! Findings about the image, the superblock, checksums, and what could not be read.

use fsaudit_formats::rows::{Features, Hex, HidingPlace};
use fsaudit_formats::{BlockNo, GroupNo, InodeNo, Pointer, Run, Uuid, agreeing, counted};

use super::expected::ExpectedValue;
use super::structure::Structure;
use crate::finding::{Kind, Text};

catalogue! {
    Error "superblock-ruined" SuperblockRuined { why: Text, outcome: Fallback }
    "the primary superblock is unusable: {why}; {outcome}",
    cause: "Linux will not mount this. Usually something overwrote the start of the image, or a \
        formatter wrote a field at the wrong offset. Totals in a backup are stale, which is \
        normal.",
    remedy: "Correct the field.",
    on_ext: "`e2fsck -b BLOCK` restores it, with a backup's block from `fsaudit info`.";

    Error "image-truncated" ImageTruncated { actual: u64, expected: u64 }
    let bytes = counted(actual, "byte");
    "the image has {bytes}, but the superblock needs {expected}",
    cause: "A copy was cut short, a partition was shrunk before its file system, or a formatter \
        did not extend the file to its last block.",
    remedy: "Copy the image again. If only free space is missing, extend it with `truncate -s`.";

    Error "superblock-field" SuperblockField {
        field: SuperblockFieldName, value: u64, expected: ExpectedValue
    }
    "the superblock's {field} is {value}, but must be {expected}",
    cause: "A field has a value that the format does not allow, or that the features rule out.",
    remedy: "Correct it with debugfs's `ssv`, or let e2fsck reset it.";

    Error "feature-unknown" FeatureUnknown { features: Features }
    "the superblock has unknown features: {features}",
    cause: "Either the feature words are damaged, or the file system is newer than fsaudit. e2fsck \
        refuses it. The other findings take no account of these features.",
    remedy: "Compare with a backup superblock. If the feature is real, use newer tools.";

    Error "feature-conflict" FeatureConflict { feature: Features, conflict: Conflict }
    "{feature} is on, but {conflict}",
    cause: "Some features need or exclude others. Usually one was switched by editing the \
        superblock.",
    remedy: "Switch features with tune2fs, which also converts what depends on them.";

    Error "checksum" ChecksumWrong { what: Structure, stored: Hex, computed: Hex }
    let inode = what.inode();
    let block = what.block();
    let group = what.group();
    // Only a MiniVSFS inode has a checksum in a field that is wider than the row's cells.
    let computed = match stored == computed {
        true => format!("{computed}; that matches only the low 4 bytes of the field, and its high 4 bytes are not 0"),
        false => computed.to_string(),
    };
    "the checksum of {what} is {stored}, but its content gives {computed}",
    cause: "The structure changed after its checksum was computed: by damage, or because a writer \
        set a field afterwards or covered the wrong bytes.",
    remedy: "Compute a checksum last, with its own field zeroed.",
    on_ext: "e2fsck rewrites it if nothing else is wrong.";

    Error "unreadable" CannotRead { what: Structure, count: u64, why: Text }
    let inode = what.inode();
    let block = what.block();
    let group = what.group();
    let what = what.and_following(*count);
    "{what} cannot be read: {why}",
    cause: "The structure is missing or malformed. Checks that depend on it are left out, so more \
        may be wrong.",
    remedy: "Mend what is named, and audit again.",
    on_ext: "e2fsck can rebuild it.";

    Error "group-misplaced" GroupMisplaced {
        group: GroupNo, what: GroupTable, block: BlockNo, fault: PlacementFault
    }
    "the {what} of group {group} is at block {block}, {fault}",
    cause: "A group's bitmaps and table must lie inside it (anywhere, with flex_bg) and overlap no \
        other metadata. Usually the descriptors were overwritten, or written with the wrong size.",
    remedy: "Descriptors take 32 bytes unless 64bit is on. `e2fsck -b BLOCK` restores them from a \
        backup.";

    Error "resize-inode" ResizeInode { inode: InodeNo, fault: ResizeFault }
    "the resize inode {fault}",
    cause: "With resize_inode, inode 7 holds one double indirect block that lists the reserved \
        descriptor blocks, each of which lists its backups. Without the feature it holds nothing.",
    remedy: "e2fsck recreates it. A formatter that never grows file systems can leave the feature \
        off.";

    Warning "backup-differs" BackupDiffers {
        group: GroupNo, block: BlockNo, difference: BackupDifference
    }
    "the backup in group {group}, at block {block}, {difference}",
    cause: "Backups are read only after the primary is lost, and this one would then mislead. \
        Usually a formatter wrote none, or a tool changed only the primary.",
    remedy: "`e2fsck -f` rewrites the backups.";

    Warning "not-clean" NotClean { state: UncleanState }
    "the superblock says that the file system {state}",
    cause: "The image was taken while mounted or after a crash, Linux met an error in it, or a \
        formatter left the state at 0.",
    remedy: "Unmount before copying. `fsaudit repair` or a full run of e2fsck resets the state.";

    Warning "hidden-data" HiddenData {
        length: u64, offset: u64, place: HidingPlace, group: GroupNo, preview: Text,
        inode: Option<InodeNo> }
    let bytes = counted(length, "byte");
    "{bytes} of data at byte {offset} ({place}, group {group}): '{preview}'",
    cause: "No structure uses these bytes, and mke2fs leaves them zero on a blank medium. They may \
        be a boot loader, what was on the disk before, or something hidden on purpose.",
    remedy: "Extract them with `dd bs=1 skip=OFFSET count=LENGTH`.";

    Warning "not-searched" NotSearched {}
    "the dump was made without the search for hidden data; make it again with --forensic",
    cause: "A dump has rows for hidden data only if they were asked for.",
    remedy: "Audit the image itself, or a dump from `fsaudit dump --forensic`.";

    Note "findings-omitted" Omitted { kind: &'static Kind, count: u64, limit: usize }
    let code = kind.code;
    let are = agreeing(count, "is", "are");
    let findings = counted(count, "more finding");
    "{findings} of {code} {are} past the limit of {limit}",
    cause: "So many findings of one kind nearly always have one cause, which is usually reported \
        before them.",
    remedy: "Mend the first findings and audit again.";
}

phrases! {
    /// What the audit does without the primary superblock.
    pub enum Fallback {
        Backup { group: GroupNo } => "the audit uses the backup in group {group}";
        Nothing => "there is no backup, so nothing else is checked";
    }

    /// A field of an ext superblock.
    pub enum SuperblockFieldName {
        ReservedBlocks => "count of reserved blocks";
        LogGroupsPerFlex => "flexible group shift";
        MinExtraSize => "least extra inode size";
        WantExtraSize => "desired extra inode size";
        ReservedGdtBlocks => "count of reserved descriptor blocks";
        Encoding => "name encoding";
        DefaultHash => "default directory hash";
        UserQuotaInode => "user quota inode";
        GroupQuotaInode => "group quota inode";
        ProjectQuotaInode => "project quota inode";
        OrphanFileInode => "orphan file's inode";
    }

    /// What rules a feature out.
    pub enum Conflict {
        Needs { other: Features } => "{other} is not";
        Excludes { other: Features } => "so is {other}";
        Replaces { other: Features } => "so is {other}, which it replaces";
        OldRevision => "revision 0 has no features";
        Hurd => "the file system is the Hurd's, which has other uses for its fields";
        NoOrphans => "the file system is not in use, and its orphan file is empty";
    }

    /// One of the three structures that a group descriptor points to.
    pub enum GroupTable {
        BlockBitmap => "block bitmap";
        InodeBitmap => "inode bitmap";
        InodeTable => "inode table";
    }

    /// Why a bitmap or table cannot lie where its descriptor says.
    pub enum PlacementFault {
        Outside { bounds: Run<BlockNo> } => "but must lie within blocks {bounds}";
        Overlaps { first: BlockNo } => "and overlaps other metadata at block {first}";
        UnlikeBackup { backup: BlockNo }
            => "but the backup, which the audit follows, says {backup}";
    }

    /// What is wrong with the resize inode.
    pub enum ResizeFault {
        Blank => "is blank, but resize_inode is on";
        NotBlank => "is not blank, but resize_inode is off";
        Shape => "is not a regular file with links and only a double indirect block";
        StrayBlock { block: Pointer }
            => "holds block {block}, which is not reserved for descriptors";
        MissingBlock { block: BlockNo }
            => "does not list reserved descriptor block {block} in its place";
    }

    /// How a backup differs from the primary.
    pub enum BackupDifference {
        Unusable => "is no usable superblock";
        Size { blocks: u64, inodes: u32, primary_blocks: u64, primary_inodes: u32 }
            => "has {} and {}, not {primary_blocks} and {primary_inodes}", counted(blocks, "block"), counted(inodes, "inode");
        Uuid { uuid: Uuid, primary: Uuid } => "has the UUID {uuid}, not {primary}";
        Features { features: Features } => "differs in {features}";
        Descriptors { groups: u32 } => "places the bitmaps or tables of {} elsewhere", counted(groups, "group");
    }

    /// What the state field of a superblock says.
    pub enum UncleanState {
        HasErrors => "has errors";
        NotUnmounted => "was not cleanly unmounted";
    }
}
