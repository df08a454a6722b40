//! No guess steers a write, and no command passes over something in silence.

use crate::support::{MIB, Sandbox};

/// The start of a superblock of version 0.90, which lies 64 KiB before the end.
const RAID_MAGIC: &[u8] = b"\xfc\x4e\x2b\xa9";

#[test]
fn a_stale_signature_does_not_move_a_partition() {
    let sandbox = Sandbox::new();
    // With sectors of 4 KiB, the first partition would start at this FAT.
    sandbox.ok("truncate -s 64M disk; mkfs.vfat --offset 16384 disk 16384");
    sandbox.ok("printf 'start=2048,size=4M\\nstart=20480,size=20M\\n' | sfdisk -q disk");
    let rest = "tail -c +$((5 * 1048576 + 1)) disk | cksum";
    let before = sandbox.ok(rest);
    sandbox.ok("fsaudit mkfs ext4 disk#1; fsaudit audit disk --offset 1M");
    assert_eq!(sandbox.ok(rest), before);
}

#[test]
fn a_guessed_sector_size_must_be_stated_before_a_write() {
    let sandbox = Sandbox::new();
    // It starts at 1 MiB if its sectors have 4 KiB.
    sandbox.ok("truncate -s 16M disk; echo start=256,size=1024 | sfdisk -q disk; cp disk before");
    sandbox.refuses("fsaudit mkfs ext2 disk#1", "--sector-size");
    sandbox.ok("cmp disk before; fsaudit mkfs ext2 disk#1 --sector-size 4096");
    sandbox.ok("fsaudit audit disk --offset 1M");
    // The file system fills the partition, which now proves the size.
    sandbox.ok("echo x > x; fsaudit add disk#1 x /x");
}

#[test]
fn a_partition_table_counts_beside_a_stale_superblock() {
    let sandbox = Sandbox::new();
    sandbox.ok("mke2fs -q -t ext3 disk 16M; echo start=63,type=a5 | sfdisk -q --wipe never disk");
    assert!(
        sandbox
            .run("fsaudit audit disk")
            .err
            .contains("stale-file-system")
    );
    sandbox.refuses("echo x > x; fsaudit add disk x /x", "partitioned");
}

#[test]
fn mkfs_in_place_leaves_no_earlier_signature() {
    let sandbox = Sandbox::new();
    sandbox.ok("truncate -s 70M disk; echo start=2048,size=64M | sfdisk -q disk");
    let signatures = [
        (MIB + 65_600, &b"_BHRfS_M"[..]),
        (65 * MIB - 65_536, RAID_MAGIC),
    ];
    for (offset, signature) in signatures {
        sandbox.patch("disk", offset, signature);
    }
    sandbox.ok("fsaudit mkfs ext4 disk#1 --force");
    for (offset, _) in signatures {
        sandbox.ok(&format!("cmp -n 4 -i {offset}:0 disk /dev/zero"));
    }
}

#[test]
fn half_a_mirror_is_not_changed_and_outdated_hashes_are_named() {
    let sandbox = Sandbox::new();
    sandbox.ok("echo x > x; mke2fs -q -t ext2 raid 3M; truncate -s 4M raid; cp raid signed");
    sandbox.patch("raid", 4 * MIB - 65_536, RAID_MAGIC);
    sandbox.refuses("fsaudit add raid x /x", "RAID");
    sandbox.refuses("fsaudit repair raid --in-place", "RAID");
    sandbox.patch("signed", 4 * MIB - 64, b"AVBf");
    assert!(
        sandbox
            .exits(0, "fsaudit add signed x /x")
            .err
            .contains("AVB")
    );
}

#[test]
fn a_path_with_a_slash_at_its_end_removes_only_a_directory() {
    let sandbox = Sandbox::new();
    sandbox.ok(
        "mkdir -p t/usr/lib; ln -s usr/lib t/lib; echo x > t/f; fsaudit mkfs ext4 a.img --from t",
    );
    sandbox.refuses("fsaudit rm a.img /lib/", "not a directory");
    sandbox.refuses("fsaudit rm a.img /f/", "not a directory");
    sandbox.ok("fsaudit rm a.img /usr/lib/; rmdir t/usr/lib; fsaudit diff t a.img");
}

#[test]
fn a_plan_offers_in_place_only_where_that_works() {
    let sandbox = Sandbox::with_samples();
    sandbox.ok(
        "mke2fs -q -t ext2 cut.img 4M; truncate -s 3M cut.img; cp samples/damaged/ext4.img a.img",
    );
    sandbox.ok("xz -k a.img; cp a.img fixed.img; chmod a-w fixed.img");
    let offers = |input: &str| {
        sandbox
            .exits(2, &format!("fsaudit repair {input}"))
            .out
            .contains("--in-place")
    };
    assert!(offers("a.img"));
    for input in [
        "cut.img",
        "a.img.xz",
        "- < a.img",
        "<(cat a.img)",
        "fixed.img",
    ] {
        assert!(!offers(input), "{input}");
    }
}

