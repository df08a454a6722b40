//! Gathers the rows of one inode.

use fsaudit_formats::ext::checksum::{BlockChecksum, Seed};
use fsaudit_formats::ext::inode::{self, RawInode};
use fsaudit_formats::ext::inode_checksum::InodeChecksum;
use fsaudit_formats::ext::plain::PlainFile;
use fsaudit_formats::ext::superblock::EXT4_OS_HURD;
use fsaudit_formats::ext::xattr;
use fsaudit_formats::name::until_nul;
use fsaudit_formats::rows::{
    Checksum, Deleted, FileKind, InodeFlags, InodeRows, Part, ReadError, Storage, Symlink,
    Translator, Unreadable, XattrPlace,
};
use fsaudit_formats::{BlockNo, DataRuns, InodeNo, LogicalBlock, Unit};
use zerocopy::IntoBytes;

use super::disk::Disk;
use super::tables::Tables;

pub(super) struct Gatherer<'a> {
    pub tables: &'a Tables<'a>,
    pub disk: &'a Disk<'a>,
    pub rows: &'a mut InodeRows,
    pub buffer: &'a mut Vec<u8>,
    /// How many more bytes may be read.
    pub allowance: u64,
    /// The seed of the current inode's checksums.
    pub seed: Option<Seed>,
}

impl<'a> Gatherer<'a> {
    pub fn new(
        tables: &'a Tables<'a>,
        rows: &'a mut InodeRows,
        buffer: &'a mut Vec<u8>,
        allowance: u64,
    ) -> Self {
        Self {
            tables,
            disk: &tables.disk,
            rows,
            buffer,
            allowance,
            seed: None,
        }
    }

    /// The inode as a plain file, if it is one and would have no rows but those of itself and its blocks.
    #[inline(always)]
    pub fn plain_file(
        &self,
        number: InodeNo,
        slot: &[u8],
        sum: Option<InodeChecksum>,
    ) -> Option<PlainFile> {
        let is_intact = sum.is_none_or(|sum| sum.stored == sum.computed);
        let file = PlainFile::of(number, slot)?;
        (is_intact && attribute_area(slot).is_none() && self.disk.ext.creator != EXT4_OS_HURD)
            .then_some(file)
    }

    /// Fills `rows` from `slot`, which is not blank, and says whether there are any.
    pub fn gather(
        &mut self,
        number: InodeNo,
        slot: &[u8],
        sum: Option<InodeChecksum>,
        even_deleted: bool,
    ) -> Result<bool, ReadError> {
        let raw = &*RawInode::view(slot);
        self.rows.reset(number);
        raw.describe(
            number,
            &self.disk.layout,
            self.rows.inode.get_or_insert_default(),
        );
        self.seed = self
            .disk
            .checksums
            .map(|seed| seed.for_inode(number, raw.i_generation.get()));
        self.rows.checksums.extend(sum.and_then(|sum| {
            Checksum::mismatch(Part::Inode, number.index(), sum.stored, sum.computed)
        }));
        if raw.i_links_count == 0
            && number >= self.disk.layout.first_inode
            && !self.tables.orphans.contains(number)
        {
            let deleted = Deleted {
                mode: raw.mode(),
                size: raw.size(),
                dtime: raw.i_dtime.get(),
            };
            self.rows.deleted = Some(deleted).filter(|row| row.mode.0 != 0 || row.dtime != 0);
            if !even_deleted || raw.i_mode == 0 {
                self.rows.inode = None;
            }
        }
        let Some(row) = &mut self.rows.inode else {
            return Ok(self.rows.deleted.is_some() || !self.rows.checksums.is_empty());
        };
        if self.disk.ext.creator == EXT4_OS_HURD {
            // The Hurd has other uses for these fields.
            (row.xattr_block, row.ignored_sectors) = (BlockNo(raw.i_file_acl_lo.get().into()), 0);
            self.rows.translator = Some(Translator {
                block: BlockNo(raw.i_osd1.get().into()),
            })
            .filter(|row| row.block.0 != 0);
        }
        let (kind, storage, xattr_block) = (row.kind(), row.storage, row.xattr_block);
        match storage {
            Storage::Blocks => self.walk_block_map(raw)?,
            Storage::Extents => self.walk_extents(raw.i_block.as_bytes())?,
            Storage::Inline | Storage::None => {}
        }
        match kind {
            FileKind::Directory if storage == Storage::Inline => {
                self.read_inline_directory(&inline_content(slot), raw.flags())
            }
            FileKind::Directory if number != inode::EXT4_BAD_INO => {
                self.read_directory(raw.flags())?
            }
            FileKind::Symlink => self.read_symlink(raw, slot, storage)?,
            _ => {}
        }
        if let Some(area) = attribute_area(slot) {
            self.read_attributes(area, XattrPlace::Inode, raw)?;
        }
        if xattr_block.0 != 0 {
            self.read_attribute_block(xattr_block, raw)?;
        }
        if raw.flags().contains(InodeFlags::EA_INODE) {
            self.read_value_inode(raw)?;
        }
        Ok(true)
    }

