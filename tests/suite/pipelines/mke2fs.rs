//! What `fsaudit mke2fs` does with its options, its file and its partition.

use super::mke2fs_peer::{ID, with_tree};
use crate::support::Sandbox;

#[test]
fn genimage_builds_a_disk_with_it() {
    let sandbox = with_tree();
    sandbox.write("mke2fs", "#!/bin/sh\nexec fsaudit mke2fs \"$@\"\n");
    sandbox.write(
        "genimage.cfg",
        r#"image root.ext4 { ext4 { use-mke2fs = true  label = "root" }  size = 600M }
           image etc.ext2 { ext2 { use-mke2fs = true  mke2fs-conf = "unusual" }  size = 8M  mountpoint = "/etc" }
           image disk { hdimage {}  partition etc { partition-type = 0x83  image = "etc.ext2" } }"#,
    );
    sandbox.ok(
        "chmod +x mke2fs; genimage --rootpath tree --mke2fs $PWD/mke2fs --outputpath ours
                MKE2FS_CONFIG=defaults genimage --rootpath tree --outputpath theirs --tmppath tmp2",
    );
    for image in ["root.ext4", "etc.ext2"] {
        let [ours, theirs] = ["ours", "theirs"].map(|folder| {
            sandbox.ok(&format!(
                "dumpe2fs -h {folder}/{image} | grep -E 'name|features|count|size|hash:'"
            ))
        });
        assert_eq!(ours, theirs);
        sandbox.assert_sound(&format!("ours/{image}"));
        sandbox.ok(&format!("fsaudit diff theirs/{image} ours/{image}"));
    }
    assert_eq!(sandbox.ok("fsaudit cat 'ours/disk#1' /hostname"), "box\n");
}

#[test]
fn what_cannot_be_honoured_is_named() {
    let sandbox = Sandbox::new();
    sandbox.write("huge", "[defaults]\nmake_hugefiles = true\n");
    for (variable, options, name) in [
        ("", "-E mmp_update_interval=5", "mmp_update_interval"),
        ("", "-E offset=4096 -E nodiscard", "would drop the offset"),
        ("", "-E stride=65536", "stride"),
        ("", "-O bigalloc", "bigalloc"),
        ("", "-O ^none", "^none"),
        ("", "-C 8192", "-C"),
        ("", "-S", "-S"),
        ("", "-o hurd", "hurd"),
        ("", "-b 65536", "-F"),
        ("", "-J device=x", "device=x"),
        ("", "-F -b 65536 -N 20000", "not enough free blocks"),
        ("", "-N 24000 -J size=1", "half of all"),
        ("", "-r 0 -j", "has_journal"),
        (
            "",
            "-t ext4 -O orphan_file -E orphan_file_size=1g",
            "orphan file",
        ),
        ("MKE2FS_CONFIG=absent", "", "MKE2FS_CONFIG absent"),
        ("MKE2FS_CONFIG=/dev/zero", "", "more than 1 MiB"),
        ("MKE2FS_CONFIG=huge", "", "make_hugefiles"),
        ("E2FSPROGS_FAKE_TIME=noon", "", "E2FSPROGS_FAKE_TIME"),
        ("MKE2FS_DEVICE_SECTSIZE=4096", "-b 1024", "sectors of 4096"),
    ] {
        sandbox.refuses(
            &format!("{variable} fsaudit mke2fs {options} a.img 8M"),
            name,
        );
    }
    sandbox.ok("test ! -e a.img");
}

#[test]
fn a_fake_time_fixes_the_bytes_but_not_a_random_uuid() {
    let sandbox = Sandbox::new();
    let make = |options: &str| {
        sandbox.ok(&format!(
            "rm -f a.img; E2FSPROGS_FAKE_TIME=1700000000 SOURCE_DATE_EPOCH=5 fsaudit mke2fs -q -t ext4 {options} a.img 2M
             TZ=UTC dumpe2fs -h a.img | grep -E 'UUID|created' | tr -s ' '; cksum a.img"
        ))
    };
    let fixed = format!("-U {ID} -E hash_seed={ID}");
    assert_eq!(make(&fixed), make(&fixed));
    assert!(make(&fixed).contains("Nov 14 22:13:20 2023"));
    let uuid = |options| make(options)["Filesystem UUID: ".len()..][..ID.len()].to_owned();
    assert_ne!(uuid("-L one"), uuid("-L two"));
    for (options, version) in [("-U random", "4"), ("-U time", "1")] {
        assert_ne!(uuid(options), uuid(options));
        assert_eq!(&uuid(options)[14..15], version);
    }
}

#[test]
fn a_dry_run_names_the_backups_and_writes_nothing() {
    let sandbox = Sandbox::new();
    let said = sandbox.ok(
        "truncate -s 32M a.img; fsaudit -j1 mke2fs -qnj --jobs 2 a.img; fsaudit mke2fs -n b.img 8M",
    );
    assert!(
        said.contains("has_journal") && said.contains("\t8193, 24577\n"),
        "{said}"
    );
    sandbox.ok("cmp -n 32M a.img /dev/zero; test ! -e b.img");
    assert!(
        sandbox
            .exits(0, "fsaudit mke2fs -V")
            .err
            .starts_with("mke2fs 1.47.0 (fsaudit")
    );
}

