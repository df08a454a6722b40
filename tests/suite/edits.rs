//! `add` and `rm` on images from mke2fs.

use std::fs;

use crate::mkfs::assert_holds_tree;
use crate::support::{Sandbox, noise};

#[test]
fn random_edits_keep_an_image_sound() {
    let sets = [
        "-t ext2 -I 128",
        "-t ext3 -O ^filetype",
        "-t ext4 -g 1024",
        "-t ext4 -g 512 -O ^metadata_csum,uninit_bg,^flex_bg,meta_bg,^resize_inode",
    ];
    for (seed, options) in (0..).zip(sets) {
        let sandbox = Sandbox::new();
        let mut random = fastrand::Rng::with_seed(seed);
        let mut added = Vec::new();
        sandbox.mke2fs(&format!("-b 1024 -N 600 {options}"), "12M");
        for step in 0..110 {
            if random.u8(..4) == 0 && !added.is_empty() {
                let name: String = added.swap_remove(random.usize(..added.len()));
                sandbox.ok(&format!("fsaudit rm -r a.img {name}; rm -r tree{name}"));
                continue;
            }
            let name = format!(
                "{}/{step}{}",
                random.choice(["/many", "/many", "/b"]).unwrap(),
                "n".repeat(random.usize(..240))
            );
            match random.u8(..8) {
                0 => sandbox.write(&format!("tree{name}/sub/file"), "inside"),
                1 => std::os::unix::fs::symlink(
                    "t".repeat(random.usize(50..70)),
                    sandbox.path(&format!("tree{name}")),
                )
                .unwrap(),
                _ => sandbox.write(
                    &format!("tree{name}"),
                    noise(step, random.usize(..300) * random.usize(..300)),
                ),
            }
            sandbox.ok(&format!("fsaudit add -r a.img tree{name} {name}"));
            added.push(name);
        }
        sandbox.ok("fsaudit rm -r a.img /a; fsaudit rm a.img /big; rm -r tree/a tree/big");
        sandbox.assert_sound("a.img");
        assert_holds_tree(&sandbox, "a.img");
    }
}

#[test]
fn a_hash_tree_gains_a_level_and_splits_its_nodes() {
    let sandbox = Sandbox::new();
    (0..366).for_each(|number| sandbox.write(&format!("tree/many/{number:0250}"), ""));
    sandbox.ok("fsaudit mkfs ext4 a.img --from tree --size 4M --inodes 500");
    assert!(
        sandbox
            .ok("debugfs -R 'htree /many' a.img")
            .contains("Indirect levels: 0")
    );
    for number in 1000..1012 {
        sandbox.write(&format!("tree/many/{number:0250}"), "");
        sandbox.ok(&format!("fsaudit add a.img tree/many/{number:0250} /many"));
    }
    assert_eq!(
        sandbox.ok("fsaudit dump a.img | grep -c ^HTREE_NODE"),
        "3\n"
    );
    sandbox.assert_sound("a.img");
    assert_holds_tree(&sandbox, "a.img");
}

#[test]
fn a_refusal_changes_no_byte() {
    let sandbox = Sandbox::new();
    sandbox.write("huge", noise(1, 5 << 20));
    let refuses = |command: &str, cause| {
        let before = sandbox.read("a.img");
        sandbox.refuses(&format!("fsaudit {command}"), cause);
        assert!(
            sandbox.read("a.img") == before && !sandbox.path("a.img.fsaudit-log").exists(),
            "{command}"
        );
    };
    sandbox.mke2fs("-t ext4", "4M");
    refuses("add a.img huge", "no space");
    refuses("add a.img tree/small", "taken");
    refuses("add a.img tree/small /missing/x", "not found");
    refuses("add a.img tree/small /big/x", "not a directory");
    refuses("add a.img tree/a /new", "-r");
    refuses(
        &format!("add a.img tree/small /{}", "n".repeat(256)),
        "too long",
    );
    refuses("add a.img tree/small ''", "empty");
    refuses("rm a.img /missing", "not found");
    refuses("rm a.img /a", "-r");
    refuses("rm -r a.img /", "root");
    refuses("dup a.img /small /copy", "not ext2s");
    sandbox.ok("chmod a-w a.img");
    refuses("rm a.img /small", "read-only");
    sandbox.ok("chmod u+w a.img");
    sandbox.debugfs("sif /big links_count 4");
    refuses("rm a.img /small", "damaged");
    sandbox.mke2fs("-t ext4 -b 1024 -O bigalloc", "8M");
    refuses("add a.img tree/small /b", "bigalloc");
    sandbox.mke2fs("-t ext4", "4M");
    refuses("rm a.img /small /missing", "not found");
}

