//! What a repair says about each file, and what it refuses to make up.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use fsaudit_formats::{Convert, Device};

use crate::support::{Sandbox, noise};

const BLOCK: u64 = 1024;

impl Sandbox {
    /// Repairs `a.img` into `b.img`, and gives each fate with its path.
    #[track_caller]
    fn fates(&self) -> Vec<String> {
        let said = self.exits(
            0,
            "fsaudit repair a.img --force --output b.img --format jsonl",
        );
        assert_eq!(self.complaints("b.img"), None);
        let records = said
            .out
            .lines()
            .map(|line| serde_json::from_str(line).unwrap());
        let files = records.filter(|record: &serde_json::Value| record["record"] == "file");
        let text = |value: &serde_json::Value| value.as_str().unwrap().to_owned();
        let fates: Vec<_> = files
            .map(|file| text(&file["fate"]) + " " + &text(&file["path"]))
            .collect();
        assert_eq!(
            said.err.contains("no data lost"),
            fates.is_empty(),
            "{}",
            said.err
        );
        fates
    }

    /// The first number that debugfs says after `prefix`.
    fn number_after(&self, prefix: &str, command: &str) -> u64 {
        let said = self.ok(&format!("debugfs -R '{command}' a.img"));
        let mut digits = said
            .split_once(prefix)
            .unwrap()
            .1
            .split(|c: char| !c.is_ascii_digit());
        digits.next().unwrap().parse().unwrap()
    }

    fn offset_of_block(&self, path: &str) -> u64 {
        self.number_after("", &format!("bmap {path} 0")) * BLOCK
    }

    fn offset_of_inode(&self, path: &str) -> u64 {
        let said = self.ok(&format!(
            "fsaudit stat a.img {path} | awk '/^Lies at/ {{print $4}}'"
        ));
        said.trim().trim_end_matches(',').parse().unwrap()
    }
}

fn with_image(options: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.mke2fs(&format!("-b {BLOCK} {options}"), "4M");
    sandbox.ok("cp a.img healthy.img");
    sandbox
}

#[test]
fn each_kind_of_fate_is_named_and_a_whole_file_is_not() {
    let sandbox = with_image("-t ext2");
    let link = sandbox.number_after("Inode: ", "stat /a/long-link");
    sandbox.debugfs(
        "clri /small; unlink /a/long-link; sif /big block[IND] 99999999; sif /file links_count 9",
    );
    assert_eq!(
        sandbox.fates(),
        [
            "partial /big",
            &format!("moved /lost+found/#{link}"),
            "lost /small"
        ]
    );
    let closing = sandbox.exits(2, "fsaudit repair a.img | tail -1").out;
    assert!(
        closing.contains("1 file lost, 1 partial, 1 moved;"),
        "{closing}"
    );
}

#[test]
fn a_zeroed_directory_indirect_block_or_link_is_a_loss() {
    let sandbox = with_image("-t ext2");
    let deep = sandbox.number_after("Inode: ", "stat /a/sub/deep");
    let indirect = sandbox.number_after("(IND):", "stat /file") * BLOCK;
    let link = sandbox.offset_of_block("/a/long-link");
    sandbox.patch("a.img", sandbox.offset_of_block("/a/sub"), &[0; 1024]);
    sandbox.patch("a.img", indirect, &[0; 1024]);
    sandbox.patch("a.img", link, &noise(1, 1024));
    let moved = format!("moved /lost+found/#{deep}");
    assert_eq!(
        sandbox.fates(),
        [
            "partial /a/hard",
            "lost /a/long-link",
            "partial /a/sub",
            "partial /file",
            &moved
        ]
    );
}

#[test]
fn a_pointer_among_noise_does_not_give_a_file_the_block_of_another() {
    let sandbox = with_image("-t ext2");
    let mut pointers = noise(1, 1024);
    let foreign = (sandbox.offset_of_block("/small") / BLOCK).to_u32();
    for slot in [1, 200] {
        pointers[slot * 4..][..4].copy_from_slice(&foreign.to_le_bytes());
    }
    sandbox.patch(
        "a.img",
        sandbox.number_after("(IND):", "stat /file") * BLOCK,
        &pointers,
    );
    // The blocks that it has lost are the only ones that fit.
    assert_eq!(
        sandbox.fates(),
        ["doubtful /a/hard", "doubtful /file", "doubtful /small"]
    );
    sandbox.ok("fsaudit diff healthy.img b.img");
}

#[test]
fn a_size_that_the_sector_count_confirms_is_not_raised_to_fit_a_stray_pointer() {
    let sandbox = with_image("-t ext2");
    sandbox.debugfs("sif /small block[5] 4000");
    assert_eq!(sandbox.fates(), ["doubtful /small"]);
    sandbox.ok("fsaudit diff healthy.img b.img");
}

#[test]
fn what_fails_its_checksum_is_doubtful_and_loses_its_set_id_bits() {
    let sandbox = with_image("-t ext4");
    sandbox.debugfs("sif /small mode 0104755");
    let owner = sandbox.offset_of_inode("/small") + 2;
    let name = sandbox.offset_of_block("/a/sub") + 32;
    sandbox.patch("a.img", owner, &[0x33]);
    sandbox.patch("a.img", name, b"peed");
    assert_eq!(sandbox.fates(), ["doubtful /a/sub", "doubtful /small"]);
    assert!(
        sandbox
            .ok("debugfs -R 'stat /small' b.img")
            .contains("Mode:  0755")
    );
}

