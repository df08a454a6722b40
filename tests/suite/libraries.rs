//! What a program can do with the libraries alone.

use std::io::{Read, Seek, SeekFrom};

use fsaudit_auditor::facts::LinkCount;
use fsaudit_auditor::{allocation, audit};
use fsaudit_builder::error::{BadOptions, BadPath, Error as BuildError, Uneditable};
use fsaudit_builder::{Format, ImageFile, MkfsOptions};
use fsaudit_dumper::files::{Doubt, EntryState};
use fsaudit_dumper::{Image, OpenOptions};
use fsaudit_formats::region::Content;
use fsaudit_formats::rows::RowSource;
use fsaudit_formats::{Cause, DeviceNumber, FileErrorKind, InodeNo, Layout, ReadError, RunSet};

use crate::support::{Sandbox, noise};

fn open(sandbox: &Sandbox, name: &str) -> Image<'static> {
    let input = fsaudit_dumper::open(sandbox.path(name), &OpenOptions::default()).unwrap();
    input.into_only_volume().unwrap().image().unwrap()
}

#[test]
fn one_call_opens_any_nesting_and_lists_what_it_passed_over() {
    let sandbox = Sandbox::with_samples();
    sandbox.ok(
        "truncate -s 4M disk; printf 'start=2048,size=2048\\nstart=4096\\n' | sfdisk -q disk
        dd if=samples/healthy/ext4.img of=disk bs=1M seek=1 conv=notrunc
        printf XFSB | dd of=disk bs=1M seek=2 conv=notrunc
        qemu-img convert -O qcow2 disk q; xz q",
    );
    let stream = &sandbox.read("q.xz")[..];
    let input = fsaudit_dumper::open_stream("d", stream, &OpenOptions::default()).unwrap();
    let volumes: Vec<_> = input
        .volumes()
        .map(|volume| volume.name().to_string())
        .collect();
    assert_eq!(volumes, ["d#1"]);
    let passed: Vec<_> = input
        .passed_over()
        .map(|region| (region.name().to_string(), region.content().clone()))
        .collect();
    assert_eq!(
        passed,
        [("d#2".to_owned(), Content::Foreign("an XFS file system"))]
    );
}

#[test]
fn a_walk_ends_whatever_the_cycles() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext2", "4M");
    sandbox.debugfs("ln /a /a/sub/back");
    let image = open(&sandbox, "a.img");
    let entries: Vec<_> = image.walk("/a").map(Result::unwrap).collect();
    let paths: Vec<_> = entries
        .iter()
        .map(|entry| String::from_utf8(entry.path()).unwrap())
        .collect();
    assert_eq!(
        paths[1..],
        [
            "/a/hard",
            "/a/holes",
            "/a/long-link",
            "/a/sub",
            "/a/sub/back",
            "/a/sub/deep"
        ]
    );
    assert_eq!(entries[5].state(), EntryState::AlreadyListed);
}

#[test]
fn metadata_has_nanoseconds_device_numbers_and_attribute_values() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext4 -b 1024", "4M");
    sandbox.write("value", noise(1, 600));
    sandbox.debugfs(
        "sif /small mtime_lo 1000; sif /small mtime_extra 493827156; mknod tty c 300 7000; \
         ea_set /small user.short blue; ea_set -f value /small user.long",
    );
    let image = open(&sandbox, "a.img");
    let small = image.metadata("/link").unwrap();
    assert_eq!(small.mtime().seconds.0, 1000);
    assert_eq!(small.mtime().nanoseconds, 123_456_789);
    let value = |name: &[u8]| image.attribute_value(&small, name).unwrap();
    assert_eq!(value(b"user.short").unwrap(), b"blue");
    assert_eq!(value(b"user.long").unwrap(), noise(1, 600));
    assert_eq!(value(b"user.other"), None);
    assert_eq!(
        image.metadata("/tty").unwrap().device(),
        Some(DeviceNumber {
            major: 300,
            minor: 7000
        })
    );
}

