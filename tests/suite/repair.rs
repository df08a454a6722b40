//! Repairs, with e2fsck and the original image as judges.

use rayon::prelude::*;

use crate::support::{MIB, Sandbox};

/// After these, something of the tree cannot be known any more: a name, or which file had a block.
const LOSSY_FAULTS: [&str; 4] = [
    "entry-name",
    "entry-duplicate",
    "block-duplicate",
    "inode-mode",
];

/// Each path whose content is not as in `a.img` has a fate in the plan that made `c.img`.
#[track_caller]
fn assert_named(sandbox: &Sandbox, plan: &str) {
    let differences = sandbox.run("fsaudit diff a.img c.img --format jsonl");
    assert_ne!(differences.status, 1, "{}", differences.err);
    for line in differences.out.lines() {
        let difference: serde_json::Value = serde_json::from_str(line).unwrap();
        if difference["field"] == "content" {
            let path = difference["path"].as_str().unwrap();
            let is_named = |fate| plan.contains(&format!("{fate}: {path}:"));
            // Of two entries with one name, nothing tells which was the first.
            let had_a_twin = plan.contains(&format!("it was {path}\n"));
            assert!(
                ["partial", "doubtful"].into_iter().any(is_named) || had_a_twin,
                "{line}\n{plan}"
            );
        }
    }
}

#[test]
fn every_planted_fault_is_mended_and_most_leave_no_trace() {
    ["ext2", "ext4", "ext2s"].par_iter().for_each(|&kind| {
        let sandbox = Sandbox::new();
        sandbox.mke2fs(&format!("-t {} -b 1024", &kind[..4]), "4M");
        if kind == "ext2s" {
            sandbox.ok("fsaudit convert a.img; fsaudit dup a.img /small /copy");
        }
        let list = sandbox.ok("fsaudit inject a.img --list");
        for fault in list.lines().map(|line| line.split(' ').next().unwrap()) {
            sandbox.ok(&format!(
                "fsaudit inject a.img --fault {fault} --seed 5 --force --output b.img"
            ));
            let plan = sandbox.ok("fsaudit repair b.img --force --output c.img");
            match kind {
                // e2fsck takes shared blocks for damage.
                "ext2s" => drop(sandbox.ok("fsaudit audit --strict c.img")),
                _ => sandbox.assert_sound("c.img"),
            }
            assert_named(&sandbox, &plan);
            if !LOSSY_FAULTS.contains(&fault) {
                let differences = sandbox.run("fsaudit diff a.img c.img");
                assert_eq!(
                    differences.status, 0,
                    "{kind}, {fault}:\n{plan}{}",
                    differences.out
                );
            }
        }
    });
}

#[test]
fn faults_in_minivsfs_are_mended_alone_and_together() {
    let sandbox = Sandbox::new();
    (0..30).for_each(|number| sandbox.write(&format!("flat/{number}"), format!("file {number}")));
    sandbox.ok("fsaudit mkfs minivsfs a.img --from flat");
    let list = sandbox.ok("fsaudit inject a.img --list");
    let alone = list
        .lines()
        .map(|line| format!("--fault {}", line.split(' ').next().unwrap()));
    for selection in alone.chain((0..8).map(|seed| format!("--random 4 --seed {seed}"))) {
        sandbox.ok(&format!(
            "fsaudit inject a.img {selection} --force --output b.img"
        ));
        assert_named(
            &sandbox,
            &sandbox.ok("fsaudit repair b.img --force --output c.img"),
        );
        sandbox.ok("fsaudit audit --strict c.img");
    }
}

#[test]
fn several_faults_at_once_are_mended() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext4 -b 1024", "4M");
    for seed in 0..12 {
        sandbox.ok(&format!(
            "fsaudit inject a.img --random 8 --seed {seed} --force --output c.img"
        ));
        assert_named(&sandbox, &sandbox.ok("fsaudit repair c.img --in-place"));
        sandbox.assert_sound("c.img");
    }
}

#[test]
fn a_flipped_bit_comes_back_byte_for_byte() {
    let sandbox = Sandbox::with_samples();
    let healthy = sandbox.read("samples/healthy/ext4.img");
    let mut random = fastrand::Rng::with_seed(1);
    let mut restored = 0;
    // The superblock, the descriptors, the bitmaps, the inodes and the directories.
    for _ in 0..150 {
        let mut damaged = healthy.clone();
        let byte = random.usize(1024..28 * 1024);
        damaged[byte] ^= 1 << random.u8(..8);
        sandbox.write("a.img", damaged);
        if sandbox.run("fsaudit audit a.img").status == 2 {
            let plan = sandbox.ok("fsaudit repair a.img --in-place");
            assert!(sandbox.read("a.img") == healthy, "byte {byte}:\n{plan}");
            restored += 1;
        }
    }
    assert!(restored > 50);
}

