//! A repair in place can be taken back.

use crate::support::{MIB, Sandbox, project};

/// `a.img` is repaired, and `before` is what it was.
fn repaired() -> Sandbox {
    let sandbox = Sandbox::with_samples();
    sandbox.ok("cp samples/damaged/ext2.img a.img; cp a.img before");
    sandbox.ok("fsaudit repair a.img --in-place --undo-file undo; fsaudit audit a.img");
    sandbox
}

#[test]
fn the_old_bytes_come_back_once() {
    let sandbox = repaired();
    // A copy has its holes elsewhere.
    sandbox
        .ok("cp --sparse=always a.img copy.img; fsaudit undo copy.img undo; cmp copy.img before");
    sandbox.ok("fsaudit undo a.img undo; cmp a.img before");
    sandbox.refuses("fsaudit undo a.img undo", "was undone");
}

#[test]
fn an_image_that_has_changed_anywhere_is_refused() {
    let sandbox = repaired();
    let repaired = sandbox.read("a.img");
    let mut in_free_block = repaired.clone();
    *in_free_block.last_mut().unwrap() ^= 1;
    for other in [in_free_block, repaired[..4096].to_vec()] {
        sandbox.write("a.img", &other);
        sandbox.refuses("fsaudit undo a.img undo", "has changed since");
        assert!(sandbox.read("a.img") == other);
    }
}

#[test]
fn an_undo_file_that_is_damaged_or_of_a_later_release_changes_nothing() {
    let sandbox = repaired();
    let (image, undo) = (sandbox.read("a.img"), sandbox.read("undo"));
    let changed = |position: usize| {
        let mut bytes = undo.clone();
        bytes[position] ^= 3;
        bytes
    };
    for (bytes, cause) in [
        (changed(0), "not one"),
        (changed(12), "version 2"),
        (changed(70), "damaged"),
        (changed(500), "damaged"),
        (undo[..undo.len() - 1].to_vec(), "cut off"),
    ] {
        sandbox.write("other", bytes);
        sandbox.refuses("fsaudit undo a.img other", cause);
        assert!(sandbox.read("a.img") == image);
    }
}

#[test]
fn nothing_is_written_unless_the_undo_file_is_new_and_whole() {
    let sandbox = repaired();
    sandbox.ok("cp before a.img; cp undo first");
    sandbox.refuses("fsaudit repair a.img --in-place --undo-file undo", "exists");
    let without_room = "trap '' XFSZ; ulimit -f 1; fsaudit repair a.img --in-place --undo-file new";
    sandbox.refuses(without_room, "cannot write new");
    sandbox.refuses(
        "fsaudit repair a.img --output b.img --undo-file new",
        "--undo-file",
    );
    sandbox.ok("cmp a.img before; cmp undo first; test ! -e new");
}

#[test]
fn a_partition_is_put_back_though_another_has_changed() {
    let sandbox = Sandbox::with_samples();
    sandbox.disk("gpt", "L");
    sandbox.patch("disk", MIB, &sandbox.read("samples/damaged/ext4.img"));
    sandbox.ok("cp disk before; fsaudit repair disk#1 --in-place --undo-file undo");
    for name in ["disk", "before"] {
        sandbox.patch(name, 3 * MIB, b"later");
    }
    sandbox.ok("fsaudit undo disk#1 undo; cmp disk before");
}

#[test]
fn a_stored_undo_file_of_version_1_is_still_applied() {
    let sandbox = Sandbox::with_samples();
    let stored = project().join("tests/stored").display().to_string();
    sandbox.ok(&format!(
        "xz -dc {stored}/repaired.img.xz > a.img; fsaudit undo a.img {stored}/repaired.undo"
    ));
    sandbox.ok("cmp a.img samples/damaged/ext2.img");
}