#[test]
fn a_repaired_copy_is_sparse_and_names_what_its_input_left_out() {
    let sandbox = Sandbox::new();
    sandbox.ok("fsaudit mkfs ext4 a.img --size 16G; fsaudit repair a.img --output b.img");
    let kib = |name: &str| {
        sandbox
            .ok(&format!("du -k {name} | cut -f1"))
            .trim()
            .parse::<u64>()
            .unwrap()
    };
    assert!(kib("b.img") <= 2 * kib("a.img"));
    sandbox.mke2fs("-t ext4 -b 4096", "8M");
    sandbox.ok("img2simg a.img whole.simg; simg2simg whole.simg part 300000");
    assert!(
        sandbox
            .run("fsaudit repair part.0 --output c.img")
            .err
            .contains("leaves out")
    );
}

#[test]
fn an_archive_is_written_whole_or_not_at_all_and_never_over_an_image() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext4", "4M");
    sandbox.ok("cp a.img b.img; echo last > backup; tar -cf old.tar backup; cp old.tar before");
    sandbox.refuses(
        "trap '' XFSZ; ulimit -f 100; fsaudit extract a.img --tar old.tar",
        "too large",
    );
    sandbox.refuses("fsaudit extract a.img --tar b.img", "--force");
    sandbox.refuses(
        "fsaudit extract - --tar b.img --force < b.img",
        "is the input",
    );
    sandbox.ok("cmp old.tar before; cmp a.img b.img");
    sandbox.ok("fsaudit extract a.img --tar old.tar; fsaudit extract a.img --tar old.tar");
    sandbox.ok("fsaudit extract a.img --tar b.img --force; cmp b.img old.tar");
    sandbox.ok("fsaudit extract a.img --tar /dev/stdout | cmp - old.tar");
}

#[test]
fn an_archive_keeps_a_long_path() {
    let sandbox = Sandbox::new();
    sandbox.write(&format!("t/{}f", format!("{:099}/", 0).repeat(35)), "deep");
    sandbox.ok(
        "fsaudit mkfs ext4 a.img --from t; fsaudit extract a.img --tar a.tar; fsaudit diff t a.tar",
    );
}

#[test]
fn diff_compares_flags_and_says_where_it_cannot() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext4", "4M");
    sandbox.ok("cp a.img plain.img");
    sandbox.debugfs("sif /small flags 0x80010");
    let said = sandbox.exits(2, "fsaudit diff plain.img a.img").out;
    assert!(
        said.starts_with("/small: has the flag immutable, expected no flags"),
        "{said}"
    );
    sandbox.ok("fsaudit diff plain.img a.img --ignore flags");
    assert!(
        sandbox
            .exits(0, "fsaudit diff tree a.img")
            .err
            .contains("immutable")
    );
    assert_eq!(sandbox.exits(0, "fsaudit diff tree plain.img").err, "");
}

#[test]
fn only_ext2s_has_counters_that_diff_leaves_out() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir p q; echo x > q/.block_refmap");
    sandbox.ok("fsaudit mkfs ext4 q.img --from q; fsaudit mkfs ext2s p.img --from p");
    sandbox.exits(2, "fsaudit diff p q.img");
    sandbox.ok("fsaudit diff p p.img");
}

#[test]
fn a_partition_that_is_passed_over_is_named() {
    let sandbox = Sandbox::with_samples();
    sandbox.disk("dos", "c");
    sandbox.ok("mkfs.vfat --offset 6144 disk 1024");
    for command in [
        "diff disk samples/healthy/ext4.img",
        "extract disk --to out",
        "files disk",
    ] {
        let said = sandbox.exits(0, &format!("fsaudit {command}")).err;
        assert!(
            said.contains("disk#2") && said.contains("FAT"),
            "{command}: {said}"
        );
    }
}

#[test]
fn a_reader_says_that_it_uses_a_backup() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext4 -b 1024 -g 1024", "4M");
    for block in [2, 1] {
        sandbox.patch("a.img", block * 1024, &[0; 1024]);
        for command in [
            "cat a.img /small",
            "ls a.img",
            "files a.img",
            "diff tree a.img",
        ] {
            let said = sandbox.run(&format!("fsaudit {command}")).err;
            assert!(said.contains("backup"), "{command}: {said}");
        }
    }
}

#[test]
fn few_open_files_are_enough_for_many_threads() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir c; fsaudit mkfs ext2 c/0.img --size 128K; for n in $(seq 200); do ln c/0.img c/$n.img; done");
    for command in ["files", "audit"] {
        let output = |jobs| sandbox.ok(&format!("ulimit -n 64; fsaudit {command} c -j{jobs}"));
        assert_eq!(output(64), output(1));
    }
}
