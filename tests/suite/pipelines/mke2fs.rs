//! `fsaudit mke2fs`, beside mke2fs itself.

use std::collections::BTreeSet;

use fastrand::Rng;
use rayon::prelude::*;

use crate::support::Sandbox;

/// The lines of `dumpe2fs -h` that may differ. A journal or a file may take one more block for its
/// map where it lies elsewhere.
const OWN_LINES: &str = "^(Lifetime writes|Checksum:|Free blocks)";
const RANDOM_LINES: &str = "^(Filesystem UUID|Directory Hash Seed|Checksum seed)";
/// mke2fs sets these features though Linux cannot use them. We refuse them by name.
const USELESS: [&str; 3] = [
    "verity needs extent",
    "ea_inode needs ext_attr",
    "-r 0 cannot have",
];
const ID: &str = "0b5e55ed-0000-4000-8000-00000000f00d";
/// Debian 12's settings. Another release of e2fsprogs has others.
const DEFAULTS: &str = "[defaults]
    base_features = sparse_super,large_file,filetype,resize_inode,dir_index,ext_attr
    blocksize = 4096
    inode_size = 256
    inode_ratio = 16384
[fs_types]
    ext3 = {\n features = has_journal\n }
    ext4 = {\n features = has_journal,extent,huge_file,flex_bg,metadata_csum,64bit,dir_nlink,extra_isize\n }
    small = {\n blocksize = 1024\n inode_ratio = 4096\n }
    floppy = {\n blocksize = 1024\n inode_ratio = 8192\n }
    news = {\n inode_ratio = 4096\n }
    largefile = {\n inode_ratio = 1048576\n blocksize = -1\n }
    largefile4 = {\n inode_ratio = 4194304\n blocksize = -1\n }
";
/// Settings that use each kind of tag.
const UNUSUAL: &str = "# An appliance
[defaults]
    base_features = sparse_super,filetype,dir_index,ext_attr
    default_mntopts = acl
    default_features = large_file
    reserved_ratio = 1.0 ; per cent
    hash_alg = tea
    fs_type = ext4
[fs_types]
    ext3 = {\n features = has_journal\n errors = panic\n lazy_journal_init = true\n }
    ext4 = {
        features = has_journal,extent,flex_bg,metadata_csum,metadata_csum_seed,orphan_file
        inode_size = \"512\"
        flex_bg_size = 4
        options = test_fs=1,stride=8
        lazy_itable_init = no
    }
    small = {\n blocksize = 2048\n features = ^dir_index\n discard = off\n }
";
const FEATURES: &str = "^has_journal has_journal ^resize_inode ^64bit ^metadata_csum ^flex_bg flex_bg ^large_file \
    ^huge_file extent +Extents -dir_index ^filetype ^ext_attr uninit_bg ^metadata_csum,uninit_bg metadata_csum \
    metadata_csum_seed orphan_file fast_commit quota project casefold encrypt large_dir stable_inodes \
    sparse_super2 meta_bg meta_bg,^resize_inode ^sparse_super,^resize_inode ^extent,^64bit ^extent none NONE,extent \
    ext_attr,ea_inode extent,verity ^dir_nlink ^extra_isize";
const EXTENDED: &str = "stride=4 stripe_width=128 stripe-width=0x10 resize=40G resize=2147483648 resize=300000 \
    nodiscard discard lazy_itable_init=0 lazy_itable_init lazy_journal_init=1 lazy_journal_init=0 test_fs \
    assume_storage_prezeroed=1 root_owner=7:8 root_owner no_copy_xattrs packed_meta_blocks=1 num_backup_sb=0 \
    num_backup_sb=1 encoding=utf8 encoding=utf8,encoding_flags=strict quotatype=usrquota quotatype=grp:prjquota \
    orphan_file_size=128k offset=1048576";

fn one_of<'a>(random: &mut Rng, words: &'a str) -> &'a str {
    random.choice(words.split(' ').collect::<Vec<_>>()).unwrap()
}

