//! No output harms an input or another file, is left torn, or gains readers.

use std::fs;
use std::os::unix::fs::MetadataExt;

use crate::support::Sandbox;

/// Each command that makes the file `out` from the image `IMAGE`.
const COPIES: [&str; 3] = [
    "fsaudit repair IMAGE --output out",
    "fsaudit inject IMAGE --fault link-count --output out",
    "fsaudit extract IMAGE --tar out",
];
const FAILING_WRITES: &str = "trap '' XFSZ; ulimit -f";

fn with_image() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox
        .ok("mkdir t; seq 9000 > t/f; fsaudit mkfs ext4 a.img --size 4M --from t; chmod 644 a.img");
    sandbox
}

fn is_root(sandbox: &Sandbox) -> bool {
    fs::metadata(sandbox.path(".")).unwrap().uid() == 0
}

#[test]
fn a_file_that_is_not_blank_is_replaced_only_by_force() {
    let sandbox = with_image();
    let undoable = "fsaudit repair IMAGE --in-place --undo-file out";
    for command in COPIES.into_iter().chain([undoable]) {
        let command = command.replace("IMAGE", "a.img");
        let fat = "rm -f fat; mkfs.vfat -C fat 200; cp fat other; tar -cf out fat";
        for old in [
            "echo thesis > out",
            "cp a.img out",
            "tar -cf out a.img",
            fat,
            "tar -cf out fat other",
        ] {
            sandbox.ok(&format!("{old}; cp out before"));
            sandbox.refuses(&command, "--force");
            sandbox.ok(&format!("cmp out before; {command} --force"));
        }
        sandbox.ok(&format!("head -c 9000 /dev/zero > out; {command}"));
    }
    sandbox.ok("tar -cf out t; fsaudit extract a.img --tar out; tar -tf out ./lost+found");
}

#[test]
fn no_input_is_replaced_even_by_force() {
    let sandbox = with_image();
    sandbox.ok("split -b 1M -a 3 --numeric-suffixes=1 a.img case.; ln case.003 link");
    sandbox.ok("printf '0 + 1\\n0 4194304 +\\n' > map; tar -cf t.tar t; ewfacquire -uq -S 1MiB -c none -t ewf a.img");
    let before = sandbox.ok("cksum *.* map");
    for command in [
        "repair case.001 --output case.002",
        "extract case.001 --tar link",
        "repair ewf.E01 --output ewf.E02",
        "repair a.img --rescue-map map --output map",
        "repair a.img --rescue-map map --in-place --undo-file map",
        "repair a.img --in-place --undo-file a.img.fsaudit-log",
        "repair - --output a.img < a.img",
        "extract a.img --journal t.tar --tar t.tar",
        "mkfs ext4 t.tar --from t.tar",
        "mkfs ext4 t.tar --from - < t.tar",
        "mkfs ext4 map --from t --device-table map",
    ] {
        sandbox.refuses(&format!("fsaudit {command} --force"), "is the input");
    }
    sandbox.refuses(
        "mkfs_adder --input a.img --file map --output map",
        "is the input",
    );
    sandbox.refuses("fsaudit mke2fs -d t.tar t.tar 4M", "is the input");
    assert_eq!(sandbox.ok("cksum *.* map"), before);
}

