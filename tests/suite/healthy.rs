//! What mke2fs makes is clean, and dumps the same way every time.

use crate::support::Sandbox;

#[test]
fn every_feature_set_is_clean() {
    let sandbox = Sandbox::new();
    for options in [
        "-t ext2 -b 1024 -O none -g 1024",
        "-t ext2 -b 2048 -I 128",
        "-t ext2 -b 1024 -o hurd",
        "-t ext3 -b 4096",
        "-t ext4 -b 65536 -O ^has_journal",
        "-t ext4 -I 1024 -O ^64bit,^flex_bg",
        "-t ext4 -b 1024 -g 512 -O ^metadata_csum,uninit_bg",
        "-t ext4 -b 1024 -g 256 -O meta_bg,^resize_inode",
        "-t ext4 -b 1024 -g 1024 -O sparse_super2",
        "-t ext4 -O inline_data",
        "-t ext4 -b 1024 -O bigalloc -C 8192",
        "-t ext4 -O orphan_file,metadata_csum_seed,fast_commit",
        "-t ext4 -O quota,project,ea_inode,large_dir",
        "-t ext4 -O casefold,encrypt,verity,stable_inodes",
    ] {
        sandbox.mke2fs(options, "16M");
        assert_eq!(sandbox.codes("a.img"), [""; 0], "{options}");
    }
}

#[test]
fn every_hash_places_names_where_e2fsck_does() {
    let sandbox = Sandbox::new();
    for (hash, flags) in ["legacy", "half_md4", "tea"]
        .into_iter()
        .flat_map(|hash| [(hash, 1), (hash, 2)])
    {
        sandbox.mke2fs("-t ext4 -b 1024", "4M");
        sandbox.debugfs(&format!(
            "ssv def_hash_version {hash}; ssv flags {flags}; sif /many flags 0x80000"
        ));
        sandbox.run("e2fsck -fyD a.img");
        sandbox.assert_sound("a.img");
        sandbox.debugfs(&format!("ssv flags {}", 3 - flags));
        assert_eq!(
            sandbox.codes("a.img"),
            ["htree-misplaced"],
            "{hash} must depend on signedness"
        );
    }
}

#[test]
fn casefolded_names_are_hashed_folded() {
    let sandbox = Sandbox::new();
    (0..40).for_each(|number| sandbox.write(&format!("upper/STRAẞE-É-{number}"), ""));
    sandbox.mke2fs("-t ext4 -b 1024 -O casefold", "4M");
    sandbox.ok("for name in upper/*; do fsaudit add a.img $name /many; done");
    sandbox.debugfs("sif /many flags 0x40080000");
    sandbox.run("e2fsck -fyD a.img");
    sandbox.assert_sound("a.img");
    sandbox.refuses("fsaudit add a.img tree/small /many/strasse-é-7", "taken");
}

#[test]
fn output_does_not_depend_on_the_thread_count() {
    let sandbox = Sandbox::new();
    (0..3000).for_each(|number| sandbox.write(&format!("tree/{}/{number}", number % 7), "x"));
    sandbox.ok("fsaudit mkfs ext2 a.img --from tree --block-size 1024; fsaudit inject a.img --random 25 --output b.img");
    for command in [
        "dump b.img",
        "dump b.img --classic",
        "audit b.img --format csv",
    ] {
        let [one, five] = [1, 5].map(|jobs| {
            sandbox
                .run(&format!("fsaudit {command} --jobs {jobs}"))
                .bytes
        });
        assert!(one == five && one.len() > 2000, "{command}");
    }
}

#[test]
fn a_ruined_primary_is_reported_and_the_audit_goes_on_from_a_backup() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext4 -b 1024", "20M");
    sandbox.debugfs("sif /small links_count 3");
    sandbox.patch("a.img", 1024, &[0; 1024]);
    assert_eq!(sandbox.codes("a.img"), ["superblock-ruined", "link-count"]);
}

#[test]
fn what_cannot_be_read_is_refused_by_name() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext2", "4M");
    sandbox.debugfs("feature FEATURE_I30");
    sandbox.refuses("fsaudit audit a.img", "FEATURE_I30");
    for (offset, magic, name) in [
        (0, "XFSB", "XFS"),
        (3, "NTFS    ", "NTFS"),
        (0x10040, "_BHRfS_M", "btrfs"),
        (0, "hsqs", "squashfs"),
    ] {
        sandbox.write("other.img", vec![0; 1 << 17]);
        sandbox.patch("other.img", offset, magic.as_bytes());
        sandbox.refuses("fsaudit audit other.img", name);
    }
    sandbox.mke2fs("-t ext4", "4M");
    sandbox.refuses("lab3a a.img", "full dialect");
}
