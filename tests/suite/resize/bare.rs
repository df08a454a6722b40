//! A file that holds just a file system.

use crate::support::Sandbox;

#[test]
fn all_that_is_not_a_size_stays() {
    const KEPT: &str = "head -c 1024 a.img | cksum; stat -c %i a.img; getfacl -c a.img
        dumpe2fs -h a.img | grep -E 'UUID|volume name|features|state|Error count|per group|journal size'
        for file in / /a /small; do debugfs -R \"stat $file\" a.img | grep -E 'time:|Generation'; done
        debugfs -R 'stat /swap' a.img | grep -o 'Blockcount.*'";
    let sandbox = Sandbox::new();
    sandbox.top_heavy("-t ext4 -b 1024 -L kept");
    sandbox.debugfs("write /dev/null swap; fallocate /swap 0 999; ssv state 3; ssv error_count 7");
    sandbox.patch("a.img", 0, b"boot code");
    sandbox.run("setfacl -m u:4242:rw a.img");
    let kept = sandbox.ok(KEPT);
    for size in ["minimum", "1G"] {
        let said = sandbox
            .exits(0, &format!("fsaudit resize a.img {size}"))
            .err;
        assert!(said.contains("errors"), "{said}");
        assert_eq!(sandbox.ok(KEPT), kept, "{size}");
    }
}

#[test]
fn growth_moves_no_file_while_the_descriptors_have_room() {
    for options in [
        "-t ext2",
        "-t ext4",
        "-t ext4 -O meta_bg,^resize_inode,stable_inodes",
    ] {
        let sandbox = Sandbox::new();
        sandbox.top_heavy(options);
        sandbox.ok("fsaudit resize a.img 3G; fsaudit diff before.img a.img --also allocation");
        sandbox.assert_conserved();
        sandbox.ok("[ $(du -m a.img | cut -f1) -lt 50 ]");
    }
}

#[test]
fn meta_groups_come_only_when_the_descriptors_would_crowd_their_group() {
    let sandbox = Sandbox::new();
    sandbox.top_heavy("-t ext4 -b 1024 -g 512 -O ^resize_inode");
    for (size, has_meta_groups) in [("1G", false), ("3G", true), ("minimum", true)] {
        sandbox.ok(&format!("fsaudit resize a.img {size}"));
        sandbox.assert_conserved();
        let features = sandbox.field("a.img", "Filesystem features");
        assert_eq!(features.contains("meta_bg"), has_meta_groups, "{size}");
    }
}

#[test]
fn bad_blocks_stay_where_they_are_or_leave_the_list() {
    let sandbox = Sandbox::new();
    let listed = (5000..5020).chain(30000..30020).map(|it| format!("{it}\n"));
    sandbox.write("bad", String::from_iter(listed));
    sandbox.top_heavy("-t ext4 -b 1024 -l bad");
    sandbox.ok("fsaudit resize a.img 12M; dumpe2fs -b a.img | diff - <(head -n 20 bad)");
    sandbox.assert_conserved();
}

#[test]
fn system_files_follow_their_inodes_and_blocks() {
    let sandbox = Sandbox::new();
    sandbox.tree();
    sandbox.ok("mkdir tree/0; (cd tree/0; seq 900 | xargs touch; yes | head -c 25M > big || true)");
    sandbox.mke2fs("-t ext4 -b 1024 -N 1536 -O ^has_journal", "40M");
    sandbox.ok("tune2fs -J size=1 a.img; tune2fs -O orphan_file,quota,project -Q prjquota a.img");
    sandbox.ok("fsaudit rm -r a.img /0; cp a.img before.img; fsaudit resize a.img minimum");
    sandbox.assert_conserved();
    for name in ["Project quota inode", "Orphan file inode"] {
        assert_ne!(
            sandbox.field("a.img", name),
            sandbox.field("before.img", name)
        );
    }
    assert!(sandbox.length("a.img") < 4 << 20);
}

#[test]
fn what_cannot_be_kept_right_is_refused_by_name() {
    let sandbox = Sandbox::new();
    let refuses = |size: &str, cause| {
        sandbox.ok("cp a.img before.img");
        sandbox.refuses(&format!("fsaudit resize a.img {size}"), cause);
        sandbox.ok("cmp a.img before.img");
    };
    sandbox.mke2fs("-t ext4 -O stable_inodes", "16M");
    refuses("8M", "stable_inodes");
    refuses("minimum", "stable_inodes");
    sandbox.mke2fs("-t ext4 -O bigalloc", "16M");
    refuses("32M", "bigalloc");
    sandbox.mke2fs("-t ext2 -b 1024 -N 2048 -O ^resize_inode", "16M");
    sandbox.ok("echo 200 > bad; e2fsck -fy -l bad a.img || [ $? = 1 ]");
    refuses("900M", "block 200 is listed as bad");
    sandbox.mke2fs("-t ext2 -b 1024", "16M");
    refuses("0", "would do");
    refuses("5T", "64bit");
    refuses("minimum --extra-space 16000P", "64bit");
    refuses("20M --extra-space 1M", "goes with minimum");
    sandbox.ok("echo signature >> a.img");
    refuses("32M", "offset 16777216, length 10");
    refuses("minimum", "data follows");
    sandbox
        .ok("fallocate --punch-hole --offset 16777216 --length 10 a.img; fsaudit resize a.img 32M");
}

#[test]
fn a_growth_that_stays_short_of_inodes_says_so() {
    let sandbox = Sandbox::new();
    for (options, is_short) in [("", true), ("-O resize_inode", false)] {
        let script = format!(
            "mkdir -p t; fsaudit mkfs ext4 a.img --force --from t {options}; fsaudit resize a.img 2G"
        );
        assert_eq!(sandbox.exits(0, &script).err.contains("inodes"), is_short);
    }
}
