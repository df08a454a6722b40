//! What the names of files say about their content. It never decides how a file is read, only
//! whether it may be passed over in silence.

const IMAGE_ENDINGS: &[&str] = &[
    "img", "image", "raw", "dd", "wic", "sdimg", "ext2", "ext3", "ext4", "ext2s", "vsfs", "simg",
    "qcow", "qcow2", "qed", "vmdk", "vhd", "vhdx", "avhdx", "vdi", "ova", "e01", "ex01",
];
const PACKED_ENDINGS: &[&str] = &[
    "gz", "xz", "zst", "bz2", "lz4", "zip", "7z", "rar", "lzma", "lzo", "lz", "z", "br", "tar",
];

fn without_ending<'a>(name: &'a [u8], endings: &[&str]) -> Option<&'a [u8]> {
    let dot = name.iter().rposition(|&byte| byte == b'.')?;
    let is_known = endings
        .iter()
        .any(|known| name[dot + 1..].eq_ignore_ascii_case(known.as_bytes()));
    is_known.then_some(&name[..dot])
}

/// The name without the endings of compressed files and archives.
pub fn unpacked_name(mut name: &[u8]) -> &[u8] {
    while let Some(shorter) = without_ending(name, PACKED_ENDINGS) {
        name = shorter;
    }
    name
}

pub fn is_named_like_image(name: &[u8]) -> bool {
    without_ending(unpacked_name(name), IMAGE_ENDINGS).is_some()
}

pub fn is_named_like_dump(name: &[u8]) -> bool {
    without_ending(unpacked_name(name), &["csv"]).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_image_is_known_under_any_packing() {
        for name in [
            "a.img",
            "dir/root.EXT4.bz2",
            "sd.img.7z",
            "disk.raw.tar.gz",
            "case.E01",
        ] {
            assert!(is_named_like_image(name.as_bytes()), "{name}");
        }
        for name in [
            "img",
            "notes.txt.gz",
            "source.tar.gz",
            "a.img/readme",
            "a.img.sha256",
        ] {
            assert!(!is_named_like_image(name.as_bytes()), "{name}");
        }
    }
}
