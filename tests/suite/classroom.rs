//! `fsaudit grade`, from source code to a gradebook.

use std::path::Path;

use crate::support::{Sandbox, project};

const ASSIGNMENT: &str = r#"
build = "sh build"
memory_mib = 64
file_mib = 8
output_mib = 1

[[case]]
name = "greet"
points = 2.5
copy = ["note"]
run = "sh program"
seconds = 5
stdout = "exact"
"#;
const RIGHT: &str = "cat note";

/// With that assignment, blessed.
fn classroom() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("hw/a.toml", ASSIGNMENT);
    sandbox.write("hw/note", "hello\n");
    hand_in(&sandbox, "solution", RIGHT);
    sandbox.ok("fsaudit grade hw/a.toml solution --bless");
    sandbox
}

fn hand_in(sandbox: &Sandbox, folder: &str, program: &str) {
    sandbox.write(&format!("{folder}/build"), "true");
    sandbox.write(&format!("{folder}/program"), program);
}

/// What `results.json` tells a student about the first case.
fn told(sandbox: &Sandbox, student: &str) -> String {
    let results = sandbox.read(&format!("out/{student}/results.json"));
    let results: serde_json::Value = serde_json::from_slice(&results).unwrap();
    results["tests"][0]["output"].as_str().unwrap().to_owned()
}

/// Each student and score.
fn scores(sandbox: &Sandbox, arguments: &str) -> Vec<String> {
    let book = sandbox.exits(2, &format!("fsaudit grade {arguments}")).out;
    let row = |line: &str| Vec::from_iter(line.split(',').take(2)).join(" ");
    book.lines().skip(1).map(row).collect()
}

#[test]
fn each_way_to_fail_scores_nothing_and_is_named() {
    let sandbox = classroom();
    let failures = [
        ("crashes", "kill -SEGV $$", "crashed with SIGSEGV"),
        ("floods", "yes", "output limit of 1 MiB"),
        ("hangs", "sleep 4321 & sleep 4321", "time limit of 5 s"),
        (
            "forks",
            "for n in $(seq 600); do sleep 4321 & done; wait",
            "limit of 512 processes",
        ),
        (
            "hoards",
            "for n in 1 2 3; do head -c 40M /dev/zero | tr '\\0' a | (x=$(cat); sleep 9) & done; wait",
            "memory limit of 64 MiB",
        ),
        (
            "fills",
            "for n in 1 2 3; do yes | head -c 4M > /tmp/$n; done; sleep 9",
            "limit of 8 MiB of files",
        ),
        (
            "overflows",
            "exec dd if=/dev/zero of=f bs=1 count=1 seek=9M",
            "SIGXFSZ",
        ),
        (
            "exits",
            "cat note; echo why >&2; exit 3",
            "status 3, expected 0\non standard error, the program said:\n  why",
        ),
        (
            "misprints",
            "echo '<b>hullo'",
            "line 1 of the output is `<b>hullo`, expected `hello`",
        ),
    ];
    for (student, program, _) in failures {
        hand_in(&sandbox, &format!("class/{student}"), program);
    }
    hand_in(&sandbox, "class/right", "sleep 4321 & cat note");
    hand_in(&sandbox, "class/unbuilt", RIGHT);
    sandbox.write("class/unbuilt/build", "echo 'main.c:3: error' >&2; false");
    sandbox.write("class/junk.zip", "junk");
    sandbox.ok("mkdir class/empty; cp -a class before");

    let book = sandbox
        .exits(2, "fsaudit grade hw/a.toml --class class --out out")
        .out;
    insta::assert_snapshot!(book);
    let others = [
        (
            "unbuilt",
            "",
            "the build exited with status 1\n  main.c:3: error",
        ),
        ("junk", "", "junk.zip: it is no zip or tar archive"),
        ("empty", "", "the submission is empty"),
    ];
    for (student, _, reason) in failures.into_iter().chain(others) {
        let said = told(&sandbox, student);
        assert!(said.contains(reason), "{student}: {said}");
    }
    sandbox.ok("diff -r before class; grep -q '&lt;b&gt;hullo' out/misprints/feedback.html");
    sandbox.exits(
        1,
        r"grep -qsxz '432[1]' /proc/[0-9]*/cmdline && exit 0; exit 1",
    );
}

#[test]
fn a_submission_sees_and_changes_only_its_own_folder() {
    let sandbox = classroom();
    let here = sandbox.path("").display().to_string();
    let attempts = [
        ("expected", format!("cat {here}/hw/expected/greet/stdout")),
        (
            "neighbour",
            format!("cat {here}/class/linked/program && cat note"),
        ),
        ("system", "touch /usr/touched && cat note".to_owned()),
        (
            "environment",
            "test -n \"$NO_COLOR\" && cat note".to_owned(),
        ),
        (
            "network",
            "grep -v lo: /proc/net/dev | grep -q 'eth0:' && cat note".to_owned(),
        ),
    ];
    for (student, program) in &attempts {
        hand_in(&sandbox, &format!("class/{student}"), program);
    }
    // The staff's file takes the place of the link, and is not written through it.
    hand_in(&sandbox, "class/linked", RIGHT);
    sandbox.ok("echo mine > precious; ln -s \"$PWD/precious\" class/linked/note; ln -s ../solution class/pointer");
    let expected = [
        "environment 0",
        "expected 0",
        "linked 2.5",
        "neighbour 0",
        "network 0",
        "pointer 0",
        "system 0",
    ];
    assert_eq!(scores(&sandbox, "hw/a.toml --class class"), expected);
    assert_eq!(sandbox.read("precious"), b"mine\n");
    sandbox.ok("fsaudit grade hw/a.toml class/expected --no-sandbox");
}

