//! Comparing with references and snapshots, and pointing at the wrong byte.

use crate::support::Sandbox;

/// Each is a change to the samples, the arguments of an audit, its status, and its one finding.
const PROVOCATIONS: [(&str, &str, i32, &str); 5] = [
    (
        "cp samples/healthy/minivsfs.img a.img; printf MVSF | dd of=a.img conv=notrunc",
        "a.img --allow mini-superblock-checksum",
        2,
        "a.img mini-magic",
    ),
    (
        "fsaudit dump samples/healthy/ext2.img > a.csv",
        "a.csv --forensic",
        0,
        "a.csv not-searched",
    ),
    (
        "cp samples/healthy/ext2.img a.img; fsaudit rm a.img /etc/hostname",
        "a.img --reference samples/healthy/ext4.img",
        2,
        "a.img reference-differs",
    ),
    (
        "cp samples/healthy/ext2.img a.img",
        "a.img --reference samples/healthy",
        2,
        "a.img reference-missing",
    ),
    (
        "mkdir -p class/ann class/bob; cp samples/healthy/ext2.img class/ann",
        "class --reference samples/healthy/ext2.img",
        2,
        "class/bob input-missing",
    ),
];

pub fn provoke_by_grading() -> Vec<String> {
    let sandbox = Sandbox::with_samples();
    let provoke = |(change, arguments, status, finding): (&str, &str, i32, &str)| {
        sandbox.ok(change);
        assert_eq!(sandbox.sources_and_codes(status, arguments), [finding]);
        finding.split(' ').next_back().unwrap().to_owned()
    };
    PROVOCATIONS.map(provoke).into()
}

#[test]
fn a_review_names_each_kind_of_difference() {
    let sandbox = Sandbox::new();
    sandbox.tree();
    sandbox.ok("chmod -R u=rwX,go=rX tree; fsaudit mkfs ext4 a.img --from tree --owner 0:0; cp a.img before.img");
    sandbox.ok("fsaudit diff tree a.img --ignore owner; tar -C tree -c . | gzip | fsaudit diff - a.img --ignore owner");
    sandbox.debugfs(
        "rm /a/sub/deep; mkdir /new; zap_block -f /big -o 7 -l 1 -p 1 3; sif /small mode 0100600; sif /b uid 70000; \
         rm /link; symlink /link large; ea_set /small user.note yes; sif /a/holes block[0] 0",
    );
    insta::assert_snapshot!(sandbox.exits(2, "fsaudit diff before.img a.img").out);
}

#[test]
fn dumps_are_compared_by_row_in_any_order_and_with_dates() {
    let sandbox = Sandbox::with_samples();
    sandbox.ok("cp samples/healthy/ext2-classic.csv a.csv; sort -r a.csv | sed 's/$/\\r/' > same.csv; fsaudit diff a.csv same.csv");
    sandbox.ok("sed 's/^INODE,2,d,755/INODE,2,d,40755/; /^INODE,12,/s/22:13:20/03:04:05/; /^BFREE,100$/d' a.csv > b.csv");
    insta::assert_snapshot!(sandbox.exits(2, "fsaudit diff a.csv b.csv").out);
}

#[test]
fn the_gradebook_has_a_row_for_every_student() {
    let sandbox = Sandbox::with_samples();
    sandbox.ok("mkdir -p golden class/{right,idle,broken,absent,junk}; cp samples/healthy/ext2s.img golden/out.img");
    sandbox.ok("cp golden/out.img class/idle; fsaudit dup golden/out.img /etc/hostname /copy; cp golden/out.img class/right");
    sandbox.ok("xz class/right/out.img; fsaudit inject golden/out.img --fault link-count --output class/broken/out.img");
    sandbox.write("class/junk/out.img", "no image");
    insta::assert_snapshot!(
        sandbox
            .exits(1, "fsaudit audit class --reference golden --format summary")
            .out
    );
}

#[test]
fn a_snapshot_without_its_input_fails_only_a_run_over_the_folder() {
    let sandbox = Sandbox::with_samples();
    sandbox
        .ok("fsaudit audit samples/healthy --expect golden --bless; rm samples/healthy/ext2.img");
    assert_eq!(
        sandbox.sources_and_codes(2, "samples/healthy --expect golden"),
        ["samples/healthy/ext2.img input-missing"]
    );
    sandbox.ok("fsaudit audit samples/healthy/ext4.img --expect golden");
}

