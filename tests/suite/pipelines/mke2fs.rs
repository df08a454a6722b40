//! `fsaudit mke2fs`, beside mke2fs itself.

use crate::support::Sandbox;

const FIELDS: &str = "volume name|Filesystem features|Inode count|Block count|Reserved block count|Block size|\
    Blocks per group|Inode size|Reserved GDT|Total journal size|encoding";
/// Another release of e2fsprogs has other defaults.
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
";

#[test]
fn the_same_options_give_the_same_geometry_and_features() {
    let sandbox = Sandbox::new();
    sandbox.write("defaults", DEFAULTS);
    sandbox.ok("mkdir -p tree/etc; echo box > tree/etc/hostname");
    for options in [
        "IMAGE 1440",
        "-t ext3 IMAGE 1M",
        "-t ext4 -F -i 4096 IMAGE 65536",
        "-t ext4 -r 1 -N 0 -m 5 -L rootfs -I 256 -O ^64bit IMAGE 60M",
        "-t ext4 -b 4096 -J size=8 -E root_owner=7:8,lazy_itable_init=0 -O metadata_csum_seed,orphan_file IMAGE 33000",
        "-t ext4 -O quota,project,casefold,verity,encrypt IMAGE 64M",
        "-t ext4 -O quota -E quotatype=usrquota -N 1234 -m 0.5 IMAGE 701m",
        "-t ext4 -b 1024 -N 20000 IMAGE 10M",
        "-t ext4 -b 4096 -N 100000 IMAGE 200M",
        "-t ext2 -b 1024 -N 512 -m 0 -O none IMAGE 8M",
        "-t ext4 -O ^has_journal,meta_bg,^resize_inode -I 128 IMAGE 8250k",
    ] {
        let [theirs, ours] =
            [("mke2fs", "b.img"), ("fsaudit mke2fs", "a.img")].map(|(program, image)| {
                let options = options.replace("IMAGE", image);
                sandbox.ok(&format!(
                "rm -f {image}; MKE2FS_CONFIG=defaults {program} -q -d tree {options} > /dev/null
                 dumpe2fs -h {image} | grep -E '{FIELDS}'"
            ))
            });
        assert_eq!(ours, theirs, "{options}");
        sandbox.assert_sound("a.img");
        sandbox.ok("fsaudit diff b.img a.img");
    }
}

#[test]
fn an_option_that_cannot_be_honoured_is_named() {
    let sandbox = Sandbox::new();
    for (options, name) in [
        ("-E stride=4", "stride"),
        ("-O bigalloc", "bigalloc"),
        ("-C 8192", "-C"),
        ("-J device=x", "device=x"),
        ("-r 0", "-r"),
    ] {
        sandbox.refuses(&format!("fsaudit mke2fs {options} a.img 8M"), name);
    }
    sandbox.ok("test ! -e a.img");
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
