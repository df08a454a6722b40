//! The two dialects, as written and as people save them.

use crate::support::Sandbox;

#[test]
fn the_classic_dump_and_its_audit() {
    let sandbox = Sandbox::with_samples();
    insta::assert_snapshot!(
        "classic_dump",
        sandbox.ok("TZ=Asia/Tokyo lab3a samples/healthy/ext2.img | grep -v FREE")
    );
    insta::assert_snapshot!(
        "classic_audit",
        sandbox
            .exits(2, "lab3b samples/damaged/ext2-classic.csv")
            .out
    );
    assert!(
        sandbox
            .ok("lab3a --edition 2017 samples/healthy/ext2.img")
            .contains(",14,0,1702129518\n")
    );
}

#[test]
fn stored_dumps_of_version_1_are_written_and_read_unchanged() {
    let sandbox = Sandbox::with_samples();
    sandbox.ok("cd samples/healthy; fsaudit dump ext4.img | cmp - ext4-full.csv; fsaudit dump ext4-full.csv | cmp - ext4-full.csv");
    sandbox.refuses(
        "sed s/^FSAUDIT,1/FSAUDIT,2/ samples/healthy/ext4-full.csv | fsaudit audit -",
        "upgrade",
    );
}

#[test]
fn a_saved_dump_gives_the_same_findings() {
    let sandbox = Sandbox::with_samples();
    for dump in [
        "lab3a samples/damaged/ext2.img",
        "fsaudit dump samples/damaged/ext4.img",
    ] {
        let text = sandbox.ok(dump);
        let each_line = |change: &dyn Fn(&str) -> String| {
            text.lines()
                .map(|line| change(line) + "\n")
                .collect::<String>()
                .into_bytes()
        };
        let mut sorted: Vec<_> = text.lines().collect();
        sorted.sort_unstable();
        let audit = |saved: &[u8]| {
            sandbox.write("saved.csv", saved);
            sandbox.exits(2, "fsaudit audit saved.csv").out
        };
        let expected = audit(text.as_bytes());
        for saved in [
            format!("\u{feff}{text}").into_bytes(),
            format!("\u{feff}{text}")
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect(),
            format!("\u{feff}{text}")
                .encode_utf16()
                .flat_map(u16::to_be_bytes)
                .collect(),
            text.replace('\n', "\r\n").into_bytes(),
            text.replace('\n', "\r").into_bytes(),
            text.replace(',', ";").into_bytes(),
            text.replace(',', "\t").into_bytes(),
            text.replace(',', " , ").into_bytes(),
            text.replace("11/14/23 22:13:20", "2023-11-14T22:13")
                .into_bytes(),
            text.replace("INODE", "Inode")
                .replace("DIRENT", "dirent")
                .into_bytes(),
            format!("My image\n\n{}", text.replace('\n', "\n,,,\n")).into_bytes(),
            each_line(&|line| format!("\"{}\"", line.replace(',', "\",\""))),
            each_line(&|line| format!("{line},,,,")),
            sorted.join("\n").into_bytes(),
        ] {
            assert_eq!(
                audit(&saved),
                expected,
                "{}",
                String::from_utf8_lossy(&saved[..200])
            );
        }
    }
}

#[test]
fn a_dump_that_cannot_be_trusted_is_refused() {
    let sandbox = Sandbox::with_samples();
    for (input, cause) in [
        ("true", "empty"),
        ("grep -v SUPERBLOCK ext2-classic.csv", "SUPERBLOCK"),
        ("grep -v GROUP ext2-classic.csv", "GROUP"),
        ("sed '3s/$/x/' ext2-classic.csv", "line 3"),
        (
            "sed 's/^\\(INODE,2,.*\\),0$/\\1/' ext2-classic.csv",
            "14 of its 15",
        ),
        (
            "sed 's/^EXTENT,16/EXTNET,16/' ext4-full.csv",
            "row type EXTNET",
        ),
        ("head -n 12 ext4-full.csv", "cut off"),
        ("sort ext4-full.csv | sed '$d'", "cut off"),
    ] {
        sandbox.refuses(
            &format!("cd samples/healthy; {input} | fsaudit audit -"),
            cause,
        );
    }
}

/// The name of every entry in an image or a dump.
fn names_in(path: &std::path::Path) -> Vec<Vec<u8>> {
    let input = fsaudit_dumper::open(path, &Default::default()).unwrap();
    let source = input.into_only_volume().unwrap().source().unwrap();
    let mut names = Vec::new();
    fsaudit_dumper::files::each_directory(source.rows(), |directory| {
        names.extend(directory.links().map(|link| link.name.to_vec()));
    })
    .unwrap();
    names
}

