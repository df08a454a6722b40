//! Every kind of finding is provoked: by a planted fault, by debugfs, or by editing a dump.

use std::collections::BTreeSet;

use fsaudit_formats::text::schemas;
use rayon::prelude::*;
use serde_json::Value;

use crate::support::{Sandbox, noise};

/// A code, options for `mke2fs -t ext4 -b 1024`, and debugfs commands. e2fsck must object to each
/// error.
const BY_DEBUGFS: &[(&str, &str, &str)] = &[
    ("feature-unknown", "", "feature FEATURE_R20"),
    (
        "feature-conflict",
        "-O ^metadata_csum",
        "feature metadata_csum_seed",
    ),
    (
        "group-misplaced",
        "",
        "set_bg 0 inode_bitmap 9999999; set_bg 0 checksum calc",
    ),
    (
        "group-flags",
        "",
        "set_bg 0 itable_unused 60000; set_bg 0 checksum calc",
    ),
    ("resize-inode", "", "sif <7> block[0] 900"),
    ("resize-inode", "", "ssv reserved_gdt_blocks 2"),
    ("superblock-field", "", "ssv usr_quota_inum 7"),
    ("not-clean", "", "ssv state 0"),
    (
        "orphan-flag-stale",
        "-O orphan_file",
        "feature orphan_present",
    ),
    ("journal-invalid", "", "ssv journal_inum 0"),
    ("inode-size", "", "sif <8> size 1048600"),
    ("quota-usage", "-O quota", "sif /file uid 77"),
    ("root-missing", "", "sif <2> mode 0100755"),
    ("inode-reserved", "", "sif <6> file_acl 900"),
    (
        "inode-time",
        "",
        "sif /small mtime_lo 0x90000000; sif /small mtime_extra 3",
    ),
    ("inline-data", "-O inline_data", "sif /big flags 0x10000000"),
    (
        "encryption-context",
        "-O encrypt",
        "sif /small flags 0x80800",
    ),
    (
        "directory-no-checksum",
        "",
        "zap_block -f /b -o 1019 -l 1 -p 0 0",
    ),
    (
        "directory-hole",
        "-O ^extent,^64bit",
        "sif /lost+found block[1] 0",
    ),
    ("entry-forbidden", "", "ln <8> /journal"),
    (
        "names-lost",
        "-O ^dir_index,^metadata_csum",
        "zap_block -f /many 1",
    ),
    ("blocks-lost", "", "sif /big block[0] 0"),
    ("lost-found", "", "rmdir /lost+found"),
    (
        "inode-block-map",
        "-C 2048 -O bigalloc",
        "sif /b flags 0; sif /b block[1] 0",
    ),
    (
        "image-truncated",
        "-O ^has_journal",
        "ssv blocks_count 5000",
    ),
    ("superblock-ruined", "-O ^64bit", "ssv desc_size 33"),
    ("backup-differs", "-g 1024", "zap_block 1025"),
    ("unreadable", "-O orphan_file", "zap_block -f <12> 0"),
    ("journal-replayed", "", "jo; jw -b 4000 tree/small; jc"),
    (
        "journal-not-replayed",
        "",
        "feature needs_recovery; zap_block -f <8> 0",
    ),
    (
        "journal-aborted",
        "-O ^metadata_csum",
        "zap_block -f <8> -o 32 -l 4 -p 255 0",
    ),
    (
        "journal-external",
        "-O ^has_journal",
        "feature has_journal; ssv journal_uuid random",
    ),
    ("mmp-invalid", "", "feature mmp"),
    (
        "xattr-value-refcount",
        "-O ea_inode",
        "unlink /small; sif /a/hard flags 0x280000; unlink /file; unlink /a/hard",
    ),
    ("entry-type-unset", "-O ^filetype", "feature filetype"),
    ("reserved-inode-free", "-O ^metadata_csum", "freei <9>"),
    ("orphan-pending", "", "ssv last_orphan 12"),
    (
        "acl-invalid",
        "",
        "ea_set /small system.richacl x; ea_set -r /small system.posix_acl_access nonsense",
    ),
];

