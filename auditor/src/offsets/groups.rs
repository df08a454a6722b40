//! Fields of descriptors, bytes of bitmaps, and the counters of ext2s.

use fsaudit_formats::ext::descriptor::{Bitmap, RawDescriptor};
use fsaudit_formats::rows::{Group, Part};
use fsaudit_formats::{BlockNo, InodeNo, Run, RunSet, Unit};

use crate::facts::{
    BitmapPadding, BlockOnFreelist, BlockUnreferenced, ChecksumWrong, GroupCount, GroupCounter,
    GroupFlagsFault, GroupFlagsWrong, GroupMisplaced, GroupTable, InodeNotOnFreelist,
    InodeOnFreelist, MetadataOnFreelist, PlacementFault, RefcountWrong, ReservedInodeFree,
    Resource,
};
use crate::field::{Field, WrongField};
use crate::{Context, Finding};

const BLOCK_BITMAP: Field = Field::of_array("block_bitmap", 1);
const INODE_BITMAP: Field = Field::of_array("inode_bitmap", 1);
const COUNTERS: Field = Field::of_array("refmap", size_of::<u32>());
const BITS: u64 = 8;

pub(crate) fn is_about_bit_of_block(finding: &Finding) -> bool {
    finding.is::<BlockOnFreelist>()
        || finding.is::<BlockUnreferenced>()
        || finding.is::<MetadataOnFreelist>()
}

pub(crate) fn is_about_bit_of_inode(finding: &Finding) -> bool {
    finding.is::<InodeOnFreelist>()
        || finding.is::<InodeNotOnFreelist>()
        || finding.is::<ReservedInodeFree>()
}

pub(crate) fn is_about_bit(finding: &Finding) -> bool {
    is_about_bit_of_block(finding) || is_about_bit_of_inode(finding)
}

/// Has all findings about one byte of a bitmap expect the value that mends all its bits.
pub(super) fn join_bits(findings: &mut [Finding]) {
    let about_bits = findings.iter_mut().filter(|it| is_about_bit(it));
    let bytes = about_bits.filter_map(|finding| finding.wrong_field.as_deref_mut());
    let mut bytes: Vec<_> = bytes.collect();
    bytes.sort_by_key(|byte| byte.offset);
    for of_one_byte in bytes.chunk_by_mut(|one, next| one.offset == next.offset) {
        let wrong = of_one_byte.iter().filter_map(|byte| byte.wrong_bits());
        let all_wrong = wrong.fold(0, |all, bits| all | bits);
        for byte in of_one_byte {
            byte.expect_flipped(all_wrong);
        }
    }
}

pub(super) fn locate(context: &Context<'_>, finding: &Finding) -> Option<WrongField> {
    let layout = &context.layout;
    if is_about_bit_of_block(finding) {
        let group = context.group(layout.group_of_block(finding.block?))?;
        return block_bitmap(context, group)?.byte_of(finding.block?);
    }
    if is_about_bit_of_inode(finding) {
        let group = context.group(layout.group_of_inode(finding.inode?))?;
        return inode_bitmap(context, group)?.byte_of(finding.inode?);
    }
    if let Some(facts) = finding.facts::<RefcountWrong>() {
        let group = context.group(layout.group_of_block(facts.block))?;
        let first = layout.group_span(group.index).start();
        let counters = WrongField::of(&COUNTERS).within(layout.offset(group.refmap));
        let counter = counters.element(facts.block.0.checked_sub(first)?);
        return Some(counter.mismatch(facts.counter, facts.references));
    }
    let group = context.group(finding.group?)?;
    match finding.facts::<BitmapPadding>().map(|facts| facts.what) {
        Some(Resource::Block) => Some(block_bitmap(context, group)?.padding()),
        Some(Resource::Inode) => Some(inode_bitmap(context, group)?.padding()),
        None if context.is_mini() => None,
        None => Some(in_descriptor(group, finding)?.within(layout.descriptor_offset(group.index))),
    }
}