#[test]
fn any_name_survives_both_dialects() {
    use std::os::unix::ffi::OsStrExt;
    let sandbox = Sandbox::new();
    let mut random = fastrand::Rng::with_seed(6);
    sandbox.ok("mkdir tree");
    for _ in 0..300 {
        let name: Vec<u8> = (0..random.usize(3..12))
            .map(|_| *random.choice(b"\n\r,;\t'\" \\x0a\xe9\x1b=").unwrap())
            .collect();
        std::fs::write(
            sandbox
                .path("tree")
                .join(std::ffi::OsStr::from_bytes(&name)),
            "",
        )
        .unwrap();
    }
    sandbox
        .ok("fsaudit mkfs ext2 a.img --from tree; lab3a a.img > a.csv; fsaudit dump a.csv --classic > b.csv");
    assert_eq!(sandbox.exits(0, "lab3b a.csv").err, "");

    let entries = |file: &str| names_in(&sandbox.path(file));
    assert_eq!(entries("a.csv"), entries("a.img"));
    assert!(entries("a.csv").len() > 290);
    assert_eq!(entries("b.csv"), entries("a.img"));
    sandbox.assert_sound("a.img");
    let full = sandbox.exits(0, "fsaudit dump a.img").bytes;
    assert!(
        !str::from_utf8(&full)
            .unwrap()
            .contains(['\r', '\t', '\x1b', '"'])
    );
}

#[test]
fn numbers_of_every_length_are_written_as_they_were_read() {
    let sandbox = Sandbox::with_samples();
    let numbers = (0..20)
        .flat_map(|power| [10u64.pow(power) - 1, 10u64.pow(power), 10u64.pow(power) + 7])
        .chain([u64::MAX]);
    let rows: Vec<_> = (0..)
        .zip(numbers)
        .map(|(id, number)| format!("QUOTA,user,{id},{number},{}\n", number / 3))
        .collect();
    sandbox.write("rows", rows.concat());
    assert_eq!(
        sandbox.ok("cat rows samples/healthy/ext4-full.csv | fsaudit dump - | grep ^QUOTA"),
        rows.concat()
    );
}

#[test]
fn a_row_type_of_a_later_version_is_named() {
    let sandbox = Sandbox::with_samples();
    let later = "sed 's/^END,44/NOVELTY,14,1\\nEND,45/' samples/healthy/ext4-full.csv";
    let said = sandbox.exits(1, &format!("{later} | fsaudit audit -")).err;
    assert!(
        said.contains("NOVELTY") && said.contains("upgrade"),
        "{said}"
    );
    assert!(!said.contains("cut off"), "{said}");
}

#[test]
fn a_dump_with_rows_taken_out_gets_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext4", "4M");
    sandbox.debugfs("set_bg 0 checksum 1");
    sandbox.ok("fsaudit dump a.img > whole.csv; grep -v ^CHECKSUM whole.csv > a.csv");
    sandbox.exits(2, "fsaudit audit whole.csv");
    let said = sandbox.exits(0, "fsaudit audit a.csv").err;
    assert!(said.contains("1 row fewer than its END counts"), "{said}");
}

#[test]
fn a_dump_that_is_not_utf_8_needs_its_encoding() {
    let sandbox = Sandbox::new();
    sandbox
        .ok("mkdir tree class; echo x > tree/отчёт; fsaudit mkfs ext2 a.img --size 2M --from tree");
    for dump in ["fsaudit dump a.img", "lab3a a.img"] {
        for encoding in ["windows-1251", "utf-16le", "utf-16be"] {
            sandbox.ok(&format!(
                "{dump} | iconv -f utf-8 -t {encoding} > class/saved"
            ));
            let table = sandbox.ok(&format!("fsaudit files class/saved --encoding {encoding}"));
            assert!(table.contains(",/отчёт,"), "{table}");
            let mut refusing = vec!["files class/saved", "audit class/saved", "audit class"];
            if (dump, encoding) == ("lab3a a.img", "windows-1251") {
                // Raw names may be in any encoding, and no verdict depends on them.
                sandbox.ok("fsaudit audit class; lab3b class/saved");
                refusing.truncate(1);
            }
            for command in refusing {
                let said = sandbox.exits(1, &format!("fsaudit {command}")).err;
                assert!(
                    said.contains("not in UTF-8") && said.contains("--encoding"),
                    "{said}"
                );
            }
        }
    }
    sandbox.refuses(
        "fsaudit audit class/saved --encoding utf-16le",
        "not in UTF-16LE",
    );
}
