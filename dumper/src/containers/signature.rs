//! Names what fsaudit does not read, by the magic numbers of each format.

use std::io;
use std::ops::Range;

use fsaudit_formats::ext::{Decoded, SUPERBLOCK_OFFSET};
use fsaudit_formats::region::Content;
use fsaudit_formats::{Convert, Device, load, minivsfs};

pub const EXTERNAL_JOURNAL: &str = "an external journal (journal_dev)";
pub const LVM: &str = "an LVM physical volume";
const E2IMAGE: &str = "metadata in e2image's own format (`e2image -r` writes a raw image)";
const RAID: &str = "a member of a Linux RAID";
const RAID_MAGIC: &[u8] = b"\xfc\x4e\x2b\xa9";
const VERITY_MAGIC: &[u8] = b"verity\0\0";
const FAT: &str = "a FAT file system";
const SWAP: &str = "swap space";
pub const TAR: &str = "a tar archive";
/// No signature that is counted from the start ends later.
pub const HEAD_BYTES: usize = 68 << 10;

/// An offset, the magic number there, and the name of the format.
type Signature = (usize, &'static [u8], &'static str);

/// The formats that may hold ext. They are tried first, since they often leave older signatures in
/// place.
const OPAQUE: &[Signature] = &[
    (0, b"LUKS\xba\xbe", "a LUKS encrypted volume"),
    (0, RAID_MAGIC, RAID),
    (4096, RAID_MAGIC, RAID),
    (4096, b"gDla", "an Android super partition"),
    (0, b"CrAU", "an Android update payload"),
    (
        4120,
        b"\xc6\x85\x73\xf6\x4e\x1a\x45\xca",
        "a bcache or bcachefs device",
    ),
    (0, b"SnAp", "an LVM snapshot"),
    (0, b"integrt\0", "a dm-integrity volume"),
    (0, b"EVF\t\r\n\xff\0", "an E01 forensic image"),
    (0, b"EVF2\r\n\x81\0", "an Ex01 forensic image"),
    (0, b"AFF10\r\n\0", "an AFF forensic image"),
    (0, b"partclone-image", "a Partclone image"),
    (0, b"FsA0", "an FSArchiver image"),
    (0, b"QED\0", "a QED disk"),
    (0, b"COWD", "an ESX sparse disk"),
    (0, b"WithoutFreeSpace", "a Parallels disk"),
    (0, b"WithouFreSpacExt", "a Parallels disk"),
    (0, b"7z\xbc\xaf\x27\x1c", "a 7z archive"),
    (0, b"Rar!\x1a\x07", "a RAR archive"),
    (0, b"LZIP\x01", "an lzip stream"),
    (0, b"\x89LZO\0\r\n", "an lzop stream"),
];

const FOREIGN: &[Signature] = &[
    (0, b"XFSB", "an XFS file system"),
    (0x1_0040, b"_BHRfS_M", "a btrfs file system"),
    (3, b"NTFS    ", "an NTFS file system"),
    (3, b"EXFAT   ", "an exFAT file system"),
    (3, b"-FVE-FS-", "a BitLocker volume"),
    (54, b"FAT1", FAT),
    (54, b"FAT     ", FAT),
    (82, b"FAT32   ", FAT),
    (0, b"hsqs", "a squashfs file system"),
    (0, b"sqsh", "a squashfs file system"),
    (1024, b"\x10\x20\xf5\xf2", "an F2FS file system"),
    (1024, b"\xe2\xe1\xf5\xe0", "an EROFS file system"),
    (1024, b"H+\0\x04", "an HFS+ file system"),
    (32, b"NXSB", "an APFS container"),
    (0x8000, b"JFS1", "a JFS file system"),
    (0x1_0034, b"ReIsEr", "a ReiserFS file system"),
    (0x8001, b"CD001", "an ISO 9660 image"),
    (0x8001, b"BEA01", "a UDF file system"),
    (0, b"\x45\x3d\xcd\x28", "a cramfs file system"),
    (0, b"-rom1fs-", "a romfs file system"),
    (0, b"UBI#", "a UBI volume"),
    (0, b"\x31\x18\x10\x06", "a UBIFS file system"),
    (0, VERITY_MAGIC, "a dm-verity hash tree"),
    // At the end of the first page, whose size depends on the machine.
    (0x1000 - 10, b"SWAPSPACE2", SWAP),
    (0x4000 - 10, b"SWAPSPACE2", SWAP),
    (0x1_0000 - 10, b"SWAPSPACE2", SWAP),
    (0x1000 - 10, b"S1SUSPEND", SWAP),
    (257, b"ustar", TAR),
];

/// The formats that count only in a partition. As files they are programs, not images.
const BOOT: &[Signature] = &[
    (0, b"ANDROID!", "an Android boot image"),
    (0, b"VNDRBOOT", "an Android boot image"),
    (0, b"AVB0", "Android's verified boot data"),
    (0, b"CHROMEOS", "a ChromeOS kernel"),
    (0, b"\x27\x05\x19\x56", "a U-Boot image"),
    (0, b"\xd0\x0d\xfe\xed", "a device tree or a FIT image"),
    (4, b"eGON.BT0", "a boot loader"),
    (0, b"\x7fELF", "a boot loader or a kernel"),
    (0x202, b"HdrS", "a Linux kernel"),
    (0x38, b"ARM\x64", "a Linux kernel"),
    (0x24, b"\x18\x28\x6f\x01", "a Linux kernel"),
];

