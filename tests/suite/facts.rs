//! `table`, `files --long` and the JSON of `info` and `stat`, as other programs read them.

use serde_json::{Value, json};

use crate::support::Sandbox;

fn json_of(sandbox: &Sandbox, command: &str) -> Value {
    serde_json::from_str(&sandbox.ok(&format!("fsaudit {command} --format json"))).unwrap()
}

#[test]
fn a_table_has_the_rows_of_images_and_of_both_kinds_of_dump() {
    let sandbox = Sandbox::with_samples();
    let table = |name| {
        sandbox.ok(&format!(
            "cd samples/healthy; fsaudit table {name} ext2* ext4*"
        ))
    };
    let of_root = |name, start: &str| {
        let text = table(name);
        let mut lines = text.lines();
        let header = lines.next().unwrap();
        let rows = lines.filter(|line| line.split_once(',').unwrap().1.starts_with(start));
        [header]
            .into_iter()
            .chain(rows)
            .map(|line| format!("{line}\n"))
            .collect::<String>()
    };
    let tables = [
        of_root("inode", "2,"),
        of_root("dirent", "2,0,"),
        table("bfree"),
    ];
    insta::assert_snapshot!(tables.join("\n"));
}

#[test]
fn every_table_is_rectangular_and_the_same_from_an_image_and_its_dump() {
    let sandbox = Sandbox::with_samples();
    sandbox.mke2fs("-t ext4 -b 1024 -O quota", "4M");
    sandbox.ok("fsaudit dump a.img > a.csv");
    for schema in fsaudit_formats::text::schemas() {
        let name = schema.name;
        let cells = |input| sandbox.ok(&format!("fsaudit table {name} {input} | cut -d, -f2-"));
        assert_eq!(cells("a.img"), cells("a.csv"), "{name}");
        let all = sandbox.ok(&format!("fsaudit table {name} a.img samples/healthy"));
        let mut reader = csv::Reader::from_reader(all.as_bytes());
        let header = reader.headers().unwrap();
        assert_eq!(
            header.iter().filter(|&it| it == "source").count(),
            1,
            "{name}"
        );
        assert!(reader.records().all(|record| record.is_ok()), "{name}");
    }
}

#[test]
fn names_in_a_table_are_those_of_files() {
    let sandbox = Sandbox::new();
    for name in ["=1+1", "a,b\"c é", "line\nfeed", "back\\slash", "x;@y"] {
        sandbox.write(&format!("tree/{name}"), "");
    }
    sandbox.ok("fsaudit mkfs ext2 ./=a.img --from tree; fsaudit table dirent =a.img > t.csv");
    let query = "select source, name from t where 0 + target > 11 order by name";
    assert_eq!(
        sandbox.ok(&format!(
            "sqlite3 :memory: '.import --csv t.csv t' '{query}'"
        )),
        "./=a.img|\\x3d1+1\n./=a.img|a,b\"c é\n./=a.img|back\\slash\n./=a.img|line\\x0afeed\n./=a.img|x;\\x40y\n"
    );
}

#[test]
fn a_table_says_what_it_lacks() {
    let sandbox = Sandbox::with_samples();
    sandbox.refuses(
        "fsaudit table inodes samples/healthy",
        "choose from fsaudit, superblock",
    );
    let classic = sandbox.exits(0, "fsaudit table extent samples/healthy/ext2-classic.csv");
    assert!(classic.err.contains("a classic dump has no EXTENT rows"));
    let respelled =
        "sed 's,11/14/23,14.11.2023,' samples/healthy/ext2-classic.csv | fsaudit table inode -";
    let respelled = sandbox.exits(0, respelled);
    assert!(
        respelled.out.contains("-,2,d,755,0,0,5,,2023-11-14T")
            && respelled.err.contains("left empty")
    );
    sandbox.ok("head -c 9K samples/healthy/ext4.img > cut.img");
    assert!(
        sandbox
            .exits(2, "fsaudit table inode cut.img")
            .err
            .contains("not whole")
    );
    let partial = sandbox.exits(
        1,
        "fsaudit table superblock absent.img samples/healthy/ext2.img",
    );
    assert!(partial.err.contains("absent.img") && partial.out.lines().count() == 2);
}

#[test]
fn the_facts_of_the_samples_as_json() {
    let sandbox = Sandbox::with_samples();
    let commands = [
        "info samples/healthy/ext4.img",
        "info samples/healthy/minivsfs.img",
        "stat samples/healthy/ext2.img /home/numbers.txt",
        "stat samples/healthy/ext2.img --block 35",
    ];
    let pretty = |command| format!("{command}\n{:#}\n", json_of(&sandbox, command));
    insta::assert_snapshot!(commands.map(pretty).concat());
}

#[test]
fn the_json_of_a_disk_lists_its_parts() {
    let sandbox = Sandbox::with_samples();
    sandbox.disk("dos", "83");
    let facts = json_of(&sandbox, "info disk");
    assert_eq!(
        facts["parts"][2],
        json!({"name": "disk#2", "size": 1 << 20, "content": "nothing recognisable"})
    );
    assert_eq!(facts["block_size"], 1024);
}

#[test]
fn attributes_flags_room_and_nanoseconds_come_through() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir tree; echo x > tree/f; truncate -s 1M tree/f; touch -d '2020-08-29 17:49:39.000000424 UTC' tree/f");
    sandbox.ok("fsaudit mkfs ext4 a.img --from tree --block-size 4096 -O inline_data");
    sandbox.ok("fsaudit edit a.img -c 'setxattr /f security.selinux 0x615f7400' -c 'setxattr /f \"user.a b\" 0x00ff' -c 'chattr +i /f'");
    let stat = json_of(&sandbox, "stat a.img /f");
    assert_eq!(
        stat["attributes"],
        json!({"security.selinux": "a_t", "user.a b": "0x00ff"})
    );

    let line = sandbox.ok("fsaudit files a.img --long --format jsonl | tail -n 1");
    let row: Value = serde_json::from_str(&line).unwrap();
    assert_eq!(row["mtime"], "2020-08-29T17:49:39.000000424Z");
    assert_eq!(row["attributes"], json!(["security.selinux", "user.a b"]));
    for field in ["mtime", "allocated", "flags"] {
        assert_eq!(row[field], stat[field], "{field}");
    }
    let cells = sandbox.ok("fsaudit files a.img --long | tail -n 1 | cut -d, -f15-");
    assert_eq!(
        cells,
        "4096,immutable extents,security.selinux user.a\\x20b\n"
    );
    sandbox.refuses("fsaudit files a.img --long --format body", "no room");
}

#[test]
fn a_full_dump_may_have_a_fraction_on_every_number() {
    let sandbox = Sandbox::with_samples();
    sandbox.ok("fsaudit dump samples/damaged/ext4.img > plain.csv
        sed -E ':again; s/,([0-9]+)(,|$)/,\\1.0\\2/; t again' plain.csv > floats.csv; grep -q ,755.0, floats.csv");
    let findings = |dump| sandbox.exits(2, &format!("fsaudit audit - < {dump}")).out;
    assert_eq!(findings("floats.csv"), findings("plain.csv"));
    sandbox.ok("fsaudit diff plain.csv floats.csv");
}
