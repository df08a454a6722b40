//! Findings about one inode: its fields, its extents and its attributes.

use fsaudit_formats::ext::extent::{DEPTH_LIMIT, EXT4_EXT_MAGIC};
use fsaudit_formats::ext::xattr::EXT4_XATTR_MAGIC;
use fsaudit_formats::rows::{Features, FileKind, Hex, InodeFlags, Mode};
use fsaudit_formats::{BlockNo, InodeNo, LogicalBlock};

use super::expected::{ExpectedSize, ExpectedValue};
use crate::finding::Text;

catalogue! {
    Error "root-missing" RootMissing { inode: InodeNo, kind: Option<FileKind> }
    let state = kind.map_or("not in use", FileKind::noun);
    "the root, inode {inode}, is {state}, but must be a directory",
    cause: "Without a root nothing can be reached. Usually the inode was written one slot off, or \
        its mode lacks the type bits.",
    remedy: "Inode N is slot N-1 of the table.",
    on_ext: "e2fsck makes a new root and moves the rest to lost+found.";

    Error "inode-mode" InodeMode { inode: InodeNo, mode: Mode }
    "inode {inode} has the mode {mode}, which is of no known type",
    cause: "The top four bits of the mode give the type. Usually only the permissions were \
        written, or the inode table was never zeroed.",
    remedy: "Add the type, such as 0100000 for a file.",
    on_ext: "e2fsck clears the inode.";

    Error "inode-reserved" InodeReserved { inode: InodeNo, fault: ReservedFault }
    "reserved inode {inode} {fault}",
    cause: "Inodes before the first ordinary one have fixed jobs, and are blank when the job's \
        feature is off.",
    remedy: "Allocate files from the first ordinary inode on, usually 11. e2fsck clears the inode.";

    Error "inode-flag" InodeFlag { inode: InodeNo, flag: InodeFlags, fault: FlagFault }
    let flag = flag_name(*flag);
    "inode {inode} has the {flag} flag, but {fault}",
    cause: "The flag does not go with the inode's type or the file system's features. Usually \
        flags were inherited wholesale from the directory, or a feature was switched off by hand.",
    remedy: "Clear the flag, or switch the feature on. e2fsck offers whichever fits.";

    Error "inode-block-map" InodeBlockMap { inode: InodeNo }
    "inode {inode} has direct or indirect pointers, but bigalloc needs extents",
    cause: "Pointers know nothing of clusters, and Linux refuses to give such a file another \
        block. Usually the writer does not know the feature.",
    remedy: "e2fsck converts the map to extents.";

    Error "inode-field" InodeField {
        inode: InodeNo, field: InodeFieldName, value: u64, expected: ExpectedValue
    }
    "the {field} of inode {inode} is {value}, but must be {expected}",
    cause: "Usually an inode was reused without being zeroed, or a structure in the writer has the \
        wrong layout.",
    remedy: "Zero a whole inode before filling it in.",
    on_ext: "e2fsck resets the field.";

    Error "inode-dtime" InodeDtime { inode: InodeNo, fault: DtimeFault }
    "inode {inode} {fault}",
    cause: "A deleted inode has a deletion time and a live one has none. A small number there is a \
        link of the orphan list.",
    remedy: "Set the time when the last link goes, and clear it on reuse. e2fsck does the same.";

    Warning "inode-time" InodeTime { inode: InodeNo }
    "inode {inode} has a time between 2310 and 2378, which probably stands for one before 1970",
    cause: "Kernels before 4.4 set both epoch bits for negative times.",
    remedy: "Set the time again with `touch`, or let e2fsck do it.";

    Error "inode-size" InodeSize { inode: InodeNo, size: u64, expected: ExpectedSize }
    "inode {inode} has the size {size}, but it must be {expected}",
    cause: "The size does not agree with the blocks that the inode holds, so data is out of reach \
        or made up. Usually a write or truncation updated only one of them.",
    remedy: "Update the size with the blocks.",
    on_ext: "a directory's size is a whole number of them, and e2fsck corrects it.";

    Error "inode-sectors" InodeSectors { inode: InodeNo, recorded: u64, counted: u64 }
    let sectors = fsaudit_formats::counted(recorded, "sector");
    "inode {inode} records {sectors}, but holds {counted}",
    cause: "`i_blocks` counts 512-byte sectors, not blocks, and includes indirect, extent and \
        attribute blocks.",
    remedy: "Add the block size divided by 512 for every block allocated. e2fsck corrects it.";

    Error "symlink-invalid" SymlinkInvalid { inode: InodeNo, fault: SymlinkFault }
    "symbolic link {inode} {fault}",
    cause: "A target under 60 bytes is kept in the pointer words, without the extents flag; a \
        longer one in exactly one block. The size is the target's length.",
    remedy: "Make the link again. e2fsck removes it.";

    Warning "symlink-value-inode" SymlinkValueInode { inode: InodeNo }
    "symbolic link {inode} is short and has an attribute value in an inode, so e2fsck 1.47.0 would \
     clear its target",
    cause: "Linux makes and reads such links. But the value counts among the link's sectors, and \
        e2fsck 1.47.0 then takes the target for block pointers and erases it.",
    remedy: "Shorten the attribute, or check the image only with a later e2fsck, which has this \
        corrected.";

    Error "extent-node" ExtentNodeWrong { inode: InodeNo, block: Option<BlockNo>, fault: NodeFault }
    let node = block.map_or("the root".to_owned(), |block| format!("block {block}"));
    "{node} of the extent tree of inode {inode} {fault}",
    cause: "Linux refuses the file. Usually the extents flag was set without writing a header, or \
        a split did not update the index above it.",
    remedy: "Even an empty file needs a header with magic 0xf30a and room for 4. e2fsck drops what \
        it cannot follow.";

    Error "extent-invalid" ExtentInvalid {
        inode: InodeNo, logical: LogicalBlock, block: BlockNo, fault: ExtentFault
    }
    "the extent of inode {inode} at offset {logical}, block {block}, {fault}",
    cause: "Extents must be non-empty, ascending and disjoint. With bigalloc, a block has the same \
        position in its cluster on disk as in the file.",
    remedy: "Insert extents in order, and trim those that a write replaces. e2fsck drops the \
        extent.";

    Error "inline-data" InlineData { inode: InodeNo }
    "inode {inode} has inline data, but no system.data attribute in the inode",
    cause: "That attribute must exist even when it is empty. Usually the attributes were rewritten \
        without it.",
    remedy: "e2fsck adds it, or truncates the file.";

    Error "xattr-block" XattrBlockWrong { inode: InodeNo, block: BlockNo, fault: XattrBlockFault }
    "block {block}, which holds the attributes of inode {inode}, {fault}",
    cause: "Usually the pointer is left over from an earlier use of the inode, or the block was \
        freed while shared.",
    remedy: "e2fsck clears the pointer, and the attributes are lost.";

    Error "xattr-refcount" XattrRefcount {
        inode: InodeNo, block: BlockNo, recorded: u32, counted: u64
    }
    let users = fsaudit_formats::counted(recorded, "user");
    "attribute block {block} records {users}, but has {counted}, such as inode {inode}",
    cause: "Inodes with equal attributes share a block. With too low a count it is freed while in \
        use.",
    remedy: "Change the count whenever an inode takes or drops the block. e2fsck corrects it.";

    Error "xattr-entry" XattrEntry { inode: InodeNo, attribute: Text, fault: XattrFault }
    "attribute '{attribute}' of inode {inode} {fault}",
    cause: "Entries grow from the front of their area and values from its back, without overlap, \
        and each entry has a hash of its name and padded value.",
    remedy: "Set the attribute again. e2fsck clears the area.";

    Error "xattr-value-inode" XattrValueInode {
        inode: InodeNo, value_inode: InodeNo, fault: ValueInodeFault
    }
    "an attribute of inode {inode} has its value in inode {value_inode}, which {fault}",
    cause: "A large value lives in an unnamed inode with the ea_inode flag and the value's size.",
    remedy: "Set the attribute again. e2fsck restores the flag or clears the attributes.";

    Error "xattr-value-refcount" XattrValueRefcount { inode: InodeNo, recorded: u64, counted: u64 }
    let users = fsaudit_formats::counted(counted, "user");
    "inode {inode} holds an attribute value for {users}, but records {recorded}",
    cause: "Equal large values share an inode. With too low a count it is freed while in use.",
    remedy: "e2fsck corrects the count, and moves an unused value to lost+found.";

    Error "acl-invalid" AclInvalid { inode: InodeNo, attribute: Text }
    "attribute '{attribute}' of inode {inode} is no access control list of version 1",
    cause: "Linux then denies access, though e2fsck does not look. Usually the form that system \
        calls use (version 2) was copied to disk unconverted.",
    remedy: "Remove the attribute with debugfs's `ea_rm`, and set the list again with setfacl.";

    Error "encryption-context" EncryptionContext { inode: InodeNo, fault: ContextFault }
    "encrypted inode {inode} {fault}",
    cause: "The context holds the nonce from which the file's key is derived. Without it nothing \
        can be decrypted.",
    remedy: "Restore the file from a backup. e2fsck clears the flag or the inode.";
}

