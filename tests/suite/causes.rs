//! One mistake gives one cause, and leads to its byte.

use std::collections::BTreeSet;

use rayon::prelude::*;

use crate::support::{Sandbox, project};

/// The cause of each error, once. One without a cause gives its code.
#[track_caller]
fn causes(sandbox: &Sandbox, image: &str) -> Vec<String> {
    let errors = sandbox
        .findings(image)
        .into_iter()
        .filter(|finding| finding["severity"] == "error");
    let cause = |finding: serde_json::Value| {
        finding["cause"]
            .as_str()
            .or(finding["code"].as_str())
            .unwrap()
            .to_owned()
    };
    errors
        .map(cause)
        .collect::<BTreeSet<_>>()
        .into_iter()
        .collect()
}

#[track_caller]
fn assert_cause(sandbox: &Sandbox, image: &str, words: &str) {
    let causes = causes(sandbox, image);
    assert!(
        !causes.is_empty() && causes.iter().all(|cause| cause.contains(words)),
        "{words}: {causes:#?}"
    );
}

fn made_with(mistake: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let source = project().join("tests/submissions/ext2-create.c");
    sandbox.ok(&format!("cc -DMISTAKE={mistake} {source:?} && ./a.out"));
    sandbox
}

#[test]
fn each_mistake_in_an_image_by_hand_explains_all_its_errors() {
    made_with("NONE").assert_sound("base.img");
    [
        ("ALL_ONES", "block bitmap is all ones"),
        ("INVERTED", "block bitmap is inverted"),
        ("BIT_LATE", "block bitmap is off by one bit"),
        ("HIGH_BIT_FIRST", "reverse order"),
        ("FROM_ZERO", "counted from 0"),
        ("WRONG_SLOT", "inode 12 was written to the slot of inode 17"),
        ("SLOW_LINK", "stored in a block"),
        ("MAGIC", "s_magic has its bytes in the wrong order"),
    ]
    .par_iter()
    .for_each(|(mistake, words)| assert_cause(&made_with(mistake), "base.img", words));
}

#[test]
fn text_leads_with_the_cause_and_folds_the_rest() {
    let sandbox = made_with("ALL_ONES");
    sandbox.patch("base.img", 5 * 1024 + 11 * 128 + 26, &[2]);
    insta::assert_snapshot!(sandbox.exits(2, "fsaudit audit base.img --verbose").out);
    assert_eq!(
        sandbox
            .run("fsaudit audit base.img --all | grep -c UNREFERENCED")
            .out,
        "1000\n"
    );
}

#[test]
fn a_wrong_way_to_compute_checksums_is_told_from_the_values() {
    const INODES: usize = 3 * 4096;
    fn from_zero(bytes: &[u8]) -> u32 {
        let mut hasher = crc32fast::Hasher::new_with_initial(!0);
        hasher.update(bytes);
        hasher.finalize()
    }
    type Way = fn(&[u8]) -> u32;
    let ways: [(Way, &str); 5] = [
        (|inode| from_zero(&inode[..120]), "start from 0,"),
        (|inode| !crc32fast::hash(&inode[..120]), "must be inverted"),
        (
            |inode| crc32fast::hash(&inode[..120]).swap_bytes(),
            "big-endian",
        ),
        (
            crc32fast::hash,
            "covers the first 128 bytes of its structure, but must cover 120",
        ),
        (|_| 0, "never computed"),
    ];
    let sandbox = Sandbox::with_samples();
    let healthy = sandbox.read("samples/healthy/minivsfs.img");
    for (way, words) in ways {
        let mut image = healthy.clone();
        for inode in image[INODES..].chunks_mut(128).take(3) {
            inode[120..].fill(0);
            let checksum = way(inode);
            inode[120..124].copy_from_slice(&checksum.to_le_bytes());
        }
        sandbox.write("a.img", image);
        assert_cause(&sandbox, "a.img", words);
    }
    sandbox.write("a.img", &healthy);
    sandbox.patch(
        "a.img",
        112,
        &crc32fast::hash(&healthy[..112]).to_le_bytes(),
    );
    assert_cause(&sandbox, "a.img", "covers the first 112 bytes");
}

