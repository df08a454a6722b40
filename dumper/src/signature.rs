//! Names what fsaudit does not read, so that a refusal can say what the input is.

use std::io;

use fsaudit_formats::Device;

const SIGNATURES: &[(u64, &[u8], &str)] = &[
    (0, b"XFSB", "an XFS file system"),
    (0x1_0040, b"_BHRfS_M", "a btrfs file system"),
    (3, b"NTFS    ", "an NTFS file system"),
    (3, b"EXFAT   ", "an exFAT file system"),
    (54, b"FAT1", "a FAT file system"),
    (82, b"FAT32   ", "a FAT file system"),
    (0, b"hsqs", "a squashfs file system"),
    (0, b"sqsh", "a squashfs file system"),
    (1024, b"\x10\x20\xf5\xf2", "an F2FS file system"),
    (1024, b"\xe2\xe1\xf5\xe0", "an EROFS file system"),
    (1024, b"H+\0\x04", "an HFS+ file system"),
    (32, b"NXSB", "an APFS container"),
    (0x8001, b"CD001", "an ISO 9660 image"),
    (0, b"\x45\x3d\xcd\x28", "a cramfs file system"),
    (0, b"UBI#", "a UBI volume"),
    (0, b"LUKS\xba\xbe", "a LUKS encrypted volume"),
    (512, b"LABELONE", "an LVM physical volume"),
    (4086, b"SWAPSPACE2", "swap space"),
    (257, b"ustar", "a tar archive"),
    (0, b"KDMV", "a VMDK disk"),
    (0, b"vhdxfile", "a VHDX disk"),
    (0, b"conectix", "a VHD disk"),
    (64, b"\x7f\x10\xda\xbe", "a VDI disk"),
];

pub(crate) const EXTERNAL_JOURNAL: &str = "an external journal (journal_dev)";

pub(crate) fn identify(device: &dyn Device) -> io::Result<Option<&'static str>> {
    for &(offset, magic, name) in SIGNATURES {
        if device.read_up_to(offset, magic.len())? == magic {
            return Ok(Some(name));
        }
    }
    Ok(None)
}
