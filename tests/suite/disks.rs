//! Every part of an input is audited or named.

use crate::support::{MIB, Sandbox};

/// A change to a GPT disk whose second partition holds ext2, the status of its audit, and the one
/// finding that it gives.
const CHANGES: &[(&str, i32, &str)] = &[
    ("truncate -s 3M disk", 2, "disk#2 region-past-end"),
    ("truncate -s 3584K disk", 2, "disk#2 region-past-end"),
    (
        "put 3M < <(head -c 1M /dev/zero)",
        0,
        "disk#2 region-unrecognised",
    ),
    (
        "put 3M < <(printf 'LUKS\\272\\276'; head -c 4K /dev/zero)",
        0,
        "disk#2 region-opaque",
    ),
    (
        "put 3M < <(head -c 4K /dev/zero; printf '\\374N+\\251')",
        0,
        "disk#2 region-opaque",
    ),
    (
        "put 3M < <(head -c 4K /dev/zero; printf gDla)",
        0,
        "disk#2 region-opaque",
    ),
    (
        "mkfs.vfat --offset 6144 disk 1024",
        0,
        "disk#2 region-foreign",
    ),
    (
        "truncate -s 1M swap; mkswap swap; put 3M < swap",
        0,
        "disk#2 region-foreign",
    ),
    (
        "put 3M < <(printf '\\177ELF'; head -c 4K /dev/zero)",
        0,
        "disk#2 region-foreign",
    ),
    ("printf x | put 592", 0, "disk partition-table"),
    ("printf x | put 1100", 0, "disk partition-table"),
    ("head -c 512 /dev/zero | put 0", 0, "disk partition-table"),
    (
        "truncate -s 9M disk; printf x | put 532",
        0,
        "disk partition-table",
    ),
    (
        "head -c 512 /dev/zero | put 5242368; put 0 < samples/healthy/ext2.img; sfdisk -qf --wipe never --label dos disk <<< 2048,2048",
        0,
        "disk stale-file-system",
    ),
    (
        "(gzip < disk; seq 100000) > packed; mv packed disk",
        0,
        "disk wrapper-trailer",
    ),
    (
        "tar -c samples/healthy/ext2.img > disk; seq 9 >> disk",
        0,
        "disk archive-trailer",
    ),
    (
        "printf x | put 592; printf x | put 5242448",
        1,
        "disk input-unreadable",
    ),
];

/// Provokes the findings about regions, and returns their codes.
pub fn provoke_by_disks() -> Vec<String> {
    let put = "put() { dd of=disk oflag=seek_bytes seek=$1 conv=notrunc status=none; }";
    let sandbox = Sandbox::with_samples();
    let mut codes = Vec::new();
    for &(change, status, finding) in CHANGES {
        sandbox.disk("gpt", "L");
        sandbox.patch("disk", 3 * MIB, &sandbox.read("samples/healthy/ext2.img"));
        sandbox.ok(&format!("{put}; {change}"));
        assert_eq!(
            sandbox.sources_and_codes(status, "disk"),
            [finding],
            "{change}"
        );
        let (_, code) = finding.split_once(' ').unwrap();
        let strict = if status == 1 {
            1
        } else if code == "region-foreign" {
            0
        } else {
            2
        };
        sandbox.exits(strict, "fsaudit audit --strict disk");
        sandbox.ok(&format!("fsaudit audit --strict --allow {code} disk"));
        codes.push(code.to_owned());
    }

    sandbox.disk("dos", "c");
    let first_length = 446 + 12;
    sandbox.patch("disk", first_length, &4097u32.to_le_bytes());
    let overlaps = [
        "disk#1 partition-overlap",
        "disk#2 partition-overlap",
        "disk#2 region-foreign",
    ];
    assert_eq!(sandbox.sources_and_codes(0, "disk"), overlaps);
    codes.push("partition-overlap".to_owned());
    codes
}

#[test]
fn the_report_and_info_list_every_part() {
    let sandbox = Sandbox::with_samples();
    sandbox.disk("gpt", "L");
    let commands = [
        "audit disk",
        "audit disk --format junit",
        "info disk | sed -n 1,6p",
        "ls disk 2>&1",
    ];
    let said = commands
        .map(|command| format!("$ {command}\n{}", sandbox.ok(&format!("fsaudit {command}"))));
    insta::assert_snapshot!(said.concat());
}

#[test]
fn a_disk_on_which_nothing_is_audited_fails() {
    let sandbox = Sandbox::with_samples();
    sandbox.disk("dos", "c");
    sandbox.patch("disk", MIB, &[0; 1 << 17]);
    sandbox.patch("disk", MIB, b"LUKS\xba\xbe");
    let expected = [
        "disk input-unreadable",
        "disk#1 region-opaque",
        "disk#2 region-foreign",
    ];
    assert_eq!(sandbox.sources_and_codes(1, "disk"), expected);
    sandbox.refuses("fsaudit audit 'disk#1'", "LUKS");
    sandbox.ok("truncate -s 1M disk");
    assert_eq!(
        sandbox.sources_and_codes(2, "disk"),
        ["disk#1 region-past-end", "disk#2 region-past-end"]
    );
}

