//! Any input gets a verdict or a refusal, in bounded time and memory.

use std::io;
use std::mem::offset_of;
use std::sync::atomic::{AtomicUsize, Ordering};

use fsaudit_auditor::{Finding, audit};
use fsaudit_dumper::{Image, OpenOptions};
use fsaudit_formats::ext::RawSuperblock;
use fsaudit_formats::rows::RowSource;
use fsaudit_formats::text::{CsvDump, ReadOptions, write_dump};
use fsaudit_formats::{Convert, Device, FileDevice, ext};

use crate::support::Sandbox;

const BOUNDED: &str = "ulimit -d 1000000; timeout 100";

fn audit_through_text(image: &Image<'_>) -> Vec<Finding> {
    let mut text = Vec::new();
    write_dump(image, &mut text).unwrap();
    audit(&CsvDump::open(Box::new(text), &ReadOptions::default()).unwrap()).unwrap()
}

#[test]
fn scrambled_images_give_the_same_findings_through_text() {
    let sandbox = Sandbox::with_samples();
    sandbox.mke2fs(
        "-t ext4 -b 1024 -O ^has_journal,^metadata_csum,^resize_inode,inline_data,quota",
        "1M",
    );
    for name in [
        "a.img",
        "samples/healthy/ext2s.img",
        "samples/healthy/ext4.img",
        "samples/healthy/minivsfs.img",
    ] {
        let original = sandbox.read(name);
        let mut random = fastrand::Rng::with_seed(8);
        let mut verdicts = 0;
        let is_metadata = |at: &usize| {
            (2..4).contains(
                &original[*at..][..4]
                    .iter()
                    .filter(|&&byte| byte == 0)
                    .count(),
            )
        };
        let words: Vec<_> = (0..original.len()).step_by(4).filter(is_metadata).collect();
        for attempt in 0..300 {
            let mut bytes = original.clone();
            for _ in 0..4 {
                let reach = random
                    .choice([30, 300, words.len()])
                    .unwrap()
                    .min(words.len());
                let small = random.u32(..200);
                let value = random.choice([0, 1, 1 << 31, u32::MAX, small]).unwrap();
                bytes[words[random.usize(..reach)]..][..4].copy_from_slice(&value.to_le_bytes());
            }
            let Ok(image) = Image::open(bytes, &OpenOptions::default()) else {
                continue;
            };
            assert_eq!(
                audit_through_text(&image),
                audit(&image).unwrap(),
                "{name}, attempt {attempt}"
            );
            verdicts += 1;
        }
        assert!(verdicts > 100, "{name}");
    }
}

#[test]
fn a_failed_read_is_never_a_verdict() {
    struct Failing(Vec<u8>, AtomicUsize);
    impl Device for Failing {
        fn size(&self) -> u64 {
            self.0.size()
        }

        fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
            if self.1.fetch_sub(1, Ordering::Relaxed) == 0 {
                Err(io::Error::other("bad sector"))
            } else {
                self.0.read_at(offset, buffer)
            }
        }
    }
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext4 -b 1024 -g 2048 -O quota,orphan_file", "5M");
    for good_reads in 0.. {
        let device = Failing(sandbox.read("a.img"), good_reads.into());
        match Image::open(&device, &OpenOptions::default()).and_then(|image| audit(&image)) {
            Err(error) => assert_eq!(error.to_string(), "bad sector"),
            Ok(_) => {
                return assert!(
                    good_reads > 20 && device.1.into_inner() == 0,
                    "read {good_reads} failed unnoticed"
                );
            }
        }
    }
}

#[test]
fn a_file_that_shrinks_is_reported() {
    let sandbox = Sandbox::with_samples();
    let device = FileDevice::open(&sandbox.path("samples/healthy/ext2.img")).unwrap();
    let image = Image::open(device, &OpenOptions::default()).unwrap();
    sandbox.ok("truncate -s 4096 samples/healthy/ext2.img");
    assert!(audit(&image).unwrap_err().to_string().contains("shrank"));
}

