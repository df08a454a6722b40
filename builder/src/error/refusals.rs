//! The reasons for which a job is refused.
#![allow(
    missing_docs,
    reason = "each message says what its variant and its fields are"
)]

use std::path::PathBuf;

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::Text;
use fsaudit_formats::ext::EXT4_LINK_MAX;
use fsaudit_formats::ext::dirent::EXT4_NAME_LEN;
use fsaudit_formats::ext::extent::ROOT_CAPACITY;
use fsaudit_formats::rows::{Features, FileSystem};
use fsaudit_formats::{BlockNo, DeviceNumber, Escaped, InodeNo, LogicalBlock, SectorSize};

/// Why no image can be made as the options say.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadOptions {
    #[error("there is nothing to size the image by")]
    NoSize,
    #[error("it already holds {0}")]
    WouldReplace(&'static str),
    #[error("{0} inodes are more than a file system of this block size can have")]
    TooManyInodes(u64),
    #[error("the reserved share must be from 0 to 50 percent")]
    ReservedShare,
    #[error("the root of an image must be a directory")]
    RootIsFile,
    #[error("it has {size} bytes, but {needed} are needed")]
    DeviceTooSmall { size: u64, needed: u64 },
    #[error("the builder cannot make {unavailable} here; choose from {available}")]
    Features {
        unavailable: Features,
        available: Features,
    },
    #[error("{feature} needs {what}")]
    FeatureNeeds {
        feature: Features,
        what: &'static str,
    },
    #[error("a journal must have from 1024 to 10240000 blocks, and no more than half of all")]
    JournalSize,
    #[error("the orphan file can have at most {0} blocks, or Linux refuses it")]
    OrphanFileSize(u64),
    #[error("a group is to have {blocks} blocks, but must have a multiple of 8 from 256 to {most}")]
    GroupSize { blocks: u64, most: u64 },
    #[error(
        "the block size is {block_size}, but Linux mounts no blocks that are smaller than the \
         device's sectors of {sector_size} bytes"
    )]
    SmallerThanSector { block_size: u32, sector_size: u32 },
    #[error("the block size is {0}, but must be a power of two from 1024 to 65536")]
    BlockSize(u32),
    #[error("the inode size is {0}, but must be a power of two from 128 to the block size")]
    InodeSize(u32),
    #[error("the label is too long; shorten it to 16 bytes")]
    LongLabel,
    #[error("{0} blocks need 64bit; use ext4 or larger blocks")]
    Needs64Bit(u64),
    #[error("no such file system can be made: {0}; change the size or the block size")]
    Geometry(String),
    #[error("COS reads only 4096-byte blocks and 256-byte inodes; leave those options out")]
    NotForCos,
    #[error(
        "MiniVSFS has fixed block and inode sizes, and no label, UUID, owners or features; \
         leave those options out"
    )]
    NotForMiniVsfs,
    #[error("the size is {} KiB, but must be a multiple of 4 from 180 to 4096", .0 >> 10)]
    MiniVsfsSize(u64),
    #[error("the inode count is {0}, but must be from 128 to 512")]
    MiniVsfsInodes(u64),
    #[error("SOURCE_DATE_EPOCH is \"{0}\"; set it to a number of seconds since 1970, or unset it")]
    SourceDateEpoch(Text),
}

