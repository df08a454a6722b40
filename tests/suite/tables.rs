//! `files`, `stat`, `extract` and hidden data, with debugfs and The Sleuth Kit as judges.

use std::collections::BTreeSet;

use rayon::prelude::*;

use crate::support::Sandbox;

fn on_random_images(check: impl Fn(&Sandbox) + Sync) {
    let recipes = [
        (1, "-t ext2 -b 1024"),
        (2, "-t ext4 -b 1024"),
        (3, "-t ext4 -b 4096"),
    ];
    recipes.par_iter().for_each(|&(seed, options)| {
        let sandbox = Sandbox::new();
        sandbox.random_tree(seed);
        sandbox.mke2fs(options, "16M");
        check(&sandbox);
    });
}

#[test]
fn the_body_file_is_that_of_fls() {
    on_random_images(|sandbox| {
        let lines = |command| -> BTreeSet<String> {
            let text = sandbox.ok(command);
            // The Sleuth Kit has no line for the root, adds one of its own, and cuts long targets.
            let named = text
                .lines()
                .filter(|line| !line.starts_with("0|/|") && !line.contains("$OrphanFiles"));
            let without_target = |line: &str| {
                line.split('|')
                    .map(|cell| cell.split(" -> ").next().unwrap())
                    .collect::<Vec<_>>()
                    .join("|")
            };
            named.map(without_target).collect()
        };
        let ours = lines("fsaudit files a.img --format body | cut -d'|' -f1-10");
        assert!(ours.len() > 60);
        assert_eq!(ours, lines("fls -u -r -m / a.img | cut -d'|' -f1-10"));
    });
}

#[test]
fn sqlite_reads_every_name_and_hash_as_it_is_on_the_host() {
    on_random_images(|sandbox| {
        sandbox.ok("fsaudit files a.img --hash > files.csv");
        let query =
            "select sha256 || '  .' || replace(path, '\\x3d', '=') from files where type = 'f'";
        sandbox.write("query", query);
        sandbox.ok("sqlite3 -cmd '.import --csv files.csv files' < query | sort > ours");
        sandbox.ok("(cd tree; find . -type f -print0 | xargs -0 sha256sum -z) | tr '\\0' '\\n' | sort | diff - ours");
        assert_eq!(
            sandbox.ok("fsaudit dump a.img | fsaudit files - | cut -d, -f2-"),
            sandbox.ok("fsaudit files -j1 a.img | cut -d, -f2-")
        );
    });
}

#[test]
fn stat_places_inodes_and_blocks_where_debugfs_does() {
    on_random_images(|sandbox| {
        let block_size: u64 = sandbox
            .ok("fsaudit info a.img | awk '/^Block size/ { print $3 }'")
            .trim()
            .parse()
            .unwrap();
        for inode in (12..60).step_by(5) {
            let said = sandbox.ok(&format!("fsaudit stat a.img {inode}"));
            let place = sandbox.ok(&format!("debugfs -R 'imap <{inode}>' a.img | awk '/located/ {{ print $4 + 0, substr($6, 3) }}'"));
            let (block, within) = place.trim().split_once(' ').unwrap();
            let offset = block.parse::<u64>().unwrap() * block_size
                + u64::from_str_radix(within, 16).unwrap();
            assert!(said.contains(&format!("byte {offset} ")), "{place}{said}");
            // debugfs takes the text of a short link for pointers.
            if said.contains("symbolic link") {
                continue;
            }
            for block in sandbox
                .ok(&format!("debugfs -R 'blocks <{inode}>' a.img"))
                .split_whitespace()
                .step_by(7)
            {
                let said = sandbox.ok(&format!("fsaudit stat a.img --block {block}"));
                assert!(said.contains(&format!(" of inode {inode}")), "{said}");
            }
        }
    });
}