#[test]
fn no_member_of_an_archive_leads_out_of_its_folder() {
    let sandbox = classroom();
    sandbox.ok(r#"mkdir class outside a b b/door; cp solution/* a; ln -s "$PWD/outside" a/door; echo x > b/door/x
        tar -cf class/through.tar -C a .; tar -rf class/through.tar -C b door/x
        bsdtar -cPf class/climbs.tar -s ',^program,../../../outside/x,' -C solution build program"#);
    assert_eq!(
        scores(&sandbox, "hw/a.toml --class class --out out"),
        ["climbs 0", "through 0"]
    );
    assert!(told(&sandbox, "climbs").contains("leads out of its folder"));
    sandbox.ok("rmdir outside");
}

#[test]
fn an_export_of_canvas_gives_one_row_for_each_student() {
    let sandbox = classroom();
    sandbox.ok("mkdir export __MACOSX; echo x > __MACOSX/._solution
        zip -qr export/lovelaceada_11_901_hw-1.zip solution __MACOSX
        tar -czf export/kimbo_LATE_12_902_hw.tar.gz -C solution .
        cp solution/build export/kimbo_13_903_build; cp solution/program export/kimbo_13_903_program-2
        cp export/lovelace* export/youngcy_14_904_hw.zip; echo report > export/youngcy_14_904_report.pdf
        echo 'about to be damaged' > export/zed_15_905_program
        cd export; zip -q0 ../export.zip *");
    let expected = [
        "kimbo_12 2.5",
        "kimbo_13 2.5",
        "lovelaceada 2.5",
        "youngcy 2.5",
        "zed 0",
    ];
    assert_eq!(scores(&sandbox, "hw/a.toml --class export"), expected);

    let bytes = sandbox.read("export.zip");
    let at = bytes
        .windows(8)
        .position(|window| window == b"about to")
        .unwrap();
    sandbox.patch("export.zip", at.try_into().unwrap(), b"A");
    assert_eq!(
        scores(&sandbox, "hw/a.toml --class export.zip --out out"),
        expected
    );
    assert!(told(&sandbox, "zed").contains("cannot be unpacked"));
}

#[test]
fn what_stops_the_whole_class_is_named() {
    let sandbox = classroom();
    sandbox.refuses(
        "program=$(command -v fsaudit); PATH=/nowhere $program grade hw/a.toml solution",
        "package bubblewrap",
    );
    sandbox.write(
        "bin/bwrap",
        "#!/bin/sh\necho 'No permissions to create new namespace' >&2; exit 1",
    );
    sandbox.refuses(
        "chmod +x bin/bwrap; PATH=$PWD/bin:$PATH fsaudit grade hw/a.toml solution",
        "--no-sandbox",
    );
    sandbox.refuses(
        "fsaudit grade hw/a.toml solution --out solution/out",
        "never changed",
    );
    sandbox.refuses(
        "mkdir nobody; fsaudit grade hw/a.toml --class nobody",
        "nobody: it holds no submission",
    );

    hand_in(&sandbox, "broken", "kill -ABRT $$");
    sandbox.refuses("fsaudit grade hw/a.toml broken --bless", "SIGABRT");
    sandbox.ok(
        "fsaudit grade hw/a.toml solution; test \"$(ls -A hw | xargs)\" = 'a.toml expected note'",
    );
    sandbox.refuses(
        "rm -r hw/expected; fsaudit grade hw/a.toml solution",
        "--bless",
    );
}

#[test]
fn each_sample_assignment_tells_right_from_wrong() {
    let sandbox = Sandbox::with_assignments();
    let programs = Path::new(env!("CARGO_BIN_EXE_fsaudit")).parent().unwrap();
    let source = std::fs::read(project().join("tests/submissions/ext2-create.c")).unwrap();
    for student in ["right", "wrong"] {
        sandbox.write(&format!("{student}/ext2-create.c"), &source);
    }
    sandbox.write(
        "right/Makefile",
        "all: ext2-create\n\tchmod +x lab3? mkfs_* ext2sutils",
    );
    sandbox.write(
        "wrong/Makefile",
        "CFLAGS = -DMISTAKE=TOO_FEW_INODES\nall: ext2-create\n\tchmod +x lab3? mkfs_* ext2sutils",
    );
    for (program, wrong) in [
        (
            "mkfs_builder",
            "mkfs_builder --image $2 --size-kib 180 --inodes 128",
        ),
        ("mkfs_adder", "mkfs_adder \"$@\""),
        (
            "ext2sutils",
            "cp $2 before; ext2sutils \"$@\"; test $1 = rm || cp before $2",
        ),
        ("lab3a", "lab3a \"$@\" > raw || exit; sed 's/,/, /' raw"),
        (
            "lab3b",
            "lab3b \"$@\" > raw; status=$?; grep -v LINKCOUNT raw; exit $status",
        ),
    ] {
        sandbox.write(
            &format!("right/{program}"),
            format!("#!/bin/sh\nexec {program} \"$@\""),
        );
        sandbox.write(&format!("wrong/{program}"), format!("#!/bin/sh\n{wrong}"));
    }
    for (name, of_wrong) in [
        ("minivsfs", 7),
        ("ext2s", 6),
        ("lab3a", 8),
        ("lab3b", 6),
        ("ext2-create", 7),
    ] {
        let file = format!("samples/assignments/{name}/assignment.toml");
        let visible = format!("visible = [{programs:?}]\n");
        sandbox.write(&file, [visible.into_bytes(), sandbox.read(&file)].concat());
        let expected = ["right 10".to_owned(), format!("wrong {of_wrong}")];
        assert_eq!(
            scores(&sandbox, &format!("{file} right wrong")),
            expected,
            "{name}"
        );
    }
}
