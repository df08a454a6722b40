//! What the audit prints, for people, programs and graders.

use crate::support::Sandbox;

#[test]
fn each_format() {
    let sandbox = Sandbox::with_samples();
    for format in ["text", "classic", "csv", "jsonl", "junit"] {
        insta::assert_snapshot!(
            format,
            sandbox
                .exits(
                    2,
                    &format!(
                        "cd samples; fsaudit audit damaged healthy/ext4.img --format {format}"
                    )
                )
                .out
        );
    }
    insta::assert_snapshot!("explain", sandbox.ok("fsaudit explain link-count"));
}

#[test]
fn one_bad_file_does_not_stop_a_folder() {
    let sandbox = Sandbox::with_samples();
    sandbox.ok("cd samples; echo notes > README; mv damaged/ext4.img damaged/no-ending; echo junk > broken.img; echo x | gzip > x.gz; tar -czf ../dumps.tgz healthy/*.csv; mv ../dumps.tgz .; mkfifo pipe; ln -s . loop");
    let done = sandbox.exits(1, "fsaudit audit samples");
    assert!(
        done.out
            .contains("13 inputs: 8 clean, 4 damaged, 1 unreadable; skipped 3 unrelated files"),
        "{}",
        done.out
    );
    assert!(done.err.starts_with("samples/broken.img: no ext2"));
    sandbox.refuses("mkdir empty; fsaudit audit empty", "no image");
}

#[test]
fn allow_and_strict_change_the_verdict() {
    let sandbox = Sandbox::with_samples();
    sandbox
        .ok("fsaudit audit samples/damaged/ext4.img --allow link-count --allow block-on-freelist");
    sandbox.refuses("fsaudit audit samples --allow no-such-code", "explain");
    sandbox.ok("fsaudit inject samples/healthy/ext2.img --fault superblock-count --output a.img; fsaudit audit a.img");
    sandbox.exits(2, "fsaudit audit a.img --strict");
}

#[test]
fn snapshots_must_exist_and_match() {
    let sandbox = Sandbox::with_samples();
    assert!(
        sandbox
            .exits(2, "fsaudit audit samples --expect golden")
            .out
            .contains("is missing")
    );
    sandbox.ok("fsaudit audit samples --expect golden --bless; mv samples moved; fsaudit audit moved --expect golden -j1");
    sandbox.ok(
        "fsaudit inject moved/healthy/ext4.img --fault link-count --seed 2 --force --output moved/damaged/ext4.img",
    );
    insta::assert_snapshot!(
        sandbox
            .exits(
                2,
                "fsaudit audit moved/damaged/ext4.img --expect golden/damaged"
            )
            .out
    );

    sandbox.ok("mkdir course; cp moved/damaged/ext2-classic.csv course/t.csv; (lab3b course/t.csv || test $? = 2) | sort -r | sed 's/$/\\r/' > course/t.err");
    sandbox.ok("fsaudit audit course --format classic --expect course");
}

#[test]
fn names_stay_text() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/<img src=x onerror=\"a\">&\x1b[31m\n\\/file", "x");
    sandbox.ok("fsaudit mkfs ext4 b.img --from tree --size 1T; fsaudit inject b.img --fault link-count --output '=<b>.img'");
    for command in [
        "audit",
        "audit --format csv",
        "audit --format junit",
        "audit --format html",
        "graph",
        "ls -r",
    ] {
        let out = sandbox.run(&format!("fsaudit {command} '=<b>.img'")).out;
        assert!(
            out.contains("onerror") && !out.contains('\x1b') && out.len() < 100_000,
            "{command}: {out}"
        );
        assert!(
            !command.ends_with("html") && !command.ends_with("junit")
                || !out.contains("<img") && !out.contains("<b>.img"),
            "{out}"
        );
        assert!(
            command != "graph"
                || out.contains(r#"label="<img src=x onerror=\"a\">&amp;\\x1b[31m\\x0a\\x5c""#),
            "{out}"
        );
        assert!(
            !command.ends_with("csv") || out.contains("\n./=<b>.img,"),
            "{out}"
        );
    }
}

#[test]
fn every_link_in_the_page_leads_somewhere() {
    let page = Sandbox::with_samples()
        .exits(2, "fsaudit mkfs ext2 large.img --size 1G; fsaudit inject large.img --fault block-unreferenced --output samples/large.img; fsaudit audit samples --format html")
        .out;
    let (markup, _) = page.split_once("<script").unwrap();
    let targets: Vec<_> = markup
        .split("href=\"")
        .skip(1)
        .map(|rest| rest.split('"').next().unwrap())
        .collect();
    assert!(targets.len() > 15);
    assert!(page.contains("<circle"));
    let owners = "data of /etc/hostname (inode 14) and data of /home/notes/todo.txt (inode 18)";
    assert!(page.contains(&format!("title=\"{owners}\"")));
    let anchors = targets
        .iter()
        .filter(|target| !target.starts_with("#filter="));
    anchors.for_each(|target| {
        assert!(
            page.contains(&format!("id=\"{}\"", target.strip_prefix('#').unwrap())),
            "{target}"
        )
    });
}

#[test]
fn a_closed_pipe_is_quiet_and_a_full_disk_is_not() {
    let sandbox = Sandbox::new();
    assert_eq!(
        sandbox
            .exits(
                0,
                "fsaudit mkfs ext2 a.img --size 300M --block-size 1024; lab3a a.img | head -n 1"
            )
            .err,
        ""
    );
    for command in ["dump", "audit", "info", "ls", "graph"] {
        sandbox.refuses(
            &format!("fsaudit {command} a.img > /dev/full"),
            "No space left",
        );
    }
}