#[test]
fn nobody_may_read_an_output_who_may_not_read_its_image() {
    let sandbox = with_image();
    let others = [
        "fsaudit repair IMAGE --in-place --undo-file out",
        "fsaudit dump IMAGE --out-dir tables; mv tables/dirent.csv out",
        "fsaudit audit IMAGE --expect golden --bless; mv golden/*.snap out",
        "fsaudit mkfs ext2 pub --size 1M --force; fsaudit audit pub --reference IMAGE --expect golden --bless; mv golden/*.snap out",
        "fsaudit extract IMAGE --tar a.tar; truncate -s 2M out; fsaudit mke2fs -d a.tar out; rm a.tar",
        "fsaudit extract IMAGE --tar a.tar; fsaudit mkfs ext2 out --from a.tar; rm a.tar",
    ];
    for command in COPIES.into_iter().chain(others) {
        for mode in ["644", "640", "600"] {
            let command = command.replace("IMAGE", "a.img");
            let script = format!(
                "umask 022; chmod {mode} a.img; rm -f out; ({command}) >&2; stat -c %a out"
            );
            assert_eq!(sandbox.ok(&script).trim(), mode, "{command}");
        }
    }
    let script = "umask 022; fsaudit extract a.img --to private; chmod 644 a.img; fsaudit extract a.img --to public;
        cat a.img | fsaudit extract - --tar piped; stat -c %a private public piped";
    assert_eq!(sandbox.ok(script), "700\n755\n600\n");
    if is_root(&sandbox) {
        let script = "chown 0:7 a.img; chmod 640 a.img; fsaudit repair a.img --in-place --undo-file undo >&2; stat -c %g undo";
        assert_eq!(sandbox.ok(script), "7\n");
        sandbox.refuses(
            "mkdir theirs; chown 9 theirs; fsaudit extract a.img --to theirs",
            "its owner",
        );
    }
}

#[test]
fn a_replaced_file_keeps_its_owner_mode_and_attributes() {
    let sandbox = with_image();
    let shown = "stat -c '%a %u %g' out; getfattr -d -m - -e hex out";
    sandbox.ok("touch out; chmod 660 out; setfacl -m u:5:r out; setfattr -n user.note -v kept out; chown 7:8 out || true");
    let before = sandbox.ok(shown);
    for command in COPIES
        .into_iter()
        .chain(["fsaudit mkfs ext2 out --size 1M"])
    {
        sandbox.ok(&(command.replace("IMAGE", "a.img") + " --force"));
        assert_eq!(sandbox.ok(shown), before, "{command}");
    }
}

#[test]
fn snapshots_and_tables_replace_only_their_own_and_never_in_part() {
    let sandbox = with_image();
    sandbox.ok("fsaudit inject a.img --fault link-count --output b.img");
    for (command, file) in [
        (
            "fsaudit audit b.img --expect kept --bless",
            "kept/b.img.snap",
        ),
        ("fsaudit dump b.img --out-dir kept", "kept/inode.csv"),
    ] {
        sandbox.ok(&format!("{command}; {command}; cp -R kept before"));
        sandbox.refuses(
            &format!("({FAILING_WRITES} 0; {command}) 2>&1 | cat >&2"),
            "too large",
        );
        sandbox.ok(&format!(
            "diff -r kept before; echo thesis | tee {file} > notes"
        ));
        sandbox.refuses(command, "did not write it");
        sandbox.ok(&format!("cmp {file} notes; rm -r kept before"));
    }
}

#[test]
fn grading_replaces_only_its_own_files_and_never_in_part() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "hw/assignment.toml",
        "version = 1\n[[case]]\nname = \"one\"\npoints = 1\nrun = \"sh say\"\nstdout = \"exact\"\n",
    );
    sandbox.write("ann/say", "seq 900");
    let grade = "fsaudit grade hw/assignment.toml ann --no-sandbox";
    sandbox.ok(&format!("{grade} --bless; echo mine > hw/expected/one/README; {grade} --bless; test -s hw/expected/one/README"));
    sandbox.ok(&format!(
        "{grade} --out site; {grade} --out site; cp -R hw before; cp -R site shown"
    ));
    for flags in ["--bless", "--out site"] {
        sandbox.exits(
            1,
            &format!("({FAILING_WRITES} 1; {grade} {flags}) 2>&1 | cat >&2"),
        );
    }
    sandbox.ok("diff -r hw before; diff -r site shown; echo '<!DOCTYPE html>' > site/index.html");
    sandbox.refuses(&format!("{grade} --out site"), "did not write it");
}

#[test]
fn a_snapshot_that_names_the_old_flag_still_matches() {
    let sandbox = Sandbox::new();
    sandbox.ok(
        "mkdir in; fsaudit mkfs ext4 in/a.img --size 20M --block-size 1024; mkswap -f in/a.img",
    );
    sandbox.run("fsaudit audit in/a.img --expect golden --bless");
    sandbox.ok("grep -e --from-backup golden/*; sed -i s/--from-backup/--backup/ golden/*");
    sandbox.ok("fsaudit audit in/a.img --expect golden");
}

