//! A closed pipe ends the output quietly, and never changes a verdict.

use crate::support::Sandbox;

/// Runs `command` with a standard output whose reader has gone before the first write.
#[track_caller]
fn assert_exits_unread(sandbox: &Sandbox, status: i32, command: &str) {
    let unread = "rm -f pipe; mkfifo pipe; exec 3<> pipe 4> pipe 3<&-";
    let said = sandbox
        .exits(status, &format!("{unread}; {command} >&4"))
        .err;
    assert!(!said.contains("pipe"), "{command}: {said}");
}

#[test]
fn the_verdict_is_that_of_the_whole_job() {
    let sandbox = Sandbox::with_samples();
    for (status, command) in [
        (2, "fsaudit audit samples"),
        (2, "fsaudit audit samples --format csv"),
        (2, "fsaudit audit samples --format html"),
        (0, "fsaudit audit samples/healthy"),
        (1, "fsaudit audit samples missing.img"),
        (2, "lab3b samples/damaged/ext2-classic.csv"),
        (0, "lab3a samples/healthy/ext2.img"),
        (0, "fsaudit cat samples/healthy/ext2.img /home/numbers.txt"),
        (0, "fsaudit --help"),
    ] {
        assert_exits_unread(&sandbox, status, command);
    }
}

#[test]
fn damage_past_the_point_where_output_stops_still_counts() {
    let sandbox = Sandbox::new();
    sandbox.ok(
        "mkdir -p tree/z; seq -f 'tree/a-name-that-fills-the-buffer-%g' 4000 | xargs touch
        seq 100000 > tree/z/last; fsaudit mkfs ext2 a.img --from tree --size 8M",
    );
    sandbox.debugfs("zap_block -f /z -o 4 -l 2 -p 1 0");
    for command in ["fsaudit dump a.img", "lab3a a.img", "fsaudit ls -r a.img"] {
        assert_exits_unread(&sandbox, 2, command);
    }
}

#[test]
fn help_lists_each_command_under_its_job_and_offers_an_encoding_only_for_dumps() {
    let sandbox = Sandbox::new();
    insta::assert_snapshot!("help", sandbox.ok("fsaudit --help"));
    for (command, reads_dumps) in [
        ("audit", true),
        ("stat", true),
        ("ls", false),
        ("repair", false),
    ] {
        let help = sandbox.ok(&format!("fsaudit {command} --help"));
        assert_eq!(help.contains("--encoding"), reads_dumps, "{command}");
    }
}
