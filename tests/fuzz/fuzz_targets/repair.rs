#![no_main]

use std::sync::Arc;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _ = fsaudit_builder::repair::in_memory(Arc::new(bytes.to_vec()));
});