/// A script that formats `$image` with `$mke2fs`.
fn command_line(random: &mut Rng) -> String {
    let mut words = Vec::new();
    // Each flag, in how many of 100 lines it is, and its values.
    for (flag, share, values) in [
        ("-t ", 85, "ext2 ext3 ext4 ext4 ext4 ext4"),
        (
            "-T ",
            15,
            "small news small,news largefile largefile4 default floppy,largefile unheard",
        ),
        ("-b ", 35, "1024 2048 4096 4k -2048 16384 65536"),
        ("-i ", 15, "1024 2048 8k 65536 1m 5000"),
        ("-I ", 20, "128 256 512 1024"),
        ("-N ", 20, "0 40 1234 20000 0x10000"),
        ("-m ", 25, "0 0.5 1 3.3 12.7 50"),
        ("-g ", 12, "256 1000 1024 4096 8192"),
        ("-G ", 10, "1 2 64 4096"),
        (
            "-L ",
            20,
            "root -x a-label-of-more-than-16-bytes fifteen-bytes..é",
        ),
        ("-M ", 10, "/ /system"),
        ("-e ", 10, "continue remount-ro panic"),
        (
            "-J ",
            12,
            "size=4 size=16 size=1,fast_commit_size=256 fast_commit_size=64",
        ),
        ("-r ", 6, "0 1"),
        ("-", 25, "j qFj D v K olinux"),
        ("-d ", 40, "tree"),
        ("-O ", 60, FEATURES),
        ("-O", 40, FEATURES),
        ("-O ", 20, FEATURES),
    ] {
        if random.u32(..100) < share {
            words.push(format!("{flag}{}", one_of(random, values)));
        }
    }
    random.shuffle(&mut words);
    let extended: Vec<_> = (0..random.u32(..4))
        .map(|_| one_of(random, EXTENDED))
        .collect();
    let options = format!(
        "-F {} -U {ID} -E {},hash_seed={ID}",
        words.join(" "),
        extended.join(",")
    );
    let options = options.replace("-E ,", "-E ");
    let kib = match random.u32(..10) {
        0 => random.u64(60..4_000),
        1..3 => random.u64(1..13) * 8192 + random.u64(..900),
        3..8 => random.u64(4_000..200_000),
        _ => random.u64(400_000..3_000_000),
    };
    // mke2fs makes terabytes out of a file that ends before the offset.
    let kib = kib + 1024 * u64::from(options.contains("offset="));
    let (prepare, size) = match random.u32(..5) {
        0 => (format!("truncate -s {kib}K $image;"), String::new()),
        1 => ("truncate -s 3M $image;".to_owned(), format!("{}s", 2 * kib)),
        2 if !options.contains("-b") => (String::new(), kib.to_string()),
        _ => (String::new(), format!("{kib}k")),
    };
    let variable = match random.u32(..12) {
        0 | 1 => "MKE2FS_CONFIG=unusual",
        2 => "MKE2FS_DEVICE_SECTSIZE=4096",
        _ => "",
    };
    format!("{prepare} {variable} $mke2fs {options} $image {size}")
}

fn with_tree() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("defaults", DEFAULTS);
    sandbox.write("unusual", UNUSUAL);
    sandbox.ok(
        "mkdir -p tree/etc; echo box > tree/etc/hostname; ln -s etc/hostname tree/name
                { head -c 70000 /dev/zero; seq 9000; head -c 200000 /dev/zero; } > tree/zeros",
    );
    sandbox
}