#[test]
fn sectors_of_every_size_are_followed() {
    let sandbox = Sandbox::with_samples();
    for size in [512, 1024, 2048, 4096] {
        let start = MIB / size;
        let logical = format!(
            "o\\nn\\ne\\n1\\n{start}\\n\\nn\\nl\\n{}\\n+1M\\nw\\n",
            2 * start
        );
        let gpt = format!("g\\nn\\n5\\n{}\\n+1M\\nw\\n", 2 * start);
        for script in [logical, gpt] {
            sandbox.ok(&format!(
                "rm -f disk; truncate -s 6M disk; printf '{script}' | fdisk -b {size} disk"
            ));
            sandbox.patch("disk", 2 * MIB, &sandbox.read("samples/damaged/ext4.img"));
            let expected = ["disk#5 block-on-freelist", "disk#5 link-count"];
            assert_eq!(
                sandbox.sources_and_codes(2, "disk"),
                expected,
                "{size}: {script}"
            );
        }
    }
}

#[test]
fn in_a_folder_nothing_that_may_be_an_image_is_unrelated() {
    let sandbox = Sandbox::with_samples();
    sandbox.write("all/case.E01", "not what its name says");
    sandbox.write("all/empty.img", "");
    sandbox.write("all/notes.7z", b"7z\xbc\xaf\x27\x1c\0\x04");
    sandbox.write("all/vault", b"LUKS\xba\xbe\0\x02");
    sandbox.write("all/xfs", b"XFSB");
    sandbox.ok("cp samples/healthy/ext2.img all/good; echo notes > README; mkfifo all/pipe.img
        tar -czf all/cloud.tgz samples/healthy/ext2.img; zip -q all/report.docx README; cp README all");
    let expected = [
        "all/case.E01 input-unreadable",
        "all/empty.img input-unreadable",
        "all/notes.7z region-opaque",
        "all/pipe.img input-unreadable",
        "all/vault region-opaque",
        "all/xfs region-foreign",
    ];
    assert_eq!(sandbox.sources_and_codes(1, "all"), expected);
    assert!(
        sandbox
            .exits(1, "fsaudit audit all")
            .out
            .contains("skipped 2 unrelated files")
    );
    let table = sandbox
        .exits(1, "fsaudit audit all/empty.img --format csv")
        .out;
    assert!(
        table.contains("all/empty.img,error,input-unreadable,it cannot be audited: it is empty")
    );
    sandbox.refuses(
        "mkdir other; mv all/xfs other; fsaudit audit other",
        "found no image",
    );
}

#[test]
fn snapshots_pin_parts_and_failures() {
    let sandbox = Sandbox::with_samples();
    sandbox.disk("dos", "c");
    // A foreign partition needs none, so those that were blessed without one still match.
    sandbox.write("golden/disk#1.snap", "");
    sandbox.ok("fsaudit audit disk --expect golden; fsaudit audit 'disk#1' --expect golden");
    sandbox.disk("dos", "L");
    sandbox.exits(2, "fsaudit audit disk --expect golden");
    sandbox.ok("fsaudit audit disk --expect golden --bless; fsaudit audit disk --expect golden");

    sandbox.exits(1, ": > empty.img; fsaudit audit empty.img --expect golden");
    sandbox.exits(1, "fsaudit audit empty.img --expect golden --bless");
    sandbox.ok("fsaudit audit empty.img --expect golden");
    sandbox.exits(
        1,
        ": > golden/empty.err; fsaudit audit empty.img --expect golden --format classic",
    );
}

#[test]
fn every_command_takes_a_partition_as_the_audit_prints_it() {
    let sandbox = Sandbox::with_samples();
    sandbox.disk("gpt", "L");
    let before = sandbox.read("disk");
    sandbox.ok(
        "echo two > name; fsaudit mkfs ext2 'disk#2'; fsaudit add 'disk#2' name
        fsaudit convert 'disk#2'; fsaudit dup 'disk#2' /name /copy; fsaudit rm 'disk#2' /name
        fsaudit recover 'disk#2'; fsaudit audit --strict disk
        for command in dump info ls graph; do fsaudit $command 'disk#2'; done",
    );
    assert_eq!(sandbox.ok("fsaudit cat 'disk#2' /copy"), "two\n");
    let after = sandbox.read("disk");
    assert!(after[..3 << 20] == before[..3 << 20] && after[4 << 20..] == before[4 << 20..]);

    sandbox.ok("fsaudit inject 'disk#2' --fault link-count --output copy");
    assert_eq!(sandbox.sources_and_codes(2, "copy"), ["copy#2 link-count"]);
    sandbox.refuses("fsaudit mkfs ext4 'disk#1'", "--force");
    sandbox.refuses("fsaudit rm disk /copy", "name one partition");
    sandbox.refuses("fsaudit rm 'disk#3' /copy", "no partition 3");
    sandbox.refuses("gzip -k disk; fsaudit rm 'disk.gz#2' /copy", "packed");
    sandbox.ok("cp samples/healthy/ext2.img 'disk#2'; fsaudit cat 'disk#2' /etc/hostname");
}

#[test]
fn other_words_for_the_audit_lead_to_it() {
    let sandbox = Sandbox::with_samples();
    sandbox.refuses("fsaudit check a.img", "fsaudit audit IMAGE");
    sandbox.refuses("fsaudit fsck a.img", "fsaudit audit IMAGE");
    sandbox.refuses("fsaudit samples", "fsaudit audit samples");
}

#[test]
fn a_journal_past_the_end_is_not_blamed_on_its_inode() {
    let sandbox = Sandbox::new();
    sandbox.ok("mke2fs -qF -t ext4 -b 1024 a.img 32M; truncate -s 8M a.img");
    let report = sandbox.exits(2, "fsaudit audit a.img").out;
    assert!(
        report.contains("journal's superblock cannot be read: it lies past the end"),
        "{report}"
    );
}
