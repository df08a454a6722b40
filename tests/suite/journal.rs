//! Replay in memory, held against what e2fsck makes of a copy.

use crate::support::{Sandbox, project};

/// `a.img` has a wrong link count on disk, and `mend` has the block that puts it right.
fn unclean(options: &str) -> (Sandbox, String) {
    let sandbox = Sandbox::new();
    sandbox.mke2fs(&format!("-b 1024 {options}"), "8M");
    let block = sandbox
        .ok("debugfs -R 'imap /small' a.img | sed -n 's/.*block \\([0-9]*\\), offset.*/\\1/p'")
        .trim()
        .to_owned();
    sandbox.ok(&format!("dd if=a.img of=mend bs=1024 skip={block} count=1"));
    sandbox.debugfs("sif /small links_count 9");
    (sandbox, block)
}

fn assert_agrees(sandbox: &Sandbox, is_mended: bool) {
    let codes = sandbox.codes("a.img");
    assert!(codes.contains(&"journal-replayed".to_owned()), "{codes:?}");
    assert_eq!(
        !codes.contains(&"link-count".to_owned()),
        is_mended,
        "{codes:?}"
    );
    sandbox.run("cp a.img b.img; e2fsck -y -E journal_only b.img");
    assert_eq!(sandbox.complaints("b.img").is_none(), is_mended);
}

#[test]
fn every_kind_of_tag_is_replayed() {
    for (options, open) in [
        ("-t ext3", "jo"),
        ("-t ext3", "jo -c"),
        ("-t ext4", "jo"),
        ("-t ext4", "jo -c -v 2"),
        ("-t ext4 -O ^64bit", "jo -c -v 2"),
        ("-t ext4", "jo -c -v 3"),
    ] {
        let (sandbox, block) = unclean(options);
        sandbox.debugfs(&format!(
            "{open}; jw -b 8000,8001 tree/big; jw -b {block} mend; jc"
        ));
        assert_agrees(&sandbox, true);
        assert!(
            sandbox
                .exits(2, "fsaudit audit --no-replay a.img")
                .out
                .contains("LINKCOUNT IS 9")
        );
        sandbox.refuses("fsaudit rm a.img /big", "journal");
    }
}

#[test]
fn what_is_revoked_or_uncommitted_is_not() {
    for commands in [
        "jw -b BLOCK mend; jw -r BLOCK",
        "jw -b 8000 mend; jw -b BLOCK -c mend",
    ] {
        let (sandbox, block) = unclean("-t ext4");
        sandbox.debugfs(&format!("jo -c; {}; jc", commands.replace("BLOCK", &block)));
        assert_agrees(&sandbox, false);
    }
}

#[test]
fn replay_stops_at_a_bad_commit() {
    let (sandbox, block) = unclean("-t ext4");
    sandbox.debugfs(&format!("jo -c; jw -b 8000 mend; jw -b {block} mend; jc"));
    sandbox.debugfs("zap_block -f <8> -o 30 -l 1 -p 7 6");
    assert_eq!(
        sandbox.codes("a.img"),
        ["journal-replayed", "journal-not-replayed", "link-count"]
    );
}

#[test]
fn a_journal_whose_own_inode_is_lost_is_found_through_the_superblock() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext3 -b 1024", "8M");
    let start = sandbox
        .ok("debugfs -R 'imap <8>' a.img | sed -n 's/.*block \\([0-9]*\\), offset.*/\\1/p'")
        .trim()
        .to_owned();
    sandbox.ok(&format!("dd if=a.img of=mend bs=1024 skip={start} count=1"));
    sandbox.debugfs(&format!("jo; jw -b {start} mend; jc"));
    sandbox.patch("a.img", start.parse::<u64>().unwrap() * 1024, &[0; 1024]);
    assert_eq!(sandbox.codes("a.img"), ["journal-replayed"]);
}

#[test]
fn a_log_that_maps_the_same_blocks_over_and_over_is_not_followed() {
    let (sandbox, block) = unclean("-t ext4 -O ^metadata_csum");
    sandbox.debugfs(&format!("jo; jw -b {block} mend; jc"));
    let start: u32 = sandbox
        .ok("debugfs -R 'bmap <8> 0' a.img")
        .trim()
        .parse()
        .unwrap();
    let extents = (0..4).flat_map(|copy| [copy * 1024, 1024, start]);
    let root = [4 << 16 | 0xf30a, 4, 0].into_iter().chain(extents);
    let names = (0..12)
        .map(|slot| slot.to_string())
        .chain(["IND", "DIND", "TIND"].map(String::from));
    sandbox.debugfs(
        &names
            .zip(root)
            .map(|(name, word)| format!("sif <8> block[{name}] {word}"))
            .collect::<Vec<_>>()
            .join("; "),
    );
    let outcome = |blocks: u32| {
        sandbox.patch("a.img", u64::from(start) * 1024 + 16, &blocks.to_be_bytes());
        sandbox.ok("fsaudit dump a.img | grep ^REPLAY | cut -d, -f2")
    };
    assert_eq!([outcome(1024), outcome(4096)], ["complete\n", "unusable\n"]);
}

