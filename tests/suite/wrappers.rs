//! Images as they arrive: compressed, in virtual disks, and in partitions.

use fsaudit_formats::Convert;

use crate::support::Sandbox;

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::with_samples();
    sandbox.ok("cp samples/damaged/ext4.img a.img");
    sandbox
}

/// A disk with the damaged sample at 1 MiB and a healthy one at 3 MiB.
fn disk(table: &str) -> String {
    format!("rm -f disk; truncate -s 6M disk; printf '{table}' | sfdisk -q disk
        dd if=a.img of=disk bs=1M seek=1 conv=notrunc; dd if=samples/healthy/ext2.img of=disk bs=1M seek=3 conv=notrunc")
}

const MBR: &str = "start=2048,size=1024\\nstart=4096,size=6000,type=5\\nstart=5000,size=100\\nstart=6144,size=1024\\n";
const GPT: &str =
    "label: gpt\\nstart=2048,size=1024\\nstart=4096,size=100\\nstart=6144,size=1024\\n";

/// `image`, and then `more` blocks that repeat `pattern`.
fn android_sparse(image: &[u8], pattern: &[u8; 4], more: u32) -> Vec<u8> {
    let words = |words: &[u32]| {
        words
            .iter()
            .flat_map(|word| word.to_le_bytes())
            .collect::<Vec<u8>>()
    };
    let blocks = image.len().to_u32() / 1024;
    let chunks = image.chunks(1024).flat_map(|block| match block {
        _ if block.iter().all(|&byte| byte == 0) => words(&[0xcac3, 1, 12]),
        _ if block.iter().all(|&byte| byte == block[0]) => {
            [&words(&[0xcac2, 1, 16]), &block[..4]].concat()
        }
        _ => [&words(&[0xcac1, 1, 1036]), block].concat(),
    });
    let header = words(&[
        0xed26_ff3a,
        1,
        12 << 16 | 28,
        1024,
        blocks + more,
        blocks + 1,
        0,
    ]);
    header
        .into_iter()
        .chain(chunks)
        .chain(words(&[0xcac2, more, 16]))
        .chain(*pattern)
        .collect()
}

#[test]
fn every_wrapper_gives_the_same_dump() {
    let sandbox = sandbox();
    sandbox.write("sparse", android_sparse(&sandbox.read("a.img"), &[0; 4], 0));
    let expected = sandbox.ok("fsaudit dump a.img");
    for wrap in [
        "gzip -c a.img > w",
        "xz -c a.img > w",
        "xz -T2 --block-size=64K -c a.img > w",
        "zstd -c a.img > w",
        "(head -c 5000 a.img | zstd; tail -c +5001 a.img | zstd) > w",
        "qemu-img convert -O qcow2 a.img w",
        "qemu-img convert -O qcow2 -c -o cluster_size=4096,compat=0.10 a.img w",
        "qemu-img convert -O qcow2 -c -o compression_type=zstd a.img w",
        "cp sparse w",
        "bzip2 -c a.img > w",
        "(head -c 5000 a.img | bzip2; tail -c +5001 a.img | bzip2) > w",
        "lz4 -c -BD -BX -B4 a.img > w",
        "(lz4 -cl a.img; printf '\\0\\0\\2\\0') > w",
        "(gzip -c a.img; head -c 999 /dev/zero) > w",
        "(gzip -c a.img; echo '{\"board\": 1}') > w",
        "echo notes > README; zip -q - README a.img > w",
        "zip -q -fz -Z bzip2 z.zip a.img; mv z.zip w",
        "qemu-img convert -O qcow2 -o extended_l2=on a.img w",
        "qemu-img convert -O qcow2 -c -o extended_l2=on,cluster_size=16K a.img w",
        "qemu-img convert -O vmdk a.img w",
        "qemu-img convert -O vmdk -o subformat=streamOptimized a.img w",
        "qemu-img convert -O vpc -o force_size=on a.img w",
        "qemu-img convert -O vpc -o force_size=on,subformat=fixed a.img w",
        "qemu-img convert -O vhdx a.img w",
        "qemu-img convert -O vdi a.img w",
        "qemu-img convert -O vdi -o static=on a.img w",
        "qemu-img convert -O qcow2 a.img q; xz -c q | gzip > w",
    ] {
        assert_eq!(
            sandbox.ok(&format!("{wrap}; fsaudit dump w")),
            expected,
            "{wrap}"
        );
        assert_eq!(sandbox.ok("cat w | fsaudit dump -"), expected, "{wrap}");
    }
}

#[test]
fn each_partition_is_audited_or_one_is_chosen() {
    let sandbox = sandbox();
    for (table, second) in [(MBR, 6), (GPT, 3)] {
        sandbox.ok(&disk(table));
        let report = sandbox
            .exits(2, "gzip -c disk > disk.gz; fsaudit audit disk.gz")
            .out;
        assert!(
            report.contains("disk.gz#1: damaged")
                && report.contains(&format!("disk.gz#{second}: clean")),
            "{report}"
        );
        sandbox.ok(&format!(
            "fsaudit audit disk --partition {second}; fsaudit audit disk --offset 3M"
        ));
        sandbox.refuses("fsaudit ls disk", "--partition");
        sandbox.refuses("fsaudit audit disk --partition 9", "no partition 9");
    }
    sandbox.patch("disk", 1024, b"ruin the primary table");
    sandbox.ok("fsaudit audit disk --partition 3");
}

#[test]
fn what_cannot_be_unwrapped_is_refused_by_name() {
    let sandbox = sandbox();
    for (wrap, cause) in [
        (
            "qemu-img create -q -f qcow2 -b a.img -F raw w",
            "backing file, 'a.img'",
        ),
        (
            "qemu-img convert -O qcow2 a.img w; printf '\\1' | dd of=w bs=1 seek=35 conv=notrunc",
            "encryption",
        ),
        (
            "qemu-img convert -O vmdk a.img base.vmdk; rm w; qemu-img create -q -f vmdk -b base.vmdk -F vmdk w",
            "parent, 'base.vmdk'",
        ),
        (
            "rm w; qemu-img convert -O vmdk -o subformat=monolithicFlat a.img w",
            "other files, such as 'w-flat'",
        ),
        (
            "rm w; qemu-img convert -O vmdk -o subformat=twoGbMaxExtentSparse a.img w; mv w-s001 w",
            "one of several files",
        ),
        (
            "qemu-img convert -O vdi a.img w; printf '\\4' | dd of=w bs=1 seek=76 conv=notrunc",
            "a parent",
        ),
        (
            "zstd -q --long=30 < a.img > w",
            "needs a window past the limit of 128 MiB",
        ),
        (
            "xz -c --lzma2=dict=192M,mf=hc3 a.img > w",
            "needs a window past the limit of 128 MiB",
        ),
        ("rm w; e2image a.img w", "e2image's own format"),
        (
            "zip -q -P secret z.zip a.img; mv z.zip w",
            "encrypted member",
        ),
        (
            "zip -q z.zip a.img; head -c -30 z.zip > w",
            "zip wrapper is damaged",
        ),
        (
            "bzip2 -c a.img | head -c -6 > w",
            "bzip2 wrapper is damaged",
        ),
        ("lz4 -c a.img | head -c -8 > w", "lz4 wrapper is damaged"),
        ("gzip -c a.img | head -c -6 > w", "gzip wrapper is damaged"),
        ("xz -c a.img | head -c -30 > w", "xz wrapper is damaged"),
        ("zstd -c a.img | head -c -30 > w", "zstd wrapper is damaged"),
        ("gzip -c a.img | gzip | gzip | gzip | gzip > w", "nested"),
    ] {
        sandbox.refuses(&format!("{wrap}; fsaudit audit w"), cause);
    }
    sandbox.refuses(
        "gzip -c a.img > w; fsaudit audit w --unpack-limit 64K",
        "--unpack-limit",
    );
    sandbox.refuses("fsaudit rm w /etc/hostname", "packed");
}

#[test]
fn zeros_do_not_count_as_data_but_must_end() {
    let sandbox = Sandbox::new();
    sandbox.ok("fsaudit mkfs ext2 a.img --size 2M; truncate -s 40M a.img; zip -q a.zip a.img");
    for pack in [
        "cat",
        "gzip -1",
        "bzip2",
        "xz -0",
        "zstd",
        "lz4",
        "tar -cz a.img",
        "cat a.zip",
    ] {
        sandbox.ok(&format!(
            "{pack} < a.img | fsaudit audit - --unpack-limit 2M"
        ));
    }
    sandbox.refuses(
        "cat a.img /dev/zero | fsaudit audit - --unpack-limit 1M",
        "almost nothing but zeros",
    );
}

#[test]
fn packed_files_that_are_no_images_meet_no_limit() {
    let sandbox = sandbox();
    let page = sandbox.run("echo .TH PAGE 3 | gzip").bytes;
    let mut archive = tar::Builder::new(Vec::new());
    for number in 0..12_000 {
        let mut header = tar::Header::new_gnu();
        header.set_size(page.len().try_into().unwrap());
        archive
            .append_data(&mut header, format!("{number}.3.gz"), &page[..])
            .unwrap();
    }
    sandbox.write("deploy/root.tar", archive.into_inner().unwrap());
    sandbox.ok("cp samples/healthy/ext2.img a.img; cp a.img deploy; zstd -q --rm deploy/root.tar; head -c 600M /dev/zero | zstd > deploy/swap.zst
        fsaudit audit --strict deploy; (cat deploy/swap.zst; zstd < a.img) | fsaudit audit - --offset 600M");
}

#[test]
fn the_pieces_of_split_are_read_together() {
    let sandbox = sandbox();
    sandbox.ok("cp samples/healthy/ext2.img a.img; gzip < a.img > a.gz; split -n 3 a.gz a.gz.; split -db 1K a.img raw.; split -n 9 a.img
        for first in a.gz.aa raw.00 xaa; do fsaudit audit --strict $first; fsaudit diff a.img $first; done
        tar -c a.img | split -db 50K - tar.part; fsaudit mkfs ext4 b.img --from tar.part00");
    sandbox.refuses(
        "fsaudit mkfs ext4 tar.part01 --force --from tar.part00",
        "input",
    );
    assert!(sandbox.path("raw.9000").exists());
    sandbox.refuses(
        "rm a.gz.ab; fsaudit audit a.gz.aa",
        "its segment a.gz.ab is missing",
    );
    sandbox.ok("cp a.img day.01; cp b.img day.02; fsaudit audit day.01 day.02");
}

#[test]
fn metadata_that_expands_enormously_is_refused() {
    let sandbox = sandbox();
    let limit = "for a packed input of this size";
    for (row, size) in [
        ("no row, only a remark", "150M"),
        ("BFREE,60", "50M"),
        ("GROUP,0,128,32,1,1,3,4,5", "50M"),
        ("DIRENT,2,0,2,12,1,'.'", "80M"),
        ("DIRENT,32,0,2,12,1,'.'", "80M"),
    ] {
        let dump =
            format!("cat samples/healthy/ext2-classic.csv; head -c {size} < <(yes \"{row}\")");
        sandbox.refuses(&format!("({dump}) | zstd > w; fsaudit audit w"), limit);
    }

    let mut text = sandbox.read("samples/healthy/ext2-classic.csv");
    text.resize(text.len().next_multiple_of(1024), b'\n');
    sandbox.write("w", android_sparse(&text, b"abc\n", 4_000_000_000));
    sandbox.refuses("fsaudit audit w", limit);

    // Only the superblock and the descriptors are stored, so every inode table is a pattern.
    sandbox.ok("mke2fs -qF -t ext4 -b 4096 -I 1024 -N 400000 -O ^metadata_csum,^has_journal -E lazy_itable_init b.img 2G");
    sandbox.write(
        "w",
        android_sparse(
            &sandbox.run("head -c 8K b.img").bytes,
            b"\x01\x81\x01\x01",
            2 << 20,
        ),
    );
    sandbox.refuses("fsaudit audit w", limit);
}

#[test]
fn a_directory_that_expands_enormously_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.ok("fsaudit mkfs ext4 a.img --size 64M --block-size 4096 -O ^metadata_csum");
    sandbox.debugfs("sif /lost+found block[4] 8000; sif /lost+found block[5] 8000");
    sandbox.patch(
        "a.img",
        8000 * 4096,
        &b"\x02\0\0\0\x10\0\x01\x02a\0\0\0\0\0\0\0".repeat(8000 * 256),
    );
    sandbox.refuses(
        "zstd a.img; fsaudit audit a.img.zst",
        "for a packed input of this size",
    );
}

#[test]
fn content_that_packs_to_nothing_is_read() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir tree; head -c 100M < <(yes) > tree/file; fsaudit mkfs ext4 a.img --from tree; cat tree/file >> a.img");
    sandbox.ok("zstd a.img; zstd -c a.img.zst > w; fsaudit cat w /file | cmp - tree/file");
    assert!(
        sandbox
            .ok("fsaudit audit --forensic w")
            .contains("104857600 bytes of data")
    );
}

#[test]
fn a_virtual_disk_gives_every_byte_and_misses_none() {
    let sandbox = Sandbox::new();
    sandbox.tree();
    sandbox.write("tree/last", crate::support::noise(9, 5 << 20));
    sandbox.ok("fsaudit mkfs ext4 a.img --from tree --size 8M; truncate -s 70M a.img");
    for format in [
        "qcow2 -o cluster_size=512",
        "qcow2 -o extended_l2=on -S 2K",
        "qcow2 -c",
        "vmdk",
        "vmdk -o subformat=streamOptimized",
        "vpc",
        "vhdx -o block_size=1M",
        "vdi",
    ] {
        sandbox.ok(&format!(
            "rm -f w; qemu-img convert -O {format} a.img w; fsaudit audit --strict w
            for file in big last a/holes; do fsaudit cat w $file | cmp - tree/$file; done"
        ));
        // Only content is lost, which an audit does not read.
        sandbox.refuses("truncate -s -2M w; fsaudit audit w", "cut off");
    }
}

#[test]
fn each_image_of_an_archive_has_its_name() {
    let sandbox = sandbox();
    sandbox.ok("echo notes | gzip > notes.gz; gzip -c samples/healthy/ext2.img > packed; echo x > blank.img
        zip -q all.zip notes.gz packed blank.img samples/damaged/ext4.img");
    insta::assert_snapshot!(sandbox.exits(2, "fsaudit audit all.zip 2>&1").out);
    let name = "all.zip#samples/damaged/ext4.img";
    assert_eq!(
        sandbox.ok(&format!("fsaudit cat '{name}' /etc/hostname")),
        "sample\n"
    );
}

#[test]
fn a_file_in_the_missing_part_of_a_split_image_is_in_doubt() {
    let sandbox = Sandbox::with_samples();
    let mut image = sandbox.read("samples/healthy/ext4.img");
    // Blocks 30 to 48 are those of the file.
    image[40 << 10..49 << 10].fill(0);
    sandbox.write("w", android_sparse(&image, &[0; 4], 0));
    let said = sandbox.exits(2, "fsaudit cat w /home/numbers.txt").err;
    assert!(
        said.contains("bytes 10240 to 18892") && said.contains("one file of several"),
        "{said}"
    );
    sandbox.ok("fsaudit cat w /etc/hostname");
}

#[test]
fn a_changed_byte_fails_the_checksum_of_its_block_or_frame() {
    let sandbox = Sandbox::new();
    // Noise is stored as it is, so that nothing but the checksum can notice.
    sandbox.write("tree/noise", crate::support::noise(1, 2 << 20));
    sandbox.ok("fsaudit mkfs ext2 a.img --from tree");
    for (packer, format) in [("xz -0 -T2 --block-size=256K", "xz"), ("zstd", "zstd")] {
        sandbox.ok(&format!("{packer} -c a.img > w; fsaudit audit w"));
        let middle: u64 = 1 << 20;
        sandbox.patch("w", middle, &[!sandbox.read("w")[middle.to_usize()]]);
        for jobs in [1, 4] {
            let cause = format!("{format} wrapper is damaged");
            sandbox.refuses(&format!("fsaudit audit w --jobs {jobs}"), &cause);
        }
    }
}

#[test]
fn a_sound_zip_is_never_called_damaged() {
    let sandbox = sandbox();
    let expected = sandbox.ok("fsaudit dump a.img");
    let dump = sandbox.ok("zip -q -s 100m split.zip a.img; fsaudit dump split.zip");
    assert!(sandbox.read("split.zip").starts_with(b"PK\x07\x08"));
    assert_eq!(dump, expected);

    const LZMA: u8 = 14;
    sandbox.ok("zip -q rare.zip a.img");
    let mut archive = sandbox.read("rare.zip");
    let listing = archive.windows(4).rposition(|word| word == b"PK\x01\x02");
    for method_at in [8, listing.unwrap() + 10] {
        archive[method_at] = LZMA;
    }
    sandbox.write("rare.zip", archive);
    sandbox.refuses("fsaudit audit rare.zip", "packed by a rare method");
}

#[test]
fn a_vhdx_is_refused_only_if_its_log_has_an_entry() {
    let sandbox = sandbox();
    sandbox.ok("qemu-img convert -O vhdx a.img w");
    let disk = sandbox.read("w");
    let guid = [b'Z'; 16];
    let mut log = 0;
    for start in [64 << 10, 128 << 10] {
        let mut header = disk[start..][..4096].to_vec();
        header[48..64].copy_from_slice(&guid);
        header[4..8].fill(0);
        let checksum = crc32c::crc32c(&header);
        header[4..8].copy_from_slice(&checksum.to_le_bytes());
        log = u64::from_le_bytes(header[72..80].try_into().unwrap());
        sandbox.patch("w", start.to_u64(), &header);
    }
    assert_eq!(sandbox.ok("fsaudit cat w /etc/hostname"), "sample\n");
    sandbox.patch("w", log + 8192, &[b"loge", &[0; 28][..], &guid].concat());
    sandbox.refuses("fsaudit audit w", "a log that awaits replay");
}

#[test]
fn a_qcow2_entry_with_a_wrong_bit_is_not_followed() {
    let sandbox = sandbox();
    sandbox.ok("qemu-img convert -O qcow2 -o compat=0.10 a.img q");
    let disk = sandbox.read("q");
    let word_at = |at: u64| u64::from_be_bytes(disk[at.to_usize()..][..8].try_into().unwrap());
    let l1_table = word_at(40);
    let l2_table = word_at(l1_table) & !(1 << 63);
    // Unaligned, reserved, and the flag for zeros, which version 2 lacks.
    for (entry, bit) in [(l1_table, 9), (l2_table, 9), (l2_table, 58), (l2_table, 0)] {
        sandbox.write("w", &disk);
        sandbox.patch("w", entry, &(word_at(entry) ^ 1 << bit).to_be_bytes());
        sandbox.refuses("fsaudit cat w /etc/hostname", "qcow2 wrapper is damaged");
    }
}

#[test]
fn an_unknown_input_is_not_called_a_dump() {
    let sandbox = sandbox();
    sandbox.ok(
        "{ printf SIGNED; head -c 100000 /dev/zero; cat a.img; } > w; fsaudit dump a.img > rows",
    );
    for command in ["repair", "ls", "extract --tar t"] {
        sandbox.refuses(&format!("fsaudit {command} w"), "give --offset");
    }
    sandbox.refuses("fsaudit repair rows", "this is a dump");
}