#[test]
fn a_file_seeks_and_knows_its_holes() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext4 -b 4096", "16M");
    let image = open(&sandbox, "a.img");
    let mut file = image.open_file("/a/holes").unwrap();
    assert_eq!(
        file.holes().take(2).collect::<Vec<_>>(),
        [0..65536, 69632..131_072]
    );
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(131_000)).unwrap();
    file.read_to_end(&mut bytes).unwrap();
    assert_eq!(bytes, sandbox.read("tree/a/holes")[131_000..]);
}

#[test]
fn reading_stops_before_what_is_in_doubt() {
    let sandbox = Sandbox::new();
    sandbox.mke2fs("-t ext2 -b 1024", "4M");
    sandbox.debugfs("sif /file block[3] 99999999");
    let image = open(&sandbox, "a.img");
    let mut bytes = Vec::new();
    let error = image
        .open_file("/file")
        .unwrap()
        .read_to_end(&mut bytes)
        .unwrap_err();
    let doubt: Doubt = error.downcast().unwrap();
    assert_eq!(doubt.bytes, 3072..4096);
    assert_eq!(doubt.cause, Cause::InvalidPointer);
    assert_eq!(bytes, sandbox.read("tree/file")[..3072]);
}

#[test]
fn a_finding_keeps_its_facts() {
    let sandbox = Sandbox::with_samples();
    let findings = audit(&open(&sandbox, "samples/damaged/ext4.img")).unwrap();
    let facts: Vec<_> = findings
        .iter()
        .filter_map(|finding| finding.facts::<LinkCount>())
        .collect();
    assert_eq!(
        facts,
        [&LinkCount {
            inode: InodeNo(18),
            counted: 1,
            recorded: 7
        }]
    );
}

#[test]
fn the_implied_allocation_is_what_the_bitmaps_said_before_the_damage() {
    for options in [
        "-t ext2 -b 1024",
        "-t ext4 -b 1024 -O quota",
        "-t ext4 -O bigalloc",
    ] {
        let sandbox = Sandbox::new();
        sandbox.mke2fs(options, "16M");
        let healthy = open(&sandbox, "a.img");
        let layout = Layout::of(healthy.volume()).unwrap().unwrap();
        sandbox.ok(
            "fsaudit inject a.img --fault block-on-freelist inode-not-on-freelist --force -o b.img",
        );
        let implied = allocation(&open(&sandbox, "b.img")).unwrap().unwrap();
        assert!(implied.is_complete);
        assert_eq!(
            RunSet::from(layout.all_blocks()).minus(&implied.blocks),
            healthy.volume().free_blocks
        );
        assert_eq!(
            RunSet::from(layout.all_inodes()).minus(&implied.inodes),
            healthy.volume().free_inodes
        );
    }
}

#[test]
fn errors_can_be_matched_and_name_no_flag() {
    let sandbox = Sandbox::with_samples();
    let Err(ReadError::File(missing)) =
        open(&sandbox, "samples/healthy/ext2.img").metadata("/etc/x")
    else {
        panic!("/etc/x was found");
    };
    assert_eq!(missing.kind, FileErrorKind::NotFound(b"x".to_vec()));

    let healthy = ImageFile::at(sandbox.path("samples/healthy/ext2.img"));
    let damaged = ImageFile::at(sandbox.path("samples/damaged/ext2.img"));
    let errors = [
        healthy
            .mkfs(Format::Ext4, &MkfsOptions::default())
            .unwrap_err(),
        healthy.remove(b"/home", false).unwrap_err(),
        damaged.remove(b"/home", true).unwrap_err(),
    ];
    assert!(matches!(
        errors,
        [
            BuildError::Options(BadOptions::WouldReplace(_)),
            BuildError::Path(BadPath::NotEmpty(_)),
            BuildError::Image(Uneditable::Damaged(_)),
        ]
    ));
    for message in errors.map(|error| error.to_string()) {
        assert!(
            !message.contains(" -") && !message.contains("fsaudit"),
            "{message}"
        );
    }
}
