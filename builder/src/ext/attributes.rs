//! Writes and releases extended attributes. They lie in the inode as far as they fit, and the rest
//! in a block. With `ea_inode`, values that fit neither go to inodes of their own.

use std::collections::BTreeMap;

use fsaudit_dumper::Image;
use fsaudit_formats::ext::xattr::{
    BLOCK_HASH_SHIFT, END_MARK_SIZE, EXT4_XATTR_MAGIC, INODE_HEADER_SIZE, RawBlockHeader, RawEntry,
};
use fsaudit_formats::ext::{EXT4_GOOD_OLD_INODE_SIZE, RawInode, acl, xattr};
use fsaudit_formats::rows::{Features, FileKind, InodeFlags, InodeRows, Xattr, XattrPlace};
use fsaudit_formats::{
    BlockNo, Convert, FileTime, InodeNo, Run, high32, join64, load, low32, store, update,
};
use fsaudit_tree::{Node, Tree};
use zerocopy::FromZeros;
use zerocopy::little_endian::U32;

use super::editor::{Editor, refuse_feature};
use crate::Warning;
use crate::amendment::{VALUE_TOO_LONG, XATTR_SIZE_MAX};
use crate::error::{Result, Unstorable};
use crate::warning::Listener;

struct Attribute<'a> {
    prefix: u8,
    name: &'a [u8],
    value: Vec<u8>,
    place: XattrPlace,
    /// Whether the value goes to an inode of its own.
    is_apart: bool,
}

impl<'a> Attribute<'a> {
    /// None for a name outside the namespaces that ext has, such as those of macOS or btrfs.
    fn new(full_name: &'a [u8], value: &[u8]) -> Result<Option<Self>> {
        let Some((prefix, name)) = xattr::split_name(full_name) else {
            return Ok(None);
        };
        let value = if xattr::is_acl(prefix) {
            acl::to_disk(value)
        } else {
            Some(value.to_vec())
        };
        match value {
            Some(value) if name.len() <= u8::MAX.into() && !name.contains(&0) => Ok(Some(Self {
                prefix,
                name,
                value,
                place: XattrPlace::Inode,
                is_apart: false,
            })),
            _ => Err(Unstorable::MalformedAttribute(full_name.into()).into()),
        }
    }

    /// The room that the value takes beside the entries.
    fn padded_value_size(&self) -> usize {
        match self.is_apart {
            true => 0,
            false => xattr::value_size(self.value.len()),
        }
    }

    fn size(&self) -> usize {
        xattr::entry_size(self.name.len()) + self.padded_value_size()
    }

    fn is_inline_data(&self) -> bool {
        xattr::is_inline_data(self.prefix, self.name)
    }
}

/// The room that the attributes of one file have.
#[derive(Clone, Copy)]
struct AttributeRoom {
    in_inode: usize,
    block_len: usize,
    has_value_inodes: bool,
    /// e2fsck misreads a short link that has a value in another inode but no attribute block.
    is_symlink: bool,
}

/// Gives each attribute its place. The largest values go to inodes until the rest fits.
fn arrange(values: &BTreeMap<Vec<u8>, Vec<u8>>, room: AttributeRoom) -> Result<Vec<Attribute<'_>>> {
    let mut attributes = Vec::new();
    for (name, value) in values {
        attributes.extend(Attribute::new(name, value)?);
    }
    // Linux searches a block in this order. Inline data comes first, since it must be in the inode.
    attributes.sort_by_key(|it| (!it.is_inline_data(), it.prefix, it.name.len(), it.name));
    let may_fit = attributes.len() * size_of::<RawEntry>() <= room.in_inode + room.block_len;
    loop {
        let mut left = room.in_inode;
        let mut in_block = size_of::<RawBlockHeader>() + END_MARK_SIZE;
        for attribute in &mut attributes {
            if attribute.size() > left || attribute.is_apart && room.is_symlink {
                attribute.place = XattrPlace::Block;
                in_block += attribute.size();
            } else {
                attribute.place = XattrPlace::Inode;
                left -= attribute.size();
            }
        }
        if in_block <= room.block_len {
            return Ok(attributes);
        }
        let largest = attributes
            .iter_mut()
            .filter(|it| it.padded_value_size() > 0 && !it.is_inline_data())
            .max_by_key(|it| it.value.len())
            .filter(|_| room.has_value_inodes && may_fit)
            .ok_or(Unstorable::LargeAttributes)?;
        if largest.value.len() > XATTR_SIZE_MAX {
            let name = xattr::full_name(largest.prefix, largest.name);
            return Err(Unstorable::RefusedAttribute(name[..].into(), VALUE_TOO_LONG).into());
        }
        largest.is_apart = true;
    }
}

