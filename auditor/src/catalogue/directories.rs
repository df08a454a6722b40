//! Findings about directories and the tree that they form.

use fsaudit_formats::{InodeNo, LogicalBlock, Run};

use crate::finding::Text;

catalogue! {
    Error "directory-malformed" DirectoryMalformed { directory: InodeNo, offset: u64, why: Text }
    "directory {directory} cannot be read at byte {offset}: {why}",
    cause: "Records must fill each block exactly: the last reaches its end, and an empty block holds one \
        unused record. The entries after this one in the block are lost.",
    remedy: "Keep record lengths multiples of 4 that add up to the block size. e2fsck salvages what it can.";

    Error "directory-no-checksum" DirectoryNoChecksum { directory: InodeNo, offset: u64 }
    "the block at byte {offset} of directory {directory} does not end in a checksum record",
    cause: "With metadata_csum, the last 12 bytes of each block of entries hold its checksum. Usually the \
        writer does not know the feature.",
    remedy: "`e2fsck -D` makes room and adds the checksums.";

    Error "directory-hole" DirectoryHole { directory: InodeNo, offsets: Run<LogicalBlock> }
    "directory {directory} has no block at offset {offsets}",
    cause: "A directory has at least one block, and no holes unless large_dir is on.",
    remedy: "Give a directory its blocks in order, and never free one from its middle. e2fsck fills the hole.";

    Error "dot-missing" DotMissing { directory: InodeNo, expected: &'static str, position: &'static str }
    "directory {directory} does not have '{expected}' as its {position} entry",
    cause: "Every directory, the root too, starts with `.` and then `..`.",
    remedy: "Write both when a directory is made, and count them as links. e2fsck adds them.";

    Error "entry-name" EntryName { directory: InodeNo, name: Text, fault: &'static str }
    "the name '{name}' in directory {directory} {fault}",
    cause: "No program can open such a name. Usually a whole path was stored in place of its last part, or \
        the length counts a terminating zero.",
    remedy: "Store the last path component, with its exact length. e2fsck replaces the bad bytes.";

    Error "entry-duplicate" EntryDuplicate { directory: InodeNo, name: Text }
    "directory {directory} has more than one entry called '{name}'",
    cause: "Only the first can be opened. Usually the writer did not look for the name before adding it.",
    remedy: "Refuse a name that is taken. `e2fsck -D` renames the later entry.";

    Error "entry-type" EntryTypeWrong { directory: InodeNo, name: Text, inode: InodeNo, stated: u8, expected: String }
    "entry '{name}' in directory {directory}, for inode {inode}, has the type {stated}, but must have {expected}",
    cause: "Programs such as `find` trust this byte without reading the inode. Without the filetype feature \
        it is the high byte of the name's length.",
    remedy: "Use 1 for a file, 2 for a directory and 7 for a link, and only with filetype. e2fsck corrects it.";

    Warning "entry-type-unset" EntryTypeUnset { directory: InodeNo, name: Text, inode: InodeNo }
    "entry '{name}' in directory {directory} does not give the type of inode {inode}",
    cause: "The filetype feature is on, but the writer left the byte at 0. Readers fall back on the inode.",
    remedy: "Set the byte. e2fsck does so silently.";

    Error "entry-forbidden" EntryForbidden { directory: InodeNo, name: Text, inode: InodeNo, fault: &'static str }
    "entry '{name}' in directory {directory} names inode {inode}, which {fault}",
    cause: "Some inodes must have no name, and what an encrypted directory lists must be encrypted as it is.",
    remedy: "Remove the entry, as e2fsck does.";

    Error "htree-invalid" HtreeInvalid { directory: InodeNo, fault: String }
    "the hash tree of directory {directory} {fault}",
    cause: "Lookups follow the tree, so they fail or miss names. Usually a writer that knows only linear \
        directories changed this one and kept its index flag.",
    remedy: "Such a writer must clear the flag (0x1000). `e2fsck -D` rebuilds the tree.";

    Error "htree-misplaced" HtreeMisplaced { directory: InodeNo, name: Text, hash: u32, leaf: LogicalBlock }
    "entry '{name}' in directory {directory} has the hash {hash:#x}, outside the range of its block at offset {leaf}",
    cause: "The name is listed but cannot be opened. Usually it was put in the first gap rather than by its \
        hash, or the hash seed or signedness changed.",
    remedy: "`e2fsck -D` rebuilds the tree.";

    Error "directory-unreachable" DirectoryUnreachable { inode: InodeNo }
    "directory {inode} is listed in no other, so nothing in it can be reached",
    cause: "Its entry was removed or lost while the inode stayed in use.",
    remedy: "Remove only empty directories, and free their inodes. e2fsck moves it to lost+found.";

    Error "directory-cycle" DirectoryCycle { inode: InodeNo, members: String }
    "directory {inode} is inside itself, in a cycle of {members}",
    cause: "A directory was moved or linked into one of its own descendants.",
    remedy: "Refuse such a move. e2fsck breaks the cycle and reconnects it in lost+found.";

    Error "directory-parents" DirectoryParents { inode: InodeNo, count: usize, parents: String }
    "directory {inode} has {count} names, in directories {parents}, but may have only one, and the root none",
    cause: "Directories cannot be hard-linked. Usually a move added the new name and kept the old.",
    remedy: "Remove all names but the one that `..` agrees with, as e2fsck does.";

    Note "names-lost" NamesLost { count: usize, inode: InodeNo }
    "{count} inodes, from {inode} on, have no name, probably because a directory cannot be read",
    cause: "Their entries were most likely in the malformed directory blocks that are reported.",
    remedy: "Mend those first. e2fsck moves these inodes to lost+found.";

    Note "blocks-lost" BlocksLost { count: u64, block: fsaudit_formats::BlockNo }
    "{count} blocks, from {block} on, are unreferenced, probably because a block map cannot be read",
    cause: "The inodes with broken trees record at least as many blocks as are unaccounted for.",
    remedy: "Mend those trees first: the blocks still hold their data.";

    Warning "lost-found" LostFound { inode: InodeNo, state: &'static str }
    "/lost+found is {state}",
    cause: "e2fsck puts what it rescues there, and would have to allocate it on a damaged file system.",
    remedy: "Run mklost+found in the root, or let e2fsck make it.";
}