#[test]
fn pointers_that_lead_back_or_multiply_end() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext2 -b 4096", "16M");
    for (block, target) in [(4000u64, 4000u32), (4001, 4002), (4002, 4003), (4003, 4004)] {
        sandbox.patch("a.img", block * 4096, &target.to_le_bytes().repeat(1024));
    }
    sandbox.debugfs(
        "sif /small block[TIND] 4000; sif /b block[TIND] 4001; sif /big size 0x7000000000000000",
    );
    sandbox.exits(2, &format!("{BOUNDED} fsaudit audit a.img"));
    sandbox.exits(2, &format!("{BOUNDED} fsaudit ls -r --deleted a.img"));
    sandbox.refuses(
        &format!("{BOUNDED} fsaudit cat a.img /big"),
        "with holes past the limit",
    );
    sandbox.debugfs("ssv minor_rev_level 334");
    sandbox.refuses(
        &format!("{BOUNDED} fsaudit audit a.img"),
        "more runs of blocks than the limit",
    );
}

#[test]
fn a_sparse_file_is_read_but_terabytes_of_holes_are_not_hashed() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir tree; echo start | tee tree/{a,b,c,small}; fsaudit mkfs ext4 a.img --from tree --size 8M --block-size 4096");
    sandbox
        .debugfs("sif /a size 0x10000000000; sif /b size 0x10000000000; sif /c size 0x10000000000");
    assert_eq!(sandbox.ok("fsaudit cat a.img /a | head -c 6"), "start\n");
    let table = sandbox.exits(2, &format!("{BOUNDED} fsaudit files a.img --hash"));
    assert!(
        table
            .out
            .contains(&sandbox.ok("sha256sum tree/small")[..64])
    );
    assert_eq!(table.err.matches("it has no hash").count(), 3);
}

#[test]
fn bitmaps_of_alternating_bits_cannot_take_all_memory() {
    let sandbox = Sandbox::new();
    sandbox.ok("mke2fs -qF -t ext2 -b 4096 -N 12000 -O ^resize_inode a.img 90G");
    let image = Image::open(
        FileDevice::open(&sandbox.path("a.img")).unwrap(),
        &OpenOptions::default(),
    )
    .unwrap();
    for group in &image.volume().groups {
        sandbox.patch("a.img", group.block_bitmap.0 * 4096, &[0x55; 4096]);
    }
    sandbox.refuses(
        &format!("{BOUNDED} fsaudit audit a.img"),
        "runs of free space than the limit",
    );
}

#[test]
fn groups_that_are_only_claimed_are_refused() {
    let sandbox = Sandbox::with_samples();
    sandbox.ok("head -c 2K samples/healthy/ext2.img > a.img; truncate -s 1G a.img");
    let groups = 4_000_000u32;
    let blocks_per_group = 1000;
    let inodes_per_group = 32;
    for (field, value) in [
        (
            offset_of!(RawSuperblock, s_inodes_count),
            groups * inodes_per_group,
        ),
        (
            offset_of!(RawSuperblock, s_blocks_count_lo),
            groups * blocks_per_group,
        ),
        (
            offset_of!(RawSuperblock, s_blocks_per_group),
            blocks_per_group,
        ),
        (
            offset_of!(RawSuperblock, s_clusters_per_group),
            blocks_per_group,
        ),
    ] {
        sandbox.patch(
            "a.img",
            ext::SUPERBLOCK_OFFSET + field.to_u64(),
            &value.to_le_bytes(),
        );
    }
    sandbox.refuses(
        &format!("{BOUNDED} fsaudit audit a.img"),
        "more groups than the limit",
    );
}

