//! Tells a damaged inode from bytes that were never one.
//!
//! Any one field may be wrong in a real inode. Text, random bytes and erased flash break nearly
//! every rule at once.

use fsaudit_formats::ext::extent::EXT4_EXT_MAGIC;
use fsaudit_formats::ext::{EXT4_GOOD_OLD_INODE_SIZE, EXTRA_ALIGNMENT, RawInode};
use fsaudit_formats::rows::{Features, FileKind, Inode, InodeFlags, InodeRows, Part, Storage};
use fsaudit_formats::{BlockNo, Layout, Run, low16};

/// So many broken rules are no slip of a formatter, and no flipped bit. A wrong checksum is one.
const RULES_THAT_NOISE_BREAKS: usize = 4;

/// The flags that mean nothing without a feature.
const FLAGS_OF_FEATURES: [(InodeFlags, Features); 6] = [
    (InodeFlags::EXTENTS, Features::EXTENT),
    (InodeFlags::INLINE_DATA, Features::INLINE_DATA),
    (InodeFlags::ENCRYPT, Features::ENCRYPT),
    (InodeFlags::CASEFOLD, Features::CASEFOLD),
    (InodeFlags::VERITY, Features::VERITY),
    (InodeFlags::EA_INODE, Features::EA_INODE),
];

/// How far the fields of an inode can be believed, from the most to the least.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Credibility {
    /// The inode's checksum is right; or it has none, and at most one field is impossible.
    #[default]
    Sound,
    /// Only the inode's checksum is wrong.
    Unproven,
    /// Several things are wrong with the inode.
    Suspect,
    /// The bytes are plainly no inode.
    Noise,
}

pub(super) fn judge(rows: &InodeRows, raw: &RawInode, layout: &Layout) -> Credibility {
    let fails_checksum = rows.checksums.iter().any(|row| row.part == Part::Inode);
    let is_proven = layout.has(Features::METADATA_CSUM) && !fails_checksum;
    let Some(inode) = rows.inode.as_ref().filter(|_| !is_proven) else {
        return Credibility::Sound;
    };
    match broken_rules(inode, raw, layout) + usize::from(fails_checksum) {
        RULES_THAT_NOISE_BREAKS.. => Credibility::Noise,
        2.. => Credibility::Suspect,
        _ if fails_checksum => Credibility::Unproven,
        _ => Credibility::Sound,
    }
}

fn broken_rules(inode: &Inode, raw: &RawInode, layout: &Layout) -> usize {
    let is_outside = |block| block != BlockNo::NONE && !layout.may_point_to(Run::one(block));
    let lacks_feature = |&(flag, feature): &_| inode.flagged(flag) && !layout.has(feature);
    let fields_end = EXT4_GOOD_OLD_INODE_SIZE + usize::from(inode.extra_size);
    let mut blocks = inode.pointers.iter().filter_map(|pointer| pointer.block());
    let has_wild_map = match inode.storage {
        Storage::Extents => low16(raw.i_block[0].get()) != EXT4_EXT_MAGIC,
        Storage::Blocks => blocks.any(is_outside),
        // A device number takes only the first two words.
        _ => inode.kind().is_special() && raw.i_block[2..].iter().all(|&word| word != 0),
    };
    let broken = [
        inode.kind() == FileKind::Unknown,
        inode.fragment.0 != 0,
        inode.flagged(InodeFlags::IMAGIC) || FLAGS_OF_FEATURES.iter().any(lacks_feature),
        fields_end > layout.inode_len() || !inode.extra_size.is_multiple_of(EXTRA_ALIGNMENT),
        is_outside(inode.xattr_block),
        inode.sectors > layout.blocks.saturating_mul(layout.sectors_per_block()),
        inode.size > layout.largest_file(inode.flags),
        // An orphan's is the number of the next one.
        inode.links > 0 && inode.dtime > layout.inodes,
        has_wild_map,
    ];
    broken.into_iter().filter(|&is_broken| is_broken).count()
}
