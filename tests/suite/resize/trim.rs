//! What is removed and trimmed is gone.

use crate::support::Sandbox;

/// Secrets in content, in the names of linear, hashed and inline directories, in a link and in an
/// attribute.
const SECRETS: &str = "mkdir -p tree/small-dir; seq -f secret-%g 99999 > tree/secret-file
    echo secret > tree/small-dir/secret; touch tree/small-dir/z tree/many/secret-{1..40}
    ln -s secret-target tree/a/secret-link";
const REMOVE: &str = "-c 'setxattr /secret-file user.a secret' -c 'rm /secret* /*/secret*'";

fn has_secret(sandbox: &Sandbox) -> bool {
    sandbox.run("grep -qa secret a.img").status == 0
}

#[test]
fn no_trace_of_a_removed_file_stays() {
    for options in [
        "-t ext2",
        "-t ext3 -I 128",
        "-t ext4",
        "-t ext4 -O inline_data,quota",
    ] {
        for erase in [
            format!("fsaudit edit a.img -c trim {REMOVE}"),
            format!("fsaudit edit a.img {REMOVE}; grep -qa secret a.img; fsaudit resize a.img 15M"),
            format!(
                "strace -fo trace -e inject=fallocate:error=EOPNOTSUPP fsaudit edit a.img {REMOVE} -c trim"
            ),
        ] {
            let sandbox = Sandbox::new();
            sandbox.tree();
            sandbox.ok(SECRETS);
            sandbox.mke2fs(options, "16M");
            sandbox.ok(&format!(
                "cp a.img before.img; fsaudit edit before.img {REMOVE}; {erase}"
            ));
            assert!(!has_secret(&sandbox), "{options}: {erase}");
            sandbox.assert_sound("a.img");
            sandbox.ok("fsaudit diff before.img a.img");
            if !erase.contains("strace") {
                sandbox.ok("[ $(du -k a.img | cut -f1) -lt 1100 ]");
            }
        }
    }
}

#[test]
fn the_journal_and_unwritten_blocks_are_erased_but_growth_erases_nothing() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext4 -b 1024", "16M");
    sandbox.debugfs("write /dev/null swap; fallocate /swap 0 9");
    for place in ["<8> 5", "/swap 3"] {
        let block = sandbox.ok(&format!("debugfs -R 'bmap {place}' a.img | cut -d' ' -f1"));
        sandbox.patch(
            "a.img",
            block.trim().parse::<u64>().unwrap() << 10,
            b"secret",
        );
    }
    sandbox.patch("a.img", 15 << 20, b"secret");
    sandbox.ok(
        "cp a.img before.img; fsaudit resize a.img 32M; [ $(grep -ao secret a.img | wc -l) = 3 ]",
    );
    sandbox.ok("fsaudit edit a.img -c trim");
    assert!(!has_secret(&sandbox));
    sandbox.assert_conserved();
}

#[test]
fn a_recovery_finishes_the_erasing() {
    let sandbox = Sandbox::new();
    sandbox.tree();
    sandbox.ok(SECRETS);
    sandbox.mke2fs("-t ext4", "16M");
    sandbox.run(&format!(
        "strace -fo trace -e inject=fsync:signal=KILL:when=3 fsaudit edit a.img {REMOVE} -c trim"
    ));
    assert!(has_secret(&sandbox));
    sandbox.ok("fsaudit recover a.img");
    assert!(!has_secret(&sandbox));
}

#[test]
fn the_minimum_trims_old_content_even_where_it_grows() {
    let sandbox = Sandbox::new();
    sandbox.write("a.img", "secret\n\n".repeat(3 << 20));
    sandbox.ok("mke2fs -qF -t ext4 -b 4096 -g 2048 -E nodiscard a.img 20M");
    let said = sandbox
        .exits(0, "cp a.img b.img; fsaudit edit b.img -c trim")
        .err;
    assert!(
        said.contains("4194304 bytes after the file system"),
        "{said}"
    );
    sandbox.ok("truncate -s 20M a.img; fsaudit resize a.img minimum --extra-space 50M");
    assert!(sandbox.length("a.img") > 50 << 20 && !has_secret(&sandbox));
    sandbox.assert_sound("a.img");
}
