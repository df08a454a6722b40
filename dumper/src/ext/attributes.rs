//! Reads extended attributes: in the inode, in a block, and in inodes of their own.

use fsaudit_formats::ext::inode::RawInode;
use fsaudit_formats::ext::xattr::{self, Entry, RawBlockHeader};
use fsaudit_formats::raw::load;
use fsaudit_formats::rows::{
    Blob, Checksum, EaInode, Hex, Part, ReadError, Unreadable, Xattr, XattrBlock, XattrPlace,
};
use fsaudit_formats::{BlockNo, DataRuns, InodeNo};

use super::gather::Gatherer;
use crate::content;

/// The largest value that Linux reads.
const VALUE_LIMIT: u64 = 1 << 24;

impl Gatherer<'_> {
    pub fn read_attribute_block(
        &mut self,
        block: BlockNo,
        owner: &RawInode,
    ) -> Result<(), ReadError> {
        // One block may rightly serve a thousand inodes, so reading it is not charged.
        let allowance = std::mem::replace(&mut self.allowance, u64::MAX);
        let bytes = self.follow(Part::XattrBlock, block)?;
        self.allowance = allowance;
        let Some(bytes) = bytes else { return Ok(()) };
        let header: RawBlockHeader = load(&bytes);
        let magic = Hex(header.h_magic.get());
        let references = header.h_refcount.get();
        let blocks = header.h_blocks.get();
        self.rows.xattr_block = Some(XattrBlock {
            magic,
            references,
            blocks,
        });
        if header.h_magic != xattr::EXT4_XATTR_MAGIC {
            return Ok(());
        }
        if let Some(seed) = self.disk.checksums {
            self.verify(
                Part::XattrBlock,
                block.0,
                &bytes,
                xattr::checksum(seed, block, &bytes),
            );
        }
        self.read_attributes(&bytes, XattrPlace::Block, owner)
    }

    pub fn read_attributes(
        &mut self,
        area: &[u8],
        place: XattrPlace,
        owner: &RawInode,
    ) -> Result<(), ReadError> {
        let (start, part, location) = match place {
            XattrPlace::Inode => (0, Part::InodeXattrs, 0),
            XattrPlace::Block => {
                let block = self
                    .rows
                    .inode
                    .as_ref()
                    .map_or(0, |inode| inode.xattr_block.0);
                (size_of::<RawBlockHeader>(), Part::XattrBlock, block)
            }
        };
        for entry in xattr::entries(area, start) {
            match entry {
                Ok(entry) => self.add_attribute(&entry, place, owner)?,
                Err(xattr::EntryOverrun { offset }) => {
                    self.rows.unreadable.push(Unreadable::new(
                        part,
                        location,
                        format!("the entry at byte {offset} runs past the end"),
                    ));
                }
            }
        }
        Ok(())
    }

    fn add_attribute(
        &mut self,
        entry: &Entry<'_>,
        place: XattrPlace,
        owner: &RawInode,
    ) -> Result<(), ReadError> {
        let (raw, value_inode) = (entry.raw, InodeNo(entry.raw.e_value_inum.get()));
        let holder = self
            .tables
            .slot(value_inode)?
            .map(|slot| RawInode::from_slot(&slot));
        // An inode keeps the hash of its value in place of its access time.
        let value_hash = holder.map(|holder| holder.i_atime.to_bytes());
        let hashed = value_hash
            .as_ref()
            .map(|hash| &hash[..])
            .or(entry.padded_value)
            .unwrap_or_default();
        let is_metadata = xattr::is_acl(raw.e_name_index)
            || raw.e_name_index == xattr::EXT4_XATTR_INDEX_ENCRYPTION;
        let row = Xattr {
            place,
            offset: entry.offset as u32,
            prefix: raw.e_name_index,
            name: self.rows.keep(entry.name),
            value_offset: raw.e_value_offs.get(),
            value_size: raw.e_value_size.get(),
            value_inode,
            legacy: holder.is_some_and(|holder| {
                holder.i_mtime == self.rows.number.0 && holder.i_generation == owner.i_generation
            }),
            hash: Hex(raw.e_hash.get()),
            unsigned_hash: Hex(xattr::hash(entry.name, hashed, false)),
            signed_hash: Hex(xattr::hash(entry.name, hashed, true)),
            value: Blob(
                self.rows
                    .keep(entry.value().filter(|_| is_metadata).unwrap_or_default()),
            ),
        };
        self.rows.xattrs.push(row);
        // Entries whose values overlap could otherwise hash and keep the same bytes thousands of times.
        self.charge(hashed.len() as u64 / 16)
    }

    pub fn read_value_inode(&mut self, raw: &RawInode) -> Result<(), ReadError> {
        let legacy = raw.i_ctime == raw.i_atime && raw.i_ctime != 0;
        let references = u64::from(raw.i_ctime.get()) << 32 | u64::from(raw.i_osd1.get());
        self.rows.ea_inode = Some(EaInode { references, legacy });
        let runs = DataRuns::of(self.rows, &self.disk.layout);
        let is_present = runs
            .runs()
            .all(|(_, blocks)| blocks.end() <= self.disk.present_blocks);
        if !legacy && is_present && raw.size() <= VALUE_LIMIT {
            self.charge(raw.size())?;
            let mut value = Vec::new();
            content::copy(
                &*self.disk.device,
                &self.disk.layout,
                &runs,
                raw.size(),
                &mut value,
            )?;
            self.rows.checksums.extend(Checksum::mismatch(
                Part::EaValue,
                0,
                raw.i_atime.get(),
                self.disk.raw.seed().of(&value),
            ));
        }
        Ok(())
    }
}
