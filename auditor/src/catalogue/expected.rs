//! What a field or a size should have been.

use fsaudit_formats::rows::{Features, FileKind};

phrases! {
    /// The rule that a field of an inode or a superblock breaks.
    pub enum ExpectedValue {
        Zero => "0";
        ZeroWithout { feature: Features } => "0 without {feature}";
        AtMost { limit: u64 } => "at most {limit}";
        AtMostHalfOfBlocks => "at most half of all blocks";
        AlignedUpTo { room: u32 } => "a multiple of 4 up to {room}";
        AlignedWithinInode => "a multiple of 4 that fits the inode";
        OneLink => "1, since the superblock points to it";
        Utf8 => "1, for UTF-8";
        QuotaInode => "3, 4 or an ordinary inode";
    }

    /// The rule that the size of an inode breaks.
    pub enum ExpectedSize {
        Zero { kind: FileKind } => "0 for {}", kind.noun();
        InlineData { bytes: u64 } => "{bytes}, that of its inline data";
        WholeBlocks { bytes: u64 } => "{bytes}, to end with its last block";
        ReachingLastBlock { start: u64 } => "more than {start}, to reach its last block";
        WholeJournal { bytes: u64 } => "{bytes}, since the journal has no holes";
        Small => "under 2 GiB without large_file";
        SmallDirectory => "at most 2 GiB without large_dir";
        AllowedByLinux { limit: u64 } => "at most {limit}, the most that Linux allows it";
        Mappable { limit: u64 } => "at most {limit}, all that its map can reach";
        WithinLastBlock { blocks: u64, end: u64 }
            => "within the last of its {}, which end at {end}", fsaudit_formats::counted(blocks, "block");
        EntriesOrBlocks { of_entries: u64, of_blocks: u64 }
            => "{of_entries}, which is 64 for each entry, or {of_blocks} for its whole blocks";
    }
}

impl ExpectedValue {
    /// The value that the rule demands, if it leaves no choice.
    pub fn only_value(self) -> Option<u64> {
        match self {
            Self::Zero | Self::ZeroWithout { .. } => Some(0),
            Self::OneLink | Self::Utf8 => Some(1),
            _ => None,
        }
    }
}

impl ExpectedSize {
    /// The size that the rule demands, if it leaves no choice.
    pub fn only_value(self) -> Option<u64> {
        match self {
            Self::Zero { .. } => Some(0),
            Self::InlineData { bytes }
            | Self::WholeBlocks { bytes }
            | Self::WholeJournal { bytes } => Some(bytes),
            _ => None,
        }
    }
}
