//! The rules of replay, on logs that are written by hand into a file of the ext2 sample.

use std::mem::offset_of;

use fsaudit_formats::ext::RawSuperblock;
use fsaudit_formats::ext::journal::{
    JBD2_COMMIT_BLOCK, JBD2_DESCRIPTOR_BLOCK, JBD2_MAGIC_NUMBER, JBD2_REVOKE_BLOCK, TagFlags,
};
use fsaudit_formats::rows::{Replay, ReplayOutcome, RowSource};
use fsaudit_formats::store;

use crate::{Image, OpenOptions};

const BLOCK: usize = 1024;
/// The inode that serves as the journal, and its blocks, which lie side by side.
const JOURNAL_INODE: u32 = 16;
const JOURNAL_START: usize = 30;
const JOURNAL_BLOCKS: u32 = 19;
/// The only block of `/etc/hostname`.
const HOME: u32 = 28;
const UNCHANGED: &[u8] = b"samp";
const FIRST_SEQUENCE: u32 = 7;

struct Journal {
    image: Vec<u8>,
    position: u32,
    sequence: u32,
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

impl Journal {
    fn starting_at(start: u32) -> Self {
        const HAS_JOURNAL: u8 = 4;
        const RECOVER: u8 = 4;
        const SUPERBLOCK_V2: u32 = 4;
        let mut image = include_bytes!("../../../../samples/healthy/ext2.img").to_vec();
        let features = BLOCK + offset_of!(RawSuperblock, s_features);
        image[features] |= HAS_JOURNAL;
        image[features + size_of::<u32>()] |= RECOVER;
        let pointer = BLOCK + offset_of!(RawSuperblock, s_journal_inum);
        store(&mut image[pointer..], &JOURNAL_INODE.to_le_bytes());

        let mut journal = Self {
            image,
            position: 0,
            sequence: 0,
        };
        journal.control(
            SUPERBLOCK_V2,
            &[1024, JOURNAL_BLOCKS, 1, FIRST_SEQUENCE, start],
        );
        Self {
            position: start,
            sequence: FIRST_SEQUENCE,
            ..journal
        }
    }

    fn append(&mut self, bytes: &[u8]) {
        let number = JOURNAL_START + usize::try_from(self.position).unwrap();
        let block = &mut self.image[number * BLOCK..][..BLOCK];
        block.fill(0);
        store(block, bytes);
        self.position = self.position % (JOURNAL_BLOCKS - 1) + 1;
    }

    fn control(&mut self, block_type: u32, body: &[u32]) -> &mut Self {
        let header = [JBD2_MAGIC_NUMBER, block_type, self.sequence];
        self.append(&words(&[&header, body].concat()));
        self
    }

    fn tagged(&mut self, home: u32, flags: TagFlags, content: &[u8]) -> &mut Self {
        let flags = flags | TagFlags::LAST_TAG | TagFlags::SAME_UUID;
        self.control(JBD2_DESCRIPTOR_BLOCK, &[home, flags.bits().into()]);
        self.append(content);
        self
    }

    fn write(&mut self, content: &[u8]) -> &mut Self {
        self.tagged(HOME, TagFlags::empty(), content)
    }

    fn revoke(&mut self) -> &mut Self {
        const LENGTH: u32 = 20;
        self.control(JBD2_REVOKE_BLOCK, &[LENGTH, HOME])
    }

    fn commit(&mut self) -> &mut Self {
        self.control(JBD2_COMMIT_BLOCK, &[]);
        self.sequence += 1;
        self
    }

    /// The first bytes of the file after the replay, and what the rows say of it.
    fn replayed(&self) -> (Vec<u8>, Replay) {
        let image = Image::open(self.image.clone(), &OpenOptions::default()).unwrap();
        let start = image.bytes().read_up_to(u64::from(HOME) * 1024, 4).unwrap();
        (start, image.volume().replay.clone().unwrap())
    }
}

#[test]
fn the_newest_committed_copy_counts() {
    let mut journal = Journal::starting_at(1);
    journal
        .write(b"old.")
        .commit()
        .write(b"new.")
        .commit()
        .write(b"torn");
    let (content, replay) = journal.replayed();
    assert_eq!(content, b"new.");
    assert_eq!(
        (replay.outcome, replay.transactions),
        (ReplayOutcome::Complete, 2)
    );
}

#[test]
fn a_revoke_cancels_the_copies_up_to_its_own_transaction() {
    let mut journal = Journal::starting_at(1);
    journal
        .write(b"old.")
        .commit()
        .revoke()
        .write(b"same")
        .commit();
    assert_eq!(journal.replayed().0, UNCHANGED);
    assert_eq!(journal.write(b"new.").commit().replayed().0, b"new.");
}

#[test]
fn a_revoke_that_is_not_committed_cancels_nothing() {
    let mut journal = Journal::starting_at(1);
    assert_eq!(
        journal.write(b"new.").commit().revoke().replayed().0,
        b"new."
    );
}

#[test]
fn a_transaction_may_wrap_around_the_end() {
    let mut journal = Journal::starting_at(JOURNAL_BLOCKS - 1);
    assert_eq!(journal.write(b"new.").commit().replayed().0, b"new.");
}

#[test]
fn an_escaped_copy_gets_its_magic_back() {
    let mut journal = Journal::starting_at(1);
    journal.tagged(HOME, TagFlags::ESCAPE, &[0; 4]).commit();
    assert_eq!(journal.replayed().0, JBD2_MAGIC_NUMBER.to_be_bytes());
}

#[test]
fn a_transaction_out_of_sequence_ends_the_log() {
    let mut journal = Journal::starting_at(1);
    journal.write(b"new.").commit().sequence += 1;
    assert_eq!(journal.write(b"late").commit().replayed().0, b"new.");
}

#[test]
fn a_copy_for_a_block_past_the_end_is_counted_as_bad() {
    let mut journal = Journal::starting_at(1);
    let (_, replay) = journal
        .tagged(5000, TagFlags::empty(), b"far.")
        .commit()
        .replayed();
    assert_eq!((replay.blocks, replay.bad_blocks), (0, 1));
}

#[test]
fn a_revoke_list_longer_than_its_block_spoils_its_transaction() {
    let mut journal = Journal::starting_at(1);
    journal
        .write(b"new.")
        .control(JBD2_REVOKE_BLOCK, &[5000])
        .commit();
    let (content, replay) = journal.replayed();
    assert_eq!(
        (&content[..], replay.outcome),
        (UNCHANGED, ReplayOutcome::BadCommit)
    );
}

#[test]
fn a_log_that_starts_outside_its_ring_is_unusable() {
    let (content, replay) = Journal::starting_at(JOURNAL_BLOCKS).replayed();
    assert_eq!(
        (&content[..], replay.outcome),
        (UNCHANGED, ReplayOutcome::Unusable)
    );
}
