//! Rules that only the source of Linux or of e2fsck states, and states that only Linux leaves.

use crate::support::Sandbox;

/// Options for mke2fs, debugfs commands, and the code. e2fsck must object too.
const FAULTS: &[(&str, &str, &str)] = &[
    (
        "-t ext4 -b 1024 -O orphan_file",
        "sif <12> size 32763",
        "inode-size",
    ),
    (
        "-t ext4 -b 1024 -O orphan_file",
        "sif <12> size 31744",
        "inode-size",
    ),
    (
        "-t ext4 -b 1024 -O orphan_file",
        "sif <12> size 9437184",
        "inode-size",
    ),
    (
        "-t ext4 -b 1024 -O orphan_file,^metadata_csum",
        "zap_block -f <12> -o 1020 -l 1 -p 7 3",
        "checksum",
    ),
    (
        "-t ext4 -O large_dir",
        "mkdir d; expand_dir d; expand_dir d; punch d 1 1",
        "directory-hole",
    ),
    ("-t ext2", "ssv desc_size 33", "superblock-ruined"),
    (
        "-t ext4 -b 1024 -C 2048 -O bigalloc",
        "mkdir d; sif d flags 0; sif d block[1] 0",
        "inode-block-map",
    ),
];

/// Faults for which Linux refuses an inode or the mount, and e2fsck does not.
const BEYOND_E2FSCK: &[(&str, &str, &str)] = &[
    (
        "-t ext4 -b 4096 -O ^huge_file",
        "sif f size 0x20000000000",
        "the most that Linux allows",
    ),
    (
        "-t ext2 -b 4096",
        "sif f size 0x20000000000",
        "the most that Linux allows",
    ),
    (
        "-t ext4 -b 1024",
        "sif f size 0x3fffffffc01",
        "the most that Linux allows",
    ),
    (
        "-t ext4 -b 1024",
        "sif f block[3] 0xffffffff",
        "past the last offset",
    ),
    ("-t ext4 -b 1024", "ssv creator_os 1", "is the Hurd"),
];

fn edited(options: &str, commands: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("tree/f", "one block");
    sandbox.ok(&format!("mke2fs -qF {options} -d tree a.img 16M"));
    sandbox.debugfs(commands);
    sandbox
}

#[test]
fn what_e2fsck_repairs_is_an_error() {
    for (options, commands, code) in FAULTS {
        let sandbox = edited(options, commands);
        assert!(sandbox.complaints("a.img").is_some(), "{commands}");
        assert!(
            sandbox.codes("a.img").contains(&(*code).to_owned()),
            "{commands}"
        );
    }
}

#[test]
fn what_linux_refuses_is_an_error() {
    for (options, commands, words) in BEYOND_E2FSCK {
        let sandbox = edited(options, commands);
        assert!(
            sandbox.exits(2, "fsaudit audit a.img").out.contains(words),
            "{commands}"
        );
    }
}

#[test]
fn the_resize_inode_of_small_blocks_in_clusters_is_healthy() {
    let sandbox = Sandbox::new();
    for (cluster, size) in [
        (2048, "40M"),
        (4096, "300M"),
        (16384, "300M"),
        (65536, "1100M"),
    ] {
        sandbox.ok(&format!("rm -f a.img; mke2fs -qF -t ext4 -b 1024 -C {cluster} -O bigalloc,^has_journal a.img {size}"));
        sandbox.assert_sound("a.img");
    }
}

#[test]
fn bad_blocks_may_lie_in_an_inode_table() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext2 -b 1024", "8M");
    sandbox
        .ok("debugfs -R 'imap /big' a.img | sed -n 's/.*block \\([0-9]*\\), offset.*/\\1/p' > bad");
    sandbox.run("e2fsck -fy -l bad a.img; e2fsck -fy a.img");
    assert_ne!(sandbox.ok("dumpe2fs -b a.img"), "");
    sandbox.assert_sound("a.img");
}

#[test]
fn names_are_folded_and_hashed_as_linux_does() {
    let sandbox = Sandbox::new();
    for number in 0..200 {
        sandbox.write(&format!("tree/d/filler-{number}-{}", "x".repeat(40)), "");
    }
    sandbox.ok("mke2fs -qF -t ext4 -b 1024 -O casefold -d tree a.img 8M");
    sandbox.debugfs("sif d flags 0x40080000");
    sandbox.run("e2fsck -fyD a.img");
    for name in [
        "0\u{1fb3}\u{301}",
        "1\u{3b1}\u{345}\u{301}",
        "2a\u{301}\u{ad}\u{323}",
    ] {
        sandbox.ok(&format!("echo > f; fsaudit add a.img f /d/{name}"));
    }
    sandbox.assert_sound("a.img");
}

#[test]
fn an_orphan_that_awaits_deletion_may_be_half_deleted() {
    let sandbox = edited("-t ext4 -b 1024", "ea_set f user.a b");
    sandbox.debugfs("unlink f; sif <12> links_count 0; sif <12> flags 0x81800; ssv last_orphan 12");
    assert_eq!(sandbox.codes("a.img"), ["orphan-pending"]);
}

#[test]
fn a_stray_byte_in_an_unused_slot_of_a_quota_leaf_is_found_and_mended() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext4 -b 1024 -O quota", "4M");
    sandbox.debugfs("zap_block -f <3> -o 1023 -l 1 -p 16 5");
    assert!(sandbox.complaints("a.img").is_some());
    assert_eq!(sandbox.codes("a.img"), ["quota-usage"]);
    sandbox.ok("fsaudit repair a.img --in-place");
    sandbox.assert_sound("a.img");
}

#[test]
fn a_group_that_holds_the_tables_of_another_is_not_uninitialised() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext4 -b 1024 -g 1024 -G 4 -O ^has_journal", "12M");
    sandbox.debugfs("set_bg 8 flags 3; set_bg 8 checksum calc");
    let complaints = sandbox.complaints("a.img").unwrap();
    assert!(complaints.contains("marked BLOCK_UNINIT"), "{complaints}");
    assert_eq!(sandbox.codes("a.img"), ["group-flags"]);
    sandbox.ok("fsaudit repair a.img --in-place");
    sandbox.assert_sound("a.img");
}

#[test]
fn a_link_with_inline_data_counts_against_no_quota_as_for_e2fsck() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext4 -O quota,inline_data", "8M");
    assert!(
        sandbox
            .ok("fsaudit stat a.img /a/long-link")
            .contains("inline_data")
    );
    sandbox.assert_sound("a.img");
    sandbox.ok("fsaudit rm a.img /a/long-link");
    sandbox.assert_sound("a.img");
}
