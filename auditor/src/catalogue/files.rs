//! Findings about one inode: its fields, its extents and its attributes.

use fsaudit_formats::rows::Mode;
use fsaudit_formats::{BlockNo, InodeNo, LogicalBlock};

use crate::finding::Text;

catalogue! {
    Error "root-missing" RootMissing { inode: InodeNo, state: &'static str }
    "the root, inode {inode}, is {state}, but must be a directory",
    cause: "Without a root nothing can be reached. Usually the inode was written one slot off, or its mode \
        lacks the type bits.",
    remedy: "Inode N is slot N-1 of the table. e2fsck makes a new root and moves the rest to lost+found.";

    Error "inode-mode" InodeMode { inode: InodeNo, mode: Mode }
    "inode {inode} has the mode {mode}, which is of no known type",
    cause: "The top four bits of the mode give the type. Usually only the permissions were written, or the \
        inode table was never zeroed.",
    remedy: "Add the type, such as 0100000 for a file. e2fsck clears the inode.";

    Error "inode-reserved" InodeReserved { inode: InodeNo, fault: String }
    "reserved inode {inode} {fault}",
    cause: "Inodes before the first ordinary one have fixed jobs, and are blank when the job's feature is off.",
    remedy: "Allocate files from the first ordinary inode on, usually 11. e2fsck clears the inode.";

    Error "inode-flag" InodeFlag { inode: InodeNo, flag: &'static str, fault: &'static str }
    "inode {inode} has the {flag} flag, but {fault}",
    cause: "The flag does not go with the inode's type or the file system's features. Usually flags were \
        inherited wholesale from the directory, or a feature was switched off by hand.",
    remedy: "Clear the flag, or switch the feature on. e2fsck offers whichever fits.";

    Error "inode-field" InodeField { inode: InodeNo, field: &'static str, value: u64, expected: &'static str }
    "the {field} of inode {inode} is {value}, but must be {expected}",
    cause: "Usually an inode was reused without being zeroed, or a structure in the writer has the wrong layout.",
    remedy: "Zero a whole inode before filling it in. e2fsck resets the field.";

    Error "inode-dtime" InodeDtime { inode: InodeNo, fault: String }
    "inode {inode} {fault}",
    cause: "A deleted inode has a deletion time and a live one has none. A small number there is a link of \
        the orphan list.",
    remedy: "Set the time when the last link goes, and clear it on reuse. e2fsck does the same.";

    Warning "inode-time" InodeTime { inode: InodeNo }
    "inode {inode} has a time between 2310 and 2378, which probably stands for one before 1970",
    cause: "Kernels before 4.4 set both epoch bits for negative times.",
    remedy: "Set the time again with `touch`, or let e2fsck do it.";

    Error "inode-size" InodeSize { inode: InodeNo, size: u64, expected: String }
    "inode {inode} has the size {size}, but it must be {expected}",
    cause: "The size does not agree with the blocks that the inode holds, so data is out of reach or made \
        up. Usually a write or truncation updated only one of them.",
    remedy: "Update the size with the blocks; an ext directory's size is a whole number of them. e2fsck corrects it.";

    Error "inode-sectors" InodeSectors { inode: InodeNo, recorded: u64, counted: u64 }
    "inode {inode} records {recorded} sectors, but holds {counted}",
    cause: "`i_blocks` counts 512-byte sectors, not blocks, and includes indirect, extent and attribute blocks.",
    remedy: "Add the block size divided by 512 for every block allocated. e2fsck corrects it.";

    Error "symlink-invalid" SymlinkInvalid { inode: InodeNo, fault: String }
    "symbolic link {inode} {fault}",
    cause: "A target under 60 bytes is kept in the pointer words, without the extents flag; a longer one \
        in exactly one block. The size is the target's length.",
    remedy: "Make the link again. e2fsck removes it.";

    Warning "symlink-value-inode" SymlinkValueInode { inode: InodeNo }
    "symbolic link {inode} is short and has an attribute value in an inode, so e2fsck 1.47.0 would clear its target",
    cause: "Linux makes and reads such links. But the value counts among the link's sectors, and e2fsck 1.47.0 \
        then takes the target for block pointers and erases it.",
    remedy: "Shorten the attribute, or check the image only with a later e2fsck, which has this corrected.";

    Error "extent-node" ExtentNodeWrong { inode: InodeNo, node: String, fault: String, block: Option<BlockNo> }
    "{node} of the extent tree of inode {inode} {fault}",
    cause: "Linux refuses the file. Usually the extents flag was set without writing a header, or a split \
        did not update the index above it.",
    remedy: "Even an empty file needs a header with magic 0xf30a and room for 4. e2fsck drops what it cannot follow.";

    Error "extent-invalid" ExtentInvalid { inode: InodeNo, logical: LogicalBlock, block: BlockNo, fault: String }
    "the extent of inode {inode} at offset {logical}, block {block}, {fault}",
    cause: "Extents must be non-empty, ascending and disjoint. With bigalloc, a block has the same position \
        in its cluster on disk as in the file.",
    remedy: "Insert extents in order, and trim those that a write replaces. e2fsck drops the extent.";

    Error "inline-data" InlineData { inode: InodeNo }
    "inode {inode} has inline data, but no system.data attribute in the inode",
    cause: "That attribute must exist even when it is empty. Usually the attributes were rewritten without it.",
    remedy: "e2fsck adds it, or truncates the file.";

    Error "xattr-block" XattrBlockWrong { inode: InodeNo, block: BlockNo, fault: String }
    "block {block}, which holds the attributes of inode {inode}, {fault}",
    cause: "Usually the pointer is left over from an earlier use of the inode, or the block was freed while shared.",
    remedy: "e2fsck clears the pointer, and the attributes are lost.";

    Error "xattr-refcount" XattrRefcount { inode: InodeNo, block: BlockNo, recorded: u32, counted: usize }
    "attribute block {block} records {recorded} users, but has {counted}, such as inode {inode}",
    cause: "Inodes with equal attributes share a block. With too low a count it is freed while in use.",
    remedy: "Change the count whenever an inode takes or drops the block. e2fsck corrects it.";

    Error "xattr-entry" XattrEntry { inode: InodeNo, attribute: Text, fault: String }
    "attribute '{attribute}' of inode {inode} {fault}",
    cause: "Entries grow from the front of their area and values from its back, without overlap, and each \
        entry has a hash of its name and padded value.",
    remedy: "Set the attribute again. e2fsck clears the area.";

    Error "xattr-value-inode" XattrValueInode { inode: InodeNo, value_inode: InodeNo, fault: String }
    "an attribute of inode {inode} has its value in inode {value_inode}, which {fault}",
    cause: "A large value lives in an unnamed inode with the ea_inode flag and the value's size.",
    remedy: "Set the attribute again. e2fsck restores the flag or clears the attributes.";

    Error "xattr-value-refcount" XattrValueRefcount { inode: InodeNo, recorded: u64, counted: u64 }
    "inode {inode} holds an attribute value for {counted} users, but records {recorded}",
    cause: "Equal large values share an inode. With too low a count it is freed while in use.",
    remedy: "e2fsck corrects the count, and moves an unused value to lost+found.";

    Error "acl-invalid" AclInvalid { inode: InodeNo, attribute: Text }
    "attribute '{attribute}' of inode {inode} is no access control list of version 1",
    cause: "Linux then denies access, though e2fsck does not look. Usually the form that system calls use \
        (version 2) was copied to disk unconverted.",
    remedy: "Remove the attribute with debugfs's `ea_rm`, and set the list again with setfacl.";

    Error "encryption-context" EncryptionContext { inode: InodeNo, fault: &'static str }
    "encrypted inode {inode} {fault}",
    cause: "The context holds the nonce from which the file's key is derived. Without it nothing can be decrypted.",
    remedy: "Restore the file from a backup. e2fsck clears the flag or the inode.";
}
