//! Fields of an inode and of its attributes.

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
use crate::field::{Field, WrongField};
use crate::{Context, Finding};

/// An inode, and the byte at which it starts.
pub(super) struct Site<'a> {
    pub layout: &'a Layout,
    pub rows: &'a InodeRows,
    pub inode: &'a Inode,
    pub start: u64,
}

impl<'a> Site<'a> {
    pub fn new(context: &'a Context<'_>, rows: &'a InodeRows) -> Option<Self> {
        let layout = &context.layout;
        let group = context
            .groups
            .get(layout.group_of_inode(rows.number).position())?;
        Some(Self {
            layout,
            rows,
            inode: rows.inode.as_ref()?,
            start: layout.inode_offset(group.inode_table, rows.number),
        })
    }

    /// The field that this file system has for a job that both have.
    pub fn either(&self, of_ext: &'static Field, of_mini: &'static Field) -> &'static Field {
        if self.layout.is_mini() {
            of_mini
        } else {
            of_ext
        }
    }

    fn own(&self, field: &'static Field) -> WrongField {
        field.within(self.start)
    }

    fn mode(&self) -> WrongField {
        let field = self.either(field!(RawInode, i_mode), field!(RawMini, mode));
        self.own(field).holding(self.inode.mode.0)
    }

    fn links(&self) -> WrongField {
        let field = self.either(field!(RawInode, i_links_count), field!(RawMini, links));
        self.own(field).holding(self.inode.links)
    }

    fn size(&self) -> WrongField {
        let field = self.either(field!(RawInode, i_size_lo), field!(RawMini, size_bytes));
        self.own(field).holding(self.inode.size)
    }

    fn flags(&self) -> WrongField {
        self.own(field!(RawInode, i_flags))
            .holding(self.inode.flags.bits())
    }

    pub fn locate(&self, finding: &Finding) -> Option<WrongField> {
        Some(if let Some(facts) = finding.facts::<LinkCount>() {
            self.links().expecting(facts.counted)
        } else if let Some(facts) = finding.facts::<RootLinks>() {
            self.links().expecting(facts.expected)
        } else if let Some(facts) = finding.facts::<MiniMode>() {
            self.mode().expecting(facts.expected.0)
        } else if finding.is::<InodeMode>() || finding.is::<RootMissing>() {
            self.mode()
        } else if let Some(facts) = finding.facts::<InodeSize>() {
            self.wrong_size(facts.expected.only_value())
        } else if let Some(facts) = finding.facts::<InodeSectors>() {
            let wrong = self.own(field!(RawInode, i_blocks_lo));
            wrong.holding(facts.recorded).expecting(facts.counted)
        } else if let Some(facts) = finding.facts::<InodeFlag>() {
            self.flags()
                .expecting((self.inode.flags - facts.flag).bits())
        } else if finding.is::<InodeDtime>() {
            let expected = (self.inode.dtime != 0).then_some(0);
            self.own(field!(RawInode, i_dtime))
                .holding(self.inode.dtime)
                .maybe_expecting(expected)
        } else if let Some(facts) = finding.facts::<InodeField>() {
            let wrong = self.own(minor_field(facts.field)).holding(facts.value);
            wrong.maybe_expecting(facts.expected.only_value())
        } else if let Some(facts) = finding.facts::<SymlinkInvalid>() {
            match facts.fault {
                SymlinkFault::ExtentsFlag => self.flags(),
                _ if block_of_short_link(self.layout, self.inode).is_some() => self
                    .own(field!(RawInode, i_block[_]))
                    .element(0)
                    .holding(self.inode.pointers[0].0.cast_unsigned()),
                SymlinkFault::TargetLength { length, .. } => self.wrong_size(Some(length)),
                _ => self.wrong_size(None),
            }
        } else if let Some(facts) = finding.facts::<ChecksumWrong>() {
            self.checksum(facts)?
        } else {
            self.in_attributes(finding)?
        })
    }

    /// A size of ext has two halves, and a high one that is set is the likelier fault.
    fn wrong_size(&self, expected: Option<u64>) -> WrongField {
        let high_half = |size: u64| size >> u32::BITS;
        let size = self.inode.size;
        if self.layout.is_mini() || high_half(size) == expected.map_or(0, high_half) {
            return self.size().maybe_expecting(expected);
        }
        let wrong = self
            .own(field!(RawInode, i_size_high))
            .holding(high_half(size));
        wrong.maybe_expecting(expected.map(high_half))
    }

    fn checksum(&self, facts: &ChecksumWrong) -> Option<WrongField> {
        let wrong = match facts.what.part {
            // The rows have only the low half of this field.
            Part::Inode if self.layout.is_mini() && facts.stored == facts.computed => {
                return Some(
                    self.own(field!(RawMini, inode_crc))
                        .expecting(facts.computed.0),
                );
            }
            Part::Inode => {
                self.own(self.either(field!(RawInode, i_checksum_lo), &MINI_CRC_LOW_HALF))
            }
            Part::XattrBlock => self.in_attribute_block(field!(RawBlockHeader, h_checksum)),
            _ => return None,
        };
        Some(wrong.holding(facts.stored.0).expecting(facts.computed.0))
    }

    fn in_attribute_block(&self, field: &'static Field) -> WrongField {
        field.within(self.layout.offset(self.inode.xattr_block))
    }

    fn in_attributes(&self, finding: &Finding) -> Option<WrongField> {
        if let Some(facts) = finding.facts::<XattrRefcount>() {
            let wrong = self.in_attribute_block(field!(RawBlockHeader, h_refcount));
            return Some(wrong.holding(facts.recorded).expecting(facts.counted));
        }
        if let Some(facts) = finding.facts::<XattrEntry>() {
            return self.in_attribute_entry(facts);
        }
        let facts = finding.facts::<XattrBlockWrong>()?;
        Some(match facts.fault {
            XattrBlockFault::Magic { magic } => {
                let wrong = self.in_attribute_block(field!(RawBlockHeader, h_magic));
                wrong.holding(magic.0).expecting(EXT4_XATTR_MAGIC)
            }
            XattrBlockFault::Span { blocks } => self
                .in_attribute_block(field!(RawBlockHeader, h_blocks))
                .holding(blocks)
                .expecting(1u32),
            _ => self
                .own(field!(RawInode, i_file_acl_lo))
                .holding(facts.block.0),
        })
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
                self.start
                    .saturating_add((fields + size_of_val(&EXT4_XATTR_MAGIC)).to_u64())
            }
        };
        let start = area.saturating_add(row.offset.into());
        Some(match facts.fault {
            XattrFault::Hash { stored, computed } => field!(RawEntry, e_hash)
                .within(start)
                .holding(stored.0)
                .expecting(computed.0),
            XattrFault::NoNamespace => field!(RawEntry, e_name_index)
                .within(start)
                .holding(row.prefix),
            XattrFault::NoEndMark | XattrFault::ZeroInName => {
                field!(RawEntry, e_name_len).within(start)
            }
            _ => field!(RawEntry, e_value_offs)
                .within(start)
                .holding(row.value_offset),
        })
    }
}

const MINI_CRC_LOW_HALF: Field = Field {
    width: size_of::<u32>(),
    ..*field!(RawMini, inode_crc)
};

fn minor_field(name: InodeFieldName) -> &'static Field {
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
