//! Fields of directory entries.

use std::cell::OnceCell;

use foldhash::HashMap;
use fsaudit_formats::ext::dirent::{HEADER_SIZE, RawDirent};
use fsaudit_formats::minivsfs::RawEntry;
use fsaudit_formats::rows::{Dirent, EntryType, Part};
use fsaudit_formats::{Convert, FileMap, InodeNo, LogicalBlock};

use super::inode::Site;
use crate::Finding;
use crate::facts::{
    ChecksumWrong, DirectoryMalformed, DotDotWrong, DotMissing, DotWrong, EntryDuplicate,
    EntryName, EntryTypeUnset, EntryTypeWrong, ExpectedType, HtreeMisplaced,
};
use crate::field::{CName, Field, WrongField};

const NAME: Field = Field {
    structure: RawDirent::NAME,
    name: "name",
    at: HEADER_SIZE,
    width: 1,
};
const MINI_TYPE: Field = Field {
    name: "type",
    ..*field!(RawEntry, entry_type)
};
const TAIL_CHECKSUM: Field = Field {
    structure: "ext4_dir_entry_tail",
    name: "det_checksum",
    at: 0,
    width: size_of::<u32>(),
};

type NameAndInode<'a> = (&'a [u8], Option<InodeNo>);

/// The entries of a directory. Its indexes are made when a finding first needs them.
pub(super) struct Entries<'a> {
    site: &'a Site<'a>,
    blocks: OnceCell<FileMap>,
    /// Of several with one name, the last.
    by_name: OnceCell<HashMap<&'a [u8], &'a Dirent>>,
    by_name_and_inode: OnceCell<HashMap<NameAndInode<'a>, &'a Dirent>>,
}

impl<'a> Entries<'a> {
    pub fn new(site: &'a Site<'a>) -> Self {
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
            return Some(self.target(&entry)?.expecting(facts.directory.0));
        }
        if let Some(facts) = finding.facts::<DotDotWrong>() {
            let entry = self.naming(b"..", facts.target.inode())?;
            return Some(self.target(&entry)?.expecting(facts.parent.0));
        }
        if let Some(facts) = finding.facts::<DirectoryMalformed>() {
            return self.at(
                facts.offset,
                site.either(field!(RawDirent, rec_len), field!(RawEntry, inode_no)),
            );
        }
        if finding.is::<DotMissing>() {
            return self.at(
                0,
                site.either(field!(RawDirent, inode), field!(RawEntry, inode_no)),
            );
        }
        if let Some(facts) = finding.facts::<ChecksumWrong>() {
            return Some(
                self.checksum(facts)?
                    .holding(facts.stored.0)
                    .expecting(facts.computed.0),
            );
        }

        let name = &finding.name.as_ref()?.0;
        if finding.is::<EntryName>()
            || finding.is::<EntryDuplicate>()
            || finding.is::<HtreeMisplaced>()
        {
            return self.at(
                self.named(name)?.offset,
                site.either(&NAME, field!(RawEntry, name[_])),
            );
        }
        let entry = self.naming(name, finding.inode)?;
        match finding
            .facts::<EntryTypeWrong>()
            .map(|facts| facts.expected)
        {
            Some(ExpectedType::Of { kind }) => {
                Some(self.type_byte(&entry)?.expecting(EntryType::from(kind).0))
            }
            Some(ExpectedType::Unset) => {
                Some(self.type_byte(&entry)?.expecting(EntryType::UNKNOWN.0))
            }
            None if finding.is::<EntryTypeUnset>() => self.type_byte(&entry),
            None => self.target(&entry),
        }
    }

    fn named(&self, name: &[u8]) -> Option<&'a Dirent> {
        let rows = self.site.rows;
        let index = || {
            rows.entries
                .iter()
                .map(|entry| (rows.bytes(entry.name), entry))
                .collect()
        };
        self.by_name.get_or_init(index).get(name).copied()
    }

    fn naming(&self, name: &[u8], inode: Option<InodeNo>) -> Option<Dirent> {
        let rows = self.site.rows;
        let keyed = |entry: &'a Dirent| ((rows.bytes(entry.name), entry.target.inode()), entry);
        let index = self
            .by_name_and_inode
            .get_or_init(|| rows.entries.iter().map(keyed).collect());
        index.get(&(name, inode)).map(|&entry| entry.clone())
    }

    /// A field of what starts at byte `offset` of the directory. An inline directory has no blocks,
    /// and so no answer.
    fn at(&self, offset: u64, field: &'static Field) -> Option<WrongField> {
        let Site { rows, layout, .. } = self.site;
        let blocks = self.blocks.get_or_init(|| FileMap::of(rows, layout));
        let block = blocks.block(LogicalBlock(offset / layout.block_bytes()))?;
        Some(
            field.within(
                layout
                    .offset(block)
                    .saturating_add(offset % layout.block_bytes()),
            ),
        )
    }

    fn target(&self, entry: &Dirent) -> Option<WrongField> {
        let field = self
            .site
            .either(field!(RawDirent, inode), field!(RawEntry, inode_no));
        Some(
            self.at(entry.offset, field)?
                .holding(entry.target.0.cast_unsigned()),
        )
    }

    fn type_byte(&self, entry: &Dirent) -> Option<WrongField> {
        let field = self.site.either(field!(RawDirent, file_type), &MINI_TYPE);
        Some(self.at(entry.offset, field)?.holding(entry.entry_type.0))
    }

    fn checksum(&self, facts: &ChecksumWrong) -> Option<WrongField> {
        let start = facts.what.location;
        match facts.what.part {
            Part::Entry => self.at(start, field!(RawEntry, checksum)),
            Part::Directory => {
                let within = self.site.layout.block_bytes() - TAIL_CHECKSUM.width.to_u64();
                self.at(start.saturating_add(within), &TAIL_CHECKSUM)
            }
            _ => None,
        }
    }
}
