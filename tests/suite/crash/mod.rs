//! Has Linux work in an image, and judges copies taken while it is mounted and afterwards.
//! It needs root, so `make crash-test` runs it and `make test` does not.

mod judge;
mod listing;
mod mount;
mod work;

use std::collections::BTreeMap;
use std::fs::File;

use crate::support::Sandbox;
use judge::Outcome;

pub use mount::Mount;
pub use work::{ON_FILES, ON_THE_REST, RARE, Worker};

/// Options for mke2fs, and for mount.
const FEATURE_SETS: [(&str, &str); 24] = [
    ("-t ext2 -b 1024 -I 128", "rw"),
    ("-t ext3 -b 1024", "rw"),
    ("-t ext3 -b 4096", "data=journal"),
    ("-t ext4 -b 4096", "rw"),
    ("-t ext4 -b 1024", "data=writeback,journal_async_commit"),
    (
        "-t ext4 -b 2048 -O ^metadata_csum,uninit_bg,^64bit",
        "journal_checksum",
    ),
    ("-t ext4 -b 4096 -O ^has_journal", "rw"),
    ("-t ext4 -b 1024 -O inline_data", "rw"),
    ("-t ext4 -b 1024 -O ea_inode", "rw"),
    ("-t ext4 -b 1024 -O orphan_file,metadata_csum_seed", "rw"),
    ("-t ext4 -b 1024 -O meta_bg,^resize_inode,^flex_bg", "rw"),
    ("-t ext4 -b 1024 -O large_dir,sparse_super2", "rw"),
    ("-t ext4 -b 1024 -C 2048 -O bigalloc", "rw"),
    ("-t ext4 -b 4096 -C 16384 -O bigalloc", "rw"),
    ("-t ext4 -b 1024 -J device=JOURNAL", "rw"),
    ("-t ext4 -b 4096 -J device=JOURNAL", "data=journal"),
    ("-t ext4 -b 4096 -O fast_commit", "rw"),
    ("-t ext4 -b 1024 -O fast_commit", "rw"),
    ("-t ext4 -b 1024 -O fast_commit -g 2048 -N 1024", "rw"),
    ("-t ext4 -b 2048 -O fast_commit,^metadata_csum,^64bit", "rw"),
    ("-t ext4 -b 4096 -O fast_commit,inline_data", "rw"),
    ("-t ext4 -b 4096 -O fast_commit,orphan_file", "rw"),
    ("-t ext4 -b 4096 -C 16384 -O fast_commit,bigalloc", "rw"),
    ("-t ext4 -b 4096 -O fast_commit -J device=JOURNAL", "rw"),
];

/// What tools then do to the unmounted image. One that refuses the features leaves it as it is.
const CHANGES: [&str; 11] = [
    "fsaudit resize a.img minimum",
    "fsaudit resize a.img 100M",
    "fsaudit edit a.img -c 'mkdir -p /new/er' -c 'put /etc/passwd /new' -c 'mv /new/passwd /new/er' -c 'chmod 600 /new/er/passwd'",
    "resize2fs -f a.img 100M",
    "resize2fs -f -M a.img",
    "tune2fs -I 512 a.img",
    "resize2fs -f -s a.img",
    "tune2fs -O ^metadata_csum a.img",
    "tune2fs -U 0b5e55ed-0000-4000-8000-00000000f00d a.img",
    "tune2fs -O ^dir_index,^has_journal a.img",
    "tune2fs -O extent,metadata_csum a.img",
];

const COPIES_WHILE_MOUNTED: u64 = 4;

fn copy(sandbox: &Sandbox, from: &str, to: &str) {
    sandbox.ok(&format!("for kind in img journal; do [ ! -e {from}.$kind ] || cp --sparse=always {from}.$kind {to}.$kind; done"));
}

