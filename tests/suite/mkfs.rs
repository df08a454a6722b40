//! Built images, judged by e2fsck and read back by debugfs.

use fastrand::Rng;
use fsaudit_formats::Convert;

use crate::support::{Sandbox, noise};

fn random_tree(sandbox: &Sandbox, random: &mut Rng) {
    let mut folders = vec!["tree".to_owned()];
    sandbox.write("tree/first", "first");
    for number in 0..random.usize(..250) {
        let folder = folders[random
            .usize(..folders.len())
            .min(random.usize(..folders.len()))]
        .clone();
        let name = format!(
            "{folder}/{number}{}",
            "é".repeat(random.usize(..20) * random.usize(..7))
        );
        match random.u8(..12) {
            0 if folder.len() < 600 => {
                std::fs::create_dir(sandbox.path(&name)).unwrap();
                folders.push(name);
            }
            1 => std::os::unix::fs::symlink("t".repeat(random.usize(57..63)), sandbox.path(&name))
                .unwrap(),
            2 => std::fs::hard_link(sandbox.path("tree/first"), sandbox.path(&name)).unwrap(),
            3 => {
                sandbox.write(&name, "");
                (0..random.u64(..9)).for_each(|piece| {
                    sandbox.patch(&name, piece * 70_000 + random.u64(..9000), b"island")
                });
            }
            _ => sandbox.write(
                &name,
                noise(number.to_u64(), random.usize(..200) * random.usize(..150)),
            ),
        }
    }
}

#[track_caller]
pub fn assert_holds_tree(sandbox: &Sandbox, image: &str) {
    sandbox.ok(&format!(
        "rm -rf out; mkdir out; debugfs -R 'rdump / out' {image}"
    ));
    sandbox.ok("diff -r --no-dereference -x lost+found -x .block_refmap -x fifo tree out");
}

#[test]
fn random_trees_sizes_and_options_give_sound_images() {
    for seed in 0..20 {
        let sandbox = Sandbox::new();
        let mut random = Rng::with_seed(seed);
        random_tree(&sandbox, &mut random);
        let kind = ["ext2", "ext2s", "ext3", "ext4", "cos"][seed.to_usize() % 5];
        let mut command = format!("fsaudit mkfs {kind} a.img --from tree");
        let block_size = if kind == "cos" {
            4096
        } else {
            random.choice([1024, 1024, 2048, 4096]).unwrap()
        };
        if kind != "cos" {
            command += &format!(
                " --block-size {block_size} --inode-size {}",
                random.choice([128, 256, 512]).unwrap()
            );
        }
        if random.bool() {
            // A last group of a few blocks is the awkward one.
            command += &format!(
                " --size {}",
                (random.u64(3..6) * block_size * 8 + random.u64(..40) * random.u64(..20))
                    * block_size
            );
        }
        for feature in [
            "^64bit",
            "^flex_bg",
            "^metadata_csum",
            "^dir_index",
            "^sparse_super",
            "^filetype",
            "uninit_bg",
            "meta_bg",
        ] {
            if kind == "ext4" && random.u8(..3) == 0 {
                command += &format!(" -O {feature}");
            }
        }
        println!("{command}");
        sandbox.ok(&command);
        sandbox.assert_sound("a.img");
        assert_holds_tree(&sandbox, "a.img");
    }
}

#[test]
fn sizes_run_from_the_smallest_that_fits_to_terabytes() {
    let sandbox = Sandbox::new();
    for size in [
        "32K",
        "8193K",
        "32769K --block-size 1024",
        "3T",
        "200G --block-size 1024",
        "1G --block-size 65536",
    ] {
        sandbox.ok(&format!(
            "fsaudit mkfs ext4 a.img --force --size {size}; test $(du -m a.img | cut -f1) -lt 128"
        ));
        assert_eq!(sandbox.ok("fsaudit audit a.img"), "a.img: clean\n");
        assert!(
            size == "3T" || sandbox.complaints("a.img").is_none(),
            "{size}"
        );
    }
    sandbox.refuses("fsaudit mkfs ext4 b.img --size 12K", "no space");
}