#[test]
fn an_image_that_qemu_holds_is_neither_changed_nor_replaced() {
    let sandbox = with_image();
    let script = r#"cp a.img before; mkfifo orders
        qemu-io -f raw a.img < orders > said & exec 7> orders
        echo length >&7; until grep -q MiB said; do sleep 0.05; done
        for job in 'rm a.img /f' 'repair a.img --in-place' 'mkfs ext2 a.img --force' 'mke2fs a.img' 'resize a.img 8M'; do
            fsaudit $job 2>&1 | grep -c QEMU || true
        done
        fsaudit audit a.img >&2; cmp a.img before; exec 7>&-; wait; fsaudit rm a.img /f"#;
    assert_eq!(sandbox.ok(script), "1\n".repeat(5));
}

#[test]
fn a_copy_has_no_hole_in_a_file_but_has_holes_for_free_blocks() {
    let sandbox = Sandbox::new();
    sandbox
        .ok("mkdir t; head -c 3M /dev/zero > t/zeros; fsaudit mkfs ext4 a.img --size 32M --from t");
    sandbox
        .ok("cp --sparse=always a.img sparse.img; cp --sparse=never a.img full.img; zstd -q a.img");
    for image in ["a.img", "sparse.img", "full.img", "a.img.zst"] {
        sandbox.ok(&format!(
            "fsaudit repair {image} --output out --force; cmp out a.img"
        ));
        let stored = fs::metadata(sandbox.path("out")).unwrap().blocks() >> 11;
        assert!((3..12).contains(&stored), "{image}: {stored} MiB");
    }
}

#[test]
fn mke2fs_formats_the_very_file_and_a_failure_leaves_what_was_there() {
    let sandbox = with_image();
    sandbox.ok("truncate -s 12M a.img blank; ln a.img other; cp a.img before");
    for size in ["9M", "12M", "20M"] {
        // The first limit stops the log, and the second the writes to the image.
        for limit in [1, 1500] {
            for image in ["a.img", "blank"] {
                let script = format!(
                    "{FAILING_WRITES} {limit}; fsaudit mke2fs -t ext2 -N 400 -d t {image} {size}"
                );
                sandbox.refuses(&script, "too large");
            }
            sandbox.ok("cmp a.img before; cmp blank <(head -c 12M /dev/zero); ! ls *fsaudit-log");
        }
    }
    sandbox
        .run("strace -fo trace -e inject=pwrite64:signal=KILL:when=3 fsaudit mke2fs -t ext2 a.img");
    sandbox.exits(1, "cmp a.img before");
    sandbox.ok("fsaudit cat a.img /f | cmp - t/f; fsaudit recover a.img; cmp a.img before");
    sandbox.patch("a.img", 7 << 20, b"\nSECRET\n");
    sandbox.ok("fsaudit mke2fs -t ext2 -E nodiscard a.img 16M; cmp a.img other; e2fsck -fn other; grep -aq SECRET other");
    sandbox.ok("fsaudit mke2fs -t ext2 a.img; e2fsck -fn other; ! grep -aq SECRET other");
}

