//! Another format over the start, a lost table, and images that lack some of their bytes.

use super::filled;
use crate::support::Sandbox;

const THESIS: &str = "/home/ann/thesis";

/// With a sector of the thesis, and one of a backup, that `map` lists as bad.
fn with_rescue_map() -> Sandbox {
    let sandbox = filled("-t ext4");
    let backup = 8193 * 1024;
    let of_thesis = sandbox.block_of_file(THESIS, 3) * 1024;
    let mut map = "# Mapfile\n0 + 1\n".to_owned();
    let mut start = 0;
    let mut bad = [of_thesis, backup + 2048];
    bad.sort();
    for at in bad {
        map += &format!("{start:#x} {:#x} +\n{at:#x} 0x200 -\n", at - start);
        start = at + 512;
    }
    sandbox.write(
        "map",
        map + &format!("{start:#x} {:#x} +\n", (20 << 20) - start),
    );
    sandbox
}

/// The codes that only these accidents give.
pub fn provoke_by_accidents() -> Vec<String> {
    let sandbox = with_rescue_map();
    sandbox.ok("cp a.img b.img; dd if=/dev/zero of=b.img bs=1k count=4 conv=notrunc; echo ,4M,c | sfdisk -q b.img");
    let script = "fsaudit audit a.img --rescue-map map --format jsonl || true
                  fsaudit audit b.img --format jsonl || true";
    let lines = sandbox.ok(script);
    let findings = lines
        .lines()
        .map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
    findings
        .map(|it| it["code"].as_str().unwrap().to_owned())
        .collect()
}

#[test]
fn a_rescue_map_names_the_files_that_it_touches() {
    let sandbox = with_rescue_map();
    let said = sandbox.exits(2, "fsaudit audit a.img --rescue-map map").out;
    assert!(
        said.contains("/home/ann/thesis: 512 bytes of inode"),
        "{said}"
    );
    let said = sandbox
        .exits(2, "fsaudit extract a.img --rescue-map map --to out")
        .err;
    assert!(
        said.contains("/home/ann/thesis: bytes 3072 to 3583 cannot be vouched for"),
        "{said}"
    );
    for destination in ["-o b.img", "--in-place"] {
        let said = sandbox
            .run(&format!(
                "fsaudit repair a.img --rescue-map map {destination}"
            ))
            .out;
        assert!(
            said.contains("partial: /home/ann/thesis: 512 of its bytes are missing"),
            "{said}"
        );
    }
    sandbox.refuses(
        "echo no map > map; fsaudit extract a.img --rescue-map map --to x",
        "map: it is no map of ddrescue",
    );
}

#[test]
fn a_file_system_under_another_format_is_read_by_its_backup() {
    for accident in [
        "mkswap -f a.img",
        "mkfs.vfat a.img",
        "echo ,4M | sfdisk -q --wipe always --label gpt a.img",
    ] {
        let sandbox = Sandbox::new();
        sandbox.ok(&format!(
            "mkdir tree; seq 9000 > tree/file; mke2fs -q -t ext4 -b 4096 -g 2048 -N 16000 -d tree a.img 32M; {accident}"
        ));
        let done = sandbox.run("fsaudit audit a.img");
        assert!(
            (done.out + &done.err).contains("--from-backup"),
            "{accident}"
        );
        sandbox.ok(
            "fsaudit repair a.img --from-backup --in-place; e2fsck -fn a.img; fsaudit audit a.img",
        );
        assert_eq!(sandbox.ok("blkid -p -o value -s TYPE a.img"), "ext4\n");
        sandbox.ok("fsaudit extract a.img --to out; find out -type f -exec cmp tree/file {} ';' -print | grep .");
    }
}

#[test]
fn a_backup_gpt_gives_the_partitions_back() {
    let sandbox = filled("-t ext4");
    sandbox.ok("truncate -s 32M disk; printf 'size=4M\\ntype=L\\n' | sfdisk -q --label gpt disk
                dd if=a.img of=disk bs=1M seek=5 conv=notrunc; dd if=/dev/zero of=disk bs=1M count=1 conv=notrunc");
    sandbox.refuses("fsaudit ls disk", "a backup of an earlier GPT lingers");
    sandbox.ok("fsaudit cat disk --from-backup /home/ann/thesis | cmp - tree/home/ann/thesis");
}

#[test]
fn a_scan_finds_each_file_system_once() {
    let sandbox = filled("-t ext4 -L =one");
    sandbox.ok("dd if=a.img of=super bs=1k skip=1 count=1; printf 'jo\\njw -b 1 super\\njc\\njr\\n' | debugfs -w -f - a.img
                mke2fs -q -t ext2 -b 1024 -L two b.img 20M; dd if=/dev/zero of=b.img bs=4k count=1 conv=notrunc
                dd if=a.img of=disk seek=63; dd if=b.img of=disk bs=1M seek=33");
    insta::assert_snapshot!(sandbox.ok("fsaudit scan disk --format csv | cut -d, -f 1-4,6"), @r"
    offset,size,kind,label,evidence
    32256,20971520,ext4,\x3done,its superblock and 1 backup
    34603008,20971520,ext2,two,1 backup of its superblock
    ");
    sandbox.ok(
        "fsaudit repair disk --offset 33M --in-place; fsaudit audit disk --offset 33M
                cmp -i 0:32256 -n 20M a.img disk",
    );
    sandbox.refuses("fsaudit scan tree/home/ann/thesis", "it has no superblock");
}

#[test]
fn a_cut_image_gives_up_what_is_there() {
    let sandbox = filled("-t ext2 -g 32768 -b 4096");
    let cut = sandbox.block_of_file(THESIS, 100) * 4096;
    let said = sandbox
        .exits(
            2,
            &format!("head -c {cut} a.img > cut.img; fsaudit repair cut.img"),
        )
        .out;
    assert!(
        said.contains("partial: /home/ann/thesis") && said.contains("truncate -s 20971520"),
        "{said}"
    );

    sandbox.ok("qemu-img convert -O qcow2 a.img a.qcow2; truncate -s -640K a.qcow2");
    sandbox.exits(1, "fsaudit audit a.qcow2");
    let said = sandbox.exits(2, "fsaudit extract a.qcow2 --to out").err;
    assert!(said.contains("/home/ann/thesis: bytes"), "{said}");
    sandbox.ok("cmp -n 100000 out/home/ann/thesis tree/home/ann/thesis");
}

#[test]
fn evidence_in_segments_is_read_whole_or_refused_by_name() {
    let sandbox = filled("-t ext4");
    sandbox.ok("split -b 3M -a 3 --numeric-suffixes=1 a.img case.; ewfacquire -uq -c none -S 8M -t case a.img");
    for [first, second] in [["case.001", "case.002"], ["case.E01", "case.E02"]] {
        sandbox.ok(&format!(
            "fsaudit audit {first}; fsaudit cat {first} {THESIS} | cmp - tree{THESIS}"
        ));
        sandbox.exits(1, &format!("fsaudit repair {first} --in-place"));
        let missing = format!("its segment {second} is missing");
        sandbox.refuses(&format!("mv {second} aside; fsaudit ls {first}"), &missing);
        sandbox.ok(&format!("mv aside {second}"));
    }
    sandbox.patch("case.E02", 1 << 20, b"tampered");
    sandbox.refuses("fsaudit ls case.E01", "the E01 wrapper is damaged");
}