/// The bytes that a finding shows are those of the image, at the offset that it gives.
#[test]
fn the_wrong_bytes_are_where_a_finding_says() {
    let mut shown = 0;
    for sample in ["ext2", "ext2s", "ext4", "minivsfs"] {
        let sandbox = Sandbox::with_samples();
        let image = format!("samples/healthy/{sample}.img");
        for fault in sandbox
            .ok(&format!("fsaudit inject {image} --list | cut -d' ' -f1"))
            .lines()
        {
            let report = sandbox.run(&format!("fsaudit inject {image} --fault {fault} --force --output a.img; fsaudit audit --verbose --all a.img")).out;
            let bytes = sandbox.read("a.img");
            for line in report
                .lines()
                .filter_map(|line| line.strip_prefix("    at byte "))
            {
                let Some((_, found)) = line.split_once(": found ") else {
                    continue;
                };
                let offset: usize = line.split(' ').next().unwrap().parse().unwrap();
                let found = found.split([',', ';']).next().unwrap().split(' ');
                let found: Vec<_> = found
                    .map(|byte| u8::from_str_radix(byte, 16).unwrap())
                    .collect();
                assert_eq!(
                    bytes[offset..][..found.len()],
                    found,
                    "{sample}, {fault}: {line}"
                );
                shown += 1;
            }
        }
    }
    assert!(shown > 150, "{shown}");
}

#[test]
fn descriptors_of_the_wrong_size_are_named_once() {
    let sandbox = Sandbox::new();
    sandbox.ok("fsaudit mkfs cos a.img --size 256M");
    // Clears 64bit, and leaves filetype and extent.
    sandbox.patch("a.img", 1024 + 0x60, &[0x42]);
    let findings = sandbox.findings("a.img");
    let errors: Vec<_> = findings
        .iter()
        .filter(|finding| finding["severity"] == "error")
        .collect();
    assert_eq!(errors.len(), 1, "{errors:#?}");
    assert!(
        errors[0]["message"]
            .as_str()
            .unwrap()
            .ends_with("written with a size of 64 bytes, but without 64bit they have 32")
    );
}

#[test]
fn a_stated_size_explains_a_blank_second_descriptor() {
    let sandbox = Sandbox::new();
    sandbox.ok("fsaudit mkfs cos a.img --size 256M");
    sandbox.patch("a.img", 1024 + 0x60, &[0x42]);
    // Even when it is read with 64 bytes, the second group's inode table lies nowhere.
    sandbox.patch("a.img", 4096 + 64 + 8, &[0xff; 4]);
    let said = sandbox.exits(2, "fsaudit audit a.img --format csv").out;
    assert_eq!(said.matches(",error,").count(), 1, "{said}");
    assert!(said.contains("written with a size of 64 bytes"), "{said}");
}

#[test]
fn a_clearer_message_still_matches_its_stored_snapshot() {
    let sandbox = Sandbox::with_samples();
    sandbox.ok("cp samples/healthy/minivsfs.img a.img");
    let field = 3 * 4096 + 120;
    let checksum = u32::from_le_bytes(sandbox.read("a.img")[field..][..4].try_into().unwrap());
    sandbox.patch("a.img", 3 * 4096 + 127, &[1]);
    assert!(
        sandbox
            .exits(2, "fsaudit audit a.img")
            .out
            .contains("its high 4 bytes are not 0")
    );
    sandbox.write("golden/a.img.snap", format!("error: /: the checksum of inode 1 is {checksum:#x}, but its content gives {checksum:#x} [checksum]\n"));
    sandbox.ok("fsaudit audit a.img --expect golden");
    assert!(
        !sandbox
            .exits(2, "fsaudit audit a.img --format html")
            .out
            .contains("e2fsck")
    );
}

#[test]
fn the_page_for_500_submissions_is_in_order_and_under_2_mb() {
    let sandbox = Sandbox::with_samples();
    sandbox.ok("mkdir class; fsaudit inject samples/healthy/ext2.img --random 6 --output a.img; for n in $(seq 500); do ln a.img class/student$n.img; done");
    let page = sandbox
        .exits(
            2,
            "fsaudit audit class --reference samples/healthy/ext2.img --format html",
        )
        .out;
    assert!(page.len() < 2_000_000, "{}", page.len());
    assert!(page.find("student2.img").unwrap() < page.find("student10.img").unwrap());
    assert_eq!(page.matches("<details>").count(), 500);
}

#[test]
fn a_snapshot_matches_by_its_values_and_not_by_its_wording() {
    let sandbox = Sandbox::with_samples();
    sandbox.ok("cp samples/damaged/ext2.img a.img; fsaudit audit a.img --expect golden --bless; cp golden/a.img.snap old");
    let judged = |script: &str| {
        sandbox.run(&format!("sed '{script}' old > golden/a.img.snap; ! cmp -s old golden/a.img.snap; fsaudit audit a.img --expect golden")).out
    };
    assert!(judged("s/UNREFERENCED BLOCK 28/nothing uses block 28/").contains("matches"));
    assert!(
        judged("s/UNREFERENCED BLOCK 28/nothing uses block 29/")
            .contains("+ error: UNREFERENCED BLOCK 28")
    );
}
