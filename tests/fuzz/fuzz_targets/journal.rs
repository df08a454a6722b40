#![no_main]

use std::sync::LazyLock;

use fsaudit_dumper::{Image, OpenOptions};
use fsaudit_formats::ext::EXT4_JOURNAL_INO;
use fsaudit_formats::rows::RowSource;
use fsaudit_formats::{FileMap, Layout, LogicalBlock, store};

/// An image that needs recovery, and the byte at which its journal starts.
static HOST: LazyLock<(Vec<u8>, usize)> = LazyLock::new(|| {
    let bytes = std::fs::read(concat!(env!("CARGO_MANIFEST_DIR"), "/corpus/host.img"))
        .expect("`make fuzz` makes it");
    let image = Image::open(bytes.clone(), &OpenOptions::default()).unwrap();
    let layout = Layout::of(image.volume()).unwrap().unwrap();
    let start = FileMap::of(&image.inode(EXT4_JOURNAL_INO).unwrap(), &layout)
        .block(LogicalBlock(0))
        .unwrap();
    (bytes, layout.offset(start) as usize)
});

// The input is the start of the journal.
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut image = HOST.0.clone();
    store(&mut image[HOST.1..], bytes);
    let Ok(image) = Image::open(image, &OpenOptions::default()) else {
        return;
    };
    let _ = fsaudit_auditor::audit(&image);
    let _ = image.remnants();
});