#[test]
fn a_tree_is_laid_over_images_with_quotas_or_inline_directories() {
    for feature in ["quota,project", "inline_data"] {
        let sandbox = Sandbox::new();
        sandbox.mke2fs(&format!("-t ext4 -b 1024 -O {feature}"), "8M");
        sandbox.write("over/small", "new\n");
        sandbox.write("over/a/sub/more", "more\n");
        sandbox.ok("fsaudit add a.img -r --replace over/. /; cp -R over/. tree");
        sandbox.ok("fsaudit add a.img --parents --owner 7:8 over/small /x/y/z; mkdir -p tree/x/y; cp over/small tree/x/y/z");
        sandbox.ok("fsaudit rm a.img /big /a/sub/deep; rm tree/big tree/a/sub/deep");
        sandbox.assert_sound("a.img");
        sandbox.ok("fsaudit diff tree a.img --ignore owner,mode");
    }
}

#[test]
fn edits_at_once_take_turns() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext4", "8M");
    sandbox
        .ok("for n in $(seq 12); do cp tree/file tree/b/$n; fsaudit add a.img tree/file /b/$n & done; wait");
    sandbox.assert_sound("a.img");
    assert_holds_tree(&sandbox, "a.img");
}

#[test]
fn a_write_that_fails_halfway_is_audited_as_finished_and_then_recovered() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext2 -b 1024 -g 1024", "8M");
    sandbox.ok("fsaudit add a.img tree/big /copy; fsaudit add -r a.img tree /again");
    // The log is small enough for this limit, but the later blocks of the image lie beyond it.
    sandbox.refuses(
        "trap '' XFSZ; ulimit -f 200; fsaudit rm -r a.img /again",
        "recover",
    );
    assert!(sandbox.complaints("a.img").is_some());
    assert!(sandbox.ok("fsaudit audit a.img").contains("log is pending"));
    sandbox.ok("fsaudit rm a.img /copy");
    sandbox.assert_sound("a.img");
    assert_holds_tree(&sandbox, "a.img");
}

#[test]
fn a_stored_log_of_version_1_is_still_applied() {
    let sandbox = Sandbox::new();
    for name in ["torn.img", "torn.img.fsaudit-log"] {
        fs::copy(
            crate::support::project().join("tests/stored").join(name),
            sandbox.path(name),
        )
        .unwrap();
    }
    assert!(
        sandbox
            .ok("fsaudit recover torn.img")
            .contains("now finished")
    );
    sandbox.assert_sound("torn.img");
    assert_eq!(sandbox.ok("fsaudit ls torn.img /etc"), "");
}

#[test]
fn a_name_that_belongs_in_a_hole_of_a_hash_tree_is_refused() {
    let sandbox = Sandbox::new();
    let names: Vec<_> = (0..7).map(|number| format!("{number:0250}")).collect();
    names
        .iter()
        .for_each(|name| sandbox.write(&format!("tree/many/{name}"), ""));
    sandbox.ok(
        "SOURCE_DATE_EPOCH=1700000000 fsaudit mkfs ext4 a.img --from tree --size 1M -O large_dir,^extent",
    );
    sandbox.ok("for name in $(ls tree/many); do fsaudit rm a.img /many/$name; done");
    sandbox.debugfs("punch /many 2 2");
    sandbox.ok("fsaudit audit a.img");

    let add = |name: &String| {
        sandbox
            .run(&format!("fsaudit add a.img tree/many/{name} /many"))
            .err
    };
    let refusals: Vec<_> = names
        .iter()
        .map(add)
        .filter(|said| !said.is_empty())
        .collect();
    assert_eq!(refusals.len(), 3, "a leaf holds three such names");
    assert!(
        refusals
            .iter()
            .all(|said| said.contains("has a hole at offset 2")),
        "{refusals:?}"
    );
}

#[test]
fn hashing_a_name_records_the_sign_that_the_superblock_lacked() {
    // A new hash tree, and a name in an old one.
    for addition in ["-r tree/many /b", "tree/small /many/é"] {
        let sandbox = Sandbox::new();
        sandbox.mke2fs("-t ext4 -b 1024 -N 500", "8M");
        sandbox.debugfs("ssv flags 1");
        sandbox.run("e2fsck -fyD a.img");
        sandbox.debugfs("ssv flags 0");
        sandbox.ok(&format!("fsaudit add a.img {addition}"));
        sandbox.ok("dumpe2fs -h a.img | grep ' signed_directory_hash'");
        sandbox.assert_sound("a.img");
    }
}

#[test]
fn an_image_that_linux_only_reads_is_refused_with_a_way_that_works() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext4", "8M");
    sandbox.debugfs("feature shared_blocks; copy_inode /small /a/sub/deep");
    sandbox.run("e2fsck -fy a.img");
    sandbox.refuses("fsaudit rm a.img /small", "e2fsck -E unshare_blocks");
    sandbox.run("e2fsck -fy -E unshare_blocks a.img");
    sandbox.ok("tune2fs -O read-only a.img");
    sandbox.refuses("fsaudit rm a.img /small", "tune2fs -O ^read-only");
    sandbox.ok("tune2fs -O ^read-only a.img; fsaudit rm a.img /small");
}