#[test]
fn the_zeros_that_mke2fs_writes_are_allocated() {
    let sandbox = Sandbox::new();
    // The journal takes 4 MiB, and the inode table 8.
    for (options, mib, is_zeroed) in [
        ("", 4, false),
        ("-E lazy_journal_init", 0, false),
        ("-E nodiscard,lazy_itable_init=0", 12, true),
        ("-E lazy_itable_init=0,assume_storage_prezeroed=1", 0, true),
        ("-O ^metadata_csum", 12, false),
    ] {
        let said = sandbox.ok(&format!(
            "rm -f a.img; fsaudit mke2fs -q -t ext4 -b 4096 -N 32768 {options} a.img 100M
             echo $(($(stat -c %b a.img) / 2048)); dumpe2fs a.img"
        ));
        assert_eq!(said.lines().next(), Some(&*mib.to_string()), "{options}");
        assert_eq!(said.contains("ITABLE_ZEROED"), is_zeroed, "{options}");
    }
}

#[test]
fn a_used_file_is_formatted_in_place_and_discarded_unless_that_is_declined() {
    let sandbox = Sandbox::new();
    for (options, middle) in [("", "\0"), ("-K", "x"), ("-E nodiscard", "x")] {
        let said = sandbox.ok(&format!(
            "head -c 24M /dev/zero | tr '\\0' x > a.img; ln -f a.img b.img
             fsaudit mke2fs -q -t ext4 -b 4096 {options} a.img; dd if=b.img bs=1 skip=16M count=1"
        ));
        assert_eq!(said, middle, "{options}");
        sandbox.assert_sound("b.img");
    }
}

#[test]
fn blocks_of_zeros_take_no_room() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir tree; { head -c 6M /dev/zero; echo a; head -c 6M /dev/zero; } > tree/zeros
                fsaudit mke2fs -t ext4 -d tree a.img 4M; fsaudit cat a.img /zeros | cmp - tree/zeros");
    assert!(
        sandbox
            .ok("debugfs -R 'stat /zeros' a.img")
            .contains("Blockcount: 2\n")
    );
}

#[test]
fn a_partition_gives_its_size_and_its_sectors() {
    let sandbox = Sandbox::new();
    for (table, sector, block) in [("o", 512, 1024), ("g", 4096, 4096)] {
        sandbox.ok(&format!(
            "rm -f disk; truncate -s 16M disk; printf '%s\\n' {table} n {} '' '' +10M w | fdisk -b {sector} disk",
            if table == "o" { "p" } else { "" }
        ));
        for command in ["mke2fs -t ext4", "mkfs ext4 --force"] {
            let said = sandbox.ok(&format!(
                "fsaudit {command} 'disk#1'; fsaudit audit --strict 'disk#1'"
            ));
            assert!(
                said.contains(&format!("10.0 MiB, {block}-byte blocks")),
                "{said}"
            );
        }
    }
    sandbox.refuses(
        "fsaudit mkfs ext4 --force --block-size 1K 'disk#1'",
        "sectors of 4096",
    );
}

#[test]
fn mke2fs_makes_a_healthy_ext2_with_the_largest_blocks() {
    let sandbox = Sandbox::new();
    sandbox.ok("mke2fs -qF -t ext2 -b 65536 a.img 20M");
    sandbox.assert_sound("a.img");
}

#[test]
fn options_of_mkfs_mean_what_they_say() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir tree; touch -d 2040-01-01 tree/late");
    for (script, wanted) in [
        (
            "fsaudit mkfs ext4 a.img --size 64M --inodes 0",
            " 4096 inodes",
        ),
        (
            "fsaudit mkfs ext4 a.img --size 8M -O none,extent",
            "inodes, extent\n",
        ),
        (
            "fsaudit mkfs ext4 a.img --size 100M --inodes 50000",
            " 50016 inodes",
        ),
        (
            "fsaudit mkfs ext4 a.img --from tree -O resize_inode",
            " 2048 inodes",
        ),
        (
            "truncate -s 40M a.img; fsaudit mkfs ext4 a.img --from tree",
            "40.0 MiB",
        ),
        (
            "fsaudit mkfs ext2 a.img --from tree --inode-size 128 2>&1",
            "January 2038",
        ),
    ] {
        let said = sandbox.ok(&format!("rm -f a.img; {script}"));
        assert!(said.contains(wanted), "{script}: {said}");
        sandbox.assert_sound("a.img");
    }
    sandbox.refuses(
        "fsaudit mkfs ext4 b.img --size 1M -O has_journal",
        "no space",
    );
    sandbox.refuses("fsaudit mkfs ext4 - --size 1M", "standard output");
}
