//! Findings about counts, bitmaps and ext2s counters.

use fsaudit_formats::{BlockNo, GroupNo, InodeNo, agreeing, counted};

catalogue! {
    Error "metadata-on-freelist" MetadataOnFreelist { block: BlockNo, group: GroupNo }
    "block {block} in group {group} holds metadata, but the bitmap calls it free",
    cause: "A file could be given this block. Usually a formatter forgot the backups, or the end \
        of an inode table.",
    remedy: "Set the bit before anything else is written.",
    on_ext: "e2fsck does so.";

    Error "reserved-inode-free" ReservedInodeFree { inode: InodeNo }
    "inode {inode} is reserved, but the bitmap calls it free",
    cause: "Every inode before the first ordinary one is marked used, even if it is blank.",
    remedy: "Set the bit.",
    on_ext: "e2fsck does so.";

    Error "bitmap-padding" BitmapPadding {
        group: GroupNo, what: Resource, count: u32, expected: u8
    }
    let are = agreeing(count, "is", "are");
    let bits = counted(count, "bit");
    "{bits} past the end of the {what} bitmap of group {group} {are} not {expected}",
    cause: "A bitmap fills its block. In ext the spare bits are 1, so that they are never \
        allocated; in MiniVSFS they are 0.",
    remedy: "Fill the rest of the block when the bitmap is made.",
    on_ext: "e2fsck does so.";

    Error "group-count" GroupCount {
        group: GroupNo, what: GroupCounter, recorded: u32, counted: u64
    }
    let recorded = fsaudit_formats::counted(recorded, &what.to_string());
    "group {group} records {recorded}, but has {counted}",
    cause: "Linux picks groups by these counts, and takes a mismatch for corruption. Usually a bit \
        changed without its count.",
    remedy: "Change the count with every bit, and count the root and lost+found as directories. \
        e2fsck corrects it.";

    Error "group-flags" GroupFlagsWrong { group: GroupNo, fault: GroupFlagsFault }
    "group {group} {fault}",
    cause: "A group may call its bitmaps or the end of its table uninitialised only if descriptors \
        have checksums and nothing there is in use.",
    remedy: "Clear the flag and lower the unused count on first use. e2fsck does the same.";

    Warning "superblock-count" SuperblockCount { what: Resource, recorded: u64, counted: u64 }
    let recorded = fsaudit_formats::counted(recorded, &format!("free {what}"));
    "the superblock records {recorded}, but the groups have {counted}",
    cause: "Linux recomputes these totals when it mounts, so stale ones mislead only other tools.",
    remedy: "Update them with the groups' counts. e2fsck corrects them.";

    Error "refcount-wrong" RefcountWrong {
        block: BlockNo, references: u64, is_free: bool, counter: u32
    }
    let state = if *is_free { "free" } else { "used" };
    let references = counted(references, "reference");
    "block {block} has {references} and is {state} in the bitmap, but its counter is \
     {counter}",
    cause: "On ext2s a block counts once per path from an inode, and metadata counts 1. Too low a \
        counter frees a block that is in use. Plain ext2 tools do not keep the counters.",
    remedy: "Run `fsaudit recount`.";

    Error "refmap-file" RefmapFile { inode: InodeNo, fault: RefmapFault }
    "/.block_refmap {fault}",
    cause: "That file holds the ext2s counters of all groups, in order, so that plain ext2 tools \
        leave their blocks alone. It has the mode 0100400, the owner 0:0 and one link.",
    remedy: "Restore the file with debugfs, or copy the files to a newly converted image.";
}

phrases! {
    /// What a bitmap allocates.
    pub enum Resource {
        Block => "block";
        Inode => "inode";
    }

    /// One of the counts in a group descriptor.
    pub enum GroupCounter {
        FreeBlocks => "free block";
        FreeInodes => "free inode";
        Directories => "directory";
    }

    /// Why a group may not be marked as uninitialised.
    pub enum GroupFlagsFault {
        NoChecksums
            => "is marked as partly uninitialised, but neither uninit_bg nor metadata_csum is on";
        LastGroup => "is the last, but its block bitmap is marked as uninitialised";
        UnusedInodes { unused: u32, free: u32 }
            => "records {}, but only {free} are free", counted(unused, "unused inode");
        BlockInUse { block: BlockNo }
            => "has its block bitmap marked as uninitialised, but another group uses its block {block}";
    }

    /// What is wrong with the file that holds the counters of ext2s.
    pub enum RefmapFault {
        Missing => "is missing";
        Blocks => "does not hold exactly the blocks that the group descriptors name";
        Fields => "has the wrong mode, owner or link count";
    }
}
