//! Takes images of many feature sets through random sizes, with e2fsck and resize2fs as the judges.

use fastrand::Rng;
use rayon::prelude::*;

use crate::support::{Sandbox, noise};

/// Small groups make many of them, and so a table of descriptors that outgrows its room.
pub(super) const FEATURE_SETS: [&str; 24] = [
    "-t ext2 -b 1024 -I 128 -O none",
    "-t ext2 -r 0 -b 1024 -g 2048",
    "-t ext2 -b 2048 -g 1024 -O ^resize_inode,^filetype",
    "-t ext3 -b 1024 -g 4096",
    "-t ext3 -b 4096 -g 1024 -E stride=400",
    "-t ext3 -b 1024 -I 128 -O meta_bg,^resize_inode -g 1024",
    "-t ext4 -b 1024",
    "-t ext4 -b 4096",
    "-t ext4 -b 4096 -g 1024 -G 4",
    "-t ext4 -b 1024 -g 512 -O ^resize_inode",
    "-t ext4 -b 1024 -g 1024 -O ^resize_inode,^flex_bg",
    "-t ext4 -b 1024 -g 2048 -O ^resize_inode,^sparse_super",
    "-t ext4 -b 1024 -g 1024 -O meta_bg,^resize_inode",
    "-t ext4 -b 2048 -g 2048 -O ^metadata_csum,uninit_bg,^64bit",
    "-t ext4 -b 1024 -g 4096 -O ^metadata_csum,^has_journal,^extent,^64bit",
    "-t ext4 -b 1024 -O inline_data",
    "-t ext4 -b 1024 -O ea_inode,large_dir",
    "-t ext4 -b 1024 -O orphan_file,metadata_csum_seed,fast_commit",
    "-t ext4 -b 1024 -O sparse_super2",
    "-t ext4 -b 1024 -g 1024 -O sparse_super2,meta_bg,^resize_inode -E num_backup_sb=1",
    "-t ext4 -b 1024 -E packed_meta_blocks=1",
    "-t ext4 -b 1024 -O quota,project",
    "-t ext4 -b 4096 -g 2048 -O casefold,encrypt,verity",
    "-t ext4 -b 1024 -O mmp -E mmp_update_interval=1",
];

pub(super) fn seeds() -> std::ops::Range<usize> {
    let given = std::env::var("RESIZE_SEEDS").map(|count| count.parse().unwrap());
    0..given.unwrap_or(FEATURE_SETS.len())
}

/// Gives `a.img` a size by chance, and returns the room that it is promised to have then.
pub(super) fn resize_by_chance(sandbox: &Sandbox, random: &mut Rng) -> u64 {
    let present = sandbox.length("a.img");
    let extra = [0, random.u64(1..8 << 20)][random.usize(..2)];
    let size = match random.u8(..4) {
        0 | 1 => {
            sandbox.ok(&format!(
                "fsaudit resize a.img minimum --extra-space {extra}"
            ));
            return extra;
        }
        2 => random.u64(present / 4..present * 2),
        _ => random.u64(40 << 20..700 << 20),
    };
    sandbox.ok("cp --sparse=always a.img last.img");
    let done = sandbox.run(&format!("fsaudit resize a.img {size}"));
    if done.status == 0 {
        assert_eq!(sandbox.length("a.img"), size);
        return 0;
    }
    let least = done.err.split("an image of ").nth(1).expect(&done.err);
    let least: u64 = least.split('K').next().unwrap().parse().unwrap();
    assert!(least << 10 > size, "{size}: {}", done.err);
    sandbox.ok(&format!(
        "cmp a.img last.img; fsaudit resize a.img {least}K"
    ));
    0
}

fn round(seed: usize) {
    let options = FEATURE_SETS[seed % FEATURE_SETS.len()];
    let mut random = Rng::with_seed(seed.try_into().unwrap());
    let sandbox = Sandbox::new();
    sandbox.random_tree(random.u64(..));
    (0..300).for_each(|it| {
        sandbox.write(
            &format!("tree/many/a-name-that-is-rather-long-{it}"),
            noise(it, 1500),
        )
    });
    sandbox.write("tree/zz-big", noise(1, 2 << 20));
    // e2fsprogs waits for other users of an image with `mmp`, so that feature comes last.
    let (options, has_mmp) = match options.split_once(" -O mmp") {
        Some((others, _)) => (others, true),
        None => (options, false),
    };
    sandbox.top_heavy(options);
    if options.contains("ea_inode") {
        let value = "v".repeat(3000);
        sandbox.ok(&format!(
            "cp before.img a.img; mkdir pad; (cd pad; seq 700 | xargs touch)
            fsaudit edit a.img -c 'put -r pad /pad' -c 'setxattr /zz-big user.a {value}' -c 'rm -r /pad'"
        ));
    }
    // Holes in the free space split the files that move.
    sandbox.ok("fsaudit edit a.img -c 'put -r tree/many /gaps' -c 'rm /gaps/*[13579] /many/*7'");
    if has_mmp {
        sandbox.ok("tune2fs -O mmp a.img");
    }
    sandbox.ok("cp a.img before.img");
    let peer = (!has_mmp).then(|| sandbox.run("cp a.img peer.img; resize2fs -f -M peer.img"));
    if peer.is_some_and(|it| it.status == 0) && sandbox.complaints("peer.img").is_none() {
        sandbox.ok("fsaudit resize a.img minimum");
        assert!(
            sandbox.length("a.img") <= sandbox.length("peer.img"),
            "{seed}"
        );
        sandbox.assert_conserved();
        sandbox.ok("cp before.img a.img");
    }
    for _ in 0..4 {
        resize_by_chance(&sandbox, &mut random);
        sandbox.assert_conserved();
    }
}

#[test]
fn every_size_keeps_every_file() {
    let fails = |&seed: &usize| std::panic::catch_unwind(|| round(seed)).is_err();
    let failed: Vec<_> = seeds().into_par_iter().filter(fails).collect();
    assert_eq!(failed, [0; 0]);
}
