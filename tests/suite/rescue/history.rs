//! The journal as evidence. debugfs logs the blocks that Linux would, and replays them.

use super::filled;
use crate::support::{Sandbox, noise};

const KINDS: [&str; 2] = ["-t ext3", "-t ext4"];
const THESIS: &str = "/home/ann/thesis";

impl Sandbox {
    /// Leaves a transaction in the journal with the bitmaps, inodes and directories as they are.
    fn log_metadata(&self) {
        self.ok(r"
            groups=$(dumpe2fs a.img 2> /dev/null)
            blocks=$(sed -n 's/.*bitmap at \([0-9]*\).*/\1/p' <<< $groups; echo 2
                table=$(grep -om1 'Inode table at [0-9]*' <<< $groups | head -1 | cut -d' ' -f4); seq $table $((table + 39))
                for directory in / /home /home/ann /mail; do debugfs -R 'blocks '$directory a.img 2> /dev/null; done
                debugfs -R 'stat /home/ann/thesis' a.img 2> /dev/null | grep -o 'IND):[0-9]*' | cut -d: -f2 || true)
            for block in $blocks; do dd if=a.img bs=1024 skip=$block count=1 status=none; done > copies
            echo jw -b $(echo $blocks | tr ' ' ,) copies >> transactions; mv copies copies$(wc -l < transactions)
            sed -i '$s/$/'$(wc -l < transactions)/ transactions".replace("<<< $groups", r#"<<< "$groups""#).as_str());
    }

    /// Writes all those transactions, and replays them, which changes nothing.
    fn close_journal(&self) {
        self.ok("(echo jo; cat transactions; echo jc; echo jr) | debugfs -w -f - a.img; e2fsck -fn a.img");
    }

    fn ruin(&self, block: u64, bytes: &[u8]) {
        self.patch("a.img", block * 1024, bytes);
    }
}

fn journaled(options: &str) -> Sandbox {
    let sandbox = filled(options);
    sandbox.log_metadata();
    sandbox.close_journal();
    sandbox
}

#[test]
fn ruined_metadata_comes_back_from_the_journal() {
    for options in KINDS {
        let sandbox = journaled(options);
        sandbox.ok("cp a.img healthy.img");
        let mut blocks = vec![
            sandbox.block_of_inode("/"),
            sandbox.block_of_inode("<8>"),
            sandbox.block_of_inode(THESIS),
            sandbox.block_of_file("/home", 0),
            sandbox.block_of_file("/mail", 2),
        ];
        if options == "-t ext3" {
            blocks.push(sandbox.block_of_file(THESIS, 11) + 1);
        }
        for (block, bytes) in blocks
            .into_iter()
            .flat_map(|it| [(it, vec![0; 1024]), (it, noise(1, 1024))])
        {
            sandbox.ok("cp healthy.img a.img");
            sandbox.ruin(block, &bytes);
            let said = sandbox.ok("rm -f b.img; fsaudit repair a.img -o b.img");
            assert!(
                said.contains("its copy in the journal") && said.contains("no data lost"),
                "{said}"
            );
            sandbox.assert_holds_tree("b.img");
        }
    }
}

#[test]
fn extract_says_which_files_come_from_the_journal() {
    let sandbox = journaled("-t ext4");
    sandbox.ruin(sandbox.block_of_inode(THESIS), &[0; 1024]);
    let said = sandbox
        .exits(2, "cp a.img before.img; fsaudit extract a.img --to out")
        .err;
    assert!(
        said.contains("/home/ann/thesis: it comes from the journal"),
        "{said}"
    );
    sandbox.ok("cmp a.img before.img; cmp out/home/ann/thesis tree/home/ann/thesis");
}

#[test]
fn a_copy_that_another_tool_has_outdated_is_kept_apart() {
    let sandbox = journaled("-t ext4");
    sandbox.debugfs("sif /home/ann/thesis size 1000; punch /home/ann/thesis 1");
    sandbox.ruin(sandbox.block_of_inode(THESIS), &[0; 1024]);
    let said = sandbox.ok("fsaudit repair a.img --force -o b.img");
    assert!(
        said.contains("it was /home/ann/thesis in a copy in the journal that may not be the last"),
        "{said}"
    );
    sandbox.refuses("fsaudit cat b.img /home/ann/thesis", "not found");
}

#[test]
fn a_later_edit_is_not_rolled_back() {
    let sandbox = journaled("-t ext4");
    sandbox.ok("echo new > tree/home/new; fsaudit add a.img tree/home/new /home/new");
    sandbox.debugfs("sif /home/ann/thesis links_count 3");
    assert!(
        !sandbox
            .ok("fsaudit repair a.img --force -o b.img")
            .contains("journal")
    );
    sandbox.assert_holds_tree("b.img");
}

#[test]
fn an_orphan_that_the_repair_has_deleted_is_not_recalled() {
    let sandbox = filled("-t ext4");
    let inode =
        sandbox.first_number("debugfs -R 'stat /home/ann/thesis' a.img | sed -n 's/^Inode: *//p'");
    sandbox.debugfs(&format!(
        "unlink {THESIS}; sif <{inode}> links_count 0; ssv last_orphan {inode}"
    ));
    sandbox.log_metadata();
    sandbox.ok(
        "(echo jo; cat transactions; echo jc) | debugfs -w -f - a.img; rm tree/home/ann/thesis",
    );
    assert!(
        !sandbox
            .ok("fsaudit repair a.img --force -o b.img")
            .contains("its copy in the journal")
    );
    sandbox.assert_holds_tree("b.img");
}

#[test]
fn a_lost_write_is_made_good() {
    let sandbox = filled("-t ext4");
    let block = sandbox.block_of_inode(THESIS);
    sandbox.log_metadata();
    sandbox.ok("cp a.img earlier.img; truncate -s 2048 tree/home/ann/thesis");
    sandbox.debugfs("sif /home/ann/thesis size 2048; punch /home/ann/thesis 2");
    sandbox.log_metadata();
    sandbox.close_journal();
    sandbox.ok(&format!(
        "dd if=earlier.img of=a.img bs=1024 skip={block} seek={block} count=1 conv=notrunc"
    ));
    assert!(
        sandbox
            .ok("fsaudit repair a.img --force -o b.img")
            .contains("outdated -> its copy in the journal")
    );
    sandbox.assert_holds_tree("b.img");
}

/// Removes `/home/ann` as Linux does, which leaves no pointer and no name.
fn with_ann_removed(options: &str, afterwards: &str) -> Sandbox {
    let sandbox = filled(options);
    sandbox.log_metadata();
    let inodes = ["/home/ann", THESIS].map(|path| {
        sandbox.first_number(&format!(
            "debugfs -R 'stat {path}' a.img | sed -n 's/^Inode: *//p'"
        ))
    });
    sandbox.debugfs("rm /home/ann/thesis; rmdir /home/ann");
    for inode in inodes {
        sandbox.debugfs(&format!("clri <{inode}>"));
    }
    sandbox.log_metadata();
    if !afterwards.is_empty() {
        sandbox.debugfs(afterwards);
        sandbox.log_metadata();
        sandbox.debugfs(&afterwards.replace("setb", "freeb"));
        sandbox.log_metadata();
    }
    sandbox.close_journal();
    sandbox
}

#[test]
fn deleted_files_come_back_with_their_paths() {
    for options in KINDS {
        let sandbox = with_ann_removed(options, "");
        sandbox.ok("fsaudit extract a.img --deleted --to out; cmp out/home/ann/thesis tree/home/ann/thesis");
        let hash = sandbox.ok("sha256sum < tree/home/ann/thesis | cut -c -64");
        let row = sandbox.ok("fsaudit files a.img --deleted --hash | grep ,/home/ann/thesis,");
        assert!(
            row.lines().count() == 1 && row.contains(hash.trim()),
            "{row}"
        );
    }
}

#[test]
fn every_reader_knows_a_file_that_only_the_journal_has() {
    for options in KINDS {
        let sandbox = with_ann_removed(options, "");
        let size = sandbox.read("tree/home/ann/thesis").len();
        let listing = sandbox.ok("fsaudit ls -rl --deleted a.img");
        let lines: Vec<_> = listing
            .lines()
            .filter(|line| line.contains("/home/ann/thesis"))
            .collect();
        assert!(
            matches!(lines[..], [line] if line.contains(&format!(" {size} ")) && line.ends_with("(deleted)")),
            "{listing}"
        );
        assert!(!listing.contains("without a name"), "{listing}");
        let inode = lines[0].split_whitespace().next().unwrap();
        for target in [inode, THESIS] {
            sandbox.ok(&format!(
                "fsaudit cat a.img {target} | cmp - tree/home/ann/thesis"
            ));
            let sheet = sandbox.ok(&format!("fsaudit stat a.img {target}"));
            assert!(
                sheet.contains("/home/ann/thesis (deleted)")
                    && sheet.contains(&format!("{size} bytes")),
                "{sheet}"
            );
        }
        sandbox.ok("fsaudit extract a.img /home/ann --deleted --to out; cmp out/thesis tree/home/ann/thesis");
        sandbox.refuses("fsaudit ls a.img /home/ann", "was not found");
    }
}

#[test]
fn a_deleted_file_whose_block_had_another_owner_is_not_at_its_path() {
    let block = filled("-t ext4").block_of_file(THESIS, 5);
    let sandbox = with_ann_removed("-t ext4", &format!("setb {block}"));
    let said = sandbox
        .exits(2, "fsaudit extract a.img --deleted --to out")
        .err;
    assert!(
        said.contains("some of its blocks have been used again"),
        "{said}"
    );
    sandbox.ok("test -d out/home/ann; test ! -e out/home/ann/thesis; ls out/lost+found/#*");
    let inode = sandbox.ok("ls out/lost+found | tr -d '#'");
    let said = sandbox
        .exits(2, &format!("fsaudit cat a.img {}", inode.trim()))
        .err;
    assert!(
        said.contains("some of its blocks have been used again"),
        "{said}"
    );
    sandbox.refuses("fsaudit cat a.img /home/ann/thesis", "was not found");
    let said = sandbox
        .exits(0, &format!("fsaudit stat a.img '<{}>'", inode.trim()))
        .err;
    assert!(said.contains("have been used again"), "{said}");
}

#[test]
fn a_deleted_link_whose_block_had_another_owner_is_in_doubt() {
    let sandbox = filled("-t ext4");
    sandbox.debugfs(&format!("symlink /long {}", "x".repeat(200)));
    let inode = sandbox.first_number("debugfs -R 'stat /long' a.img | sed -n 's/^Inode: *//p'");
    let block = sandbox.block_of_file("/long", 0);
    sandbox.log_metadata();
    for step in [
        format!("rm /long; clri <{inode}>"),
        format!("setb {block}"),
        format!("freeb {block}"),
    ] {
        sandbox.debugfs(&step);
        sandbox.log_metadata();
    }
    sandbox.close_journal();
    let said = sandbox
        .exits(2, "fsaudit extract a.img --deleted --to out")
        .err;
    assert!(
        said.contains(&format!(
            "#{inode}: some of its blocks have been used again"
        )),
        "{said}"
    );
}

#[test]
fn a_path_may_start_at_an_inode() {
    let sandbox = with_ann_removed("-t ext4", "");
    let ann = sandbox.first_number("fsaudit ls --deleted a.img /home | grep 'ann (deleted)'");
    sandbox.ok(&format!(
        "fsaudit cat a.img '<{ann}>/thesis' | cmp - tree/home/ann/thesis
         fsaudit extract a.img '<{ann}>' --deleted --to out; cmp out/thesis tree/home/ann/thesis
         fsaudit cat a.img '<2>/mail/letter-with-a-long-name-7' | grep -x 'letter 7'
         echo own > '<2>'; fsaudit add a.img '<2>' /; fsaudit cat a.img '<2>' | grep -x own"
    ));
    sandbox.refuses("fsaudit cat a.img '<4000000000>/x'", "4000000000");
}

#[test]
fn files_from_before_a_new_file_system_are_found() {
    let sandbox = filled("-t ext4");
    sandbox.ok("mke2fs -qF -t ext4 -b 1024 -I 256 -E nodiscard,lazy_itable_init=1 a.img");
    let said = sandbox.run("fsaudit extract a.img --deleted --to out").err;
    assert!(
        said.contains("it is left from an earlier file system"),
        "{said}"
    );
    assert_eq!(
        sandbox.ok("cat out/lost+found/*/letter-with-a-long-name-77"),
        "letter 77\n"
    );
}

#[test]
fn without_a_journal_a_directory_is_known_by_its_blocks() {
    for (options, path) in [
        ("-t ext2", "/"),
        ("-t ext2", "/home"),
        ("-t ext4 -O ^has_journal", "/mail"),
    ] {
        let sandbox = filled(options);
        sandbox.debugfs(&format!("clri {path}"));
        let said = sandbox.ok("fsaudit repair a.img --force -o b.img");
        assert!(
            said.contains(&format!("doubtful: {path}: its inode is gone")),
            "{said}"
        );
        sandbox.assert_holds_tree("b.img");
    }
}

#[test]
fn an_overwritten_inode_table_is_the_cause_of_all_that_follows() {
    for (bytes, state) in [(vec![0; 1024], "blank"), (noise(1, 1024), "noise")] {
        let sandbox = filled("-t ext4");
        let block = sandbox.block_of_inode("<41>");
        sandbox.ruin(block, &bytes);
        let findings = sandbox.findings("a.img");
        let cause = format!(
            "the inode table is overwritten in block {block}, where inodes 41-44 are {state}"
        );
        let explained = findings
            .iter()
            .filter(|it| it["cause"] == cause[..])
            .count();
        assert!(2 * explained > findings.len(), "{findings:#?}");
    }
}
