//! Findings about directories and the tree that they form.

use fsaudit_formats::rows::{EntryType, FileKind, Hex};
use fsaudit_formats::{BlockNo, InodeNo, LogicalBlock, Run, agreeing, counted};

use crate::finding::Text;

catalogue! {
    Error "directory-malformed" DirectoryMalformed { directory: InodeNo, offset: u64, why: Text }
    "directory {directory} cannot be read at byte {offset}: {why}",
    cause: "Records must fill each block exactly: the last reaches its end, and an empty block \
        holds one unused record. The entries after this one in the block are lost.",
    remedy: "Fill each block of a directory with whole entries.",
    on_ext: "record lengths are multiples of 4 that add up to the block size. e2fsck salvages \
        what it can.";

    Error "directory-no-checksum" DirectoryNoChecksum { directory: InodeNo, offset: u64 }
    "the block at byte {offset} of directory {directory} does not end in a checksum record",
    cause: "With metadata_csum, the last 12 bytes of each block of entries hold its checksum. \
        Usually the writer does not know the feature.",
    remedy: "`e2fsck -D` makes room and adds the checksums.";

    Error "directory-hole" DirectoryHole { directory: InodeNo, offsets: Run<LogicalBlock> }
    "directory {directory} has no block at offset {offsets}",
    cause: "A directory has at least one block, and no holes unless large_dir is on and it has \
        no extents.",
    remedy: "Give a directory its blocks in order, and never free one from its middle. e2fsck \
        fills the hole.";

    Error "dot-missing" DotMissing { directory: InodeNo, expected: Dot }
    let position = expected.position();
    "directory {directory} does not have '{expected}' as its {position} entry",
    cause: "Every directory, the root too, starts with `.` and then `..`.",
    remedy: "Write both when a directory is made, and count them as links.",
    on_ext: "e2fsck adds them.";

    Error "entry-name" EntryName { directory: InodeNo, name: Text, fault: NameFault }
    "the name '{name}' in directory {directory} {fault}",
    cause: "No program can open such a name. Usually a whole path was stored in place of its last \
        part, or the length counts a terminating zero.",
    remedy: "Store the last path component, with its exact length.",
    on_ext: "e2fsck replaces the bad bytes.";

    Error "entry-duplicate" EntryDuplicate { directory: InodeNo, name: Text }
    "directory {directory} has more than one entry called '{name}'",
    cause: "Only the first can be opened. Usually the writer did not look for the name before \
        adding it.",
    remedy: "Refuse a name that is taken.",
    on_ext: "`e2fsck -D` renames the later entry.";

    Error "entry-type" EntryTypeWrong {
        directory: InodeNo, name: Text, inode: InodeNo, stated: EntryType, expected: ExpectedType
    }
    let stated = stated.0;
    "entry '{name}' in directory {directory}, for inode {inode}, has the type {stated}, but must \
     have {expected}",
    cause: "Programs such as `find` trust this byte without reading the inode. Without the \
        filetype feature it is the high byte of the name's length.",
    remedy: "Use 1 for a file and 2 for a directory.",
    on_ext: "a link is 7, the byte is set only with filetype, and e2fsck corrects it.";

    Warning "entry-type-unset" EntryTypeUnset { directory: InodeNo, name: Text, inode: InodeNo }
    "entry '{name}' in directory {directory} does not give the type of inode {inode}",
    cause: "The filetype feature is on, but the writer left the byte at 0. Readers fall back on \
        the inode.",
    remedy: "Set the byte.",
    on_ext: "e2fsck does so silently.";

    Error "entry-forbidden" EntryForbidden {
        directory: InodeNo, name: Text, inode: InodeNo, fault: TargetFault
    }
    "entry '{name}' in directory {directory} names inode {inode}, which {fault}",
    cause: "Some inodes must have no name, and what an encrypted directory lists must be encrypted \
        as it is.",
    remedy: "Remove the entry, as e2fsck does.";

    Error "htree-invalid" HtreeInvalid { directory: InodeNo, fault: HtreeFault }
    "the hash tree of directory {directory} {fault}",
    cause: "Lookups follow the tree, so they fail or miss names. Usually a writer that knows only \
        linear directories changed this one and kept its index flag.",
    remedy: "Such a writer must clear the flag (0x1000). `e2fsck -D` rebuilds the tree.";

    Error "htree-misplaced" HtreeMisplaced {
        directory: InodeNo, name: Text, hash: Hex, leaf: LogicalBlock
    }
    "entry '{name}' in directory {directory} has the hash {hash}, outside the range of its block \
     at offset {leaf}",
    cause: "The name is listed but cannot be opened. Usually it was put in the first gap rather \
        than by its hash, or the hash seed or signedness changed.",
    remedy: "`e2fsck -D` rebuilds the tree.";

    Error "directory-unreachable" DirectoryUnreachable { inode: InodeNo }
    "directory {inode} is listed in no other, so nothing in it can be reached",
    cause: "Its entry was removed or lost while the inode stayed in use.",
    remedy: "Remove only empty directories, and free their inodes.",
    on_ext: "e2fsck moves it to lost+found.";

    Error "directory-cycle" DirectoryCycle { inode: InodeNo, members: Vec<InodeNo> }
    let members = list(members);
    "directory {inode} is inside itself, in a cycle of {members}",
    cause: "A directory was moved or linked into one of its own descendants.",
    remedy: "Refuse such a move. e2fsck breaks the cycle and reconnects it in lost+found.";

    Error "directory-parents" DirectoryParents { inode: InodeNo, parents: Vec<InodeNo> }
    let count = parents.len();
    let parents = list(parents);
    "directory {inode} has {count} names, in directories {parents}, but may have only one, and the \
     root none",
    cause: "Directories cannot be hard-linked. Usually a move added the new name and kept the old.",
    remedy: "Remove all names but the one that `..` agrees with.",
    on_ext: "e2fsck does so.";

    Note "names-lost" NamesLost { count: u64, inode: InodeNo }
    let have = agreeing(count, "has", "have");
    let inodes = counted(count, "inode");
    "{inodes}, from {inode} on, {have} no name, probably because a directory cannot be read",
    cause: "Their entries were most likely in the malformed directory blocks that are reported.",
    remedy: "Mend those first.",
    on_ext: "e2fsck moves these inodes to lost+found.";

    Note "blocks-lost" BlocksLost { count: u64, block: BlockNo }
    let are = agreeing(count, "is", "are");
    let blocks = counted(count, "block");
    "{blocks}, from {block} on, {are} unreferenced, probably because a block map cannot be \
     read",
    cause: "The inodes with broken trees record at least as many blocks as are unaccounted for.",
    remedy: "Mend those trees first: the blocks still hold their data.";

    Warning "lost-found" LostFound { inode: InodeNo, state: LostFoundState }
    "/lost+found is {state}",
    cause: "e2fsck puts what it rescues there, and would have to allocate it on a damaged file \
        system.",
    remedy: "Run mklost+found in the root, or let e2fsck make it.";
}

