//! All files of a tree, as Linux shows them and as fsaudit does.

use std::collections::BTreeMap;
use std::fs;
use std::io::Read;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use fsaudit_dumper::Image;
use fsaudit_formats::rows::FileKind;

#[derive(Debug, PartialEq, Eq)]
pub struct Listed {
    mode: u32,
    links: u64,
    size: usize,
    checksum: u32,
}

pub type Listing = BTreeMap<String, Listed>;

fn listed(mode: u32, links: u64, content: &[u8]) -> Listed {
    Listed {
        mode,
        links,
        size: content.len(),
        checksum: crc32fast::hash(content),
    }
}

pub fn of_mount(root: &Path) -> Listing {
    let describe = |entry: walkdir::DirEntry| {
        let metadata = entry.metadata().unwrap();
        let content = if metadata.is_symlink() {
            fs::read_link(entry.path())
                .unwrap()
                .into_os_string()
                .into_vec()
        } else if metadata.is_file() {
            fs::read(entry.path()).unwrap()
        } else {
            Vec::new()
        };
        let path = format!("/{}", entry.path().strip_prefix(root).unwrap().display());
        (path, listed(metadata.mode(), metadata.nlink(), &content))
    };
    walkdir::WalkDir::new(root)
        .min_depth(1)
        .into_iter()
        .map(Result::unwrap)
        .map(describe)
        .collect()
}

pub fn of_image(image: &Image<'_>) -> Result<Listing, Box<dyn std::error::Error>> {
    let mut listing = Listing::new();
    for entry in image.walk("/") {
        let entry = entry?;
        let path = String::from_utf8(entry.path())?;
        let metadata = image.metadata(&entry)?;
        let mut content = Vec::new();
        if entry.kind() != FileKind::Directory {
            image.open_file(&entry)?.read_to_end(&mut content)?;
        }
        listing.insert(
            path,
            listed(metadata.mode().0.into(), metadata.links().into(), &content),
        );
    }
    Ok(listing)
}

pub fn first_difference(linux: &Listing, ours: &Listing) -> Option<String> {
    let mut paths = linux.keys().chain(ours.keys());
    let path = paths.find(|&path| linux.get(path) != ours.get(path))?;
    Some(format!(
        "{path} is {:?} under Linux, but {:?} here",
        linux.get(path),
        ours.get(path)
    ))
}