#[test]
fn an_orphan_is_only_a_warning_whatever_its_size_and_sectors() {
    let sandbox = Sandbox::with_samples();
    sandbox.ok("cp samples/healthy/ext4.img a.img");
    sandbox.debugfs(
        "unlink /etc/hostname; sif <14> links_count 0; sif <14> blocks 40; ssv last_orphan 14",
    );
    assert_eq!(sandbox.codes("a.img"), ["orphan-pending"]);
}

#[test]
fn a_journal_in_an_ordinary_file_may_have_a_name() {
    let sandbox = Sandbox::new();
    sandbox.ok("fsaudit mkfs ext3 a.img --size 8M; fsaudit cat a.img 8 > .journal");
    sandbox.ok("fsaudit mkfs ext2 a.img --size 8M --force; fsaudit add a.img .journal");
    sandbox.debugfs("feature has_journal; ssv journal_inum 12");
    sandbox.assert_sound("a.img");
}

#[test]
fn a_transaction_that_was_committed_whole_and_is_damaged_is_an_error() {
    // The descriptor and the commit of the first transaction, and the descriptor of the last.
    for position in [1, 3, 4] {
        let (sandbox, block) = unclean("-t ext4");
        sandbox.debugfs(&format!("jo -c; jw -b {block} mend; jw -b 8000 mend; jc"));
        sandbox.debugfs(&format!("zap_block -f <8> -o 30 -l 1 -p 7 {position}"));
        assert!(
            sandbox
                .codes("a.img")
                .contains(&"journal-invalid".to_owned()),
            "{position}"
        );
    }
}

#[test]
fn a_commit_of_which_only_the_header_was_written_counts() {
    let (sandbox, block) = unclean("-t ext4");
    sandbox.debugfs(&format!("jo -c; jw -b {block} mend; jc"));
    sandbox.debugfs("zap_block -f <8> -o 600 -l 1 -p 7 3");
    assert_eq!(sandbox.codes("a.img"), ["journal-replayed"]);
}

/// Images that Linux wrote while they were mounted, as `scripts/make-crashes` makes them.
fn crashed() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!(
        "cp '{}'/crash-* .",
        project().join("tests/stored").display()
    ));
    sandbox
}

fn assert_has_synced_files(sandbox: &Sandbox, image: &str) {
    let listed = sandbox.exits(0, &format!("fsaudit ls -r {image}"));
    let paths: Vec<_> = listed.out.lines().map(|line| &line[11..]).collect();
    assert_eq!(
        paths,
        [
            "/again",
            "/lost+found",
            "/new",
            "/new/link -> grown",
            "/new/moved",
            "/pieces"
        ]
    );
    assert!(
        listed.err.contains("this is the state after it"),
        "{}",
        listed.err
    );
    sandbox.ok(&format!(
        "fsaudit cat {image} /new/moved | cmp - <(seq 3000)"
    ));
    assert_eq!(
        sandbox.ok(&format!("fsaudit cat {image} /pieces | tr -d '\\0'")),
        "123456"
    );
}

#[test]
fn fast_commits_give_the_files_that_were_synced() {
    let sandbox = crashed();
    assert_eq!(sandbox.codes("crash-fast.img.xz"), ["journal-replayed"]);
    assert_has_synced_files(&sandbox, "crash-fast.img.xz");
    let raw = sandbox.exits(0, "fsaudit ls --no-replay crash-fast.img.xz");
    assert!(raw.err.contains("the state before it") && !raw.out.contains("again"));
}

#[test]
fn an_external_journal_is_replayed_once_it_is_named() {
    let sandbox = crashed();
    let with_journal = "crash-external.img.xz --journal crash-external.journal.xz";
    assert_has_synced_files(&sandbox, with_journal);
    assert!(
        sandbox
            .ok(&format!("fsaudit audit {with_journal}"))
            .contains("warned, 1 warning")
    );
    assert!(
        sandbox
            .run("fsaudit ls crash-external.img.xz")
            .err
            .contains("name it with --journal")
    );
    sandbox.ok("xz -dc crash-external.img.xz > a.img");
    sandbox.patch("a.img", 2048 + 12, b"half");
    sandbox.refuses("fsaudit audit a.img", "--journal");
    sandbox.refuses(
        "fsaudit audit a.img --journal a.img",
        "it is no journal device",
    );
    sandbox.ok("mke2fs -qF -O journal_dev -b 1024 other 2M");
    sandbox.refuses(
        "fsaudit audit a.img --journal other",
        "but the file system names",
    );
}

#[test]
fn a_replay_keeps_the_record_of_errors_that_the_logged_superblock_lacks() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext4 -b 4096", "16M");
    sandbox.ok("head -c 4096 a.img > old");
    sandbox.debugfs("jo; jw -b 0 old; jc");
    sandbox.debugfs("ssv state 3; ssv error_count 5");
    assert_eq!(sandbox.codes("a.img"), ["not-clean", "journal-replayed"]);
    let header = sandbox.ok("fsaudit repair a.img --in-place; dumpe2fs -h a.img");
    assert!(header.contains("FS Error count:           5"), "{header}");
}