#[test]
fn single_faults_are_given_no_cause_that_they_do_not_have() {
    ["ext2", "ext4", "ext2s", "minivsfs"].par_iter().for_each(|kind| {
        let sandbox = Sandbox::with_samples();
        let image = format!("samples/healthy/{kind}.img");
        let list = sandbox.ok(&format!("fsaudit inject {image} --list"));
        for fault in list.lines().map(|line| line.split(' ').next().unwrap()) {
            let done = sandbox.run(&format!("fsaudit inject {image} --fault {fault} --seed 3 --force --output a.img; fsaudit audit a.img"));
            assert!(done.status != 1 && (!done.out.contains("cause:") || fault.contains("magic")), "{kind}, {fault}: {}{}", done.out, done.err);
        }
    });
}

#[test]
fn an_unusable_superblock_leads_to_the_byte_that_mends_it() {
    let sandbox = Sandbox::with_samples();
    for (kind, at, wrong, said) in [
        (
            "ext2",
            1080,
            0xff,
            "at byte 1080 (0x438), ext4_super_block.s_magic: found ff ef; expected 53 ef",
        ),
        (
            "ext2",
            1044,
            0,
            "s_first_data_block: found 00 00 00 00; expected 01 00 00 00",
        ),
        (
            "ext2",
            1048,
            2,
            "s_log_block_size: found 02 00 00 00; expected 00 00 00 00",
        ),
        (
            "ext2",
            1061,
            0,
            "s_clusters_per_group: found 00 00 00 00; expected 00 20 00 00",
        ),
        (
            "ext2",
            1057,
            0,
            "s_blocks_per_group: found 00 00 00 00; expected 00 20 00 00",
        ),
        (
            "ext4",
            1112,
            7,
            "at byte 1112 (0x458), ext4_super_block.s_inode_size",
        ),
        (
            "minivsfs",
            20,
            0,
            "at byte 20 (0x14), superblock_t.inode_count",
        ),
    ] {
        sandbox.write(
            "a.img",
            sandbox.read(&format!("samples/healthy/{kind}.img")),
        );
        sandbox.patch("a.img", at, &[wrong]);
        let report = sandbox
            .exits(2, "fsaudit dump a.img | fsaudit audit - --verbose")
            .out;
        assert!(report.contains(said), "{report}");
    }
}

#[test]
fn repair_restores_a_magic_number_that_is_the_only_fault() {
    let sandbox = Sandbox::with_samples();
    for kind in ["ext2", "ext4"] {
        sandbox.ok(&format!("cp samples/healthy/{kind}.img a.img"));
        sandbox.patch("a.img", 1080, &[0xff, 0xff]);
        sandbox.ok(&format!(
            "fsaudit repair a.img --in-place; cmp a.img samples/healthy/{kind}.img"
        ));
    }
}

#[test]
fn a_byte_of_a_bitmap_has_one_expected_value() {
    let sandbox = Sandbox::with_samples();
    sandbox.ok("cp samples/healthy/ext2.img a.img");
    // It has the bits of the last two blocks in use.
    sandbox.patch("a.img", 3 * 1024 + 6, &[0b0101_0001]);
    let lines = sandbox
        .run("fsaudit audit a.img --verbose | grep 'at byte 3078' | uniq -c")
        .out;
    assert_eq!(
        lines.trim(),
        "3     at byte 3078 (0xc06), block_bitmap[6]: found 51; expected 03"
    );
}

#[test]
fn a_wrong_counter_names_its_file_and_an_old_snapshot_still_matches() {
    let sandbox = Sandbox::with_samples();
    sandbox.ok("cp samples/healthy/ext2s.img a.img");
    let counters = sandbox.ok("fsaudit dump a.img --table group | awk -F, 'NR == 2 { print $12 }'");
    let block = sandbox.ok("debugfs -R 'bmap /etc/hostname 0' a.img");
    let [counters, block] = [counters, block].map(|text| text.trim().parse::<u64>().unwrap());
    sandbox.patch("a.img", counters * 1024 + (block - 1) * 4, &[2]);
    let report = sandbox.exits(2, "fsaudit audit a.img").out;
    assert!(
        report.contains(&format!("/etc/hostname: block {block} has 1 reference and")),
        "{report}"
    );
    let stored = format!(
        "error: block {block} has 1 references and is used in the bitmap, but its counter is 2 [refcount-wrong]\n"
    );
    sandbox.write("golden/a.img.snap", stored);
    sandbox.ok("fsaudit audit a.img --expect golden");
}
