//! Each rule across inodes, on the dump of a healthy sample with a few cells changed.

use fsaudit_formats::text::{CsvDump, ReadOptions};

const HEALTHY: &str = include_str!("healthy.csv");

/// The messages once each text has been replaced by the one after it.
#[track_caller]
fn after(changes: &[[&str; 2]]) -> Vec<String> {
    let mut text = HEALTHY.to_owned();
    for [old, new] in changes {
        assert_eq!(text.matches(old).count(), 1, "{old}");
        text = text.replace(old, new);
    }
    let dump = CsvDump::open(Box::new(text.into_bytes()), &ReadOptions::default()).unwrap();
    let findings = crate::audit(&dump).unwrap();
    findings
        .into_iter()
        .map(|finding| finding.message)
        .collect()
}

#[test]
fn the_sample_has_no_findings() {
    assert_eq!(after(&[]), [""; 0]);
}

#[test]
fn a_wrong_bit_is_not_blamed_on_a_count_that_agrees_with_real_use() {
    assert_eq!(
        after(&[["BFREE,51,77", "BFREE,50,78"]]),
        ["ALLOCATED BLOCK 50 ON FREELIST"]
    );
    assert_eq!(
        after(&[["BFREE,51,77", "BFREE,52,76"]]),
        ["UNREFERENCED BLOCK 51"]
    );
    assert_eq!(
        after(&[["IFREE,19,14", "IFREE,18,15"]]),
        ["ALLOCATED INODE 18 ON FREELIST"]
    );
    assert_eq!(
        after(&[["IFREE,19,14", "IFREE,20,13"]]),
        ["UNALLOCATED INODE 19 NOT ON FREELIST"]
    );
}

#[test]
fn both_holders_of_a_block_are_named() {
    let expected = [
        "DUPLICATE BLOCK 28 IN INODE 14 AT OFFSET 0",
        "DUPLICATE BLOCK 28 IN INODE 18 AT OFFSET 0",
        "UNREFERENCED BLOCK 50",
    ];
    let mut found = after(&[[",29,2,50,", ",29,2,28,"]]);
    found.sort();
    assert_eq!(found, expected);
}

#[test]
fn a_wrong_count_of_a_group_is_not_blamed_on_the_superblock() {
    let found = after(&[["GROUP,0,128,32,77,", "GROUP,0,128,32,70,"]]);
    assert_eq!(found, ["group 0 records 70 free blocks, but has 77"]);
    let found = after(&[[",3,4,5,5,", ",3,4,5,9,"]]);
    assert_eq!(found, ["group 0 records 9 directories, but has 5"]);
}

#[test]
fn the_superblock_must_have_the_sum_of_the_groups() {
    let found = after(&[[",6,77,14,", ",6,77,3,"]]);
    assert_eq!(
        found,
        ["the superblock records 3 free inodes, but the groups have 14"]
    );
}

#[test]
fn names_in_every_directory_count_as_links() {
    let found = after(&[["INODE,16,f,644,0,0,2,", "INODE,16,f,644,0,0,1,"]]);
    assert_eq!(found, ["INODE 16 HAS 2 LINKS BUT LINKCOUNT IS 1"]);
}

#[test]
fn an_entry_must_name_an_inode_in_use() {
    let mut found = after(&[["DIRENT,12,24,14,", "DIRENT,12,24,20,"]]);
    found.sort();
    let expected = [
        "DIRECTORY INODE 12 NAME 'hostname' UNALLOCATED INODE 20",
        "INODE 14 HAS 0 LINKS BUT LINKCOUNT IS 1",
    ];
    assert_eq!(found, expected);
}

#[test]
fn dot_dot_must_name_the_directory_that_lists_its_own() {
    let found = after(&[["DIRENT,15,12,13,", "DIRENT,15,12,12,"]]);
    let expected = "DIRECTORY INODE 15 NAME '..' LINK TO INODE 12 SHOULD BE 13";
    assert!(found.iter().any(|message| message == expected), "{found:?}");
}

#[test]
fn a_cycle_is_found_though_the_root_does_not_lead_to_it() {
    let cut_off = [
        "DIRENT,2,36,13,12,4,'home',2",
        "DIRENT,2,36,18,12,4,'home',1",
    ];
    let closed = [
        "DIRENT,15,44,18,980,8,'todo.txt',1",
        "DIRENT,15,44,13,980,8,'todo.txt',2",
    ];
    let found = after(&[cut_off, closed]);
    let is_cycle = |message: &String| message.contains("13, 15") && message.contains("cycle");
    assert!(found.iter().any(is_cycle), "{found:?}");
}