/// The field's offset counts from the start of the descriptor.
fn in_descriptor(group: &Group, finding: &Finding) -> Option<WrongField> {
    Some(if let Some(facts) = finding.facts::<GroupCount>() {
        let field = match facts.what {
            GroupCounter::FreeBlocks => field!(RawDescriptor, bg_free_blocks_count_lo),
            GroupCounter::FreeInodes => field!(RawDescriptor, bg_free_inodes_count_lo),
            GroupCounter::Directories => field!(RawDescriptor, bg_used_dirs_count_lo),
        };
        field.mismatch(facts.recorded, facts.counted)
    } else if let Some(facts) = finding.facts::<GroupMisplaced>() {
        let field = match facts.what {
            GroupTable::BlockBitmap => field!(RawDescriptor, bg_block_bitmap_lo),
            GroupTable::InodeBitmap => field!(RawDescriptor, bg_inode_bitmap_lo),
            GroupTable::InodeTable => field!(RawDescriptor, bg_inode_table_lo),
        };
        match facts.fault {
            PlacementFault::UnlikeBackup { backup } => field.mismatch(facts.block.0, backup.0),
            _ => field.holding(facts.block.0),
        }
    } else if let Some(facts) = finding.facts::<GroupFlagsWrong>() {
        match facts.fault {
            GroupFlagsFault::UnusedInodes { unused, .. } => {
                field!(RawDescriptor, bg_itable_unused_lo).holding(unused)
            }
            _ => field!(RawDescriptor, bg_flags).holding(group.flags.bits()),
        }
    } else {
        let facts = finding.facts::<ChecksumWrong>()?;
        let field = match facts.what.part {
            Part::Descriptor => field!(RawDescriptor, bg_checksum),
            Part::BlockBitmap => field!(RawDescriptor, bg_block_bitmap_csum_lo),
            Part::InodeBitmap => field!(RawDescriptor, bg_inode_bitmap_csum_lo),
            _ => return None,
        };
        field.mismatch(facts.stored.0, facts.computed.0)
    })
}

/// A bitmap on disk, and what the rows say that it holds.
struct BitmapBlock<'a, T: Unit> {
    first_byte: WrongField,
    units: Run<T>,
    units_per_bit: u64,
    free: &'a RunSet<T>,
    /// The value of the bits after the last unit, unless some are wrong.
    padding: Option<bool>,
}

fn is_written(context: &Context<'_>, group: &Group, bitmap: Bitmap) -> bool {
    !(context.layout.has_group_checksums() && group.flags.contains(bitmap.uninit()))
}

fn block_bitmap<'a>(context: &Context<'a>, group: &Group) -> Option<BitmapBlock<'a, BlockNo>> {
    let layout = &context.layout;
    is_written(context, group, Bitmap::Blocks).then(|| BitmapBlock {
        first_byte: WrongField::of(&BLOCK_BITMAP).within(layout.offset(group.block_bitmap)),
        units: context.bitmap_blocks(group.index),
        units_per_bit: layout.blocks_per_cluster.into(),
        free: &context.volume.free_blocks,
        padding: (group.odd_block_padding == 0).then_some(!context.is_mini()),
    })
}

fn inode_bitmap<'a>(context: &Context<'a>, group: &Group) -> Option<BitmapBlock<'a, InodeNo>> {
    let layout = &context.layout;
    is_written(context, group, Bitmap::Inodes).then(|| BitmapBlock {
        first_byte: WrongField::of(&INODE_BITMAP).within(layout.offset(group.inode_bitmap)),
        units: layout.group_inodes(group.index),
        units_per_bit: 1,
        free: &context.volume.free_inodes,
        padding: (group.odd_inode_padding == 0).then_some(!context.is_mini()),
    })
}

impl<T: Unit> BitmapBlock<'_, T> {
    fn bit_count(&self) -> u64 {
        self.units.len().div_ceil(self.units_per_bit)
    }

    fn padding(&self) -> WrongField {
        self.first_byte.clone().element(self.bit_count() / BITS)
    }

    fn is_set(&self, bit: u64) -> Option<bool> {
        if bit >= self.bit_count() {
            return self.padding;
        }
        let unit = T::at(self.units.start() + bit * self.units_per_bit);
        Some(!self.free.contains(unit))
    }

    /// The byte that has the bit of `unit`, which is expected to be the other way.
    fn byte_of(&self, unit: T) -> Option<WrongField> {
        let bit = unit.index().checked_sub(self.units.start())? / self.units_per_bit;
        let index = bit / BITS;
        let wrong = self.first_byte.clone().element(index);
        let value_of = |place| Some(u64::from(self.is_set(index * BITS + place)?) << place);
        Some(match (0..BITS).map(value_of).sum::<Option<u64>>() {
            Some(byte) => wrong.mismatch(byte, byte ^ (1 << (bit % BITS))),
            None => wrong,
        })
    }
}
