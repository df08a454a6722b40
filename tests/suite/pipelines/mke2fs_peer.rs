//! Runs the same command lines through mke2fs and `fsaudit mke2fs`, and compares what they make.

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
pub(super) const ID: &str = "0b5e55ed-0000-4000-8000-00000000f00d";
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

pub(super) fn with_tree() -> Sandbox {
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