pub fn format(sandbox: &Sandbox, options: &str) {
    if !options.contains("JOURNAL") {
        sandbox.ok(&format!("mke2fs -qF {options} a.img 40M"));
        return;
    }
    let block_size = options
        .split(' ')
        .skip_while(|&word| word != "-b")
        .nth(1)
        .unwrap();
    sandbox.ok(&format!(
        "mke2fs -qF -O journal_dev -b {block_size} a.journal 8M"
    ));
    let device = mount::attach(sandbox, "a.journal");
    let made = sandbox.run(&format!(
        "mke2fs -qF {} a.img 40M",
        options.replace("JOURNAL", &device)
    ));
    sandbox.ok(&format!("losetup -d {device}"));
    assert_eq!(made.status, 0, "{}", made.err);
}

fn round(seed: u64, mut record: impl FnMut(&Sandbox, &str, Outcome)) {
    let (options, mount_options) =
        FEATURE_SETS[usize::try_from(seed).unwrap() % FEATURE_SETS.len()];
    let mut random = fastrand::Rng::with_seed(seed);
    let sandbox = Sandbox::new();
    format(&sandbox, options);
    let has_journal = !options.contains("ext2") && !options.contains("^has_journal");
    // Nothing may be written in the background while a copy is taken.
    let quiet = if has_journal {
        "noinit_itable,commit=600"
    } else {
        "noinit_itable"
    };
    let mount = Mount::new(&sandbox, "a", &format!("{quiet},{mount_options}"))
        .expect("mounting needs root");
    let mut worker = Worker::new(&mount.root(), seed);
    for _ in 0..COPIES_WHILE_MOUNTED {
        worker.work(&[ON_FILES, ON_THE_REST, RARE].concat(), 80);
        rustix::fs::syncfs(File::open(mount.root()).unwrap()).unwrap();
        let further = if random.bool() { ON_THE_REST } else { &[] };
        worker.work(&[ON_FILES, further].concat(), random.usize(..120));
        let is_synced = random.u8(..3) > 0;
        if is_synced {
            worker.sync_files();
        }
        copy(&sandbox, "a", "copy");
        let outcome = if has_journal {
            let synced = is_synced.then(|| listing::of_mount(&mount.root()));
            judge::after_recovery(&sandbox, "copy", synced.as_ref())
        } else {
            judge::as_it_is(&sandbox, "copy")
        };
        record(&sandbox, "copy", outcome);
    }
    drop(worker);
    drop(mount);
    record(&sandbox, "a", judge::as_it_is(&sandbox, "a"));
    if options.contains("JOURNAL") {
        return;
    }
    for change in random.choose_multiple(CHANGES, 2) {
        sandbox.run("e2fsck -fp a.img");
        if sandbox.run(change).status == 0 {
            let mut outcome = judge::as_it_is(&sandbox, "a");
            if change.starts_with("fsaudit") && outcome == Ok(judge::DAMAGED) {
                outcome = Err("the image is damaged".to_owned());
            }
            record(
                &sandbox,
                "a",
                outcome.map_err(|why| format!("after `{change}`, {why}")),
            );
        }
    }
}

#[test]
#[ignore = "it mounts images, which needs root"]
fn what_linux_leaves_is_judged_as_linux_judges_it() {
    let rounds = std::env::var("CRASH_ROUNDS").map_or(1, |count| count.parse().unwrap());
    let kept = std::path::Path::new(env!("CARGO_TARGET_TMPDIR"));
    let mut tally = BTreeMap::<_, u64>::new();
    let mut disagreements = Vec::new();
    for seed in 0..rounds {
        round(seed, |sandbox, name, outcome| match outcome {
            Ok(word) => *tally.entry(word).or_default() += 1,
            Err(why) => {
                let keep_as = kept.join(format!("crash-{}", disagreements.len()));
                copy(sandbox, name, &keep_as.display().to_string());
                disagreements.push(format!("{}.img, of round {seed}: {why}", keep_as.display()));
            }
        });
    }
    println!("{} images agree: {tally:#?}", tally.values().sum::<u64>());
    assert!(disagreements.is_empty(), "{}", disagreements.join("\n"));
}
