//! Fields of directory entries.

use std::cell::OnceCell;
use std::mem::offset_of;

use foldhash::HashMap;
use fsaudit_formats::ext::dirent::{HEADER_SIZE, RawDirent};
use fsaudit_formats::minivsfs::RawEntry;
use fsaudit_formats::rows::{Dirent, EntryType, Part};
use fsaudit_formats::{Convert, FileMap, InodeNo, LogicalBlock};

use super::inode::InodeSite;
use crate::facts::{
    ChecksumWrong, DirectoryMalformed, DotDotWrong, DotMissing, DotWrong, EntryDuplicate,
    EntryName, EntryTypeUnset, EntryTypeWrong, ExpectedType, HtreeMisplaced,
};
use crate::field::{CName, Field, WrongField};
use crate::{Facts, Finding};

const NAME: Field = Field::new(RawDirent::NAME, "name", HEADER_SIZE, 1);
const MINI_TYPE: Field = Field::new(RawEntry::NAME, "type", offset_of!(RawEntry, entry_type), 1);
const TAIL_CHECKSUM: Field = Field::new("ext4_dir_entry_tail", "det_checksum", 0, size_of::<u32>());

type NameAndInode<'a> = (&'a [u8], Option<InodeNo>);

/// The entries of a directory. Its indexes are made when a finding first needs them.
pub(super) struct EntryLocator<'a> {
    site: &'a InodeSite<'a>,
    blocks: OnceCell<FileMap>,
    /// For each name, the last entry that has it.
    by_name: OnceCell<HashMap<&'a [u8], &'a Dirent>>,
    by_name_and_inode: OnceCell<HashMap<NameAndInode<'a>, &'a Dirent>>,
}

impl<'a> EntryLocator<'a> {
    pub fn new(site: &'a InodeSite<'a>) -> Self {
        Self {
            site,
            blocks: OnceCell::new(),
            by_name: OnceCell::new(),
            by_name_and_inode: OnceCell::new(),
        }
    }

    pub fn locate(&self, finding: &Finding) -> Option<WrongField> {
        let site = self.site;
        if let Some(facts) = finding.facts::<DotWrong>() {
            let entry = self.naming(b".", facts.target.inode())?;
            return Some(self.target(entry)?.expecting(facts.directory.0));
        }
        if let Some(facts) = finding.facts::<DotDotWrong>() {
            let entry = self.naming(b"..", facts.target.inode())?;
            return Some(self.target(entry)?.expecting(facts.parent.0));
        }
        if let Some(facts) = finding.facts::<DirectoryMalformed>() {
            let field = site.either(field!(RawDirent, rec_len), field!(RawEntry, inode_no));
            return self.at(facts.offset, field);
        }
        if finding.is::<DotMissing>() {
            return self.inode_number_at(0);
        }
        if let Some(facts) = finding.facts::<ChecksumWrong>() {
            let field = self.checksum(facts.what.part, facts.what.location)?;
            return Some(field.mismatch(facts.stored.0, facts.computed.0));
        }
        let name = &finding.name.as_ref()?.0;
        if [EntryName::KIND, EntryDuplicate::KIND, HtreeMisplaced::KIND].contains(&finding.kind) {
            let field = site.either(WrongField::of(&NAME), field!(RawEntry, name[_]));
            return self.at(self.named(name)?.offset, field);
        }
        let entry = self.naming(name, finding.inode)?;
        let expected = match finding.facts::<EntryTypeWrong>().map(|it| it.expected) {
            Some(ExpectedType::Of { kind }) => Some(EntryType::from(kind)),
            Some(ExpectedType::Unset) => Some(EntryType::UNKNOWN),
            None if finding.is::<EntryTypeUnset>() => None,
            None => return self.target(entry),
        };
        let field = site.either(field!(RawDirent, file_type), WrongField::of(&MINI_TYPE));
        let wrong = self.at(entry.offset, field)?.holding(entry.entry_type.0);
        Some(wrong.maybe_expecting(expected.map(|it| it.0.into())))
    }

    fn named(&self, name: &[u8]) -> Option<&'a Dirent> {
        let rows = self.site.rows;
        let keyed = rows.entries.iter().map(|it| (rows.bytes(it.name), it));
        let index = self.by_name.get_or_init(|| keyed.collect());
        index.get(name).copied()
    }

    fn naming(&self, name: &[u8], inode: Option<InodeNo>) -> Option<&Dirent> {
        let rows = self.site.rows;
        let keyed = |entry: &'a Dirent| ((rows.bytes(entry.name), entry.target.inode()), entry);
        let make = || rows.entries.iter().map(keyed).collect();
        let index = self.by_name_and_inode.get_or_init(make);
        index.get(&(name, inode)).copied()
    }

    /// A field of what starts at byte `offset` of the directory. An inline directory has no blocks,
    /// and so no answer.
    fn at(&self, offset: u64, field: WrongField) -> Option<WrongField> {
        let InodeSite { rows, layout, .. } = self.site;
        let blocks = self.blocks.get_or_init(|| FileMap::of(rows, layout));
        let start = layout.offset(blocks.block(LogicalBlock(offset / layout.block_bytes()))?);
        Some(field.within(start.saturating_add(offset % layout.block_bytes())))
    }

    fn inode_number_at(&self, offset: u64) -> Option<WrongField> {
        let (of_ext, of_mini) = (field!(RawDirent, inode), field!(RawEntry, inode_no));
        self.at(offset, self.site.either(of_ext, of_mini))
    }

    fn target(&self, entry: &Dirent) -> Option<WrongField> {
        let field = self.inode_number_at(entry.offset)?;
        Some(field.holding(entry.target.0.cast_unsigned()))
    }

    /// The checksum of the entry or the block that starts at byte `start` of the directory.
    fn checksum(&self, part: Part, start: u64) -> Option<WrongField> {
        match part {
            Part::Entry => self.at(start, field!(RawEntry, checksum)),
            Part::Directory => {
                let within = self.site.layout.block_bytes() - TAIL_CHECKSUM.width.to_u64();
                self.at(start.saturating_add(within), WrongField::of(&TAIL_CHECKSUM))
            }
            _ => None,
        }
    }
}
