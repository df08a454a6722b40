//! Archives, layers and device tables as sources, with GNU tar and bsdtar as judges.

use rayon::prelude::*;

use crate::support::Sandbox;

/// Each writes `tree` to standard output, and says whether it keeps attributes.
/// In the C locale, bsdtar cuts long names that are not ASCII.
const WRITERS: [(&str, bool); 8] = [
    ("tar --format=gnu -S -V label -c", false),
    ("tar --format=oldgnu -g $(mktemp -p .) -cz", false),
    (
        "tar --format=posix --xattrs -S --sparse-version=0.0 -c",
        true,
    ),
    (
        "tar --format=posix --xattrs -S --sparse-version=0.1 -cJ",
        true,
    ),
    (
        "tar --format=posix --xattrs -S --sparse-version=1.0 --pax-option=comment=global -c",
        true,
    ),
    ("LC_ALL=C.UTF-8 bsdtar -c", true),
    (
        "LC_ALL=C.UTF-8 bsdtar --format=pax --options xattrheader=LIBARCHIVE -cj",
        true,
    ),
    ("LC_ALL=C.UTF-8 bsdtar --format=gnutar -cz", false),
];

/// debugfs reads the image, so that no reader of ours is on both sides.
#[test]
fn every_tar_gives_the_tree_that_it_was_made_from() {
    (0..3).into_par_iter().for_each(|seed| {
        let sandbox = Sandbox::new();
        sandbox.random_tree(seed);
        for (writer, keeps_attributes) in WRITERS {
            sandbox.ok(&format!("{writer} -f - -C tree . | fsaudit mkfs ext4 a.img --force --from -"));
            sandbox.assert_sound("a.img");
            sandbox.ok("rm -rf out; mkdir out; debugfs -R 'rdump / out' a.img; diff -r --no-dereference -x lost+found tree out");
            let ignored = if keeps_attributes { "" } else { "--ignore attributes" };
            sandbox.ok(&format!("fsaudit diff tree a.img {ignored}"));
        }
    });
}

#[test]
fn later_layers_win_and_their_whiteouts_apply() {
    let sandbox = Sandbox::new();
    for path in [
        "1/keep",
        "1/gone",
        "1/cache/stale",
        "1/usr/lib/old",
        "2/keep",
        "2/.wh.gone",
        "2/cache/.wh..wh..opq",
        "2/cache/fresh",
        "2/lib/new",
    ] {
        sandbox.write(path, path);
    }
    sandbox.ok("ln -s usr/lib 1/lib; tar -C 2 -cf 2.tar keep .wh.gone cache lib/new");
    sandbox.write(
        "table",
        "/dev d 755 0 0 - - - - -\n/dev/tty c 620 0 5 4 0 0 1 2\n",
    );
    sandbox.ok("fsaudit mkfs ext4 a.img --from 1 --from 2.tar --device-table table -O resize_inode --extra-space 1.5M");
    sandbox.assert_sound("a.img");
    assert_eq!(
        sandbox.ok("fsaudit files a.img | grep -v ,d, | cut -d, -f2 | sort | xargs"),
        "/cache/fresh /dev/tty0 /dev/tty1 /keep /lib /usr/lib/new /usr/lib/old path\n"
    );
    assert_eq!(sandbox.ok("fsaudit cat a.img /keep"), "2/keep");
}

#[test]
fn mkfs_spares_a_file_that_is_no_image_and_says_how_much_room_it_needs() {
    let sandbox = Sandbox::new();
    sandbox.tree();
    sandbox.write("notes", "keep this");
    sandbox.refuses("fsaudit mkfs ext4 notes --size 8M", "--force");
    assert_eq!(sandbox.read("notes"), b"keep this");
    let said = sandbox
        .exits(1, "fsaudit mkfs ext2 a.img --from tree --size 200K")
        .err;
    let enough = said
        .split("an image of ")
        .nth(1)
        .unwrap()
        .split(' ')
        .next()
        .unwrap();
    sandbox.ok(&format!(
        "fsaudit mkfs ext2 a.img --from tree --size {enough}"
    ));
}

#[test]
fn with_a_fixed_date_the_identity_follows_the_content() {
    let sandbox = Sandbox::new();
    let build = |text: &str| {
        sandbox.write("tree/file", text);
        sandbox.ok("SOURCE_DATE_EPOCH=1 fsaudit mkfs ext4 a.img --from tree --size 8M --force > /dev/null; fsaudit info a.img | grep UUID")
    };
    assert_ne!(build("one"), build("two"));
    assert_eq!(build("one"), build("one"));
}

#[test]
fn a_device_table_takes_owners_from_the_tree_itself() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/etc/passwd", "modem:x:71:72::/:/bin/false\n");
    sandbox.write("tree/etc/group", "dial:x:73:");
    sandbox.write("table", "/tty c 660 modem dial 4 64 - - -\n");
    sandbox.ok("fsaudit mkfs ext4 a.img --from tree --device-table table");
    let row = sandbox.ok("fsaudit files a.img | grep tty | cut -d, -f4-7");
    assert_eq!(row, "c,660,71,73\n");
}