/// A code, a sample, and changes to its dump: a row to add, `START column=value`, or `+feature`.
const BY_ROWS: &[(&str, &str, &[&str])] = &[
    (
        "mini-big-endian",
        "minivsfs",
        &["MINIVSFS layout=big-endian"],
    ),
    ("mini-unpacked", "minivsfs", &["MINIVSFS layout=unpacked"]),
    (
        "mini-image-length",
        "minivsfs",
        &["FSAUDIT image_bytes=999424"],
    ),
    ("mini-pointer-gap", "minivsfs", &["INODE,2, pointer_5=40"]),
    ("mini-root-block", "minivsfs", &["INODE,1, pointer_0=40"]),
    ("hidden-data", "ext4", &["HIDDEN,boot-area,0,10,2,'hi'"]),
    ("orphan-invalid", "ext4", &["ORPHAN,3,list"]),
    ("mmp-in-use", "ext4", &["+mmp", "MMP,120,0x4d4d50,0x7"]),
    ("edit-log-pending", "ext4", &["EDIT_LOG,1"]),
    (
        "xattr-entry",
        "ext4",
        &["XATTR,14,inode,0,1,'a',4,8,0,0,0x0,0x1,0x1,0x"],
    ),
    (
        "xattr-entry",
        "ext4",
        &["XATTR,14,inode,0,1,'a',200,0,0,0,0x0,0x1,0x1,0x"],
    ),
    (
        "xattr-entry",
        "ext4",
        &["XATTR,14,block,32,0,'a',0,0,0,0,0x1,0x1,0x1,0x"],
    ),
    (
        "xattr-value-inode",
        "ext4",
        &["XATTR,14,inode,0,1,'a',0,4096,30,0,0x1,0x1,0x1,0x"],
    ),
    (
        "symlink-value-inode",
        "ext4",
        &["XATTR,17,inode,0,1,'a',0,4096,14,0,0x1,0x1,0x1,0x"],
    ),
    ("refmap-file", "ext2s", &["INODE,12, uid=5"]),
    (
        "findings-omitted",
        "ext4",
        &[
            "SUPERBLOCK blocks=500000",
            "SUPERBLOCK block_size=65536",
            "SUPERBLOCK blocks_per_group=500000",
            "SUPERBLOCK inodes=256",
            "SUPERBLOCK inodes_per_group=256",
            "EXT, first_data_block=0",
        ],
    ),
];

fn edit(lines: &mut Vec<String>, change: &str) {
    let (start, column, value) = match change
        .split_once(' ')
        .and_then(|(start, rest)| Some((start, rest.split_once('=')?)))
    {
        Some((start, (column, value))) => (start, column, value),
        None if change.starts_with('+') => ("EXT,", "features", change),
        None => return lines.insert(1, change.to_owned()),
    };
    let line = lines
        .iter_mut()
        .find(|line| line.starts_with(start))
        .unwrap();
    let mut cells: Vec<String> = line.split(',').map(str::to_owned).collect();
    let schema = schemas().find(|schema| schema.name == cells[0]).unwrap();
    let (column, slot) = column
        .strip_prefix("pointer_")
        .map_or((column, 0), |slot| ("pointers", slot.parse().unwrap()));
    let cell = &mut cells[1
        + usize::from(schema.owned)
        + schema
            .columns
            .iter()
            .position(|known| known.name == column)
            .unwrap()
        + slot];
    *cell = value
        .strip_prefix('+')
        .map_or(value.to_owned(), |feature| format!("{cell} {feature}"));
    *line = cells.join(",");
}

