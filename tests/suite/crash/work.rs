//! Seeded random work in a mounted file system.

use std::fs::File;
use std::os::unix::fs::{FileExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::{fs, io};

use fastrand::Rng;
use rustix::fs::{FallocateFlags, fallocate};

use crate::support::noise;

const LARGEST_OFFSET: u64 = 200_000;

type Step = fn(&mut Worker) -> Option<io::Result<()>>;

/// What Linux's own replay of fast commits gets right.
pub const ON_FILES: &[Step] = &[
    Worker::create,
    Worker::create,
    Worker::create,
    Worker::write,
    Worker::write,
    Worker::write,
    Worker::truncate,
    Worker::allocate,
    Worker::chmod,
    Worker::link,
    Worker::rename,
    Worker::unlink,
    Worker::fsync,
    Worker::fsync,
];

/// What it gets wrong, or leaves to a full commit.
pub const ON_THE_REST: &[Step] = &[
    Worker::mkdir,
    Worker::rmdir,
    Worker::short_symlink,
    Worker::orphan,
];

/// What always makes a full commit, or puts content where a fast commit does not reach.
pub const RARE: &[Step] = &[
    Worker::set_attribute,
    Worker::long_symlink,
    Worker::fill_directory,
];

pub struct Worker {
    random: Rng,
    directories: Vec<PathBuf>,
    files: Vec<PathBuf>,
    /// Files that stay open after their names are gone.
    orphans: Vec<File>,
}

impl Worker {
    pub fn new(root: &Path, seed: u64) -> Self {
        Self {
            random: Rng::with_seed(seed),
            directories: vec![root.to_owned()],
            files: Vec::new(),
            orphans: Vec::new(),
        }
    }

    /// A step may fail, as on a full disk or without extents. The judge sees what came of it.
    pub fn work(&mut self, steps: &[Step], count: usize) {
        for _ in 0..count {
            let step = self.random.choice(steps).unwrap();
            step(self);
        }
    }

    /// Makes all work durable, without the full commit that syncing a directory forces.
    pub fn sync_files(&self) {
        let last = self.directories[0].join("last");
        fs::write(&last, "so that a commit follows the last change").unwrap();
        for path in self.files.iter().chain([&last]) {
            if let Ok(file) = File::open(path) {
                file.sync_all().unwrap();
            }
        }
    }

    fn new_path(&mut self) -> PathBuf {
        let length = self.random.usize(1..40);
        let name: String = (0..length).map(|_| self.random.lowercase()).collect();
        self.random.choice(&self.directories).unwrap().join(name)
    }

    fn some_path(&mut self) -> Option<PathBuf> {
        self.random.choice(&self.files).cloned()
    }

    fn some_file(&mut self) -> Option<File> {
        File::options().write(true).open(self.some_path()?).ok()
    }

    fn content(&mut self) -> Vec<u8> {
        let most = self.random.choice([50, 3000, 30_000]).unwrap();
        noise(self.random.u64(..), self.random.usize(..most))
    }

    fn create(&mut self) -> Option<io::Result<()>> {
        let path = self.new_path();
        self.files.push(path.clone());
        Some(fs::write(path, self.content()))
    }

    fn write(&mut self) -> Option<io::Result<()>> {
        let content = self.content();
        Some(
            self.some_file()?
                .write_all_at(&content, self.random.u64(..LARGEST_OFFSET)),
        )
    }

    fn truncate(&mut self) -> Option<io::Result<()>> {
        Some(self.some_file()?.set_len(self.random.u64(..LARGEST_OFFSET)))
    }

    fn allocate(&mut self) -> Option<io::Result<()>> {
        let keep = FallocateFlags::KEEP_SIZE;
        let mode = self.random.choice([
            FallocateFlags::empty(),
            keep,
            keep | FallocateFlags::PUNCH_HOLE,
        ])?;
        let offset = self.random.u64(..LARGEST_OFFSET);
        let length = self.random.u64(1..LARGEST_OFFSET / 4);
        Some(fallocate(self.some_file()?, mode, offset, length).map_err(io::Error::from))
    }

    fn chmod(&mut self) -> Option<io::Result<()>> {
        let mode = PermissionsExt::from_mode(self.random.u32(..0o1000));
        Some(fs::set_permissions(self.some_path()?, mode))
    }

    fn link(&mut self) -> Option<io::Result<()>> {
        let old = self.some_path()?;
        let new = self.new_path();
        self.files.push(new.clone());
        Some(fs::hard_link(old, new))
    }

    fn rename(&mut self) -> Option<io::Result<()>> {
        let old = self.some_path()?;
        let new = if self.random.bool() {
            self.some_path()?
        } else {
            self.new_path()
        };
        self.files.push(new.clone());
        Some(fs::rename(old, new))
    }

    fn unlink(&mut self) -> Option<io::Result<()>> {
        Some(fs::remove_file(self.some_path()?))
    }

    fn fsync(&mut self) -> Option<io::Result<()>> {
        Some(self.some_file()?.sync_all())
    }

    fn mkdir(&mut self) -> Option<io::Result<()>> {
        let path = self.new_path();
        self.directories.push(path.clone());
        Some(fs::create_dir(path))
    }

    fn rmdir(&mut self) -> Option<io::Result<()>> {
        Some(fs::remove_dir(self.random.choice(&self.directories[1..])?))
    }

    fn short_symlink(&mut self) -> Option<io::Result<()>> {
        Some(symlink("/nowhere/near", self.new_path()))
    }

    fn long_symlink(&mut self) -> Option<io::Result<()>> {
        Some(symlink(
            "/nowhere".repeat(self.random.usize(8..30)),
            self.new_path(),
        ))
    }

    fn orphan(&mut self) -> Option<io::Result<()>> {
        let path = self.some_path()?;
        self.orphans.push(File::open(&path).ok()?);
        Some(fs::remove_file(path))
    }

    fn set_attribute(&mut self) -> Option<io::Result<()>> {
        let name = format!("user.{}", self.random.lowercase());
        Some(xattr::set(self.some_path()?, name, &self.content()))
    }

    /// Enough names for a hash tree, and then some of them go again.
    fn fill_directory(&mut self) -> Option<io::Result<()>> {
        let directory = self.random.choice(&self.directories)?.clone();
        let path = |number| directory.join(format!("a-name-that-takes-up-room-{number}"));
        let created =
            (0..self.random.usize(..150)).try_for_each(|number| fs::write(path(number), ""));
        let removed =
            (0..self.random.usize(..150)).try_for_each(|number| fs::remove_file(path(number)));
        Some(created.and(removed))
    }
}
