//! What the names of files say about their content. It never decides how a file is read, only
//! whether it may be passed over in silence.

const IMAGE_ENDINGS: &[&str] = &[
    "img", "image", "raw", "dd", "wic", "sdimg", "ext2", "ext3", "ext4", "ext2s", "vsfs", "simg",
    "qcow", "qcow2", "qed", "vmdk", "vhd", "vhdx", "avhdx", "vdi", "ova", "e01", "ex01",
];
const PACKED_ENDINGS: &[&str] = &[
    "gz", "xz", "zst", "bz2", "lz4", "zip", "7z", "rar", "lzma", "lzo", "lz", "z", "br", "tar",
];
const ARCHIVE_ENDINGS: &[&str] = &["zip", "tar", "tgz", "txz", "tbz2", "7z", "rar"];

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

/// Beside a file, macOS may put one of this name with its attributes.
fn is_apple_double(path: &[u8]) -> bool {
    let name = path.rsplit(|&byte| byte == b'/').next().unwrap_or(path);
    name.starts_with(b"._") || path.starts_with(b"__MACOSX/")
}

/// Whether an entry of a folder is hidden, or made by an archiver, and so nobody's work.
pub fn is_clutter(name: &[u8]) -> bool {
    name.starts_with(b".") || name == b"__MACOSX"
}

/// The name without its endings, if it is named like an archive.
pub fn archive_stem(name: &[u8]) -> Option<&[u8]> {
    without_ending(name, ARCHIVE_ENDINGS)
        .or_else(|| without_ending(without_ending(name, PACKED_ENDINGS)?, &["tar"]))
}

pub fn is_named_like_image(name: &[u8]) -> bool {
    !is_apple_double(name) && without_ending(unpacked_name(name), IMAGE_ENDINGS).is_some()
}

pub fn is_named_like_dump(name: &[u8]) -> bool {
    !is_apple_double(name) && without_ending(unpacked_name(name), &["csv"]).is_some()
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