#[test]
fn a_plan_says_what_changes_and_why_and_writes_nothing() {
    let sandbox = Sandbox::with_samples();
    sandbox.ok("cp samples/damaged/ext2.img a.img");
    sandbox.debugfs("sif /home/numbers.txt block[3] 99999; sif /home/numbers.txt block[5] 88888");
    let before = sandbox.read("a.img");
    insta::assert_snapshot!(sandbox.exits(2, "fsaudit repair a.img").out);
    assert!(sandbox.read("a.img") == before);
}

#[test]
fn a_partition_is_mended_in_its_disk_and_a_packed_image_in_a_copy() {
    let sandbox = Sandbox::with_samples();
    sandbox.disk("gpt", "S");
    sandbox.patch("disk", MIB, &sandbox.read("samples/damaged/ext4.img"));
    sandbox.ok(
        "xz -k disk; fsaudit repair disk.xz --output bare.img; fsaudit repair disk --output copy",
    );
    sandbox.refuses("fsaudit repair disk.xz --in-place", "packed");
    sandbox.refuses("fsaudit repair disk --output disk", "is the input");
    let mut expected = sandbox.read("disk");
    sandbox.ok("fsaudit repair disk --in-place; cmp disk copy; fsaudit audit disk");
    let bare = sandbox.read("bare.img");
    expected[1 << 20..][..bare.len()].copy_from_slice(&bare);
    assert!(sandbox.read("disk") == expected);
}

#[test]
fn a_journal_is_written_out() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext4 -b 1024", "4M");
    let block = sandbox.ok("debugfs -R 'bmap /small 0' a.img");
    sandbox.write("new", [b'N'; 1024]);
    sandbox.ok(&format!(
        "printf 'jo\\njw -b {} new\\njc\\n' | debugfs -w -f - a.img",
        block.trim()
    ));
    assert!(
        sandbox
            .ok("fsaudit repair a.img --in-place")
            .contains("recovered")
    );
    sandbox.assert_sound("a.img");
    assert_eq!(sandbox.ok("fsaudit cat --no-replay a.img /small"), "NNNNNN");
}

#[test]
fn what_cannot_be_mended_is_named_and_left_alone() {
    let sandbox = Sandbox::with_samples();
    sandbox.ok("head -c 40K samples/damaged/ext4.img > cut.img");
    let said = sandbox
        .exits(2, "fsaudit repair cut.img --output copy.img")
        .out;
    assert!(
        said.contains("not mended: the image has 40960 bytes"),
        "{said}"
    );
    sandbox.ok("cmp cut.img copy.img");
}

#[test]
fn a_journal_whose_superblock_is_damaged_is_replayed_and_doubted_unless_that_is_restored() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext4 -b 1024", "4M");
    let block = sandbox.ok("debugfs -R 'bmap /small 0' a.img");
    sandbox.write("new", [b'N'; 1024]);
    let commands = format!("jo -c\\njw -b {} new\\njc\\n", block.trim());
    sandbox.ok(&format!("printf '{commands}' | debugfs -w -f - a.img"));
    let header = sandbox.ok("debugfs -R 'bmap <8> 0' a.img");
    let unused_byte = header.trim().parse::<u64>().unwrap() * 1024 + 200;

    for damage in [0x01, 0xff] {
        sandbox.patch("a.img", unused_byte, &[damage]);
        let plan = sandbox.ok("fsaudit repair a.img --force --output b.img");
        sandbox.assert_sound("b.img");
        assert_eq!(sandbox.ok("fsaudit cat b.img /small"), "NNNNNN");
        assert_eq!(plan.contains("doubtful: /:"), damage == 0xff, "{plan}");
    }
}

#[test]
fn files_move_off_blocks_that_are_listed_as_bad() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext2 -b 1024", "4M");
    sandbox.ok("cp a.img healthy.img");
    let block = sandbox.ok("debugfs -R 'bmap /small 0' a.img");
    sandbox.debugfs(&format!("sif <1> block[0] {}", block.trim()));
    sandbox.ok("fsaudit repair a.img --in-place; fsaudit diff healthy.img a.img");
    sandbox.assert_sound("a.img");
    assert_ne!(sandbox.ok("debugfs -R 'bmap /small 0' a.img"), block);
}

#[test]
fn a_blank_reserved_inode_may_not_have_the_flags_of_a_directory() {
    let sandbox = Sandbox::new();
    for flags in ["0x1000", "0x40000000", "0xffffffff"] {
        sandbox.mke2fs("-t ext4", "4M");
        sandbox.debugfs(&format!("sif <5> flags {flags}"));
        let said = sandbox.exits(2, "fsaudit audit a.img").out;
        assert!(said.contains("inode-reserved"), "{said}");
        sandbox.ok("fsaudit repair a.img --in-place");
        sandbox.assert_sound("a.img");
    }
}
