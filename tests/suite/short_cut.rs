//! The short cut for plain files never accepts what the full checks reject.

use fsaudit_auditor::{Finding, audit};
use fsaudit_dumper::{Image, OpenOptions};
use fsaudit_formats::ext::RawInode;
use fsaudit_formats::ext::plain::ShortCut;
use fsaudit_formats::rows::{InodeRows, RowSource, Scratch, Volume};
use fsaudit_formats::{Convert, InodeNo, Layout, ReadError, update};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use zerocopy::little_endian::U16;

use crate::support::Sandbox;

/// Without checksums, which would send every changed inode through the full checks.
const KINDS: [&str; 5] = [
    "ext2",
    "ext2 --inode-size 128",
    "ext4 -O ^metadata_csum",
    "ext4 -O ^metadata_csum,quota,project",
    LABELLED,
];
const LABELLED: &str = "ext4 -O ^metadata_csum --label labelled";
/// It comes before [`FILE`], and has the same label if there are any.
const NEIGHBOUR: InodeNo = InodeNo(12);
const FILE: InodeNo = InodeNo(13);

/// Gives every inode as rows, as a dump does.
struct WithoutShortCut<'a>(&'a Image<'a>);

impl RowSource for WithoutShortCut<'_> {
    fn volume(&self) -> &Volume {
        self.0.volume()
    }

    fn layout(&self) -> Result<&fsaudit_formats::Layout, ReadError> {
        self.0.layout()
    }

    fn batch_count(&self) -> usize {
        self.0.batch_count()
    }

    fn read_batch(
        &self,
        batch: usize,
        scratch: &mut Scratch,
        visit: &mut dyn FnMut(&InodeRows),
    ) -> Result<(), ReadError> {
        self.0.read_batch(batch, scratch, visit)
    }
}

/// A healthy image in which [`FILE`] takes the short cut.
struct Sample {
    bytes: Vec<u8>,
    slot: std::ops::Range<usize>,
    rules: ShortCut,
}

impl Sample {
    fn new(kind: &str) -> Self {
        let sandbox = Sandbox::new();
        sandbox.write("tree/first", [1; 3000]);
        sandbox.write("tree/second", [1; 3000]);
        sandbox.ok(&format!(
            "fsaudit mkfs {kind} a.img --size 200K --from tree"
        ));
        if kind == LABELLED {
            sandbox.ok("for file in first second; do debugfs -w -R \"ea_set $file security.selinux usr_t\" a.img; done");
        }
        let bytes = sandbox.read("a.img");
        let image = Image::open(bytes.clone(), &OpenOptions::default()).unwrap();
        let volume = image.volume();
        let layout = Layout::of(volume).unwrap().unwrap();
        let start = layout
            .inode_offset(volume.groups[0].inode_table, FILE)
            .to_usize();
        let rules = ShortCut::new(volume, &layout, &layout.all_metadata(&volume.groups)).unwrap();
        let sample = Self {
            bytes,
            slot: start..start + layout.inode_len(),
            rules,
        };
        assert!(sample.accepts(&sample.bytes), "{kind}");
        sample
    }

    fn accepts(&self, bytes: &[u8]) -> bool {
        let neighbour = &bytes[self.slot.start - self.slot.len()..self.slot.start];
        let mut screening = self.rules.start();
        screening.learn_from(NEIGHBOUR, neighbour, None);
        screening
            .plain_file(FILE, &bytes[self.slot.clone()], None)
            .is_some()
    }

    fn changed(&self, change: impl FnOnce(&mut [u8])) -> Vec<u8> {
        let mut bytes = self.bytes.clone();
        change(&mut bytes[self.slot.clone()]);
        bytes
    }
}

/// The findings with the short cut, and without.
fn both_audits(bytes: &[u8]) -> (Vec<Finding>, Vec<Finding>) {
    let image = Image::open(bytes.to_vec(), &OpenOptions::default()).unwrap();
    (
        audit(&image).unwrap(),
        audit(&WithoutShortCut(&image)).unwrap(),
    )
}

#[test]
fn no_single_bit_slips_through() {
    for kind in KINDS {
        let sample = Sample::new(kind);
        let mut damaged = 0;
        for bit in 0..sample.slot.len() * 8 {
            let bytes = sample.changed(|slot| slot[bit / 8] ^= 1 << (bit % 8));
            let (short, full) = both_audits(&bytes);
            assert_eq!(short, full, "{kind}, bit {bit}");
            damaged += usize::from(!full.is_empty());
        }
        assert!(damaged > 300, "{kind}: {damaged}");
    }
}

#[test]
fn a_faulty_label_is_reported_for_each_file_that_has_it() {
    let sample = Sample::new(LABELLED);
    let mut reported = 0;
    for byte in size_of::<RawInode>()..sample.slot.len() {
        let mut bytes = sample.changed(|slot| slot[byte] ^= 4);
        bytes[sample.slot.start - sample.slot.len() + byte] ^= 4;
        let (short, full) = both_audits(&bytes);
        assert_eq!(short, full, "byte {byte}");
        reported += usize::from(full.iter().any(|finding| finding.inode == Some(FILE)));
    }
    assert!(reported > 10, "{reported}");
}

#[test]
fn no_combination_of_fields_slips_through() {
    for kind in KINDS {
        let sample = Sample::new(kind);
        // Small numbers and the edges of a range are those that agree with each other by chance.
        let value = prop_oneof![0..8u16, 0..300u16, Just(0x8000), Just(0xffff), any::<u16>()];
        let changes = prop::collection::vec((0..sample.slot.len() / 2, value), 1..5);
        let accepted = std::cell::Cell::new(0);
        let config = Config {
            cases: 1500,
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..Config::default()
        };
        let outcome = TestRunner::new(config).run(&changes, |changes| {
            let bytes = sample.changed(|slot| {
                for (half_word, value) in changes {
                    update(&mut slot[half_word * 2..], |field: &mut U16| {
                        field.set(value)
                    });
                }
            });
            accepted.set(accepted.get() + usize::from(sample.accepts(&bytes)));
            let (short, full) = both_audits(&bytes);
            prop_assert_eq!(short, full);
            Ok(())
        });
        outcome.unwrap_or_else(|failure| panic!("{kind}: {failure}"));
        assert!(
            accepted.get() > 100,
            "{kind}: only {} took the short cut",
            accepted.get()
        );
    }
}
