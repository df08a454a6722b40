//! What the manual says of all commands holds for each.

use crate::support::Sandbox;

/// Each command that only reads `a.img`.
const READERS: [&str; 13] = [
    "audit a.img",
    "diff a.img tree --all --text",
    "dump a.img",
    "files a.img --long --hash --deleted",
    "table dirent a.img",
    "info a.img",
    "ls -rl --deleted a.img",
    "stat a.img /big",
    "cat a.img /big",
    "extract a.img --tar -",
    "extract a.img --tar - --deleted",
    "graph a.img",
    "repair a.img",
];

fn damaged() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext4 -b 1024", "8M");
    sandbox.debugfs("clri /a/sub; ln /many /b/again; rm /small; sif /file links_count 9");
    sandbox
}

#[test]
fn no_reader_writes_to_an_image_and_each_says_that_it_replays_the_journal() {
    let sandbox = damaged();
    sandbox.ok("head -c 1024 /dev/zero > block");
    sandbox.debugfs("jo; jw -b 8000 block; jc");
    sandbox.ok("touch -d 2001-01-01 a.img; cp -p a.img before.img; fsaudit scan a.img");
    for reader in READERS {
        let done = sandbox.run(&format!("fsaudit {reader}"));
        let said = match reader.split(' ').next() {
            Some("audit" | "repair" | "info") => done.out,
            _ => done.err,
        };
        assert!(said.to_lowercase().contains("replay"), "{reader}: {said}");
    }
    sandbox.ok("cmp a.img before.img; test ! a.img -nt before.img");
}

#[test]
fn neither_the_threads_nor_a_closed_pipe_change_a_result() {
    let sandbox = damaged();
    for reader in READERS {
        // A directory whose inode is gone gets the time of the run, so the clock must stand still.
        let command = format!("SOURCE_DATE_EPOCH=1700000000 fsaudit {reader}");
        let [one, many] = [1, 7].map(|jobs| sandbox.run(&format!("{command} -j {jobs}")));
        assert!(
            one.status != 1 && !one.bytes.is_empty(),
            "{reader}: {}",
            one.err
        );
        assert!(one.bytes == many.bytes, "{reader}");
        assert_eq!((one.status, &one.err), (many.status, &many.err), "{reader}");
        sandbox.exits(one.status, &format!("fsaudit {reader} | true"));
    }
}

#[test]
fn a_healthy_directory_of_many_files_meets_no_limit() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir tree; cd tree; seq 8000 | xargs touch");
    sandbox.ok("fsaudit mkfs ext4 a.img --from tree --size 16M --inodes 17000");
    sandbox.ok("fsaudit add a.img -r --replace tree/. /; fsaudit diff tree a.img; fsaudit rm a.img $(seq 8000)");
    assert_eq!(sandbox.ok("fsaudit ls a.img | wc -l"), "1\n");
}