phrases! {
    /// One of the two entries that a directory starts with.
    pub enum Dot {
        Current => ".";
        Parent => "..";
    }

    /// Why no program can open a name.
    pub enum NameFault {
        Empty => "is empty";
        Unterminated => "is not followed by a zero byte";
        ShortCiphertext => "is too short to be encrypted";
        ForbiddenByte => "holds a slash or a zero byte";
        NotUtf8 => "is not valid UTF-8, which the file system demands";
    }

    /// The type byte that an entry should have.
    pub enum ExpectedType {
        Of { kind: FileKind } => "{}, for {}", EntryType::from(kind).0, kind.noun();
        Unset => "0 without filetype";
    }

    /// Why an entry may not name its inode.
    pub enum TargetFault {
        Reserved => "is reserved for the file system's own use";
        HoldsValue => "holds an attribute's value";
        OtherPolicy => "is not encrypted with the directory's policy";
        OnBadBlock => "lies on a bad block";
    }

    /// What is wrong with a hash tree.
    pub enum HtreeFault {
        NoRoot => "has no root in the first block, though the index flag is set";
        TooDeep { levels: u8, limit: u8 }
            => "has {} below its root, and the most is {limit}", counted(levels, "level");
        HashVersion { version: u8 } => "uses the hash {version}, which this directory cannot have";
        UnknownFlags { flags: Hex } => "has the unknown flags {flags}";
        NoNode { node: LogicalBlock } => "has no index node at offset {node}";
        KeyCount { node: LogicalBlock, count: u16, limit: u16, room: usize }
            => "has {count} of {limit} keys at offset {node}, where there is room for 1 to {room}";
        KeyOrder { node: LogicalBlock, slot: usize }
            => "has key {slot} of the node at offset {node} out of order";
        ChildOutside { child: LogicalBlock, blocks: u64 }
            => "leads to offset {child}, but the directory has {} after its root", counted(blocks, "block");
        ChildTwice { child: LogicalBlock } => "leads to the block at offset {child} twice";
        NodeForLeaf { child: LogicalBlock }
            => "has an index node at offset {child}, where entries belong";
        Unreached { leaf: LogicalBlock } => "does not lead to the block at offset {leaf}";
    }

    /// Why e2fsck cannot use `/lost+found`.
    pub enum LostFoundState {
        Missing => "missing";
        NoDirectory => "no directory";
        Encrypted => "encrypted";
    }
}

impl Dot {
    fn position(self) -> &'static str {
        match self {
            Self::Current => "first",
            Self::Parent => "second",
        }
    }
}

/// The first few of `inodes`, and how many more there are.
fn list(inodes: &[InodeNo]) -> String {
    const SHOWN: usize = 8;

    let shown: Vec<_> = inodes.iter().take(SHOWN).map(InodeNo::to_string).collect();
    let shown = shown.join(", ");
    match inodes.len().saturating_sub(SHOWN) {
        0 => shown,
        rest => format!("{shown} and {rest} more"),
    }
}
