//! Images that have been used, and damage as disks get it.

use std::ops::Range;

use fastrand::Rng;
use fsaudit_dumper::files::{Role, holdings};
use fsaudit_formats::rows::RowSource;
use fsaudit_formats::{BlockNo, Convert, Run};

use super::open;
use crate::support::{Sandbox, noise};

/// Each has several groups, so that there are backups, and groups that were never written.
pub const FORMATS: [&str; 4] = [
    "-t ext2 -b 1024 -g 1024",
    "-t ext3 -b 4096 -g 512",
    "-t ext4 -b 4096 -g 512",
    "-t ext4 -b 1024 -g 1024 -O ^metadata_csum,uninit_bg,^flex_bg",
];

const SECTOR: usize = 512;
const PAGE: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Accident {
    /// A sector or a page of an inode table reads as something else.
    Inodes,
    /// One of a directory does.
    Directory,
    /// One of an indirect block or an extent tree does.
    Map,
    /// One of the descriptors does.
    Descriptors,
    /// Something has been written over the start, at most as far as the first few inodes.
    Start,
    /// Some blocks of metadata are as they were before the last changes.
    LostWrites,
}

impl Accident {
    pub const ALL: [Self; 6] = [
        Self::Inodes,
        Self::Directory,
        Self::Map,
        Self::Descriptors,
        Self::Start,
        Self::LostWrites,
    ];
}

/// An image in which files have been made, removed and made again.
pub struct LivedIn {
    pub sandbox: Sandbox,
    pub bytes: Vec<u8>,
    /// Before the last changes.
    earlier: Vec<u8>,
    /// The bytes of each block of metadata that is not blank.
    metadata: Vec<(Role, Range<usize>)>,
    /// The bytes of the blocks that hold content.
    content: Vec<Range<usize>>,
}

impl LivedIn {
    /// It is `a.img` in its sandbox. No two files that have content have the same.
    pub fn new(format: &str) -> Self {
        let sandbox = Sandbox::new();
        let path = |number: usize| format!("home/{}/{}/file-{number}", number % 3, number % 7);
        for number in 0..80 {
            let length = if number % 16 == 0 {
                70_000
            } else {
                100 + number
            };
            sandbox.write(
                &format!("tree/{}", path(number)),
                noise(100 + number.to_u64(), length),
            );
        }
        sandbox.write("tree/small", "the usual tree is made only if there is none");
        (0..7).for_each(|piece| sandbox.patch("tree/small", piece * 65536, &noise(piece, 4096)));
        sandbox.ok("ln tree/home/0/0/file-0 tree/hard; ln -s small tree/link");
        sandbox.mke2fs(format, "8M");
        let earlier = sandbox.read("a.img");
        let mut commands = Vec::new();
        for number in (1..80).step_by(5) {
            sandbox.write(&format!("new-{number}"), noise(500 + number.to_u64(), 3000));
            commands.push(format!("rm /{}", path(number)));
            commands.push(format!(
                "write new-{number} /home/{}/new-{number}",
                number % 2
            ));
        }
        sandbox.debugfs(&commands.join("; "));
        let mut image = Self {
            bytes: sandbox.read("a.img"),
            sandbox,
            earlier,
            metadata: Vec::new(),
            content: Vec::new(),
        };
        image.survey();
        image
    }

    fn survey(&mut self) {
        let image = open(&self.sandbox.path("a.img")).unwrap();
        let superblock = image.volume().superblock.as_ref().unwrap();
        let size = superblock.block_size.to_usize();
        for holding in holdings(&image, Run::new(BlockNo(0), superblock.blocks)).unwrap() {
            for block in holding.blocks.iter() {
                let bytes = block.0.to_usize() * size..(block.0.to_usize() + 1) * size;
                match holding.role {
                    Role::Data(_) => self.content.push(bytes),
                    _ if fsaudit_formats::is_zero(&self.bytes[bytes.clone()]) => {}
                    role => self.metadata.push((role, bytes)),
                }
            }
        }
    }

    /// The content of files is spared, since no checker can know what that was.
    pub fn after(&self, accident: Accident, seed: u64) -> Vec<u8> {
        let mut random = Rng::with_seed(seed);
        let mut bytes = self.bytes.clone();
        let is_target = |role: &Role| match accident {
            Accident::Inodes => *role == Role::InodeTable,
            Accident::Directory => matches!(role, Role::Entries(_)),
            Accident::Map => *role == Role::Map,
            _ => *role == Role::Descriptors,
        };
        let targets = self.metadata.iter().filter(|(role, _)| is_target(role));
        let targets: Vec<_> = targets.map(|(_, block)| block.start).collect();
        // The first descriptors are the primary ones.
        let choices = if accident == Accident::Descriptors {
            1
        } else {
            targets.len()
        };
        let target = targets[random.usize(..choices)];
        match accident {
            Accident::LostWrites => self.lose_writes(&mut bytes, &mut random),
            Accident::Start => overwrite(&mut bytes[..self.end_of_start(&mut random)], seed),
            _ if random.bool() => overwrite(&mut bytes[target..][..SECTOR], seed),
            _ => overwrite(&mut bytes[target / PAGE * PAGE..][..PAGE], seed),
        }
        for block in &self.content {
            bytes[block.clone()].copy_from_slice(&self.bytes[block.clone()]);
        }
        bytes
    }

    fn end_of_start(&self, random: &mut Rng) -> usize {
        let mut blocks = self.metadata.iter();
        let (_, first_inodes) = blocks.find(|(role, _)| *role == Role::InodeTable).unwrap();
        let table = first_inodes.start;
        [PAGE, 2 * PAGE, table, table + PAGE, table + 2 * PAGE][random.usize(..5)]
    }

    fn lose_writes(&self, bytes: &mut [u8], random: &mut Rng) {
        let blocks = self.metadata.iter().map(|(_, block)| block.clone());
        let changed =
            blocks.filter(|block| self.bytes[block.clone()] != self.earlier[block.clone()]);
        let count = 1 << random.u8(..3);
        for block in random.choose_multiple(changed, count) {
            bytes[block.clone()].copy_from_slice(&self.earlier[block]);
        }
    }
}

/// With zeros, noise, erased flash or text, by turns.
fn overwrite(bytes: &mut [u8], seed: u64) {
    let pattern = match seed % 4 {
        0 => vec![0],
        1 => noise(seed, bytes.len()),
        2 => vec![0xff],
        _ => b"A line of some log, not metadata. ".to_vec(),
    };
    for (byte, &new) in bytes.iter_mut().zip(pattern.iter().cycle()) {
        *byte = new;
    }
}
