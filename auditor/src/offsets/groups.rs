//! Fields of descriptors, bytes of bitmaps, and the counters of ext2s.

use fsaudit_formats::ext::descriptor::{Bitmap, RawDescriptor};
use fsaudit_formats::rows::{Group, Part};
use fsaudit_formats::{BlockNo, Family, GroupNo, InodeNo, Run, RunSet, Unit};

use crate::facts::{
    BitmapPadding, BlockOnFreelist, BlockUnreferenced, ChecksumWrong, GroupCount, GroupCounter,
    GroupFlagsFault, GroupFlagsWrong, GroupMisplaced, GroupTable, InodeNotOnFreelist,
    InodeOnFreelist, MetadataOnFreelist, PlacementFault, RefcountWrong, ReservedInodeFree,
    Resource,
};
use crate::field::{Field, WrongField};
use crate::{Context, Finding};

const BLOCK_BITMAP: Field = Field {
    structure: "block_bitmap",
    name: "",
    at: 0,
    width: 1,
};
const INODE_BITMAP: Field = Field {
    structure: "inode_bitmap",
    ..BLOCK_BITMAP
};
const COUNTERS: Field = Field {
    structure: "refmap",
    width: size_of::<u32>(),
    ..BLOCK_BITMAP
};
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

/// Has all findings about one byte of a bitmap expect the value that mends all its bits.
pub(super) fn join_bits(findings: &mut [Finding]) {
    let about_bits = findings
        .iter_mut()
        .filter(|finding| is_about_bit_of_block(finding) || is_about_bit_of_inode(finding));
    let mut bytes: Vec<_> = about_bits
        .filter_map(|finding| finding.wrong_field.as_deref_mut())
        .collect();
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
    if is_about_bit_of_block(finding) {
        return bit_of_block(context, finding.block?);
    }
    if is_about_bit_of_inode(finding) {
        return bit_of_inode(context, finding.inode?);
    }
    if let Some(facts) = finding.facts::<RefcountWrong>() {
        let group = group_row(context, context.layout.group_of_block(facts.block))?;
        let position = facts
            .block
            .0
            .checked_sub(context.layout.group_span(group.index).start())?;
        let wrong = COUNTERS
            .within(context.layout.offset(group.refmap))
            .element(position);
        return Some(wrong.holding(facts.counter).expecting(facts.references));
    }
    let group = group_row(context, finding.group?)?;
    match finding.facts::<BitmapPadding>().map(|facts| facts.what) {
        Some(Resource::Block) => Some(block_bitmap(context, group)?.padding()),
        Some(Resource::Inode) => Some(inode_bitmap(context, group)?.padding()),
        None if context.is_mini() => None,
        None => in_descriptor(context, group, finding),
    }
}

fn group_row<'a>(context: &Context<'a>, group: GroupNo) -> Option<&'a Group> {
    context.groups.get(group.position())
}