#[test]
fn extract_gives_what_debugfs_gives_and_a_tar_that_builds_the_same_image() {
    on_random_images(|sandbox| {
        sandbox.ok("mkdir theirs; debugfs -R 'rdump / theirs' a.img; fsaudit extract a.img --to ours; diff -r --no-dereference theirs ours");
        sandbox.ok("fsaudit diff a.img ours --times --ignore atime,ctime");
        sandbox.debugfs("mknod tty c 4 64; sif /tty uid 70000");
        sandbox.ok("fsaudit extract a.img --tar a.tar; fsaudit mkfs ext4 b.img --from a.tar; fsaudit diff a.img b.img");
        for tar in ["tar", "bsdtar"] {
            sandbox.ok(&format!("mkdir {tar}; LC_ALL=C.UTF-8 {tar} -C {tar} --exclude tty -xf a.tar; diff -r --no-dereference theirs {tar}"));
        }
    });
}

#[test]
fn extract_rescues_what_it_can_and_stays_in_its_folder() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/d0000001/planted", "x");
    sandbox.write("tree/..Xescaped", "x");
    sandbox.write("tree/lost/file", "found");
    sandbox.ok("ln -s .. tree/d0000000");
    sandbox.mke2fs("-t ext2", "4M");
    sandbox.debugfs("unlink /lost");
    sandbox.ok("sed -i 's|\\.\\.Xescaped|../escaped|; s|d0000001|d0000000|' a.img; mkdir box");
    sandbox.exits(2, "fsaudit extract a.img --to box/out");
    assert_eq!(
        sandbox.ok("ls box; cat box/out/lost+found/*/file"),
        "out\nfound"
    );
    sandbox.refuses("fsaudit extract a.img --to box", "not empty");
    sandbox.refuses("fsaudit extract a.img --tar a.img", "is the input");
}

#[test]
fn no_table_has_a_formula() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/a;=1", "x");
    sandbox.ok("ln -s '=2;@3' 'tree/+b'; fsaudit mkfs ext2 a.img --from tree --label '=4;-5'; fsaudit mkfs ext2 empty.img --size 1M");
    sandbox.debugfs("sif a;=1 links_count 4; zap_block -o 0 -l 3 -p 61 0");
    sandbox.ok("cp a.img '=;=.img'; fsaudit dump --forensic a.img --out-dir tables");
    let commands = [
        "files '=;=.img'",
        "audit '=;=.img' --format csv",
        "audit '=;=.img' --format summary",
        "diff empty.img a.img --format csv",
        "dump --forensic a.img",
    ];
    let outputs = commands.map(|command| sandbox.run(&format!("fsaudit {command}")).out);
    for text in outputs.iter().chain([&sandbox.ok("cat tables/*")]) {
        assert!(text.lines().count() > 1);
        for cell in text.split([',', ';', '\n']) {
            assert!(
                !cell
                    .trim_start_matches('"')
                    .starts_with(['=', '+', '-', '@']),
                "{cell} in {text}"
            );
        }
    }
}

#[test]
fn fresh_images_hide_nothing_and_slack_is_found_with_its_file() {
    let sandbox = Sandbox::new();
    for options in [
        "-t ext3",
        "-t ext4 -O quota,project,orphan_file,metadata_csum_seed,casefold,encrypt,sparse_super2",
        "-t ext4 -O ^metadata_csum,uninit_bg,meta_bg,^resize_inode",
        "-t ext2",
    ] {
        sandbox.mke2fs(&format!("-b 1024 -g 1024 {options}"), "8M");
        sandbox.ok("fsaudit audit --strict --forensic a.img; fsaudit dump --forensic a.img | fsaudit audit --strict --forensic -");
    }
    sandbox.debugfs("zap_block -f /small -o 500 -l 3 -p 120 0");
    let said = sandbox.ok("fsaudit dump --forensic a.img | fsaudit audit -");
    assert!(
        said.contains("/small: 3 bytes of data") && said.contains("'xxx'"),
        "{said}"
    );
}

#[test]
fn a_path_is_whole_whatever_the_one_before_it() {
    let sandbox = Sandbox::new();
    let deep = format!("{}/", "d".repeat(200)).repeat(19);
    let long = "n".repeat(250);
    sandbox.ok(&format!(
        "mkdir -p tree/{deep}; (cd tree/{deep}; touch a {long}; ln a z; mkdir o; touch o/p q)"
    ));
    sandbox.ok("fsaudit mkfs ext4 a.img --from tree");
    let listed = sandbox.ok("fsaudit files a.img | cut -d, -f2 | grep ddd | sort");
    assert_eq!(listed, sandbox.ok("cd tree; find d* | sed 's|^|/|' | sort"));
}
