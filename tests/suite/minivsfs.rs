//! MiniVSFS, and the mistakes that its builders make.

use crate::support::{Sandbox, noise};

fn built() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("in/file", noise(1, 5000));
    sandbox.ok("mkfs_builder --image a.img --size-kib 400 --inodes 128 --proj-id 9");
    sandbox
}

#[test]
fn the_drop_ins_and_fsaudit_give_the_same_bytes() {
    let sandbox = Sandbox::with_samples();
    sandbox.ok(
        "export SOURCE_DATE_EPOCH=1700000000; echo sample > hostname; seq 1 4000 > numbers.txt
        mkfs_builder --image a.img --size-kib 180 --inodes 128
        mkfs_adder --input a.img --output b.img --file ./hostname
        mkfs_adder --input b.img --output b.img --file numbers.txt
        cmp b.img samples/healthy/minivsfs.img",
    );
    assert_eq!(
        sandbox.ok("fsaudit ls a.img"),
        "",
        "the input is left alone"
    );
}

#[test]
fn the_root_grows_and_space_is_reused() {
    let sandbox = built();
    sandbox.ok(
        "touch empty; for n in $(seq 63); do fsaudit add a.img empty /$n; done; fsaudit add a.img in/file",
    );
    let before = sandbox.ok("fsaudit ls a.img; fsaudit dump a.img | grep FREE");
    sandbox.ok("fsaudit rm a.img /file; fsaudit rm a.img /7; fsaudit audit a.img; fsaudit add a.img empty /7; fsaudit add a.img in/file");
    assert_eq!(
        sandbox.ok("fsaudit ls a.img; fsaudit dump a.img | grep FREE"),
        before
    );
    assert_eq!(
        sandbox.exits(0, "fsaudit cat a.img /file").bytes,
        noise(1, 5000)
    );
    assert_eq!(sandbox.codes("a.img"), [""; 0]);
}

#[test]
fn the_adder_refuses_without_leaving_an_output() {
    let sandbox = built();
    let long = "n".repeat(58);
    sandbox.write(&long, "");
    sandbox.write("large", noise(1, 49153));
    sandbox.ok("fsaudit add a.img in/file");
    for (file, cause) in [
        (&*long, "too long"),
        ("large", "too large"),
        ("in/file", "taken"),
        ("in", "not a regular file"),
        ("missing", "missing"),
    ] {
        sandbox.refuses(
            &format!("mkfs_adder --input a.img --output b.img --file {file}"),
            cause,
        );
        assert!(!sandbox.path("b.img").exists());
    }
    sandbox.refuses(
        "mkfs_builder --image b.img --size-kib 182 --inodes 128",
        "multiple of 4",
    );
}

#[test]
fn the_adder_mends_only_the_superblock_checksum() {
    let sandbox = built();
    sandbox.patch("a.img", 112, b"junk");
    assert_eq!(sandbox.codes("a.img"), ["mini-superblock-checksum"]);
    assert!(
        sandbox
            .exits(0, "mkfs_adder --input a.img --output b.img --file in/file")
            .err
            .contains("warning")
    );
    assert_eq!(sandbox.codes("b.img"), [""; 0]);
    sandbox.patch("a.img", 4096, &[0xff]);
    sandbox.refuses(
        "mkfs_adder --input a.img --output c.img --file in/file",
        "damaged",
    );
}

#[test]
fn byte_order_and_padding_are_named_as_the_one_cause() {
    let sandbox = built();
    let mut image = sandbox.read("a.img");
    sandbox.write(
        "padded.img",
        [&image[..12], &[0; 4], &image[12..image.len() - 4]].concat(),
    );
    assert_eq!(sandbox.codes("padded.img"), ["mini-unpacked"]);
    image[..12].chunks_mut(4).for_each(<[u8]>::reverse);
    image[12..108].chunks_mut(8).for_each(<[u8]>::reverse);
    sandbox.write("swapped.img", image);
    assert_eq!(sandbox.codes("swapped.img"), ["mini-big-endian"]);
}