#[test]
fn the_log_of_a_device_outlasts_its_name() {
    let sandbox = with_image();
    if !is_root(&sandbox) || sandbox.run("losetup -f").status != 0 {
        return eprintln!("skipped: it needs root and loop devices");
    }
    sandbox.ok("truncate -s 6M disk; echo start=2048,size=4M | sfdisk -q disk; seq 50000 > new");
    let part = "-o 1M --sizelimit 4M";
    for (first, name, then, later_name) in [
        ("", "#1", "", "#1"),
        ("", "#1", part, ""),
        (part, "", "", "#1"),
    ] {
        let script = format!(
            r#"export XDG_STATE_HOME=$PWD/state; dd if=a.img of=disk bs=1M seek=1 conv=notrunc status=none
            dev=$(losetup -f --show {first} disk); trap 'losetup -d $dev' EXIT
            strace -fo trace -P $dev -e inject=pwrite64:signal=KILL:when=2 fsaudit add $dev{name} new / || true
            test ! -e $dev.fsaudit-log; ls state/fsaudit/*.fsaudit-log; losetup -d $dev
            dev=$(losetup -f --show {then} disk)
            fsaudit cat $dev{later_name} /new | cmp - new; fsaudit recover $dev; rmdir state/fsaudit
            fsaudit cat $dev{later_name} /new | cmp - new; fsaudit audit --strict $dev"#
        );
        sandbox.ok(&script);
    }
}

#[test]
fn a_repair_clears_the_mark_of_errors() {
    let sandbox = with_image();
    for state in [0, 3] {
        sandbox.ok(&format!(
            "debugfs -w -R 'ssv state {state}' a.img; fsaudit repair a.img --in-place"
        ));
        sandbox.ok("fsaudit audit --strict a.img; dumpe2fs -h a.img | grep 'state: *clean$'");
    }
}

#[test]
fn a_copy_of_a_packed_image_has_no_hole_in_the_tables_that_are_read() {
    let sandbox = Sandbox::new();
    // The inode tables take 8 MiB.
    for (kind, stored) in [("ext3", 8..16), ("ext4", 0..7)] {
        sandbox.ok(&format!(
            "mke2fs -qF -t {kind} -I 256 -N 32768 a.img 64M; zstd -qf a.img"
        ));
        sandbox.ok("fsaudit repair a.img.zst --output out --force; cmp out a.img");
        let mib = fs::metadata(sandbox.path("out")).unwrap().blocks() >> 11;
        assert!(stored.contains(&mib), "{kind}: {mib} MiB");
    }
}

#[test]
fn tables_are_all_old_if_any_cannot_be_synced() {
    let sandbox = Sandbox::with_samples();
    sandbox.ok("fsaudit dump samples/healthy/ext4.img --out-dir d; cp -R d before");
    let failing = "strace -fo trace -e inject=fsync:error=ENOSPC:when=19";
    sandbox.refuses(
        &format!("{failing} fsaudit dump samples/healthy/ext2.img --out-dir d"),
        "No space",
    );
    sandbox.ok("diff -r d before");
}

#[test]
fn a_killed_edit_is_named_and_is_not_repeated_on_a_backup() {
    let sandbox = with_image();
    sandbox.ok("cp a.img backup");
    sandbox.run("strace -fo trace -e inject=pwrite64:signal=KILL:when=2 fsaudit rm a.img /f");
    let listed = sandbox.exits(0, "fsaudit ls a.img");
    assert!(listed.err.contains("interrupted") && !listed.out.contains(" f\n"));
    sandbox.ok("sleep 0.02; cp backup a.img; fsaudit cat a.img /f | cmp - t/f");
    sandbox.ok("fsaudit edit a.img -c 'mkdir /x'; fsaudit cat a.img /f | cmp - t/f");
}

#[test]
fn mke2fs_erases_the_old_content_where_the_host_makes_no_holes() {
    let sandbox = Sandbox::new();
    sandbox.write("a.img", "SECRET\n".repeat(1 << 20));
    sandbox.ok("strace -fo trace -e inject=fallocate:error=EOPNOTSUPP fsaudit mke2fs -t ext4 a.img; e2fsck -fn a.img");
    sandbox.exits(1, "grep -aq SECRET a.img");
}

#[test]
fn the_lock_of_the_caller_is_not_waited_for() {
    let sandbox = with_image();
    sandbox.ok("timeout 60 flock a.img sh -ec 'fsaudit mke2fs a.img; fsaudit edit a.img -c \"mkdir /d\"; fsaudit ls a.img /d'");
}

#[test]
fn a_partition_of_a_disk_without_a_table_is_no_new_file() {
    let sandbox = Sandbox::new();
    sandbox.ok("truncate -s 8M blank; fsaudit mkfs ext2 'blank#old.img' --size 1M");
    sandbox.refuses("fsaudit mkfs ext2 'blank#1' --size 1M", "partition");
    sandbox.refuses("fsaudit mke2fs 'blank#1' 1M", "partition");
    sandbox.ok("test ! -e 'blank#1'");
}