#[test]
fn a_large_directory_gets_a_tree_of_two_levels_and_a_fragmented_file_one_of_three() {
    let sandbox = Sandbox::new();
    (0..700).for_each(|number| sandbox.write(&format!("tree/many/{number:0250}"), ""));
    sandbox.write("tree/holes", "");
    (0..400).for_each(|piece| sandbox.patch("tree/holes", piece * 8192, b"x"));
    sandbox.ok("fsaudit mkfs ext4 a.img --from tree --block-size 1024");
    sandbox.assert_sound("a.img");
    assert_holds_tree(&sandbox, "a.img");
    assert!(
        sandbox
            .ok("debugfs -R 'htree /many' a.img")
            .contains("Indirect levels: 1")
    );
    assert!(
        sandbox
            .ok("debugfs -R 'extents /holes' a.img")
            .contains(" 2/ 2")
    );
}

#[test]
fn a_fixed_clock_gives_the_same_bytes_from_a_folder_and_from_every_kind_of_archive() {
    let sandbox = Sandbox::new();
    sandbox.tree();
    let build = |source: &str, jobs| {
        sandbox.ok(&format!("SOURCE_DATE_EPOCH=1700000000 fsaudit -j{jobs} mkfs ext4 a.img --force --size 8M --from {source} --owner 7:8"));
        sandbox.read("a.img")
    };
    let expected = build("tree", 1);
    assert!(build("tree", 3) == expected);
    for flags in ["--format=gnu -S", "--format=posix -Sz"] {
        sandbox.ok(&format!("tar {flags} -cf tree.tar -C tree ."));
        assert!(build("tree.tar", 2) == expected, "{flags}");
    }
}

#[test]
fn the_holes_of_an_archived_file_are_not_walked() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/log", "first");
    sandbox.write("tree/next", "after");
    (1..=60).for_each(|piece| {
        sandbox.patch("tree/log", piece << 36, format!("piece {piece}").as_bytes())
    });
    let build = |source| {
        sandbox.ok(&format!("SOURCE_DATE_EPOCH=1 timeout 100 fsaudit mkfs ext4 a.img --force --size 8M --block-size 4096 --from {source}"));
        sandbox.read("a.img")
    };
    let expected = build("tree");
    for format in ["gnu", "posix"] {
        sandbox.ok(&format!(
            "tar --format={format} --sort=name -Scf a.tar -C tree ."
        ));
        assert!(build("a.tar") == expected, "{format}");
    }
}

fn archive(members: &[(&str, tar::EntryType, &str)]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for &(name, kind, link) in members {
        let mut header = tar::Header::new_gnu();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_link_name_literal(link).unwrap();
        header.set_entry_type(kind);
        header.set_mode(0o4751);
        header.set_uid(70_000);
        header.set_gid(80_000);
        header.set_mtime(5_000_000_000);
        header.set_size(0);
        header
            .set_device_major(300)
            .and_then(|()| header.set_device_minor(70_000))
            .unwrap();
        header.set_cksum();
        let acl = b"\x02\0\0\0\x01\0\x06\0\xff\xff\xff\xff\x02\0\x04\0\x07\0\0\0\x04\0\x04\0\xff\xff\xff\xff";
        let attributes: [(_, &[u8]); 4] = [
            ("user.a", b"line\nbreak"),
            ("user.long", &[b'v'; 600]),
            ("system.posix_acl_access", acl),
            ("com.apple.x", b"1"),
        ];
        let attributes = attributes.map(|(name, value)| (format!("SCHILY.xattr.{name}"), value));
        archive
            .append_pax_extensions(
                attributes
                    .iter()
                    .map(|(name, value)| (name.as_str(), *value)),
            )
            .unwrap();
        archive.append(&header, &[][..]).unwrap();
    }
    archive.into_inner().unwrap()
}

