#![no_main]

use std::path::Path;

use fsaudit_formats::FileTime;
use fsaudit_tree::{CompareOptions, Tree, compare};

// A comparison reads the content of every member.
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let archive = Box::new(bytes.to_vec());
    if let Ok(tree) = Tree::from_archive(Path::new("input"), archive, FileTime::default()) {
        compare(&tree, &tree, &CompareOptions::default());
    }
});
