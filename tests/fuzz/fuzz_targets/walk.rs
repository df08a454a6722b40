#![no_main]

use std::sync::Arc;

use fsaudit_dumper::{Image, OpenOptions};
use fsaudit_tree::{Selection, Tree};

// The walker and the file reader, and then the tree that `extract --deleted` makes with them.
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(image) = Image::open(bytes.to_vec(), &OpenOptions::default()) else {
        return;
    };
    for entry in image.walk(image.root()).with_deleted(true).flatten() {
        if let Some(Ok(file)) = entry.metadata().map(|metadata| image.open_inode(metadata)) {
            let _ = file.salvage_at(0, &mut [0; 1 << 14]);
        }
    }
    let selection = Selection {
        rescue: true,
        deleted: true,
        ..Selection::default()
    };
    let _ = Tree::from_image(&Arc::new(image), &selection);
});