#[test]
fn an_archive_keeps_owners_modes_times_devices_and_attributes() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "a.tar",
        archive(&[
            ("/dev/x", tar::EntryType::Char, ""),
            ("y", tar::EntryType::Link, "dev/x"),
        ]),
    );
    sandbox.ok("fsaudit mkfs ext4 a.img --from a.tar");
    sandbox.assert_sound("a.img");
    let stat = sandbox.ok("TZ=UTC debugfs -R 'stat /y' a.img");
    for fact in [
        "character special",
        "04751",
        "User: 70000",
        "Group: 80000",
        "Links: 2",
        "Jun 11 08:53:20 2128",
        "300:70000",
        "user.a (10)",
        "user.long (600)",
        "posix_acl_access (20)",
    ] {
        assert!(stat.contains(fact), "{fact}: {stat}");
    }
}

#[test]
fn a_failed_build_leaves_nothing_and_replaces_nothing() {
    use tar::EntryType::{Regular, Symlink};
    let sandbox = Sandbox::new();
    sandbox.tree();
    sandbox.write("up.tar", archive(&[("a/../../x", Regular, "")]));
    sandbox.write(
        "through.tar",
        archive(&[("a", Symlink, "/etc"), ("a/x", Regular, "")]),
    );
    sandbox.ok("mkdir out; tar -cf cut.tar tree; truncate -s 30000 cut.tar; fsaudit mkfs ext2 out/old.img --size 1M; cp out/old.img .");
    for (arguments, cause) in [
        ("new.img --from up.tar", "climbs out"),
        ("new.img --from through.tar", "no directory"),
        ("new.img --from cut.tar", "cut.tar"),
        ("new.img --from tree --size 200K", "no space"),
        ("new.img --from tree --inodes 20", "inodes"),
        ("new.img --size 8M -O bigalloc", "bigalloc"),
        ("new.img", "--size"),
        ("old.img --size 8M", "--force"),
        ("old.img --force --from tree --size 200K", "no space"),
    ] {
        sandbox.refuses(&format!("fsaudit mkfs ext4 out/{arguments}"), cause);
        assert_eq!(
            sandbox.ok("cmp old.img out/old.img; ls -A out"),
            "old.img\n"
        );
    }
}

#[test]
fn a_killed_build_leaves_nothing() {
    let sandbox = Sandbox::new();
    let signal =
        sandbox.ok("ulimit -c 0; (ulimit -f 100; fsaudit mkfs ext4 a.img --size 8M) || kill -l $?");
    assert_eq!(signal, "XFSZ\n");
    assert_eq!(sandbox.ok("ls -A"), "");
}

#[test]
fn cos_has_its_layout_over_any_old_content() {
    let sandbox = Sandbox::new();
    for flags in ["", "--checksums"] {
        sandbox.write("a.img", noise(1, 3 << 20));
        sandbox.ok(&format!("truncate -s 128M a.img; cos_mkfs a.img {flags}"));
        sandbox.assert_sound("a.img");
        assert_eq!(
            sandbox.ok("debugfs -R 'blocks /' a.img; debugfs -R 'blocks /lost+found' a.img"),
            "516 \n517 518 519 520 \n"
        );
    }
    sandbox.exits(84, "cos_mkfs missing.img");
    sandbox.exits(84, "cos_mkfs");
}

#[test]
fn a_folder_keeps_its_attributes() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/file", "");
    for (name, value) in [("user.short", &b"yes"[..]), ("user.long", &[b'v'; 900])] {
        xattr::set(sandbox.path("tree/file"), name, value)
            .expect("TMPDIR must be on a file system with extended attributes");
    }
    sandbox.ok("fsaudit mkfs ext2 a.img --from tree");
    sandbox.assert_sound("a.img");
    let listed = sandbox.ok("debugfs -R 'ea_list /file' a.img");
    assert!(
        listed.contains("user.short (3) = \"yes\"") && listed.contains("user.long (900)"),
        "{listed}"
    );
}
