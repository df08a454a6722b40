#![no_main]

use fsaudit_formats::text::{CsvDump, ReadOptions, write_dump};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(dump) = CsvDump::open(Box::new(bytes.to_vec()), &ReadOptions::default()) {
        let _ = fsaudit_auditor::audit(&dump);
        let _ = write_dump(&dump, &mut std::io::sink());
    }
});