fn find(signatures: &[Signature], head: &[u8]) -> Option<&'static str> {
    signatures
        .iter()
        .find_map(|&(offset, magic, name)| head.get(offset..)?.starts_with(magic).then_some(name))
}

/// Whether `device` starts with a superblock that fsaudit can read.
pub fn starts_as_image(device: &dyn Device) -> io::Result<bool> {
    /// Every family has its superblock within so many bytes.
    const SUPERBLOCKS_END: usize = 4096;
    let head = device.read_up_to(0, SUPERBLOCKS_END)?;
    let of_ext = load(head.get(SUPERBLOCK_OFFSET.to_usize()..).unwrap_or_default());
    Ok(minivsfs::recognises(&head) || Decoded::new(of_ext).is_ok())
}

/// What `device` holds, if that is known and is nothing that fsaudit opens.
pub fn identify(device: &dyn Device) -> io::Result<Option<Content>> {
    let head = device.read_up_to(0, HEAD_BYTES)?;
    if let Some(name) = find(OPAQUE, &head) {
        return Ok(Some(Content::Opaque(name)));
    }
    Ok(match find(FOREIGN, &head) {
        Some(name) => Some(Content::Foreign(name)),
        None => identify_by_end(device)?.map(Content::Opaque),
    })
}

/// What [`identify`] finds as a name, and with LVM, for a reader of bare file systems.
pub fn name(device: &dyn Device) -> io::Result<Option<&'static str>> {
    Ok(match identify(device)? {
        Some(Content::Foreign(name) | Content::Opaque(name)) => Some(name),
        _ => crate::containers::lvm::has_label(device)?.then_some(LVM),
    })
}

pub fn boot_loader(device: &dyn Device) -> io::Result<Option<&'static str>> {
    Ok(find(BOOT, &device.read_up_to(0, HEAD_BYTES)?))
}

/// The format of e2image keeps a copy of the superblock where an image with 1 KiB blocks has its
/// own, so it has to be ruled out before anything else.
pub fn e2image(device: &dyn Device) -> io::Result<Option<&'static str>> {
    const DESCRIPTOR: &[u8] = b"Ext2 Image 1.0\0";
    Ok((device.read_up_to(4, DESCRIPTOR.len())? == DESCRIPTOR).then_some(E2IMAGE))
}

fn identify_by_end(device: &dyn Device) -> io::Result<Option<&'static str>> {
    if !raid_superblocks(device)?.is_empty() {
        return Ok(Some(RAID));
    }
    let is_apple = has_at(device, device.size().checked_sub(512), b"koly\0\0\0\x04")?;
    Ok(is_apple.then_some("an Apple disk image"))
}

fn has_at(device: &dyn Device, offset: Option<u64>, magic: &[u8]) -> io::Result<bool> {
    let Some(offset) = offset else {
        return Ok(false);
    };
    Ok(device.read_up_to(offset, magic.len())? == magic)
}

/// The superblocks of Linux RAIDs at the end of `device`. A member of such a mirror starts as a
/// plain file system or disk does.
pub fn raid_superblocks(device: &dyn Device) -> io::Result<Vec<Range<u64>>> {
    const LENGTH: u64 = 4096;
    let size = device.size();
    // Linux rounds their places down, to 4 KiB in version 1.0 and 64 KiB in 0.90.
    let places = [
        (size & !0xfff).checked_sub(0x2000),
        (size & !0xffff).checked_sub(0x1_0000),
    ];
    let mut found = Vec::new();
    for place in places {
        if has_at(device, place, RAID_MAGIC)? {
            found.extend(place.map(|place| place..place + LENGTH));
        }
    }
    Ok(found)
}

/// Whether hashes of the first `used` bytes follow them: Android's footer, or a tree of dm-verity.
pub fn ends_with_hashes(device: &dyn Device, used: u64) -> io::Result<bool> {
    const AVB_FOOTER_SIZE: u64 = 64;
    let footer = device.size().checked_sub(AVB_FOOTER_SIZE);
    let footer = footer.filter(|&footer| footer >= used);
    Ok(has_at(device, footer, b"AVBf")? || has_at(device, Some(used), VERITY_MAGIC)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with(offset: usize, magic: &[u8]) -> Vec<u8> {
        let mut bytes = vec![0; 200 << 10];
        bytes[offset..][..magic.len()].copy_from_slice(magic);
        bytes
    }

    #[test]
    fn every_signature_lies_within_the_head() {
        for (offset, magic, name) in [OPAQUE, FOREIGN, BOOT].into_iter().flatten() {
            assert!(offset + magic.len() <= HEAD_BYTES, "{name}");
        }
    }

    #[test]
    fn a_raid_is_known_wherever_its_version_keeps_the_superblock() {
        for offset in [0, 4096, 192 << 10, 128 << 10] {
            assert_eq!(
                identify(&with(offset, RAID_MAGIC)).unwrap(),
                Some(Content::Opaque(RAID))
            );
        }
    }

    #[test]
    fn a_program_is_no_image() {
        let program = with(0, b"\x7fELF");
        assert_eq!(identify(&program).unwrap(), None);
        assert!(boot_loader(&program).unwrap().is_some());
    }
}
