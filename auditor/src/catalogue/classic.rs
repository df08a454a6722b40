//! The twelve messages of CS111, word for word.

use std::fmt;

use fsaudit_formats::rows::Level;
use fsaudit_formats::{BlockNo, EntryTarget, InodeNo, LogicalBlock, Pointer};

use crate::finding::Text;

/// The level of a block. It is displayed as the words that go before `BLOCK`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockKind(pub Level);

impl fmt::Display for BlockKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            Level::Data => "",
            Level::Single => "INDIRECT ",
            Level::Double => "DOUBLE INDIRECT ",
            Level::Triple => "TRIPLE INDIRECT ",
        })
    }
}

catalogue! {
    Error "block-invalid" BlockInvalid {
        kind: BlockKind, block: Pointer, inode: InodeNo, offset: LogicalBlock
    }
    "INVALID {kind}BLOCK {block} IN INODE {inode} AT OFFSET {offset}",
    cause: "A pointer or extent names a block outside the file system. Usually a new indirect \
        block was not zeroed, or text such as a short link's target was taken for pointers. The \
        offset is the logical block.",
    remedy: "Zero each indirect block when it is allocated, and each pointer that is unused.",
    on_ext: "e2fsck clears the pointer, which leaves a hole.";

    Error "block-reserved" BlockReserved {
        kind: BlockKind, block: BlockNo, inode: InodeNo, offset: LogicalBlock
    }
    "RESERVED {kind}BLOCK {block} IN INODE {inode} AT OFFSET {offset}",
    cause: "A file holds a block of the file system's own metadata, so writing to the file \
        destroys that. Usually the metadata was not marked in the bitmap, or a bit's index was \
        used as a block number.",
    remedy: "Mark all metadata as used, and add the first block that a bitmap covers to each bit's \
        index. Copy the data off before any repair.";

    Error "block-duplicate" BlockDuplicate {
        kind: BlockKind, block: BlockNo, inode: InodeNo, offset: LogicalBlock
    }
    "DUPLICATE {kind}BLOCK {block} IN INODE {inode} AT OFFSET {offset}",
    cause: "A block has several references, each reported, so a write through one changes the \
        others. Usually the allocator did not write its bitmap back, or a block was freed while \
        still in use.",
    remedy: "Set a block's bit before using it.",
    on_ext: "e2fsck gives each owner a copy, but only one has the right data.";

    Error "block-unreferenced" BlockUnreferenced { block: BlockNo }
    "UNREFERENCED BLOCK {block}",
    cause: "The bitmap calls the block used, but nothing refers to it. Usually deleting or \
        truncating a file forgot a block, often an indirect one, or a failed write kept what it \
        had allocated.",
    remedy: "Mend any damaged inode first, since the block may be its data. Then clear the \
        bit.",
    on_ext: "e2fsck clears it.";

    Error "block-on-freelist" BlockOnFreelist { block: BlockNo, inode: InodeNo }
    "ALLOCATED BLOCK {block} ON FREELIST",
    cause: "An inode holds the block, but the bitmap calls it free, so it will be given to another \
        file. Usually the bitmap was not written back, or its bits are off by one or in the wrong \
        order.",
    remedy: "Set the bit before anything else is written. The lowest bit of a byte comes \
        first.",
    on_ext: "e2fsck sets it.";

    Error "inode-on-freelist" InodeOnFreelist { inode: InodeNo }
    "ALLOCATED INODE {inode} ON FREELIST",
    cause: "The inode is in use, but the bitmap calls it free, so the next new file may overwrite \
        it.",
    remedy: "Set the bit. Inodes count from 1, so inode N is bit N-1.",
    on_ext: "e2fsck sets it.";

    Error "inode-not-on-freelist" InodeNotOnFreelist { inode: InodeNo }
    "UNALLOCATED INODE {inode} NOT ON FREELIST",
    cause: "The bitmap calls the inode used, but it has no links or no mode. Usually deleting a \
        file did not clear the bit, or a new inode was never written to the table.",
    remedy: "Clear the bit. Inodes count from 1, so inode N is bit N-1.",
    on_ext: "e2fsck clears it.";

    Error "link-count" LinkCount { inode: InodeNo, counted: u64, recorded: u32 }
    "INODE {inode} HAS {counted} LINKS BUT LINKCOUNT IS {recorded}",
    cause: "The link count differs from the number of entries that name the inode, `.` and `..` \
        included. Too low, and the inode is freed while it still has a name; too high, and it is \
        never freed.",
    remedy: "Change the count with every entry.",
    on_ext: "a new directory has 2 and adds 1 to its parent. e2fsck corrects the count, and \
        moves an inode without a name to lost+found.";

    Error "entry-invalid-inode" EntryInvalid { directory: InodeNo, name: Text, inode: EntryTarget }
    "DIRECTORY INODE {directory} NAME '{name}' INVALID INODE {inode}",
    cause: "The entry names an inode number that the file system does not have. Usually a wrong \
        record length made other bytes pass for an entry.",
    remedy: "Check the length of the entries before it.",
    on_ext: "e2fsck removes the entry.";

    Error "entry-unallocated-inode" EntryUnallocated {
        directory: InodeNo, name: Text, inode: InodeNo
    }
    "DIRECTORY INODE {directory} NAME '{name}' UNALLOCATED INODE {inode}",
    cause: "The entry names an inode that is not in use. Usually the inode was freed before its \
        last name was removed, or was written to the wrong place in the table.",
    remedy: "Write an inode before its entry, and free it after its last one.",
    on_ext: "e2fsck removes the entry.";

    Error "dot-wrong" DotWrong { directory: InodeNo, target: EntryTarget }
    "DIRECTORY INODE {directory} NAME '.' LINK TO INODE {target} SHOULD BE {directory}",
    cause: "`.` must name the directory that holds it. Usually the block was copied from another \
        directory.",
    remedy: "Write the directory's own number.",
    on_ext: "e2fsck does so.";

    Error "dotdot-wrong" DotDotWrong { directory: InodeNo, target: EntryTarget, parent: InodeNo }
    "DIRECTORY INODE {directory} NAME '..' LINK TO INODE {target} SHOULD BE {parent}",
    cause: "`..` must name the directory that lists this one; the root names itself. Usually a \
        move forgot it.",
    remedy: "Write the parent's number. When a directory moves, update both parents' link counts \
        too.",
    on_ext: "e2fsck does so.";
}
