//! Logical volumes. LVM's own tools need a block device, so the metadata is written here.

use fsaudit_formats::Convert;

use crate::support::{MIB, Sandbox};

const EXTENT: u64 = 16 << 10;
const FIRST_EXTENT: u64 = 64 << 10;
const METADATA_AREA: u64 = 4096;

fn crc(bytes: &[u8]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new_with_initial(!0xf597_a6cf);
    hasher.update(bytes);
    (!hasher.finalize()).to_le_bytes()
}

fn padded(parts: &[&[u8]], length: usize) -> Vec<u8> {
    let mut bytes = parts.concat();
    bytes.resize(length, 0);
    bytes
}

/// Writes the label and the metadata of the physical volume whose identity is 32 times `letter`.
fn label(sandbox: &Sandbox, start: u64, letter: u8, text: &str) {
    let words = |words: &[u64]| {
        words
            .iter()
            .flat_map(|word| word.to_le_bytes())
            .collect::<Vec<_>>()
    };
    let area_size = FIRST_EXTENT - METADATA_AREA;
    let areas = words(&[MIB, FIRST_EXTENT, 0, 0, 0, METADATA_AREA, area_size]);
    let body = padded(&[b"\x20\0\0\0LVM2 001", &[letter; 32], &areas], 492);
    sandbox.patch(
        "disk",
        start + 512,
        &[b"LABELONE", &words(&[1])[..], &crc(&body), &body].concat(),
    );

    let places = words(&[METADATA_AREA, area_size, 512, text.len().to_u64()]);
    let body = padded(
        &[
            b" LVM2 x[5A%r0N*>\x01\0\0\0",
            &places,
            &crc(text.as_bytes()),
        ],
        508,
    );
    sandbox.patch(
        "disk",
        start + METADATA_AREA,
        &[&crc(&body), &body[..], text.as_bytes()].concat(),
    );
}

/// `root` is the damaged sample: one extent at the end of partition 2, and the rest in partition 1.
fn disk_with_a_group() -> Sandbox {
    let sandbox = Sandbox::with_samples();
    sandbox.disk("gpt", "V");
    sandbox.patch("disk", MIB, &[0; 128 << 10]);
    let member = |letter: &str| {
        format!(
            "{letter} {{ id = \"{}\" pe_start = 128 }}",
            letter.repeat(32)
        )
    };
    let segment = |start, count, place| {
        let kind = "type = \"striped\" stripe_count = 1";
        format!(
            "s{start} {{ start_extent = {start} extent_count = {count} {kind} stripes = [{place}] }}"
        )
    };
    let volume = |name, segments: &str| format!("{name} {{ status = [\"VISIBLE\"] {segments} }}\n");
    let volumes = [
        volume(
            "root",
            &(segment(0, 1, "\"b\", 50") + &segment(1, 7, "\"a\", 2")),
        ),
        volume("spare", &segment(0, 4, "\"a\", 20")),
        volume(
            "thin",
            "s { start_extent = 0 extent_count = 9 type = \"thin\" }",
        ),
        volume("far", &segment(0, 4, "\"c\", 0")),
    ];
    let members = ["a", "b", "c"].map(member).concat();
    let text = format!(
        "vg {{ extent_size = 32 physical_volumes {{ {members} }} logical_volumes {{ {} }} }}",
        volumes.concat()
    );
    label(&sandbox, MIB, b'a', &text);
    label(&sandbox, 3 * MIB, b'b', &text);
    let image = sandbox.read("samples/damaged/ext4.img");
    let (first, rest) = image.split_at(EXTENT.to_usize());
    sandbox.patch("disk", 3 * MIB + FIRST_EXTENT + 50 * EXTENT, first);
    sandbox.patch("disk", MIB + FIRST_EXTENT + 2 * EXTENT, rest);
    sandbox
}

#[test]
fn every_volume_of_a_group_is_audited_or_named_once() {
    let sandbox = disk_with_a_group();
    insta::assert_snapshot!(sandbox.exits(2, "fsaudit audit disk").out);
    let expected = sandbox.ok("fsaudit dump samples/damaged/ext4.img");
    for name in ["disk#1#vg/root", "disk#vg/root", "disk"] {
        assert_eq!(sandbox.ok(&format!("fsaudit dump '{name}'")), expected);
    }
}

#[test]
fn a_volume_whose_extents_are_cut_off_is_an_error() {
    let sandbox = disk_with_a_group();
    sandbox.ok("truncate -s 3200K disk");
    let found = sandbox.sources_and_codes(2, "disk");
    assert!(
        found.contains(&"disk#1#vg/root region-past-end".to_owned()),
        "{found:?}"
    );
}

#[test]
fn metadata_that_fails_its_checksum_is_not_followed() {
    let sandbox = disk_with_a_group();
    sandbox.patch("disk", MIB + METADATA_AREA + 520, b"x");
    let found = sandbox.sources_and_codes(1, "disk");
    assert_eq!(found[0], "disk#1 input-unreadable");
    assert_eq!(
        found[1], "disk#2#vg/root block-on-freelist",
        "the other member has a copy"
    );
}

#[test]
fn a_snapshot_of_a_volume_stays_in_its_folder() {
    let sandbox = disk_with_a_group();
    sandbox.ok("fsaudit audit 'disk#vg/root' --expect golden --bless");
    assert_eq!(sandbox.ok("ls golden"), "disk#1#vg%2Froot.snap\n");
}
