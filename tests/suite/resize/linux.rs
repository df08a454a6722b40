//! Has Linux fill an image, and then read it and write to it at each of some random sizes.
//! It needs root, so `make mount-test` runs it and `make test` does not.

use fastrand::Rng;

use super::seeded::{FEATURE_SETS, resize_by_chance, seeds};
use crate::crash::{Mount, ON_FILES, ON_THE_REST, RARE, Worker, format};
use crate::support::Sandbox;

const EXTERNAL_JOURNAL: &str = "-t ext4 -b 1024 -J device=JOURNAL";

/// All that Linux shows of the files, but for their inodes and the blocks of their maps.
const DESCRIBE: &str = "cd a; find . -printf '%p %y %m %n %U %G %s %A@ %C@ %T@ %l\\n' | sort
    find . -type f -print0 | sort -z | xargs -0 cksum
    find . -print0 | sort -z | xargs -0 getfattr -h -d -m - -e hex";

fn describe(sandbox: &Sandbox) -> String {
    let _mount = Mount::new(sandbox, "a", "ro").expect("Linux mounts the image");
    sandbox.ok(DESCRIBE)
}

/// Says whether this kernel has the features.
fn round(seed: usize) -> bool {
    let sets = FEATURE_SETS.iter().filter(|it| !it.contains("mmp"));
    let options = sets.chain([&EXTERNAL_JOURNAL]).cycle().nth(seed).unwrap();
    let mut random = Rng::with_seed(seed.try_into().unwrap());
    let sandbox = Sandbox::new();
    format(&sandbox, &format!("-N 3000 {options}"));
    let Some(mount) = Mount::new(&sandbox, "a", "rw") else {
        println!("{options}: left out, since this kernel does not mount it from mke2fs either");
        return false;
    };
    sandbox.ok("mkdir a/0; cd a/0; seq 1200 | xargs touch; head -c 15M /dev/zero > big; sync -f .");
    let mut worker = Worker::new(&mount.root(), random.u64(..));
    worker.work(&[ON_FILES, ON_THE_REST, RARE].concat(), 500);
    drop(worker);
    sandbox.ok("sync -f a; rm -r a/0");
    drop(mount);
    for _ in 0..5 {
        let before = describe(&sandbox);
        let room = resize_by_chance(&sandbox, &mut random);
        assert_sound(&sandbox);
        assert!(describe(&sandbox) == before, "{options}, seed {seed}");

        let mount = Mount::new(&sandbox, "a", "rw").unwrap();
        if room > 0 {
            sandbox.ok(&format!(
                "chmod 777 a; cd a; setpriv --reuid 7 --regid 7 --clear-groups sh -c 'head -c {room} /dev/urandom > room'
                sync room; rm room"
            ));
        }
        // Without `filetype`, Linux may leave a block's old bytes as the types of `.` and `..`.
        let features = sandbox.field("a.img", "Filesystem features");
        let further = if features.contains("filetype") {
            ON_THE_REST
        } else {
            &[]
        };
        // Linux leaves a wrong checksum if it runs out of room for an inline file that grows.
        if rustix::fs::statvfs(mount.root()).unwrap().f_bavail > 3000 {
            Worker::new(&mount.root(), random.u64(..)).work(&[ON_FILES, further].concat(), 60);
        }
        drop(mount);
        assert_sound(&sandbox);
    }
    true
}

fn assert_sound(sandbox: &Sandbox) {
    match sandbox.path("a.journal").exists() {
        true => assert_eq!(sandbox.complaints("-j a.journal a.img"), None),
        false => assert_eq!(sandbox.complaints("a.img"), None),
    }
}

#[test]
#[ignore = "it mounts images, which needs root"]
fn linux_finds_its_files_at_every_size_and_can_write() {
    let outcomes = seeds().map(|seed| (seed, std::panic::catch_unwind(|| round(seed))));
    let (passed, failed): (Vec<_>, Vec<_>) = outcomes.partition(|(_, it)| it.is_ok());
    assert_eq!(Vec::from_iter(failed.iter().map(|it| it.0)), [0; 0]);
    let mounted = passed.iter().filter(|it| matches!(it.1, Ok(true))).count();
    assert!(mounted > 0, "mounting needs root");
    println!("{mounted} images were resized 5 times each");
}
