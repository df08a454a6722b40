//! Findings that only MiniVSFS has.

use fsaudit_formats::minivsfs::MAGIC;
use fsaudit_formats::rows::{Hex, Mode};
use fsaudit_formats::{BlockNo, InodeNo, Pointer, counted};

catalogue! {
    Error "mini-magic" MiniMagicWrong { magic: Hex, mistake: MagicMistake }
    "the superblock's magic number is {magic}, but must be {MAGIC:#x}{mistake}",
    cause: "The magic is a number, and is stored little-endian like any other, so `xxd` shows it as \
        `FSVM`.",
    remedy: "Assign 0x4D565346 to the field, and then compute the checksum.";

    Error "mini-big-endian" BigEndian {}
    "the superblock is big-endian, but MiniVSFS is little-endian",
    cause: "The builder swapped bytes that were already in order, as `htonl` does. Nothing after \
        the superblock is checked.",
    remedy: "On x86 and ARM, write the fields as they are, or use `htole32` and `htole64`.";

    Error "mini-unpacked" Unpacked {}
    "the superblock has 4 bytes of padding after the block size, but MiniVSFS structures are \
     packed",
    cause: "The compiler aligned the 8-byte fields. Nothing after the superblock is checked.",
    remedy: "Put the structures under `#pragma pack(push, 1)`, and assert that they take 116, 128 \
        and 64 bytes.";

    Error "mini-layout" MiniLayoutWrong { field: MiniFieldName, value: u64, expected: u64 }
    "the superblock's {field} is {value}, but must be {expected}",
    cause: "The bitmaps are blocks 1 and 2, the inode table starts at 3, and the data region is \
        the rest. Usually the table's length was rounded down.",
    remedy: "The table takes (inodes * 128 + 4095) / 4096 blocks.";

    Error "mini-image-length" ImageLength { actual: u64, expected: u64 }
    let bytes = counted(actual, "byte");
    "the image has {bytes}, but its blocks make {expected}",
    cause: "The builder stopped after the last block that it filled, or wrote past the last block \
        when it ran out of space.",
    remedy: "Write every block, zeros too, and refuse a file that does not fit.";

    Error "mini-superblock-checksum" MiniChecksum { stored: Hex, computed: Hex }
    "the checksum of the superblock is {stored}, but its block gives {computed}",
    cause: "The CRC-32 covers bytes 0 to 4091 of the block. Called on a bare 116-byte structure, \
        the course's function reads stray memory. Or a field such as the time was changed \
        afterwards.",
    remedy: "Copy the superblock into a zeroed 4096-byte buffer, and compute the checksum there, \
        last.";

    Error "mini-mode" MiniMode { inode: InodeNo, mode: Mode, expected: Mode }
    "inode {inode} has the mode {mode}, but must have exactly {expected}",
    cause: "MiniVSFS has no permission bits, and the root is its only directory.",
    remedy: "Write the mode in octal: 0040000 for the root, 0100000 for a file.";

    Error "mini-pointer-gap" PointerGap { inode: InodeNo, slot: usize }
    "inode {inode} uses pointers after the unused one in slot {slot}",
    cause: "MiniVSFS has no holes. Usually the pointers count from the data region, so that its \
        first block is 0.",
    remedy: "Store absolute block numbers: the start of the data region plus the bit's index.";

    Error "mini-root-block" RootBlock { inode: InodeNo, pointer: Pointer, block: BlockNo }
    "the root, inode {inode}, starts at block {pointer}, but must start at the first data block, \
     {block}",
    cause: "Usually the pointer counts from the data region, or the first bit of the data bitmap \
        was skipped.",
    remedy: "Store absolute block numbers: the start of the data region plus the bit's index.";

    Error "mini-root-links" RootLinks { inode: InodeNo, recorded: u32, expected: u64 }
    "the root, inode {inode}, has a link count of {recorded}, but 2 plus its files is {expected}",
    cause: "Unlike Unix, MiniVSFS counts every file as a link of the root.",
    remedy: "Add 1 for each file added, and then compute the root's checksum again.";
}

phrases! {
    /// How a wrong magic number probably came about.
    pub enum MagicMistake {
        Text => "; it was copied as the text MVSF, which reverses its bytes";
        Unknown => "";
    }

    /// A field of the MiniVSFS superblock.
    pub enum MiniFieldName {
        Version => "version";
        BlockSize => "block size";
        InodeBitmapStart => "inode bitmap start";
        InodeBitmapBlocks => "inode bitmap length";
        DataBitmapStart => "data bitmap start";
        DataBitmapBlocks => "data bitmap length";
        InodeTableStart => "inode table start";
        InodeTableBlocks => "inode table length";
        DataRegionStart => "data region start";
        DataRegionBlocks => "data region length";
        RootInode => "root inode";
        Flags => "flags field";
    }
}
