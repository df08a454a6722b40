//! What the fuzz targets share.
//!
//! A wrong checksum in an image becomes a row and stops nothing, so most code needs no help to be
//! reached. Those that do stop a reader, in the journal, GPT, LVM, VHD and VHDX, are switched off
//! by `cfg(fuzzing)`.

use std::io;

use fsaudit_auditor::audit;
use fsaudit_dumper::{Image, OpenOptions};
use fsaudit_formats::Device;
use fsaudit_formats::rows::{Edition, RowSource};
use fsaudit_formats::text::{CsvDump, ReadOptions, write_classic, write_dump};

/// Reads an image in every way, and holds the audit of its dump against its own.
pub fn exercise(device: impl Device) {
    let options = OpenOptions {
        forensic: true,
        ..OpenOptions::default()
    };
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
}

/// Reads all that an input holds, short of auditing it.
pub fn explore(device: Box<dyn Device>) {
    const UNPACK_LIMIT: u64 = 1 << 19;
    let options = OpenOptions {
        unpack_limit: Some(UNPACK_LIMIT),
        ..OpenOptions::default()
    };
    let Ok(input) = fsaudit_dumper::open_device("input", device, &options) else {
        return;
    };
    for region in input.regions() {
        fsaudit_auditor::audit_region(region.content(), region.flaws());
    }
    for volume in input.volumes() {
        let _ = volume.source();
    }
}

/// A large input that is mostly zeros, so that the fuzzer changes the bytes that matter.
///
/// Its encoding is a size, and then patches of an offset and 64 bytes. Numbers have 32 bits.
pub fn sparse(encoded: &[u8]) -> Box<dyn Device> {
    let (size, patches) = encoded.split_first_chunk().unwrap_or((&[0; 4], &[]));
    let patches = patches.as_chunks::<{ 4 + PATCH }>().0.iter().map(|patch| {
        let (offset, bytes) = patch.split_at(4);
        let offset = u32::from_le_bytes(offset.try_into().unwrap());
        (u64::from(offset), bytes.try_into().unwrap())
    });
    Box::new(Sparse {
        size: u32::from_le_bytes(*size).into(),
        patches: patches.collect(),
    })
}

const PATCH: usize = 64;

struct Sparse {
    size: u64,
    patches: std::collections::BTreeMap<u64, [u8; PATCH]>,
}

impl Device for Sparse {
    fn size(&self) -> u64 {
        self.size
    }

    fn stored_bytes(&self) -> u64 {
        (self.patches.len() * PATCH) as u64
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let end = offset.saturating_add(buffer.len() as u64);
        if end > self.size {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        buffer.fill(0);
        for (&start, bytes) in self
            .patches
            .range(offset.saturating_sub(PATCH as u64 - 1)..end)
        {
            let (part, skipped) =
                fsaudit_formats::overlap(buffer, offset, start..start + PATCH as u64);
            part.copy_from_slice(&bytes[skipped as usize..][..part.len()]);
        }
        Ok(())
    }
}
