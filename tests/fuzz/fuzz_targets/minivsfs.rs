#![no_main]

// The input is the start of an image of the smallest size.
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut image = bytes.to_vec();
    image.resize(180 << 10, 0);
    fsaudit_fuzz::exercise(image);
});