/// Why an image is in no state for a job.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Uneditable {
    #[error("the file is read-only; make it writable with chmod, or edit a copy")]
    ReadOnly,
    #[error("the device is mounted or otherwise in use; unmount it, or wait until it is free")]
    InUse,
    #[error(
        "another program, such as QEMU, has locked the file; shut that down, or work on a copy"
    )]
    Locked,
    #[error(
        "it is packed or in LVM, and only a raw image or one of its partitions can be changed; \
         extract it first"
    )]
    NotBare,
    #[error(
        "its last partition, number {0}, holds no ext2, ext3 or ext4; name another, with # and its number after the file"
    )]
    LastPartition(u32),
    #[error("its partition table is not sound: {0}; correct the table first")]
    FlawedTable(String),
    #[error("it would run into {obstacle}; it has room for {}K", .most >> 10)]
    NoRoomOnDisk { obstacle: String, most: u64 },
    #[error("data follows the file system and would be lost (offset {offset}, length {length})")]
    DataInTheWay { offset: u64, length: u64 },
    #[error("block {0} is listed as bad, and lies where a table has to grow or to move from")]
    BadBlockInTheWay(BlockNo),
    #[error("it can have at most {}K, since {why}", .most >> 10)]
    TooLarge { most: u64, why: &'static str },
    #[error(
        "with stable_inodes it cannot shrink, since keys may follow from the numbers of inodes"
    )]
    StableInodes,
    #[error("it is partitioned; name one partition, with # and its number after the file")]
    Partitioned,
    #[error("it overlaps partition {0}, which a change might damage; correct the table first")]
    Overlaps(u32),
    #[error("its MBR does not say how large its sectors are, and {0} bytes is only a guess")]
    GuessedSectors(SectorSize),
    #[error(
        "it is a member of a Linux RAID, whose other members would not get the change; \
         assemble the array, and name its device"
    )]
    RaidMember,
    #[error("it is attached to {} and may be mounted; unmount it, or detach it with losetup", Escaped::path(.0))]
    Attached(PathBuf),
    #[error("another program has been reading it for {0} seconds; try again when that has ended")]
    BeingRead(u64),
    /// Holds the first of the image's errors.
    #[error("it is damaged, and no recovery log that fits it lies beside it: {} [{}]", .0.message, .0.kind.code)]
    NoLog(Box<Finding>),
    #[error("an edit of it is half written")]
    HalfWritten,
    #[error("its journal awaits replay (needs_recovery); mount it once or run e2fsck first")]
    NeedsRecovery,
    /// Someone else is not yet done with the image.
    #[error("{}; mount it once or run e2fsck first", .0.message)]
    Unfinished(Box<Finding>),
    /// Holds the first of the image's errors.
    #[error("the image is damaged: {} [{}]", .0.message, .0.kind.code)]
    Damaged(Box<Finding>),
    #[error("this works only on ext2, ext3 and ext4; name such an image")]
    NotExt,
    #[error("this is {0}, not ext2s")]
    NotExt2s(FileSystem),
    #[error("it is ext2s already")]
    AlreadyExt2s,
    #[error("this is {0}, and only ext2 can become ext2s; copy its files to an ext2 image")]
    NotConvertible(FileSystem),
    #[error("the editor cannot keep {0} right; {advice}", advice = way_round(*.0))]
    Features(Features),
    #[error(
        "with stable_inodes, the keys of encrypted files may follow from the UUID, so that must stay"
    )]
    StableUuid,
    #[error(
        "inode {inode} uses {feature}, which the editor cannot keep right; \
         mount the image to change it"
    )]
    InodeFeature { inode: InodeNo, feature: Features },
    #[error("the directory has a hole at offset {0}; rebuild it with `e2fsck -D`")]
    DirectoryHole(LogicalBlock),
}

/// Linux mounts an image with either of the first two features only for reading.
fn way_round(features: Features) -> &'static str {
    if features.contains(Features::SHARED_BLOCKS) {
        "give each file its own blocks with `e2fsck -E unshare_blocks`, or build a new image from this one's files"
    } else if features.contains(Features::READ_ONLY) {
        "switch that off with `tune2fs -O ^read-only`"
    } else {
        "mount the image to change its files, or use resize2fs for its size"
    }
}

/// Why an undo file cannot be applied.
#[derive(Debug, thiserror::Error)]
pub enum BadUndo {
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error("it is not one; name the file that the repair wrote")]
    NotUndoFile,
    #[error("it has version {0}, which only a later release can read")]
    Version(u32),
    #[error("it is damaged or cut off, so nothing is changed")]
    Damaged,
    #[error("the image has changed since that repair, or is another one, so nothing is changed")]
    ImageChanged,
    #[error("the image has these bytes already, so the repair was undone or never written")]
    AlreadyUndone,
}

