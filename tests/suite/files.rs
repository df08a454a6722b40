//! `cat`, `ls` and `graph` say what they could not give.

use crate::support::Sandbox;

#[track_caller]
fn assert_partial(sandbox: &Sandbox, command: &str, cause: &str) -> Vec<u8> {
    let done = sandbox.exits(2, command);
    assert!(
        done.err.contains(cause),
        "`{command}` does not say `{cause}`: {}",
        done.err
    );
    done.bytes
}

#[test]
fn cat_names_the_bytes_that_it_cannot_vouch_for() {
    for (options, damage, cause) in [
        (
            "-t ext4",
            "sif /file block[0] 0x0005f30a",
            "its map is malformed",
        ),
        ("-t ext4", "sif /file block[0] 0", "its map is malformed"),
        (
            "-t ext2",
            "sif /file block[3] 99999999",
            "blocks that no file can have",
        ),
        ("-t ext2", "sif /file block[3] 0", "lacks blocks"),
        (
            "-t ext4 -O encrypt",
            "sif /file flags 0x80800",
            "ciphertext",
        ),
    ] {
        let sandbox = Sandbox::new();
        sandbox.mke2fs(&format!("-b 1024 {options}"), "4M");
        sandbox.debugfs(damage);
        let written = assert_partial(&sandbox, "fsaudit cat a.img /file", cause);
        assert_eq!(written.len(), 20_000, "{damage}");
    }
}

#[test]
fn cat_rescues_the_start_of_a_file_that_is_cut_off() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext2 -b 1024", "4M");
    sandbox.ok("debugfs -w -R 'write tree/big last' a.img
        truncate -s $(( ($(debugfs -R 'bmap /last 11' a.img) + 1) * 1024 )) a.img");
    let cause = "bytes 12288 to 299999 cannot be vouched for, since the image is cut off";
    let written = assert_partial(&sandbox, "fsaudit cat a.img /last", cause);
    assert_eq!(written[..12288], sandbox.read("tree/big")[..12288]);
}

#[test]
fn a_removed_file_is_not_listed_as_live() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext2", "4M");
    sandbox.debugfs("rm /small");
    sandbox.refuses("fsaudit ls a.img /small", "not found");
    assert!(
        sandbox
            .ok("fsaudit ls --deleted a.img /small")
            .ends_with("/small (deleted)\n")
    );
}

#[test]
fn a_directory_that_cannot_be_read_whole_is_named() {
    for (damage, cause) in [
        (
            "zap_block -f /a -o 4 -l 2 -p 1 0",
            "/a/: entries may be missing",
        ),
        ("sif <2> block[0] 0", "entries may be missing"),
        ("sif <2> mode 0100644", "the root is a regular file"),
    ] {
        let sandbox = Sandbox::new();
        sandbox.mke2fs("-t ext2 -b 1024", "4M");
        sandbox.debugfs(damage);
        assert_partial(&sandbox, "fsaudit ls -r a.img", cause);
    }
}

#[test]
fn a_graph_with_missing_edges_says_so() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext2 -b 1024", "4M");
    sandbox.debugfs("zap_block -f /a -o 4 -l 2 -p 1 0");
    assert_partial(
        &sandbox,
        "fsaudit graph a.img",
        "edges may be missing from 1 node",
    );
}
