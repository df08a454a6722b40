//! Fields of an inode and of its attributes.

use std::mem::offset_of;

use fsaudit_formats::ext::xattr::{EXT4_XATTR_MAGIC, RawBlockHeader, RawEntry};
use fsaudit_formats::ext::{EXT4_GOOD_OLD_INODE_SIZE, RawInode, xattr};
use fsaudit_formats::minivsfs::RawInode as RawMini;
use fsaudit_formats::rows::{Inode, InodeRows, Part, XattrPlace};
use fsaudit_formats::{Convert, Layout};

use crate::claims::block_of_short_link;
use crate::facts::{
    ChecksumWrong, InodeDtime, InodeField, InodeFieldName, InodeFlag, InodeMode, InodeSectors,
    InodeSize, LinkCount, MiniMode, RootLinks, RootMissing, SymlinkFault, SymlinkInvalid,
    XattrBlockFault, XattrBlockWrong, XattrEntry, XattrFault, XattrRefcount,
};
use crate::field::{CName, Field, WrongField};
use crate::{Context, Finding};

/// An inode, and the byte at which it starts.
pub(super) struct InodeSite<'a> {
    pub layout: &'a Layout,
    pub rows: &'a InodeRows,
    pub inode: &'a Inode,
    pub start: u64,
}

/// The rows have only the low half of `inode_crc`.
const MINI_CRC_LOW_HALF: Field = Field::new(
    RawMini::NAME,
    "inode_crc",
    offset_of!(RawMini, inode_crc),
    size_of::<u32>(),
);

impl<'a> InodeSite<'a> {
    pub fn new(context: &'a Context<'_>, rows: &'a InodeRows) -> Option<Self> {
        let layout = &context.layout;
        let group = context.group(layout.group_of_inode(rows.number))?;
        Some(Self {
            layout,
            rows,
            inode: rows.inode.as_ref()?,
            start: layout.inode_offset(group.inode_table, rows.number),
        })
    }

    /// The field that this file system has for a job that both have.
    pub fn either(&self, of_ext: WrongField, of_mini: WrongField) -> WrongField {
        if self.layout.is_mini() {
            of_mini
        } else {
            of_ext
        }
    }

    pub fn locate(&self, finding: &Finding) -> Option<WrongField> {
        if let Some(facts) = finding.facts::<XattrEntry>() {
            return self.in_attribute_entry(facts);
        }
        if let Some(field) = in_attribute_header(finding) {
            return Some(field.within(self.layout.offset(self.inode.xattr_block)));
        }
        Some(self.in_inode(finding)?.within(self.start))
    }

    /// The field's offset counts from the start of the inode.
    fn in_inode(&self, finding: &Finding) -> Option<WrongField> {
        let inode = self.inode;
        let mode = self.either(field!(RawInode, i_mode), field!(RawMini, mode));
        let links = self.either(field!(RawInode, i_links_count), field!(RawMini, links));
        let flags = field!(RawInode, i_flags).holding(inode.flags.bits());
        Some(if let Some(facts) = finding.facts::<LinkCount>() {
            links.mismatch(inode.links, facts.counted)
        } else if let Some(facts) = finding.facts::<RootLinks>() {
            links.mismatch(inode.links, facts.expected)
        } else if let Some(facts) = finding.facts::<MiniMode>() {
            mode.mismatch(inode.mode.0, facts.expected.0)
        } else if finding.is::<InodeMode>() || finding.is::<RootMissing>() {
            mode.holding(inode.mode.0)
        } else if let Some(facts) = finding.facts::<InodeSize>() {
            self.wrong_size(facts.expected.only_value())
        } else if let Some(facts) = finding.facts::<InodeSectors>() {
            field!(RawInode, i_blocks_lo).mismatch(facts.recorded, facts.counted)
        } else if let Some(facts) = finding.facts::<InodeFlag>() {
            flags.expecting((inode.flags - facts.flag).bits())
        } else if finding.is::<InodeDtime>() {
            let wrong = field!(RawInode, i_dtime).holding(inode.dtime);
            wrong.maybe_expecting((inode.dtime != 0).then_some(0))
        } else if let Some(facts) = finding.facts::<InodeField>() {
            let wrong = minor_field(facts.field).holding(facts.value);
            wrong.maybe_expecting(facts.expected.only_value())
        } else if let Some(facts) = finding.facts::<SymlinkInvalid>() {
            match facts.fault {
                SymlinkFault::ExtentsFlag => flags,
                _ if block_of_short_link(self.layout, inode).is_some() => {
                    let first = field!(RawInode, i_block[_]).element(0);
                    first.holding(inode.pointers[0].0.cast_unsigned())
                }
                SymlinkFault::TargetLength { length, .. } => self.wrong_size(Some(length)),
                _ => self.wrong_size(None),
            }
        } else if let Some(facts) = finding.facts::<XattrBlockWrong>() {
            field!(RawInode, i_file_acl_lo).holding(facts.block.0)
        } else {
            self.checksum(finding.facts()?)?
        })
    }

