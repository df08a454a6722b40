#![no_main]

use fsaudit_dumper::containers::{Window, partitions, unwrap};
use fsaudit_formats::Device;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(disk) = unwrap(Box::new(bytes.to_vec()), 1 << 19) else {
        return;
    };
    for offset in [0, disk.size() / 2, disk.size().saturating_sub(3000)] {
        let _ = disk.read_up_to(offset, 1 << 15);
    }
    for partition in partitions(&disk).unwrap_or_default() {
        let _ = Window::new(&disk, partition.start, partition.size).read_up_to(1024, 1024);
    }
});
