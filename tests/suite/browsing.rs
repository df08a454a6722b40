//! Looking inside an image, held against dumpe2fs and debugfs.

use crate::support::{Sandbox, noise};

#[test]
fn info_places_everything_where_dumpe2fs_does() {
    let sandbox = Sandbox::new();
    for options in ["-t ext2 -g 1024", "-t ext4 -g 256 -O meta_bg,^resize_inode"] {
        sandbox.mke2fs(&format!("-b 1024 {options}"), "10M");
        let places = |command: &str| {
            sandbox.ok(&format!("{command} a.img | grep -oE '(superblock|[dD]escriptors?|bitmap|table) at [0-9]+' | cut -d' ' -f3"))
        };
        assert_eq!(places("fsaudit info"), places("dumpe2fs"));
        assert!(places("dumpe2fs").lines().count() > 30);
        let features = |command: &str| {
            sandbox.ok(&format!(
                "{command} a.img | grep 'eatures:' | head -n 1 | sed 's/.*: *//'"
            ))
        };
        assert_eq!(features("fsaudit info"), features("dumpe2fs -h"));
    }
}

#[test]
fn ls_and_cat_agree_with_debugfs() {
    let sandbox = Sandbox::new();
    for options in [
        "-t ext2 -b 1024",
        "-t ext4 -O inline_data",
        "-t ext4 -b 1024 -O bigalloc",
    ] {
        sandbox.mke2fs(options, "16M");
        sandbox.debugfs("ea_set /small user.colour blue");
        let theirs = sandbox
            .ok("debugfs -R 'ls -p /many' a.img | awk -F/ '$6 ~ /^a-/ { print $2, $6 }' | sort");
        assert_eq!(
            sandbox.ok("fsaudit ls a.img /many | awk '{ print $1, $3 }' | sed 's/ \\[.*//' | sort"),
            theirs
        );
        let listing = sandbox.ok("fsaudit ls -r a.img");
        assert!(
            [
                "f /a/sub/deep",
                "s /link -> small",
                "p /fifo",
                "[user.colour]"
            ]
            .iter()
            .all(|line| listing.contains(line)),
            "{listing}"
        );
        sandbox.ok("for file in small big a/holes link; do fsaudit cat a.img $file | cmp - tree/$file; done");
    }
    sandbox.refuses("fsaudit cat a.img /a", "directory");
    sandbox.refuses("fsaudit cat a.img /missing", "not found");
}

#[test]
fn deleted_files_are_listed_and_read() {
    let sandbox = Sandbox::with_samples();
    sandbox.ok("cp samples/healthy/ext2.img a.img; touch empty
        fsaudit rm a.img /etc/hostname; fsaudit add a.img empty /a-new-file-in-the-root
        fsaudit rm a.img /home/notes/todo.txt; fsaudit rm a.img /home/todo; fsaudit add a.img empty /home/over; fsaudit rm a.img /home/over");
    sandbox.debugfs("rm /home/notes/numbers.txt; rm /home/numbers.txt; ln <14> /home/takes-the-slack; sif <14> links_count 2");
    insta::assert_snapshot!(sandbox.ok("fsaudit ls -r --deleted a.img"));
    assert_eq!(
        sandbox.ok("fsaudit cat a.img /home/notes/todo.txt"),
        "Free the indirect block too.\n"
    );
    sandbox.ok("seq 1 4000 > numbers; fsaudit cat a.img 16 | cmp - numbers");
}

#[test]
fn a_cycle_is_listed_once_and_drawn_in_red() {
    let sandbox = Sandbox::with_samples();
    sandbox.ok("cp samples/healthy/ext2.img a.img");
    sandbox.debugfs("ln /home /home/notes/back");
    assert!(
        sandbox
            .ok("fsaudit ls -r a.img")
            .contains("/home/notes/back (already listed)")
    );
    insta::assert_snapshot!(sandbox.ok("fsaudit graph a.img"));
}

#[test]
fn hidden_data_is_found_wherever_nothing_belongs() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext3 -b 4096 -g 1024", "16M");
    sandbox.ok("fsaudit audit --forensic --strict a.img");
    let backup = 1024 * 4096;
    for (offset, place) in [
        (10, "boot-area"),
        (1024 + 800, "superblock-slack"),
        (3000, "superblock-slack"),
        (4096 + 500, "descriptor-slack"),
        (2 * 4096 + 100, "reserved-gdt"),
        (backup + 2000, "superblock-slack"),
        (backup + 4096 + 500, "descriptor-slack"),
        (backup + 2 * 4096, "reserved-gdt"),
        ((16 << 20) + 5, "past-the-end"),
    ] {
        sandbox.ok("cp a.img b.img");
        sandbox.patch("b.img", offset, b"a secret");
        let report = sandbox
            .run("fsaudit dump --forensic b.img | fsaudit audit -")
            .out;
        assert!(
            report.contains(&format!("8 bytes of data at byte {offset} ({place}"))
                && report.contains("'a secret'"),
            "{report}"
        );
    }
}

#[test]
fn tables_are_rectangular_and_hold_every_row() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext4 -b 1024 -O quota", "10M");
    sandbox.write("value", noise(1, 300));
    sandbox.debugfs("ea_set -f value /file user.a");
    sandbox.ok(
        "fsaudit dump a.img --out-dir tables; fsaudit dump a.img --table Extent | cmp - tables/extent.csv",
    );
    let count = |entry: std::io::Result<std::fs::DirEntry>| {
        csv::Reader::from_path(entry.unwrap().path())
            .unwrap()
            .records()
            .map(Result::unwrap)
            .count()
    };
    assert_eq!(
        std::fs::read_dir(sandbox.path("tables"))
            .unwrap()
            .map(count)
            .sum::<usize>(),
        sandbox.ok("fsaudit dump a.img").lines().count()
    );
}
