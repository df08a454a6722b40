//! `diff` as the review of a release, on disks, and on images too large to keep in memory.

use std::sync::Arc;

use fsaudit_dumper::{Image, OpenOptions};
use fsaudit_tree::{ImageFiles, Selection, Tree};

use crate::support::{Sandbox, noise};

/// `a.img` and `b.img`, of which the second has a changed file, a changed log and a new directory.
fn two_releases() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok("umask 022; mkdir -p a/{etc,var/log,old/deep}; seq 9 > a/etc/conf; echo 1 > a/var/log/boot
        printf 'a\\0' > a/etc/blob; echo gone > a/old/deep/file; echo file > a/swap; cp -a a b; cd b
        sed -i 's/^5/five\\x1b[2J/' etc/conf; printf 'b\\0' > etc/blob; echo 2 > var/log/boot; rm -r old swap
        mkdir -p opt/bin swap; echo x > opt/bin/rootsh; chmod 4755 opt/bin/rootsh; touch swap/inside");
    sandbox.ok("for side in a b; do fsaudit mkfs ext4 $side.img --from $side --owner 0:0; done");
    sandbox.ok("fsaudit edit b.img -c 'setcap cap_net_raw+ep /opt/bin/rootsh'");
    sandbox
}

#[test]
fn a_review_shows_all_that_is_new_and_the_lines_that_changed() {
    let review = "fsaudit diff a.img b.img --all --text --exclude '/var/*'";
    insta::assert_snapshot!(two_releases().exits(2, review).out);
}

#[test]
fn text_is_one_more_field_for_programs() {
    let sandbox = two_releases();
    let command = "fsaudit diff a.img b.img --text --exclude '{old,opt,swap,var}' --format";
    let lines = sandbox.exits(2, &format!("{command} jsonl")).out;
    let parse = |line| serde_json::from_str::<serde_json::Value>(line).unwrap();
    let [blob, conf] = &lines.lines().map(parse).collect::<Vec<_>>()[..] else {
        panic!("{lines}")
    };
    assert!(blob["text"].is_null());
    assert!(
        conf["text"]
            .as_str()
            .unwrap()
            .contains("\n-5\n+five\\x1b[2J\n")
    );
    sandbox.exits(2, &format!("{command} csv > d.csv"));
    let count = "sqlite3 :memory: '.import --csv d.csv d' \"select count(*) from d where text like '%+five%'\"";
    assert_eq!(sandbox.ok(count), "1\n");
}

#[test]
fn what_is_excluded_never_counts_and_what_cannot_apply_is_refused() {
    let sandbox = two_releases();
    sandbox.ok("fsaudit diff a.img b.img --all --exclude '/*'");
    sandbox.refuses("fsaudit diff a.img b.img --exclude '['", "'[' is no glob");
    sandbox.ok("fsaudit dump a.img > a.csv");
    sandbox.refuses("fsaudit diff a.csv a.img --exclude x", "compared by row");
}