phrases! {
    /// What is wrong with a reserved inode.
    pub enum ReservedFault {
        BadBlocksInode => "lists bad blocks, but has a mode, owner, links, attributes or flags";
        IsDirectory => "is a directory";
        HasLinksOrBlocks => "is not in use, but has links or blocks";
        HasMode { mode: Mode } => "has the mode {mode}, but must have none";
        HasRemains => "is not in use, but has sectors, attributes, a huge size or an orphan link";
        HasDirectoryFlags => "is not in use, but has the flags of a directory";
    }

    /// Why an inode may not have a flag.
    pub enum FlagFault {
        FeatureOff { feature: Features } => "the {feature} feature is off";
        NoBlocks => "has no blocks to map";
        NoContent => "has no content";
        AlsoExtents => "the extents flag too";
        HasAttributes => "has attributes of its own";
        NoDirectory => "is no directory";
        NoFileOrDirectory => "is no file or directory";
    }

    /// A minor field of an inode. From `Owner` on they are those of MiniVSFS.
    pub enum InodeFieldName {
        FragmentAddress => "fragment address";
        HighSectors => "high half of the sector count";
        ExtraSize => "extra size";
        LinkCount => "link count";
        Owner => "owner";
        Group => "group";
        ReservedSpace => "reserved space";
        ShortOwnerAndGroup => "16-bit owner and group";
        AttributePointer => "attribute pointer";
    }

    /// What is wrong with a deletion time.
    pub enum DtimeFault {
        InUse { dtime: u32 } => "is in use, but has the deletion time {dtime}";
        Unset => "has no links, but no deletion time";
        OrphanLink { dtime: u32 }
            => "is not on the orphan list, but its deletion time, {dtime}, is a link of one";
    }

    /// What is wrong with a symbolic link.
    pub enum SymlinkFault {
        ImpossibleSize { size: u64 }
            => "has the size {size}, but a target has from 1 byte to less than a block";
        ExtentsFlag => "keeps its target in the inode, but has the extents flag";
        NotOneBlock { size: u64 }
            => "has a target of {}, but not exactly one block for it", fsaudit_formats::counted(size, "byte");
        InlineSize { size: u64 } => "has the size {size}, which is not that of its inline data";
        TargetLength { size: u64, length: u64 }
            => "has the size {size}, but a target of {}", fsaudit_formats::counted(length, "byte");
    }

    /// What is wrong with a node of an extent tree.
    pub enum NodeFault {
        Magic { magic: Hex } => "has the magic number {magic}, not {EXT4_EXT_MAGIC:#x}";
        Capacity { capacity: u16, room: u16 }
            => "claims room for {}, but has room for {room}", fsaudit_formats::counted(capacity, "entry");
        Overfull { entries: u16, capacity: u16 }
            => "has {}, but room for {capacity}", fsaudit_formats::counted(entries, "entry");
        Depth { depth: u16, parent_depth: u16 }
            => "has the depth {depth}, under a node of depth {parent_depth}";
        TooDeep { depth: u16 } => "has the depth {depth}, and the most is {DEPTH_LIMIT}";
        Empty => "has no entries";
        Key { first: LogicalBlock, key: LogicalBlock }
            => "starts at offset {first}, but the index above it says {key}";
    }

    /// What is wrong with an extent.
    pub enum ExtentFault {
        Empty => "is empty";
        PastLastOffset => "runs past the last offset that a file can have";
        UnwrittenDirectory => "is unwritten, in a directory";
        Unaligned => "is not aligned in its cluster";
        Overlaps { previous_end: LogicalBlock }
            => "starts before offset {previous_end}, where the one before it ends";
        SplitCluster => "shares a cluster with the one before it in the file, but not on disk";
    }

    /// What is wrong with an attribute block.
    pub enum XattrBlockFault {
        FeatureOff => "is not allowed without ext_attr";
        Outside => "is outside the file system";
        Reserved => "is reserved for metadata";
        Magic { magic: Hex } => "has the magic number {magic}, not {EXT4_XATTR_MAGIC:#x}";
        Span { blocks: u32 } => "says that it spans {}, not 1", fsaudit_formats::counted(blocks, "block");
        Duplicate => "is also used for something else";
    }

    /// What is wrong with an attribute's entry.
    pub enum XattrFault {
        ValueOutside { end: u64, size: u64 } => "has a value that ends at byte {end} of {size}";
        ValueOverlaps { start: u64 }
            => "has a value at byte {start}, which overlaps an entry or another value";
        NoEndMark => "leaves no room to end the list of entries";
        NoNamespace => "has no namespace";
        ZeroInName => "has a zero byte in its name";
        Hash { stored: Hex, computed: Hex }
            => "has the hash {stored}, but its name and value give {computed}";
    }

    /// Why an inode cannot hold the value of an attribute.
    pub enum ValueInodeFault {
        Size { size: u64, expected: u32 } => "has {}, not {expected}", fsaudit_formats::counted(size, "byte");
        Empty => "is empty, and Linux takes no empty value from an inode";
        NoFlag => "lacks the ea_inode flag";
        Unused => "is not in use";
    }

    /// What is wrong with an encryption context.
    pub enum ContextFault {
        Missing => "has no encryption context";
        Malformed => "has a malformed encryption context";
    }
}

fn flag_name(flag: InodeFlags) -> String {
    match flag {
        InodeFlags::INLINE_DATA => "inline data".to_owned(),
        InodeFlags::APPEND => "append-only".to_owned(),
        _ => flag
            .iter_names()
            .map(|(name, _)| name.to_ascii_lowercase())
            .collect(),
    }
}
