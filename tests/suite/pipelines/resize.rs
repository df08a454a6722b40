//! `fsaudit resize`

use crate::support::Sandbox;

const IDENTITY: &str = "dumpe2fs -h a.img | grep -E 'volume name|UUID|Filesystem features|Errors'
    debugfs -R 'stat /small' a.img | grep -E 'time|Project|user[.]'; fsaudit stat a.img /small | grep -o 'immutable append'";

#[test]
fn an_image_shrinks_and_grows_with_all_that_it_holds() {
    for options in [
        "-t ext2 -b 1024",
        "-t ext3",
        "-t ext4 -O quota,project,orphan_file,metadata_csum_seed,inline_data",
    ] {
        let sandbox = Sandbox::new();
        sandbox.mke2fs(&format!("{options} -L kept -e remount-ro"), "64M");
        sandbox.debugfs("sif /small projid 9; sif /small crtime 20200101; ea_set /small user.a b");
        sandbox.run("e2fsck -fy a.img");
        sandbox.ok("fsaudit edit a.img -c 'chattr +ia /small'; cp a.img before.img");
        let identity = sandbox.ok(IDENTITY).replace(" inline_data", "");

        let refusal = sandbox.exits(1, "fsaudit resize a.img 100K").err;
        let least = refusal
            .split("an image of ")
            .nth(1)
            .unwrap()
            .split(' ')
            .next()
            .unwrap();
        sandbox.ok("cmp a.img before.img");
        for size in [least, "minimum", "3G"] {
            sandbox.ok(&format!(
                "fsaudit resize a.img {size}; fsaudit diff before.img a.img --times"
            ));
            sandbox.assert_sound("a.img");
            assert_eq!(
                sandbox.ok(IDENTITY).replace(" inline_data", ""),
                identity,
                "{size}"
            );
        }
        sandbox.ok("[ $(stat -c %s a.img) = 3221225472 ] && [ $(du -m a.img | cut -f1) -lt 100 ]");
    }
}

#[test]
fn a_resize_that_is_killed_leaves_the_old_image() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext4", "16M");
    sandbox.ok("cp a.img before.img");
    assert_ne!(
        sandbox
            .run("ulimit -f 2000; fsaudit resize a.img 64M")
            .status,
        0
    );
    sandbox.ok("cmp a.img before.img; fsaudit resize a.img 64M");
}

#[test]
fn what_a_rebuild_would_lose_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext4 -O stable_inodes", "16M");
    sandbox.refuses("fsaudit resize a.img 32M", "stable_inodes");
}
