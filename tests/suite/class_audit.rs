//! Comparisons that catch wrong work, and the rows of a class in a folder or an archive.

use crate::support::Sandbox;

/// Each source and verdict, on one line.
#[track_caller]
fn verdicts(sandbox: &Sandbox, status: i32, arguments: &str) -> String {
    let book = sandbox
        .exits(
            status,
            &format!("fsaudit audit {arguments} --format summary"),
        )
        .out;
    let row = |line: &str| Vec::from_iter(line.split(',').take(2)).join(" ");
    Vec::from_iter(book.lines().skip(1).map(row)).join(", ")
}

/// Ada has both cases, Bo has one, and Cy has none.
fn class() -> Sandbox {
    let sandbox = Sandbox::with_samples();
    sandbox.ok("mkdir -p ref class/{ada,bo,cy}; cp samples/healthy/ext2.img ref/a.img; cp samples/healthy/ext4.img ref/b.img
        cp ref/* class/ada; cp ref/a.img class/bo; echo 'int x;' > class/cy/x.c
        printf '\\0\\5\\26\\7\\0\\2\\0\\0' > class/ada/._a.img");
    sandbox
}

#[test]
fn an_archive_is_graded_like_the_folder_that_it_unpacks_to() {
    let sandbox = class();
    let rows =
        "@ada/a.img clean, @ada/b.img clean, @bo/a.img clean, @bo/b.img missing, @cy missing";
    for (make, input, prefix) in [
        ("true", "class", "class/"),
        (
            "(cd class; zip -qr ../flat.zip $(find * -type f | sort))",
            "flat.zip",
            "flat.zip#",
        ),
        ("tar -czf flat.tgz -C class .", "flat.tgz", "flat.tgz#"),
        ("tar -Scf top.tar class", "top.tar", "top.tar#class/"),
    ] {
        sandbox.ok(make);
        assert_eq!(
            verdicts(&sandbox, 2, &format!("{input} --reference ref")),
            rows.replace('@', prefix)
        );
    }
    assert_eq!(
        sandbox.ok("fsaudit cat flat.tgz#bo/a.img /etc/hostname"),
        "sample\n"
    );
}

#[test]
fn each_student_may_hand_in_an_archive_and_one_that_stays_shut_fails() {
    let sandbox = class();
    sandbox.ok("mkdir packed; for student in ada bo cy; do zip -qjr packed/$student.zip class/$student; done");
    let rows = verdicts(&sandbox, 2, "packed --reference ref");
    assert!(
        rows.ends_with("packed/bo.zip clean, packed/bo.zip#b.img missing, packed/cy.zip missing"),
        "{rows}"
    );
    sandbox.ok("rm packed/{bo,cy}.zip; zip -qj -P secret packed/di.zip ref/a.img; bsdtar -acf packed/ed.7z ref");
    let rows = verdicts(&sandbox, 1, "packed --reference ref");
    assert!(
        rows.ends_with("packed/di.zip unreadable, packed/ed.7z unreadable"),
        "{rows}"
    );
}

#[test]
fn folders_that_only_sort_the_cases_are_no_students() {
    let sandbox = class();
    sandbox.ok("rm -r class/cy class/ada/a.img");
    assert_eq!(
        verdicts(&sandbox, 0, "class --reference ref"),
        "class/ada/b.img clean, class/bo/a.img clean"
    );
}

#[test]
fn hundreds_of_members_take_few_files() {
    let sandbox = Sandbox::new();
    sandbox.ok("fsaudit mkfs ext2 a.img --size 1100K; for n in $(seq 150); do ln a.img $n.img; done; zip -q1 class.zip *.img");
    let said =
        sandbox.ok("ulimit -n 64; fsaudit audit class.zip --format summary | grep -c ,clean,");
    assert_eq!(said, "151\n");
}

#[test]
fn a_bad_superblock_is_the_fault_of_the_side_that_has_it() {
    let sandbox = class();
    sandbox.patch("class/bo/a.img", 1044, &[0]);
    assert_eq!(
        verdicts(&sandbox, 2, "class/bo/a.img --reference ref/a.img"),
        "class/bo/a.img damaged"
    );
    sandbox.exits(
        2,
        "fsaudit audit class/bo/a.img --reference ref/a.img --allow superblock-ruined",
    );
    sandbox.refuses(
        "fsaudit audit ref/a.img --reference class/bo/a.img",
        "class/bo/a.img: ",
    );
}

#[test]
fn each_aspect_counts_only_when_it_is_asked_for() {
    let sandbox = Sandbox::new();
    sandbox.write("file", [1; 5000]);
    sandbox.write("pad", [2; 2000]);
    sandbox.ok("fsaudit mkfs ext2 a.img --size 128K --inodes 32 --label one; fsaudit mkfs ext2 b.img --size 160K --inodes 32 --label two
        fsaudit add b.img pad /; fsaudit add a.img file /; fsaudit add b.img file /; fsaudit rm b.img /pad; fsaudit diff a.img b.img");
    insta::assert_snapshot!(
        sandbox
            .exits(
                2,
                "fsaudit diff a.img b.img --also geometry,superblock,allocation"
            )
            .out
    );
    sandbox.ok(
        "fsaudit diff a.img b.img --also geometry,allocation --ignore block_count,inode,blocks",
    );
    sandbox.refuses("fsaudit diff . a.img --also geometry", "has no geometry");
    let line = sandbox
        .exits(
            2,
            "fsaudit audit b.img --reference a.img --also geometry --format jsonl",
        )
        .out;
    assert!(
        line.contains(r#""field":"block_count","left":"128","right":"160""#),
        "{line}"
    );
}

#[test]
fn exact_counts_every_byte_of_a_dump_but_not_the_order() {
    let sandbox = Sandbox::with_samples();
    sandbox.ok("cp samples/healthy/ext2-classic.csv a.csv; sort a.csv > b.csv; fsaudit diff a.csv b.csv --exact
        fsaudit diff samples/healthy/ext2.img b.csv --exact; sed '1s/,/, /' a.csv > b.csv; fsaudit diff a.csv b.csv");
    assert_eq!(
        verdicts(&sandbox, 2, "b.csv --reference a.csv --exact"),
        "b.csv differs"
    );
}

#[test]
fn answers_of_lab3b_get_a_row_and_their_differences_are_the_commonest_faults() {
    let sandbox = Sandbox::with_samples();
    sandbox.ok("mkdir in answers; cp samples/damaged/ext2-classic.csv in/t.csv; lab3b in/t.csv > answers/t.err || true");
    assert_eq!(
        verdicts(&sandbox, 0, "in --expect answers"),
        "in/t.csv matches"
    );
    sandbox.ok("sed -i /UNREFERENCED/d answers/t.err; echo 'ALLOCATED INODE 3 ON FREELIST' >> answers/t.err");
    let page = sandbox
        .exits(2, "fsaudit audit in --expect answers --format html")
        .out;
    assert!(
        page.contains("<summary>block-unreferenced, inode-on-freelist</summary>"),
        "{page}"
    );
}