#[test]
fn disks_are_compared_partition_by_partition() {
    let sandbox = Sandbox::new();
    sandbox.tree();
    sandbox.ok("truncate -s 20M a; printf 'size=4M\\nsize=4M\\nsize=1M,type=c\\n' | sfdisk -q a
        for n in 1 2; do fsaudit mkfs ext2 a#$n --from tree; done; mkfs.vfat --offset 18432 a 1024; cp a b");
    sandbox.ok("fsaudit diff a b");
    sandbox.ok("fsaudit rm b#2 /small; echo size=1M | sfdisk -qa b");
    sandbox.patch("b", 18432 * 512 + 500_000, b"x");
    let said = sandbox.exits(2, "fsaudit diff a b").out
        + &sandbox.exits(2, "fsaudit diff a b --format csv").out;
    insta::assert_snapshot!(said);
}

#[test]
fn disks_differ_in_their_tables_and_in_the_bytes_around_their_files() {
    let sandbox = Sandbox::new();
    let tools = "put() { printf x | dd of=b bs=1 seek=$(($1)) conv=notrunc status=none; }
        sfdisk() { command sfdisk --no-tell-kernel \"$@\"; }";
    for (label, identifier, other_type) in [
        ("dos", "0x12345678", "c"),
        (
            "gpt",
            "11111111-2222-3333-4444-555555555555",
            "C12A7328-F81F-11D2-BA4B-00A0C93EC93B",
        ),
    ] {
        sandbox.ok(&format!(
            "{tools}; rm -f a; truncate -s 8M a; echo start=2048,size=4M | sfdisk -qX {label} a; fsaudit mkfs ext2 a#1 --size 2M"
        ));
        for (change, expected) in [
            ("put 100", "outside,"),
            ("put 65536", "outside,"),
            ("put '7 << 20'", "outside,"),
            ("put '(8 << 20) - 480'", "outside,"),
            ("put '(1 << 20) + 9'", "outside,1"),
            ("put '4 << 20'", "outside,1"),
            ("truncate -s 9M b", "size,"),
            ("echo ,3M | sfdisk -qN1 b", "size,1"),
            (
                "echo 4096 | sfdisk -qN1 b; dd if=a of=b bs=1M skip=1 seek=2 count=4 conv=notrunc",
                "start,1",
            ),
            (
                &format!("sfdisk -q --part-type b 1 {other_type}"),
                "table,1",
            ),
            (
                &format!("sfdisk -q --disk-id b {identifier}"),
                "identifier,",
            ),
        ] {
            sandbox.ok(&format!("{tools}; cp a b; {change}"));
            let found = sandbox.exits(
                2,
                r#"fsaudit diff a b --format jsonl | jq -j '.field + "," + .part'"#,
            );
            assert_eq!(found.out, expected, "{label}: {change}");
            let (field, _) = expected.split_once(',').unwrap();
            sandbox.ok(&format!("fsaudit diff a b --ignore {field}"));
        }
        sandbox.ok("qemu-img convert -O qcow2 a b; zstd < a | fsaudit diff - b");
    }
}

#[test]
fn a_large_image_differs_from_another_as_its_folder_does() {
    let sandbox = Sandbox::new();
    sandbox.random_tree(5);
    sandbox
        .ok("mkdir tree/wide; cd tree/wide; seq 21000 | xargs touch; ln 7 ../seven; ln 8 ../eight");
    sandbox.ok("fsaudit mkfs ext4 a.img --from tree; cp -a tree other; cd other
        echo x >> seven; rm eight wide/9000; touch -r wide/8 eight; ln wide/1 wide/new; chmod 600 wide/20999");
    sandbox.ok("fsaudit mkfs ext4 b.img --from other");
    let of_images = sandbox
        .exits(2, "fsaudit diff a.img b.img --format csv")
        .out;
    assert_eq!(
        of_images,
        sandbox.exits(2, "fsaudit diff tree other --format csv").out
    );
    assert_eq!(of_images.lines().count(), 1 + 7, "{of_images}");
    sandbox.ok("fsaudit extract a.img --tar - | fsaudit diff tree -");
}

#[test]
fn an_archive_that_is_streamed_holds_what_the_whole_tree_does() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext2 -b 1024", "4M");
    // A second name that no count knows of, a directory with two names, and two strays.
    sandbox.debugfs("ln /small /b/uncounted; ln /a/sub /b/again; unlink /many; unlink /big");
    let image = Arc::new(Image::open(sandbox.read("a.img"), &OpenOptions::default()).unwrap());
    let selection = Selection {
        rescue: true,
        ..Selection::default()
    };
    let tree = Tree::from_image(&image, &selection).unwrap();
    let mut files = ImageFiles::open(&image, &selection).unwrap();
    let [mut whole, mut streamed] = [Vec::new(), Vec::new()];
    tree.write_tar(&mut whole).unwrap();
    files.write_tar(&mut streamed).unwrap();
    assert_eq!(files.into_notes().unwrap(), tree.notes());
    assert_eq!(tree.notes().len(), 3);
    sandbox.write("whole.tar", whole);
    sandbox.write("streamed.tar", streamed);
    sandbox
        .ok("fsaudit diff whole.tar streamed.tar --times; mkdir out; tar -xf streamed.tar -C out");
    sandbox.ok("test out/small -ef out/b/uncounted");
    assert_eq!(sandbox.ok("ls out/lost+found | wc -l"), "2\n");
}

#[test]
fn a_closed_pipe_does_not_hide_damage_that_lies_further_on() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext2 -b 1024", "4M");
    sandbox.debugfs("clri /small");
    let said = sandbox
        .exits(2, "fsaudit extract a.img --tar - | head -c 1")
        .err;
    assert!(said.contains("warning: /small: "), "{said}");
}

#[test]
fn files_are_rescued_from_under_a_root_of_noise() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext4 -b 1024 -I 256", "4M");
    let facts = sandbox.ok("fsaudit stat a.img 2 --format json | jq .offset");
    let offset: u64 = facts.trim().parse().unwrap();
    // All but the mode, which says that it is a directory.
    sandbox.patch("a.img", offset + 2, &noise(1, 254));
    let image = Arc::new(Image::open(sandbox.read("a.img"), &OpenOptions::default()).unwrap());
    let selection = Selection {
        rescue: true,
        ..Selection::default()
    };
    let tree = Tree::from_image(&image, &selection).unwrap();
    assert!(tree.notes()[0].is_damage && tree.notes()[0].path == "/");
    assert!(tree.named_nodes().count() > 110);
}

#[test]
fn only_a_count_takes_the_singular_and_never_a_name() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir tree; printf x > tree/f; fsaudit mkfs ext4 a.img --size 2M --from tree; cp a.img b.img");
    sandbox.ok("fsaudit edit b.img -c \"setxattr /f 'user.keep 1 blocks' x\" -c 'put tree/f /g'");
    let said = sandbox.exits(2, "fsaudit diff a.img b.img").out;
    assert!(
        said.contains("user.keep 1 blocks") && said.contains("of 1 byte,"),
        "{said}"
    );
}