fn provoke_by_rows(&(code, sample, changes): &(&'static str, &str, &[&str])) -> String {
    let sandbox = Sandbox::with_samples();
    let mut lines = sandbox
        .ok(&format!("fsaudit dump samples/healthy/{sample}.img"))
        .lines()
        .map(str::to_owned)
        .collect();
    changes.iter().for_each(|change| edit(&mut lines, change));
    sandbox.write("a.csv", lines.join("\n"));
    let done = sandbox.run("fsaudit audit a.csv");
    assert!(
        done.out.contains(&format!("[{code}]")),
        "{code}: {}{}",
        done.out,
        done.err
    );
    code.to_owned()
}

fn provoke_by_debugfs(&(code, options, commands): &(&'static str, &str, &str)) -> String {
    let sandbox = Sandbox::new();
    sandbox.mke2fs(&format!("-t ext4 -b 1024 {options}"), "4M");
    sandbox.debugfs(commands);
    assert!(
        sandbox.codes("a.img").contains(&code.to_owned()),
        "{code}: {}",
        sandbox.run("fsaudit audit a.img").out
    );
    let is_error =
        fsaudit_auditor::Kind::find(code).unwrap().severity == fsaudit_auditor::Severity::Error;
    assert!(
        !is_error || code == "acl-invalid" || sandbox.complaints("a.img").is_some(),
        "{code}: e2fsck is content"
    );
    code.to_owned()
}

/// Plants faults in `a.img`, checks that the audit finds each, and returns their codes.
fn plant(sandbox: &Sandbox, selection: &str) -> Vec<String> {
    let key = sandbox.ok(&format!(
        "fsaudit inject a.img {selection} --force --output b.img"
    ));
    let found = sandbox.findings("b.img");
    assert!(!key.is_empty());
    let check = |line: &str| {
        let planted: Value = serde_json::from_str(line).unwrap();
        let agrees = |finding: &Value| {
            ["code", "inode", "directory", "block", "group"]
                .iter()
                .all(|&fact| planted[fact].is_null() || planted[fact] == finding[fact])
        };
        assert!(
            found.iter().any(agrees),
            "{selection}: {planted} is not among {found:#?}"
        );
        planted["code"].as_str().unwrap().to_owned()
    };
    key.lines().map(check).collect()
}

fn victim(kind: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    if kind == "minivsfs" {
        (0..30).for_each(|number| sandbox.write(&format!("flat/{number}"), "x"));
        sandbox.ok("fsaudit mkfs minivsfs a.img --from flat");
        return sandbox;
    }
    sandbox.mke2fs(&format!("-t {} -b 1024", &kind[..4]), "4M");
    sandbox.write("value", noise(1, 400));
    sandbox.debugfs("ea_set -f value /file user.long");
    if kind == "ext2s" {
        sandbox.ok("fsaudit convert a.img");
    }
    sandbox
}

fn provoke_by_inject(&(kind, fewest): &(&str, usize)) -> Vec<String> {
    let sandbox = victim(kind);
    let list = sandbox.ok("fsaudit inject a.img --list");
    assert!(list.lines().count() >= fewest, "{list}");
    let plant_one = |fault: &str| {
        let codes = plant(&sandbox, &format!("--fault {fault} --seed 3"));
        let is_beyond_e2fsck = kind == "minivsfs" || fault.starts_with("counter-");
        assert!(
            is_beyond_e2fsck || sandbox.complaints("b.img").is_some(),
            "{kind}, {fault}: e2fsck is content"
        );
        codes
    };
    list.lines()
        .flat_map(|line| plant_one(line.split(' ').next().unwrap()))
        .collect()
}

#[test]
fn every_code_is_provoked() {
    let mut provoked: BTreeSet<String> = BY_ROWS.par_iter().map(provoke_by_rows).collect();
    provoked.extend(crate::disks::provoke_by_disks());
    provoked.extend(crate::rescue::provoke_by_accidents());
    provoked.extend(crate::grading::provoke_by_grading());
    provoked.par_extend(BY_DEBUGFS.par_iter().map(provoke_by_debugfs));
    provoked.par_extend(
        [("ext2", 25), ("ext2s", 25), ("ext4", 35), ("minivsfs", 12)]
            .par_iter()
            .flat_map(provoke_by_inject),
    );
    let missing: Vec<_> = fsaudit_auditor::catalogue()
        .map(|kind| kind.code)
        .filter(|code| !provoked.contains(*code))
        .collect();
    assert_eq!(missing, [""; 0]);
    assert_eq!(
        provoked.len(),
        fsaudit_auditor::catalogue().count(),
        "two kinds share a code"
    );
}

#[test]
fn faults_planted_together_do_not_hide_each_other() {
    for kind in ["ext2", "ext2s", "ext4", "minivsfs"] {
        let sandbox = victim(kind);
        (0..12).for_each(|seed| {
            assert!(plant(&sandbox, &format!("--random 8 --seed {seed}")).len() >= 8)
        });
    }
}

#[test]
fn an_empty_attribute_may_not_name_a_value_inode() {
    let sandbox = Sandbox::new();
    sandbox.write("value", [b'v'; 1024]);
    sandbox.ok("mkdir t; touch t/f; mke2fs -q -t ext4 -b 1024 -O ea_inode -d t a.img 4M");
    sandbox.debugfs("ea_set -f value /f user.big");
    let dump = sandbox.ok("fsaudit dump a.img");
    let mut lines = dump.lines().map(str::to_owned).collect();
    for change in ["XATTR,12, value_size=0", "INODE,13, size=0"] {
        edit(&mut lines, change);
    }
    sandbox.write("a.csv", lines.join("\n"));
    let report = sandbox.exits(2, "fsaudit audit a.csv").out;
    assert!(report.contains("inode 13, which is empty"), "{report}");
}