/// With `ea_inode`, the sizes of those values in `tree` that may need inodes of their own.
pub(super) fn large_values(tree: &Tree, block_size: u64) -> impl Iterator<Item = u64> {
    let room = AttributeRoom {
        in_inode: 0,
        block_len: block_size.to_usize(),
        has_value_inodes: true,
        is_symlink: false,
    };
    // Most files have no attributes, or a few small ones.
    let bytes = |(name, value): (&Vec<u8>, &Vec<u8>)| xattr::entry_size(name.len()) + value.len();
    let may_overflow =
        move |node: &&Node| node.attributes.iter().map(bytes).sum::<usize>() > room.block_len / 2;
    let all = tree.named_nodes().filter(may_overflow);
    all.flat_map(move |node| arrange(&node.attributes, room).unwrap_or_default())
        .filter(|attribute| attribute.is_apart)
        .map(|attribute| attribute.value.len().to_u64())
}

pub fn warn_of_foreign_attributes(tree: &Tree, listener: &Listener) {
    let Ok(()) = tree.each_path(|path, node| {
        let names = tree[node].attributes.keys();
        for name in names.filter(|name| xattr::split_name(name).is_none()) {
            let path = if path.is_empty() { b"/" } else { path };
            let (path, name) = (path.into(), name[..].into());
            listener.warn(Warning::ForeignAttribute { path, name });
        }
        Ok::<_, std::convert::Infallible>(())
    });
}

/// Gives the entries of `area` the hashes of their values. `hash_of` gives that of a value in
/// another inode, or none to leave the entry alone.
pub(super) fn hash_entries(
    area: &mut [u8],
    place: XattrPlace,
    hash_of: impl Fn(InodeNo) -> Option<u32>,
) {
    let old = area.to_vec();
    let mut block_hash = 0u32;
    for entry in xattr::entries(&old, xattr::first_entry(place)).flatten() {
        let mut raw = entry.raw;
        let apart = hash_of(InodeNo(raw.e_value_inum.get())).map(u32::to_le_bytes);
        let hashed = entry.padded_value.or(apart.as_ref().map(|it| &it[..]));
        // Linux changes inline data where it lies, and would leave a hash of it wrong.
        if let Some(hashed) =
            hashed.filter(|_| !xattr::is_inline_data(raw.e_name_index, entry.name))
        {
            raw.e_hash.set(xattr::hash(entry.name, hashed, false));
        }
        store(&mut area[entry.offset..], &raw);
        block_hash = block_hash.rotate_left(BLOCK_HASH_SHIFT) ^ raw.e_hash.get();
    }
    if place == XattrPlace::Block {
        update(area, |it: &mut RawBlockHeader| it.h_hash.set(block_hash));
    }
}

/// The block that holds an inode's attributes, if the inode names one.
pub(super) fn attribute_block(rows: &InodeRows) -> Option<BlockNo> {
    Some(rows.inode.as_ref()?.xattr_block).filter(|&place| place != BlockNo::NONE)
}

/// The rows of a file whose values the editor can give up. Others are refused.
pub(super) fn unlinkable_rows(image: &Image<'_>, inode: InodeNo) -> Result<InodeRows> {
    let rows = image.inode(inode)?;
    // The early kind of value inode has no count of its users.
    let is_early = values_apart(&rows).any(|row| row.legacy);
    refuse_feature(is_early, inode, Features::EA_INODE)?;
    Ok(rows)
}

/// The attributes whose values lie in other inodes.
pub(super) fn values_apart(rows: &InodeRows) -> impl Iterator<Item = &Xattr> + Clone {
    (rows.xattrs.iter()).filter(|row| row.value_inode != InodeNo::NONE)
}

impl Editor {
    /// Returns the bytes that belong after the inode's fields.
    pub(super) fn write_attributes(
        &mut self,
        raw: &mut RawInode,
        values: &BTreeMap<Vec<u8>, Vec<u8>>,
    ) -> Result<Vec<u8>> {
        if values.is_empty() {
            return Ok(Vec::new());
        }
        self.require(Features::EXT_ATTR)?;
        let fields = EXT4_GOOD_OLD_INODE_SIZE + usize::from(raw.i_extra_isize.get());
        let mut tail = vec![0; self.layout().inode_len() - fields];
        // Linux looks for attributes only in an inode that has extra fields.
        let has_extra = raw.i_extra_isize != 0;
        let usable = if has_extra { tail.len() } else { 0 };
        let room = AttributeRoom {
            in_inode: usable.saturating_sub(INODE_HEADER_SIZE + END_MARK_SIZE),
            block_len: self.layout().block_len(),
            has_value_inodes: self.layout().has(Features::EA_INODE),
            is_symlink: raw.mode().kind() == FileKind::Symlink,
        };
        let (in_inode, in_block): (Vec<_>, Vec<_>) = arrange(values, room)?
            .into_iter()
            .partition(|it| it.place == XattrPlace::Inode);
        if !in_inode.is_empty() {
            store(&mut tail, &U32::new(EXT4_XATTR_MAGIC));
            self.lay_out(raw, &mut tail[INODE_HEADER_SIZE..], &in_inode)?;
        }
        if !in_block.is_empty() {
            let mut bytes = vec![0; room.block_len];
            update(&mut bytes, |header: &mut RawBlockHeader| {
                header.h_magic.set(EXT4_XATTR_MAGIC);
                header.h_refcount.set(1);
                header.h_blocks.set(1);
            });
            self.lay_out(raw, &mut bytes, &in_block)?;
            let place = self.blocks.take_one()?;
            self.disk.overlay.put(place, vec![0; room.block_len]);
            self.disk
                .update_xattr_block(place, |block| block.copy_from_slice(&bytes))?;
            raw.set_xattr_block(place);
            self.add_sectors(raw, 1)?;
        }
        Ok(tail)
    }

