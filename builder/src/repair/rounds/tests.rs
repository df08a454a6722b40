//! Each rule of a repair, on the ext2 sample with a few bytes changed. It has no checksums, so every
//! step must rest on other evidence.

use std::mem::offset_of;
use std::sync::Arc;

use fsaudit_dumper::{Image, OpenOptions};
use fsaudit_formats::ext::RawInode;
use fsaudit_formats::store;

use crate::repair::{Basis, Fate, Repair, in_memory};

const HEALTHY: &[u8] = include_bytes!("../../../../samples/healthy/ext2.img");
const BLOCK: usize = 1024;
const BLOCK_BITMAP: usize = 3 * BLOCK;
const INODE_BITMAP: usize = 4 * BLOCK;
const HOSTNAME: usize = 14;
const NUMBERS: usize = 16;
const TODO: usize = 18;
const BLOCK_OF_ETC: usize = 26 * BLOCK;
const INDIRECT_BLOCK_OF_NUMBERS: usize = 49 * BLOCK;
const LINKS: usize = offset_of!(RawInode, i_links_count);
const POINTERS: usize = offset_of!(RawInode, i_block);

fn inode_at(number: usize) -> usize {
    5 * BLOCK + (number - 1) * 256
}

struct Repaired {
    repair: Repair,
    bytes: Vec<u8>,
}

impl Repaired {
    fn after(offset: usize, damage: &[u8]) -> Self {
        let mut damaged = HEALTHY.to_vec();
        store(&mut damaged[offset..], damage);
        let (repair, device) = in_memory(Arc::new(damaged)).unwrap();
        assert_eq!(repair.remaining, []);
        let bytes = device.read_up_to(0, HEALTHY.len()).unwrap();
        Self { repair, bytes }
    }

    fn fates(&self) -> Vec<(&str, Fate)> {
        let files = self.repair.files.iter();
        files.map(|file| (file.path.as_str(), file.fate)).collect()
    }

    fn content(&self, path: &str) -> Vec<u8> {
        let image = Image::open(self.bytes.clone(), &OpenOptions::default()).unwrap();
        let mut content = Vec::new();
        let mut file = image.open_file(path.as_bytes()).unwrap();
        std::io::copy(&mut file, &mut content).unwrap();
        content
    }

    fn has_step(&self, basis: Basis) -> bool {
        self.repair.steps.iter().any(|step| step.basis == basis)
    }
}

#[test]
fn a_healthy_image_gets_no_step() {
    let repaired = Repaired::after(0, &[]);
    assert!(repaired.repair.steps.is_empty() && repaired.bytes == HEALTHY);
}

#[test]
fn what_follows_from_the_inodes_comes_back_byte_for_byte() {
    for (offset, damage) in [
        (BLOCK_BITMAP, &[0; 8][..]),
        (BLOCK_BITMAP, &[0xff; 16]),
        (INODE_BITMAP, &[0; 4]),
        (inode_at(NUMBERS) + LINKS, &[9]),
        (inode_at(NUMBERS) + offset_of!(RawInode, i_blocks_lo), &[2]),
    ] {
        let repaired = Repaired::after(offset, damage);
        assert!(repaired.bytes == HEALTHY, "byte {offset}");
        assert_eq!(repaired.fates(), []);
    }
}

#[test]
fn a_named_file_without_links_is_kept() {
    let repaired = Repaired::after(inode_at(HOSTNAME) + LINKS, &[0]);
    assert_eq!(repaired.content("/etc/hostname"), b"sample\n");
}

#[test]
fn the_only_lost_block_fills_the_only_gap_and_the_file_is_doubtful() {
    let repaired = Repaired::after(inode_at(HOSTNAME) + POINTERS, &5000u32.to_le_bytes());
    assert!(repaired.bytes == HEALTHY && repaired.has_step(Basis::Inferred));
    assert_eq!(repaired.fates(), [("/etc/hostname", Fate::Doubtful)]);
}

#[test]
fn a_file_keeps_its_content_when_another_claims_its_block() {
    let repaired = Repaired::after(inode_at(TODO) + POINTERS, &28u32.to_le_bytes());
    assert_eq!(repaired.content("/etc/hostname"), b"sample\n");
    assert!(
        repaired
            .fates()
            .contains(&("/home/notes/todo.txt", Fate::Doubtful))
    );
}

#[test]
fn the_files_of_a_zeroed_directory_move_and_it_is_named() {
    let repaired = Repaired::after(BLOCK_OF_ETC, &[0; BLOCK]);
    assert_eq!(repaired.content("/lost+found/#14"), b"sample\n");
    assert_eq!(
        repaired.fates(),
        [("/etc", Fate::Partial), ("/lost+found/#14", Fate::Moved)]
    );
}

#[test]
fn a_zeroed_indirect_block_is_never_passed_off_as_a_hole() {
    let repaired = Repaired::after(INDIRECT_BLOCK_OF_NUMBERS, &[0; BLOCK]);
    let paths: Vec<_> = repaired.fates().into_iter().map(|(path, _)| path).collect();
    assert_eq!(paths, ["/home/notes/numbers.txt", "/home/numbers.txt"]);
    assert!(
        repaired
            .content("/home/numbers.txt")
            .starts_with(&HEALTHY[30 * BLOCK..42 * BLOCK])
    );
}

#[test]
fn text_over_an_inode_is_cleared_and_its_file_is_lost() {
    let repaired = Repaired::after(inode_at(TODO), &b"all work".repeat(32));
    assert_eq!(repaired.bytes[inode_at(TODO)..][..256], [0; 256]);
    assert_eq!(repaired.fates(), [("/home/notes/todo.txt", Fate::Lost)]);
}