/// Runs `script` with both programs. The answer is whether they made a file system, or how they differ.
fn judge(sandbox: &Sandbox, script: &str) -> Result<bool, String> {
    let programs = [
        (
            "b.img",
            "env MKE2FS_CONFIG=${MKE2FS_CONFIG-defaults} mke2fs",
        ),
        ("a.img", "fsaudit mke2fs"),
    ];
    let [theirs, ours] = programs.map(|(image, program)| {
        sandbox.run(&format!(
            "format() {{ {program} \"$@\"; }}; mke2fs=format image={image}; rm -f $image
             export E2FSPROGS_FAKE_TIME=1700000000; {script}"
        ))
    });
    let offset = if script.contains("offset=") {
        "?offset=1048576"
    } else {
        ""
    };
    // mke2fs accepts a few lines that it cannot fulfil. Preening mends only its quotas.
    let is_sound = || {
        sandbox
            .run(&format!("cp b.img c.img; e2fsck -fp 'c.img{offset}'"))
            .status
            <= 1
    };
    match (theirs.status, ours.status) {
        (0, 0) => {}
        (1.., 1) => return Ok(false),
        (0, 1) if USELESS.iter().any(|why| ours.err.contains(why)) || !is_sound() => {
            return Ok(false);
        }
        _ => {
            return Err(format!(
                "mke2fs: {}{}\nours: {}",
                theirs.out, theirs.err, ours.err
            ));
        }
    }
    let random_lines = if script.contains("hash_seed") {
        "^$"
    } else {
        RANDOM_LINES
    };
    let [theirs, ours] = ["b.img", "a.img"].map(|image| {
        let facts = sandbox.ok(&format!(
            "stat -c 'length %s' {image}
             if [ '{offset}' ]; then qemu-img convert -O raw --image-opts driver=raw,offset=1M,file.filename={image} c.img; mv c.img {image}; fi
             dumpe2fs -h {image} | grep -avE '{OWN_LINES}|{random_lines}'
             dumpe2fs {image} | grep -aoE 'Backup superblock at [0-9]+' || true"
        ));
        facts.lines().map(str::to_owned).collect::<BTreeSet<_>>()
    });
    if theirs != ours {
        return Err(format!(
            "mke2fs: {:?}\nours: {:?}",
            &theirs - &ours,
            &ours - &theirs
        ));
    }
    if let Some(complaints) = sandbox.complaints("a.img") {
        return Err(complaints);
    }
    let same = sandbox.run("fsaudit audit --strict a.img; fsaudit diff b.img a.img");
    (same.status == 0)
        .then_some(true)
        .ok_or(same.out + &same.err)
}

#[test]
fn seeded_command_lines_give_what_mke2fs_gives() {
    let count = std::env::var("MKE2FS_LINES").map_or(40, |count| count.parse().unwrap());
    let verdicts = (0..count)
        .into_par_iter()
        .map_init(with_tree, |sandbox, seed| {
            let script = command_line(&mut Rng::with_seed(seed));
            judge(sandbox, &script).map_err(|how| format!("seed {seed}: {script}\n{how}\n"))
        });
    let verdicts: Vec<_> = verdicts.collect();
    let made = verdicts.iter().filter(|&it| it == &Ok(true)).count();
    let differences: Vec<_> = verdicts.iter().filter_map(|it| it.clone().err()).collect();
    println!(
        "{count} lines, {made} made alike, {} differ",
        differences.len()
    );
    assert!(differences.is_empty(), "{}", differences.join("\n"));
    assert!(made * 2 > verdicts.len(), "most lines were refused");
}

#[test]
fn the_command_lines_of_other_tools_give_what_mke2fs_gives() {
    let sandbox = with_tree();
    for (tool, options) in [
        (
            "genimage",
            "-t ext4 -I 256 -E root_owner=0:0,lazy_itable_init=0,lazy_journal_init=0 -O ^large_file -O ^huge_file -d tree -L '' $image 614400k",
        ),
        (
            "Buildroot",
            "-t ext4 -d tree -r 1 -N 0 -m 5 -L rootfs -I 256 -O ^64bit $image 60M",
        ),
        (
            "Buildroot",
            "-t ext2 -d tree -r 0 -N 0 -m 5 -L rootfs -I 256 -O ^64bit $image 60M",
        ),
        (
            "Yocto",
            "-t ext4 -F -i 4096 $image 65536 -d tree -U time -U $ID",
        ),
        (
            "Android",
            "-O ^has_journal -L system -N 512 -I 256 -M /system -m 0 -U $ID -E hash_seed=$ID -t ext4 -b 4096 $image 5000",
        ),
        (
            "systemd-repart",
            "-t ext4 -L root -U $ID -I 256 -m 0 -E discard,lazy_itable_init=1 -b 4096 -T default -d tree -q $image 100M",
        ),
        (
            "Kubernetes",
            "-t ext4 -F -m0 -E lazy_itable_init=0,lazy_journal_init=0,discard $image 1G",
        ),
        ("a floppy", "$image 1440"),
        (
            "two lists",
            "-j -E stride=4 -E stripe_width=8 -O 'none, extent -has_journal' $image 8250k",
        ),
        ("small groups", "-t ext4 -b 1024 -N 20000 $image 10M"),
    ] {
        let script = format!("ID={ID}; $mke2fs {options}");
        assert_eq!(judge(&sandbox, &script), Ok(true), "{tool}");
    }
}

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
