#![no_main]

// Compressed streams and archives.
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| fsaudit_fuzz::explore(Box::new(bytes.to_vec())));