#[test]
fn a_hundred_thousand_levels_need_no_stack() {
    let sandbox = Sandbox::new();
    let mut archive = tar::Builder::new(Vec::new());
    let mut header = tar::Header::new_gnu();
    header.set_size(1);
    header.set_mode(0o644);
    header.set_mtime(0);
    archive
        .append_data(&mut header, "d/".repeat(100_000) + "file", &b"x"[..])
        .unwrap();
    sandbox.write("deep.tar", archive.into_inner().unwrap());
    sandbox.ok("fsaudit mkfs ext4 a.img --from deep.tar --block-size 1024 --inode-size 128; fsaudit inject a.img --fault link-count --output b.img");
    let report = sandbox
        .exits(2, &format!("{BOUNDED} fsaudit audit b.img"))
        .out;
    assert!(report.contains(".../d/d/") && report.contains("/d/file") && report.len() < 2000);
    assert_eq!(
        sandbox
            .ok(&format!("{BOUNDED} fsaudit ls -r b.img | wc -l"))
            .trim(),
        "100002"
    );
    sandbox.ok(&format!(
        "{BOUNDED} fsaudit graph b.img > /dev/null; fsaudit rm -r a.img /d; fsaudit audit a.img"
    ));
}

#[test]
fn a_small_input_cannot_make_an_endless_classic_dump() {
    let sandbox = Sandbox::with_samples();
    sandbox.refuses(
        "fsaudit dump samples/healthy/ext2.img | sed 's/^BFREE,.*/BFREE,60,99999999999/' | lab3a -",
        "free lists pass the limit",
    );
}

#[test]
fn huge_claims_and_endless_input_are_refused() {
    let sandbox = Sandbox::new();
    for (input, cause) in [
        (
            "printf 'SUPERBLOCK,4294967295,4294967295,4096,128,32768,32768,11\\nGROUP,0,32768,32768,0,0,3,4,5\\n'",
            "no GROUP row",
        ),
        (
            "printf 'SUPERBLOCK,18446744073709551615,1,4096,128,8,8,11\\n'",
            "groups, and the limit is",
        ),
        (
            "(printf 'SUPERBLOCK,64,24,1024,128,8192,24,11\\nBFREE,'; yes 1 | tr -d '\\n')",
            "a line is longer than",
        ),
        ("cat /dev/zero", "starts as no image or dump"),
        (
            "head -c 600M /dev/zero | zstd",
            "starts as no image or dump",
        ),
    ] {
        sandbox.refuses(&format!("{input} | ({BOUNDED} fsaudit audit -)"), cause);
    }
}

#[test]
fn a_small_input_gets_its_verdict_or_refusal_in_256_mib() {
    let sandbox = Sandbox::with_samples();
    let limited = "ulimit -d 262144; fsaudit -j2 audit";
    // Each of these inodes has many faults.
    sandbox.ok("mke2fs -qF -t ext2 -b 4096 -I 128 -N 32768 -O ^resize_inode a.img 128M");
    let inode = [&b"\xa4\x81"[..], &b"\x01\0".repeat(63)].concat();
    sandbox.patch("a.img", 4 * 4096, &inode.repeat(32768));
    sandbox.exits(2, &format!("zstd a.img; {limited} a.img.zst"));

    // Each member has as many findings as one audit keeps.
    sandbox.write(
        "a.csv",
        "SUPERBLOCK,500000,500000,65536,128,500000,500000,11\nGROUP,0,500000,500000,0,0,3,4,5\n",
    );
    sandbox.exits(
        2,
        &format!(
            "for n in 1 2 3 4 5; do cp a.csv $n.csv; done; zip -q a.zip ?.csv; {limited} a.zip"
        ),
    );

    let entries = "head -n 1500000 < <(yes \"DIRENT,2,0,2,12,1,'a'\")";
    let packed = format!("(cat samples/healthy/ext2-classic.csv; {entries}) | zstd > w");
    sandbox.refuses(&format!("{packed}; {limited} w"), "limit of 16 MiB");
}
