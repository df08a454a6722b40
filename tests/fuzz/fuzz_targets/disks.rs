#![no_main]

// Virtual disks, partition tables and LVM.
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| fsaudit_fuzz::explore(fsaudit_fuzz::sparse(bytes)));