/// Why a path or a name does not suit a job.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadPath {
    /// On the host.
    #[error("{} is a directory", Escaped::path(.0))]
    SourceIsDirectory(PathBuf),
    #[error("'{0}' was not found")]
    NotFound(Text),
    #[error("the name '{0}' is taken: it already exists; choose another, or remove that first")]
    Taken(Text),
    #[error("inode {0} is not a directory")]
    NotDirectory(InodeNo),
    #[error("{0} is not a directory, as its last slash demands; leave that out")]
    SlashAfterFile(Text),
    #[error("a path is empty; write / for the root")]
    Empty,
    #[error("{0} has no attribute '{1}'")]
    NoAttribute(Text, Text),
    #[error("{0} and {1} are the same file")]
    SameFile(Text, Text),
    #[error("{0} belongs to another project than the directory of its new name; copy it instead")]
    OtherProject(Text),
    #[error("{0} is not a regular file in use")]
    NotRegular(Text),
    #[error("{0} is a directory and is not empty")]
    NotEmpty(Text),
    #[error(
        "'{0}' is a directory with something in it, which a file cannot replace; remove it first"
    )]
    ReplacesDirectory(Text),
    #[error("the root, `.` and `..` cannot be removed or moved; name a directory by its own entry")]
    RootOrDot,
    #[error("'{0}' is neither an absolute path nor INODE/NAME; write it as one of them")]
    Relative(Text),
    #[error("/.block_refmap holds the counters and must stay as it is; name another file")]
    Refmap,
    #[error("{0} cannot be moved into itself")]
    IntoItself(Text),
    #[error("{0} is a directory, which can have only one name")]
    LinkToDirectory(Text),
    #[error("{0} is there already, and only one of the two is a directory")]
    OtherKind(Text),
    #[error("{0} cannot have these flags; some need a directory, an empty one, or a feature")]
    Flags(Text),
    #[error("{0} is a directory")]
    IsDirectory(Text),
}

/// Why a file system cannot hold something.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unstorable {
    #[error("it needs {0}, which this file system cannot have; use one that can")]
    NeedsFeature(Features),
    #[error(
        "the name '{0}' is too long or holds a zero byte; the most is {EXT4_NAME_LEN} bytes, \
         so choose another"
    )]
    Name(Text),
    #[error("it has {0} hard links, and the most is {EXT4_LINK_MAX}; make some of them copies")]
    HardLinks(u32),
    #[error(
        "a directory would have more than {EXT4_LINK_MAX} links, which needs dir_nlink and \
         dir_index; use ext4"
    )]
    Subdirectories,
    #[error(
        "the directory's hash tree is full; use larger blocks or large_dir, or spread the names \
         over several"
    )]
    HtreeFull,
    #[error("it has {size} bytes, and this file system allows {limit}; use larger blocks or ext4")]
    Size { size: u64, limit: u64 },
    #[error("it is too large for this file system's sector count; use ext4")]
    Sectors,
    #[error("it could not be read from its source")]
    Lost,
    #[error("a block map cannot reach block {0}; use extents")]
    FarBlock(BlockNo),
    #[error(
        "it needs {0} extents, and COS reads only the {ROOT_CAPACITY} in an inode; \
         split it, or use ext4"
    )]
    Extents(usize),
    #[error(
        "its target is empty, holds a zero byte, or does not fit a block; \
         use larger blocks, or leave it out"
    )]
    LinkTarget,
    #[error("its device number, {0}, is too large; leave it out")]
    DeviceNumber(DeviceNumber),
    #[error("its attribute '{0}' is malformed; remove that")]
    MalformedAttribute(Text),
    #[error("Linux would refuse its attribute '{0}', since {1}")]
    RefusedAttribute(Text, &'static str),
    #[error(
        "its attributes do not fit the inode and one block; use ea_inode, or larger blocks or inodes"
    )]
    LargeAttributes,
    #[error("the counter of block {0} would overflow; make a real copy instead")]
    CounterOverflow(BlockNo),
    #[error("it is not a regular file, and MiniVSFS has nothing else; leave it out")]
    MiniVsfsKind,
    #[error("the name is too long: it has {length} bytes, and the most is {limit}; shorten it")]
    MiniVsfsName { length: usize, limit: usize },
    #[error("it is too large: it has {size} bytes, and 12 blocks hold {limit}; split it")]
    MiniVsfsSize { size: u64, limit: u64 },
}

/// Why a fault cannot be planted.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadFault {
    #[error("there is no fault called `{0}` for this file system")]
    Unknown(Text),
    #[error("the image has nothing left that `{0}` could damage")]
    NoVictim(&'static str),
    #[error("the image has room for only {0} faults; ask for fewer, or add files to it")]
    TooMany(usize),
}