fn in_descriptor(context: &Context<'_>, group: &Group, finding: &Finding) -> Option<WrongField> {
    let start = context.layout.descriptor_offset(group.index);
    if let Some(facts) = finding.facts::<GroupCount>() {
        let field = match facts.what {
            GroupCounter::FreeBlocks => field!(RawDescriptor, bg_free_blocks_count_lo),
            GroupCounter::FreeInodes => field!(RawDescriptor, bg_free_inodes_count_lo),
            GroupCounter::Directories => field!(RawDescriptor, bg_used_dirs_count_lo),
        };
        return Some(
            field
                .within(start)
                .holding(facts.recorded)
                .expecting(facts.counted),
        );
    }
    if let Some(facts) = finding.facts::<GroupMisplaced>() {
        let field = match facts.what {
            GroupTable::BlockBitmap => field!(RawDescriptor, bg_block_bitmap_lo),
            GroupTable::InodeBitmap => field!(RawDescriptor, bg_inode_bitmap_lo),
            GroupTable::InodeTable => field!(RawDescriptor, bg_inode_table_lo),
        };
        let wrong = field.within(start).holding(facts.block.0);
        return Some(match facts.fault {
            PlacementFault::UnlikeBackup { backup } => wrong.expecting(backup.0),
            _ => wrong,
        });
    }
    if let Some(facts) = finding.facts::<GroupFlagsWrong>() {
        return Some(match facts.fault {
            GroupFlagsFault::UnusedInodes { unused, .. } => {
                field!(RawDescriptor, bg_itable_unused_lo)
                    .within(start)
                    .holding(unused)
            }
            _ => field!(RawDescriptor, bg_flags)
                .within(start)
                .holding(group.flags.bits()),
        });
    }
    let facts = finding.facts::<ChecksumWrong>()?;
    let field = match facts.what.part {
        Part::Descriptor => field!(RawDescriptor, bg_checksum),
        Part::BlockBitmap => field!(RawDescriptor, bg_block_bitmap_csum_lo),
        Part::InodeBitmap => field!(RawDescriptor, bg_inode_bitmap_csum_lo),
        _ => return None,
    };
    Some(
        field
            .within(start)
            .holding(facts.stored.0)
            .expecting(facts.computed.0),
    )
}

/// A bitmap on disk, and what the rows say that it holds.
struct BitmapBlock<'a, T: Unit> {
    field: &'static Field,
    start: u64,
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
        field: &BLOCK_BITMAP,
        start: layout.offset(group.block_bitmap),
        units: match layout.family {
            Family::Mini { data_region } => Run::between(data_region.0, layout.blocks),
            _ => layout.group_blocks(group.index),
        },
        units_per_bit: layout.blocks_per_cluster.into(),
        free: &context.volume.free_blocks,
        padding: (group.odd_block_padding == 0).then_some(!context.is_mini()),
    })
}

fn inode_bitmap<'a>(context: &Context<'a>, group: &Group) -> Option<BitmapBlock<'a, InodeNo>> {
    let layout = &context.layout;
    is_written(context, group, Bitmap::Inodes).then(|| BitmapBlock {
        field: &INODE_BITMAP,
        start: layout.offset(group.inode_bitmap),
        units: layout.group_inodes(group.index),
        units_per_bit: 1,
        free: &context.volume.free_inodes,
        padding: (group.odd_inode_padding == 0).then_some(!context.is_mini()),
    })
}

fn bit_of_block(context: &Context<'_>, block: BlockNo) -> Option<WrongField> {
    let group = group_row(context, context.layout.group_of_block(block))?;
    block_bitmap(context, group)?.byte_of(block)
}

fn bit_of_inode(context: &Context<'_>, inode: InodeNo) -> Option<WrongField> {
    let group = group_row(context, context.layout.group_of_inode(inode))?;
    inode_bitmap(context, group)?.byte_of(inode)
}

impl<T: Unit> BitmapBlock<'_, T> {
    fn bit_count(&self) -> u64 {
        self.units.len().div_ceil(self.units_per_bit)
    }

    fn padding(&self) -> WrongField {
        self.field
            .within(self.start)
            .element(self.bit_count() / BITS)
    }

    fn is_set(&self, bit: u64) -> Option<bool> {
        if bit >= self.bit_count() {
            return self.padding;
        }
        Some(
            !self
                .free
                .contains(T::at(self.units.start() + bit * self.units_per_bit)),
        )
    }

    /// The byte that has the bit of `unit`, which is expected to be the other way.
    fn byte_of(&self, unit: T) -> Option<WrongField> {
        let bit = unit.index().checked_sub(self.units.start())? / self.units_per_bit;
        let index = bit / BITS;
        let wrong = self.field.within(self.start).element(index);
        let value_of = |place| Some(u64::from(self.is_set(index * BITS + place)?) << place);
        Some(match (0..BITS).map(value_of).sum::<Option<u64>>() {
            Some(byte) => wrong.holding(byte).expecting(byte ^ (1 << (bit % BITS))),
            None => wrong,
        })
    }
}