    /// A size of ext has two halves, and a high one that is set is the likelier fault.
    fn wrong_size(&self, expected: Option<u64>) -> WrongField {
        let high_half = |size: u64| size >> u32::BITS;
        let size = self.inode.size;
        if self.layout.is_mini() || high_half(size) == expected.map_or(0, high_half) {
            let field = self.either(field!(RawInode, i_size_lo), field!(RawMini, size_bytes));
            return field.holding(size).maybe_expecting(expected);
        }
        let wrong = field!(RawInode, i_size_high).holding(high_half(size));
        wrong.maybe_expecting(expected.map(high_half))
    }

    fn checksum(&self, facts: &ChecksumWrong) -> Option<WrongField> {
        let field = match facts.what.part {
            // The fault is in the half that the rows lack.
            Part::Inode if self.layout.is_mini() && facts.stored == facts.computed => {
                return Some(field!(RawMini, inode_crc).expecting(facts.computed.0));
            }
            Part::Inode if self.layout.is_mini() => WrongField::of(&MINI_CRC_LOW_HALF),
            Part::Inode => field!(RawInode, i_checksum_lo),
            _ => return None,
        };
        Some(field.mismatch(facts.stored.0, facts.computed.0))
    }

    fn in_attribute_entry(&self, facts: &XattrEntry) -> Option<WrongField> {
        /// More than any sound inode has. The search is linear, and there is one for each finding.
        const SEARCHED: usize = 256;
        let mut rows = self.rows.xattrs.iter().take(SEARCHED);
        let row = rows.find(|row| {
            *xattr::full_name(row.prefix, self.rows.bytes(row.name)) == *facts.attribute.0
        })?;
        let area = match row.place {
            XattrPlace::Block => self.layout.offset(self.inode.xattr_block),
            XattrPlace::Inode => {
                let fields = EXT4_GOOD_OLD_INODE_SIZE + usize::from(self.inode.extra_size);
                let before = fields + size_of_val(&EXT4_XATTR_MAGIC);
                self.start.saturating_add(before.to_u64())
            }
        };
        let field = match facts.fault {
            XattrFault::Hash { stored, computed } => {
                field!(RawEntry, e_hash).mismatch(stored.0, computed.0)
            }
            XattrFault::NoNamespace => field!(RawEntry, e_name_index).holding(row.prefix),
            XattrFault::NoEndMark | XattrFault::ZeroInName => field!(RawEntry, e_name_len),
            _ => field!(RawEntry, e_value_offs).holding(row.value_offset),
        };
        Some(field.within(area.saturating_add(row.offset.into())))
    }
}

/// The field's offset counts from the start of the attribute block.
fn in_attribute_header(finding: &Finding) -> Option<WrongField> {
    Some(if let Some(facts) = finding.facts::<XattrRefcount>() {
        field!(RawBlockHeader, h_refcount).mismatch(facts.recorded, facts.counted)
    } else if let Some(facts) = finding.facts::<ChecksumWrong>()
        && facts.what.part == Part::XattrBlock
    {
        field!(RawBlockHeader, h_checksum).mismatch(facts.stored.0, facts.computed.0)
    } else {
        match finding.facts::<XattrBlockWrong>()?.fault {
            XattrBlockFault::Magic { magic } => {
                field!(RawBlockHeader, h_magic).mismatch(magic.0, EXT4_XATTR_MAGIC)
            }
            XattrBlockFault::Span { blocks } => {
                field!(RawBlockHeader, h_blocks).mismatch(blocks, 1u32)
            }
            _ => return None,
        }
    })
}

fn minor_field(name: InodeFieldName) -> WrongField {
    use InodeFieldName::*;
    match name {
        FragmentAddress => field!(RawInode, i_obso_faddr),
        HighSectors => field!(RawInode, i_blocks_high),
        ExtraSize => field!(RawInode, i_extra_isize),
        LinkCount => field!(RawInode, i_links_count),
        Owner => field!(RawMini, uid),
        Group => field!(RawMini, gid),
        ReservedSpace => field!(RawMini, reserved[_]),
        ShortOwnerAndGroup => field!(RawMini, uid16_gid16),
        AttributePointer => field!(RawMini, xattr_ptr),
    }
}
