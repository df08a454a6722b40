//! A small tree with the shapes that break readers.

use std::fs;
use std::os::unix::fs::{FileExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use super::Sandbox;

pub fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

impl Sandbox {
    /// Makes the folder `tree`, unless it is there.
    pub fn tree(&self) {
        if self.path("tree").exists() {
            return;
        }
        self.write("tree/small", "small\n");
        self.write("tree/file", noise(1, 20_000));
        self.write("tree/big", noise(2, 300_000));
        self.write("tree/a/comma,quote'and\"space é", "odd\n");
        self.write("tree/a/sub/deep", "deep\n");
        self.write("tree/a/holes", "");
        (1..=7).for_each(|piece| self.patch("tree/a/holes", piece * 65536, &noise(piece, 4096)));
        (0..100).for_each(|number| {
            self.write(
                &format!("tree/many/a-fairly-long-name-with-an-é-and-the-number-{number}"),
                "",
            )
        });
        fs::hard_link(self.path("tree/file"), self.path("tree/a/hard")).unwrap();
        self.ok(&format!(
            "mkdir tree/b; mkfifo tree/fifo; ln -s small tree/link; ln -s {} tree/a/long-link",
            "x".repeat(70)
        ));
    }
}

impl Sandbox {
    /// Makes the folder `tree` by chance: awkward names, links, holes, and any mode that its owner can read.
    pub fn random_tree(&self, seed: u64) {
        const NAMES: [&str; 7] = [
            "a",
            "é, \"q\"",
            "with space",
            "b;=1",
            "-dash",
            "back\\slash",
            "long",
        ];
        let mut random = fastrand::Rng::with_seed(seed);
        let mut folders = vec![self.path("tree")];
        let mut files: Vec<PathBuf> = Vec::new();
        fs::create_dir(&folders[0]).unwrap();
        for number in 0..60 {
            let name = NAMES[random.usize(..NAMES.len())]
                .replace("long", &"n".repeat(random.usize(90..200)));
            let path = folders[random.usize(..folders.len())].join(format!("{name}{number}"));
            match random.u8(..10) {
                0 | 1 => {
                    fs::create_dir(&path).unwrap();
                    folders.push(path);
                }
                2 => symlink("t".repeat(random.usize(1..200)), path).unwrap(),
                3 if !files.is_empty() => {
                    fs::hard_link(&files[random.usize(..files.len())], path).unwrap()
                }
                _ => {
                    write_random_file(&path, &mut random);
                    files.push(path);
                }
            }
        }
    }
}

fn write_random_file(path: &Path, random: &mut fastrand::Rng) {
    let file = fs::File::create(path).unwrap();
    for piece in 0..random.u64(..4) {
        file.write_all_at(
            &noise(random.u64(..), random.usize(1..9000)),
            piece * 100_000,
        )
        .unwrap();
    }
    // Not every file system that tests run on has attributes.
    if random.bool() {
        let _ = xattr::set(
            path,
            "user.a=b%c",
            &noise(random.u64(..), random.usize(1..60)),
        );
    }
    file.set_modified(UNIX_EPOCH + Duration::from_secs(random.u64(1..2_000_000_000)))
        .unwrap();
    file.set_permissions(fs::Permissions::from_mode(0o600 | random.u32(..0o200)))
        .unwrap();
}