#[test]
fn noise_in_an_inode_becomes_no_file() {
    for format in ["-t ext2", "-t ext4"] {
        let sandbox = with_image(format);
        let offset = sandbox.offset_of_inode("/small");
        for pattern in [&b"he"[..], b"\xff", b"\xed\x89 set-user-ID text"] {
            sandbox.patch("a.img", offset, &pattern.repeat(256)[..256]);
            assert_eq!(sandbox.fates(), ["lost /small"]);
            let differences = sandbox
                .exits(2, "fsaudit diff healthy.img b.img --format csv")
                .out;
            assert_eq!(differences.lines().count(), 2, "{differences}");
            sandbox.exits(2, "rm -rf out; fsaudit extract a.img --to out");
            assert!(!sandbox.path("out/small").exists());
        }
    }
}

#[test]
fn a_file_whose_inode_and_name_are_both_gone_is_counted() {
    let sandbox = with_image("-t ext4");
    let inode = sandbox.number_after("Inode: ", "stat /small");
    sandbox.debugfs("clri /small; unlink /small");
    assert_eq!(sandbox.fates(), [format!("lost <{inode}>")]);
}

#[test]
fn a_lost_write_does_not_give_a_name_the_content_of_a_deleted_file() {
    let sandbox = with_image("-t ext4");
    sandbox.write("public", "public");
    sandbox.debugfs("write public public; rm small");
    let healthy = sandbox.read("healthy.img");
    let tables = sandbox.offset_of_inode("/")..sandbox.offset_of_inode("/public") + BLOCK;
    sandbox.patch(
        "a.img",
        tables.start,
        &healthy[tables.start.to_usize()..tables.end.to_usize()],
    );
    assert!(sandbox.fates().contains(&"lost /public".to_owned()));
    sandbox.refuses("fsaudit cat b.img /public", "not found");
}

#[test]
fn a_stale_entry_does_not_keep_an_inode_that_another_file_has_now() {
    let sandbox = with_image("-t ext2");
    let [small, deep] = ["/small", "/a/sub/deep"]
        .map(|path| sandbox.number_after("Inode: ", &format!("stat {path}")));
    let entry = sandbox.offset_of_block("/a/sub") + 24;
    sandbox.patch("a.img", entry, &small.to_u32().to_le_bytes());
    assert!(
        sandbox
            .fates()
            .contains(&format!("moved /lost+found/#{deep}"))
    );
    sandbox.refuses("fsaudit cat b.img /a/sub/deep", "not found");
    assert_eq!(
        sandbox.ok(&format!("fsaudit cat b.img /lost+found/#{small}")),
        "small\n"
    );
}

#[test]
fn an_inferred_name_is_doubtful() {
    let sandbox = with_image("-t ext2");
    let entry = sandbox.offset_of_block("/a/sub") + 24;
    sandbox.patch("a.img", entry, &9999u32.to_le_bytes());
    assert_eq!(sandbox.fates(), ["doubtful /a/sub/deep"]);
    sandbox.ok("fsaudit diff healthy.img b.img");
}

#[test]
fn descriptors_of_noise_hide_no_inode() {
    for format in ["", "-O ^metadata_csum,uninit_bg"] {
        let sandbox = with_image(&format!("-t ext4 -g 512 {format}"));
        for garbage in [noise(5, 1024), noise(7, 1024), vec![0xff; 1024]] {
            sandbox.patch("a.img", 2 * BLOCK, &garbage);
            assert_eq!(sandbox.fates(), [""; 0]);
            sandbox.ok("fsaudit diff healthy.img b.img");
        }
    }
}

#[test]
fn a_superblock_that_fails_its_checksum_comes_from_a_backup_or_is_doubtful() {
    const S_VOLUME_NAME: u64 = 1024 + 120;
    for (groups, fates, label) in [
        ("-g 1024", &[][..], "right"),
        ("", &["doubtful /"], "wrong"),
    ] {
        let sandbox = with_image(&format!("-t ext4 -L right {groups}"));
        sandbox.patch("a.img", S_VOLUME_NAME, b"wrong");
        assert_eq!(sandbox.fates(), fates);
        assert_eq!(sandbox.ok("e2label b.img").trim(), label);
    }
}

/// Fails one read, as a dying disk does.
struct Flaky {
    bytes: Vec<u8>,
    reads: AtomicUsize,
    failing: usize,
}

impl Device for Flaky {
    fn size(&self) -> u64 {
        self.bytes.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        match self.reads.fetch_add(1, Relaxed) == self.failing {
            true => Err(io::Error::other("the medium fails")),
            false => self.bytes.read_at(offset, buffer),
        }
    }
}

#[test]
fn any_failed_read_stops_a_repair() {
    let sandbox = Sandbox::with_samples();
    sandbox.ok("cp samples/healthy/ext4.img a.img");
    let mut bytes = sandbox.read("a.img");
    bytes[sandbox.offset_of_inode("/home/numbers.txt").to_usize() + 56] ^= 16;
    for failing in 0.. {
        let reads = AtomicUsize::new(0);
        let device = Arc::new(Flaky {
            bytes: bytes.clone(),
            reads,
            failing,
        });
        let outcome = fsaudit_builder::repair::in_memory(Arc::<Flaky>::clone(&device));
        if device.reads.load(Relaxed) <= failing {
            assert!(failing > 20 && outcome.is_ok());
            break;
        }
        assert_eq!(
            outcome.err().unwrap().to_string(),
            "the medium fails",
            "read {failing}"
        );
    }
}