    pub fn charge(&mut self, bytes: u64) -> Result<(), ReadError> {
        self.allowance = self
            .allowance
            .checked_sub(bytes)
            .ok_or_else(|| self.tables.over_limit())?;
        Ok(())
    }

    /// Reads the block that a pointer names, unless the pointer is invalid or the image too short.
    pub fn follow(&mut self, part: Part, block: BlockNo) -> Result<Option<Vec<u8>>, ReadError> {
        if !self.disk.is_valid(block) {
            return Ok(None);
        }
        self.charge(self.disk.layout.block_bytes())?;
        let bytes = self.disk.block(block)?;
        if bytes.is_none() {
            self.rows
                .unreadable
                .push(Unreadable::new(part, block.0, Unreadable::PAST_THE_END));
        }
        Ok(bytes)
    }

    pub fn verify(&mut self, part: Part, location: u64, block: &[u8], sum: BlockChecksum) {
        self.rows.checksums.extend(Checksum::mismatch(
            part,
            location,
            sum.stored(block),
            sum.computed,
        ));
    }

    fn read_symlink(
        &mut self,
        raw: &RawInode,
        slot: &[u8],
        storage: Storage,
    ) -> Result<(), ReadError> {
        let stored = match (
            storage,
            DataRuns::of(self.rows, &self.disk.layout).block(LogicalBlock(0)),
        ) {
            (Storage::None, _) => Some(raw.i_block.as_bytes().to_vec()),
            (Storage::Inline, _) => Some(inline_content(slot)),
            (_, Some(block)) => self.follow(Part::Symlink, block)?,
            (_, None) => None,
        };
        let Some(stored) = stored else { return Ok(()) };
        let target = match raw.flags().contains(InodeFlags::ENCRYPT) {
            true => {
                &stored[..stored
                    .len()
                    .min(2 + usize::from(u16::from_le_bytes([stored[0], stored[1]])))]
            }
            false => until_nul(&stored),
        };
        self.rows.symlink = Some(Symlink {
            target: self.rows.keep(target),
        });
        Ok(())
    }
}

/// The pointer words, and then the attribute that holds the rest.
pub(super) fn inline_content(slot: &[u8]) -> Vec<u8> {
    let mut entries = xattr::entries(xattr::inode_area(slot).unwrap_or_default(), 0).flatten();
    let rest = entries.find(|entry| xattr::is_inline_data(entry.raw.e_name_index, entry.name));
    [
        RawInode::from_slot(slot).i_block.as_bytes(),
        rest.and_then(|entry| entry.value()).unwrap_or_default(),
    ]
    .concat()
}

/// The attributes inside an inode, unless there are none.
#[inline]
fn attribute_area(slot: &[u8]) -> Option<&[u8]> {
    xattr::inode_area(slot).filter(|area| area.first_chunk() != Some(&[0; 4]))
}