    /// Fills `area` with `attributes`, which are some of `owner`, all for the same place.
    fn lay_out(
        &mut self,
        owner: &mut RawInode,
        area: &mut [u8],
        attributes: &[Attribute<'_>],
    ) -> Result<()> {
        let place = attributes[0].place;
        let mut hashes = BTreeMap::new();
        let mut entries = Vec::new();
        for attribute in attributes {
            let mut raw = RawEntry {
                e_name_len: attribute.name.len().to_u8(),
                e_name_index: attribute.prefix,
                e_value_size: attribute.value.len().to_u32().into(),
                ..RawEntry::new_zeroed()
            };
            if attribute.is_apart {
                let (inode, hash) = self.hold_value(owner, &attribute.value)?;
                raw.e_value_inum.set(inode.0);
                hashes.insert(inode, hash);
            }
            let value = (!attribute.is_apart).then_some(&attribute.value[..]);
            entries.push(xattr::StoredAttribute {
                offset: 0,
                raw,
                name: attribute.name,
                padded_value: value,
            });
        }
        xattr::pack(area, xattr::first_entry(place), entries);
        hash_entries(area, place, |inode| hashes.get(&inode).copied());
        Ok(())
    }

    /// Counts a user more or fewer for an inode's attribute block, if it has one. The block is
    /// freed with its last user.
    pub fn count_attribute_user(&mut self, rows: &InodeRows, change: i32) -> Result<()> {
        let Some(place) = attribute_block(rows) else {
            return Ok(());
        };
        let mut header: RawBlockHeader = load(&self.disk.overlay.read(place)?);
        let users = header.h_refcount.get().checked_add_signed(change);
        header.h_refcount = users.ok_or(Unstorable::CounterOverflow(place))?.into();
        self.disk
            .update_xattr_block(place, |block| store(block, &header))?;
        if header.h_refcount == 0 {
            self.release(Run::one(place));
        }
        Ok(())
    }

    /// Gives `owner` a reference to an inode that holds `value`, and returns that inode and the
    /// value's hash. As on Linux, equal values share an inode, and each owner counts its blocks.
    fn hold_value(&mut self, owner: &mut RawInode, value: &[u8]) -> Result<(InodeNo, u32)> {
        let blocks = self.layout().blocks_for(value.len().to_u64());
        self.add_sectors(owner, blocks.to_i64())?;
        let hash = self.disk.superblock.seed().of(value);
        let number = match self.new_values.get(&hash) {
            Some((number, held)) if held == value => *number,
            _ => self.write_value(value, hash)?,
        };
        self.count_value_user(number, 1)?;
        Ok((number, hash))
    }

    fn write_value(&mut self, value: &[u8], hash: u32) -> Result<InodeNo> {
        let number = self.inodes.take_one()?;
        let mut raw = self.system_inode(FileTime::default());
        raw.set_flag(InodeFlags::EA_INODE, true);
        // The hash takes the place of one time, and the count of users that of another.
        (raw.i_atime, raw.i_ctime) = (hash.into(), U32::ZERO);
        self.write_bytes(number, &mut raw, value)?;
        self.disk.replace_inode(number, &raw)?;
        self.new_values.insert(hash, (number, value.to_vec()));
        Ok(number)
    }

    /// Returns how many users the value has now.
    fn count_value_user(&mut self, number: InodeNo, change: i64) -> Result<u64> {
        let mut users = 0;
        self.disk.update_inode(number, |raw| {
            users = join64(raw.i_osd1, raw.i_ctime).saturating_add_signed(change);
            raw.i_osd1.set(low32(users));
            raw.i_ctime.set(high32(users));
        })?;
        Ok(users)
    }

    /// Gives up an inode's attribute block and its values, and frees what has no other user.
    /// Returns how many of the inode's blocks that makes.
    pub(super) fn release_attributes(
        &mut self,
        before: &Image<'_>,
        rows: &InodeRows,
    ) -> Result<u64> {
        self.count_attribute_user(rows, -1)?;
        let header = rows.xattr_block.as_ref();
        let mut blocks = u64::from(header.is_some());
        for entry in values_apart(rows) {
            let number = entry.value_inode;
            blocks += self.layout().blocks_for(entry.value_size.into());
            // An entry in a shared block is one user, however many inodes share the block.
            let stays =
                entry.place == XattrPlace::Block && header.is_some_and(|it| it.references > 1);
            if !stays && self.count_value_user(number, -1)? == 0 {
                let value = before.seen_through(&self.disk.overlay).inode(number)?;
                let mut raw = self.disk.inode(number)?;
                self.new_values.remove(&raw.i_atime.get());
                self.free_inode(&value, &mut raw);
                self.put_inode(number, raw)?;
            }
        }
        Ok(blocks)
    }
}
