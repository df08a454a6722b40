//! What the fuzz targets share.
//!
//! A wrong checksum in an image becomes a row and stops nothing, so most code needs no help to be
//! reached. Those that do stop a reader, in the journal and in GPT, are switched off by `cfg(fuzzing)`.

use std::io;

use fsaudit_auditor::audit;
use fsaudit_dumper::{Image, OpenOptions};
use fsaudit_formats::Device;
use fsaudit_formats::rows::RowSource;
use fsaudit_formats::text::{CsvDump, Edition, ReadOptions, write_classic, write_dump};

/// Reads an image in every way, and holds the audit of its dump against its own.
pub fn exercise(device: impl Device) {
    let mut options = OpenOptions::default();
    options.forensic = true;
    let Ok(image) = Image::open(device, &options) else {
        return;
    };
    let (Ok(direct), mut text) = (audit(&image), Vec::new()) else {
        return;
    };
    write_dump(&image, &mut text).expect("what can be audited can be dumped");
    let dump = CsvDump::open(Box::new(text), &ReadOptions::default()).expect("a dump reads back");
    assert_eq!(audit(&dump).expect("a dump can be audited"), direct);

    if image.volume().free_blocks.count() + image.volume().free_inodes.count() < 2000 {
        let _ = write_classic(&image, Edition::Current, &mut io::sink());
    }
    for rows in (1..20).filter_map(|number| image.inode(fsaudit_formats::InodeNo(number)).ok()) {
        let _ = image.deleted_entries(&rows);
        let _ = image.copy_content(&rows, &mut &mut [0; 1 << 14][..]);
    }
}
