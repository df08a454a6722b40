//! Picks a structure, a field and a new value.

use std::sync::Arc;

use fastrand::Rng;
use fsaudit_dumper::{Image, OpenOptions};
use fsaudit_formats::ext::descriptor::{Bitmap, RawDescriptor};
use fsaudit_formats::ext::dirent::RawDirent;
use fsaudit_formats::ext::extent::{ENTRY_SIZE, RawExtent, RawHeader, RawIndex};
use fsaudit_formats::ext::htree::{RawCountLimit, RawKey, RawRootInfo};
use fsaudit_formats::ext::xattr::{RawBlockHeader, RawEntry};
use fsaudit_formats::ext::{RawInode, RawSuperblock, dirent, htree};
use fsaudit_formats::rows::{Group, InodeRows, RowSource, Scratch, Storage, XattrPlace};
use fsaudit_formats::{
    BlockNo, Convert, FileMap, InodeNo, Layout, Overlay, Structures, ext, load, store,
};
use zerocopy::{FromZeros, IntoBytes};

/// A name, an offset and a width. One element of an array is picked later.
type Field = (&'static str, usize, usize);

macro_rules! fields {
    ($type:ty: $($name:ident)*) => {
        &[$((stringify!($name), std::mem::offset_of!($type, $name), size_of_val(&<$type>::new_zeroed().$name))),*]
    };
}

pub struct Subject {
    bytes: Arc<Vec<u8>>,
    layout: Layout,
    groups: Vec<Group>,
    inodes: Vec<InodeRows>,
}

/// Changes one of `fields` of the structure that starts `bytes`, and says how.
fn change(random: &mut Rng, fields: &[Field], bytes: &mut [u8]) -> String {
    let &(name, mut offset, mut width) = random
        .choice(
            fields
                .iter()
                .filter(|field| field.1 + field.2 <= bytes.len())
                .collect::<Vec<_>>(),
        )
        .unwrap();
    let element = (width > 4 && name != "s_mmp_block").then(|| random.usize(..width / 4));
    if let Some(element) = element {
        offset += 4 * element;
        width = 4;
    }
    let field = &mut bytes[offset..][..width];
    let mask = u64::MAX >> (64 - 8 * width);
    let old = u64::from_le_bytes(load(field));
    let candidates = [
        old ^ 1 << random.usize(..8 * width),
        old ^ 1 << random.usize(..8 * width),
        old + 1,
        old.wrapping_sub(1),
        old * 2,
        0,
        mask,
        random.u64(..300),
    ];
    let new = random
        .choice(
            candidates
                .iter()
                .map(|value| value & mask)
                .filter(|&value| value != old)
                .collect::<Vec<_>>(),
        )
        .unwrap();
    store(field, &new.to_le_bytes());
    format!(
        "{name}{} {old:#x} -> {new:#x}",
        element
            .map(|element| format!("[{element}]"))
            .unwrap_or_default()
    )
}

impl Subject {
    pub fn new(bytes: Arc<Vec<u8>>) -> Self {
        let image = Image::open(Arc::clone(&bytes), &OpenOptions::default()).unwrap();
        let mut inodes = Vec::new();
        for batch in 0..image.batch_count() {
            image
                .read_batch(batch, &mut Scratch::default(), &mut |rows| {
                    inodes.push(rows.clone())
                })
                .unwrap();
        }
        // The many empty files would crowd out everything else.
        let mut empty_files = 0;
        inodes.retain(|rows| {
            empty_files += usize::from(rows.inode.as_ref().is_some_and(|inode| inode.size == 0));
            rows.inode
                .as_ref()
                .is_some_and(|inode| inode.size > 0 || empty_files < 5 || inode.kind().is_special())
        });
        Self {
            layout: Layout::of(image.volume()).unwrap().unwrap(),
            groups: image.volume().groups.clone(),
            inodes,
            bytes,
        }
    }

    pub fn mutate(&self, seed: u64) -> (String, Overlay<'static>) {
        let kinds = [
            Self::superblock,
            Self::descriptor,
            Self::bitmap,
            Self::inode,
            Self::inode,
            Self::mapping,
            Self::directory,
            Self::index,
            Self::attribute,
        ];
        let plan = Overlay::new(self.bytes.clone(), self.layout.block_size);
        let mut random = Rng::with_seed(seed);
        let mut disk = Structures::new(plan, self.layout.clone(), self.groups.clone()).unwrap();
        loop {
            if let Some(change) = random.choice(kinds).unwrap()(self, &mut random, &mut disk) {
                return (change, disk.overlay);
            }
        }
    }

    fn pick(&self, random: &mut Rng, suits: impl Fn(&InodeRows) -> bool) -> Option<&InodeRows> {
        random.choice(
            self.inodes
                .iter()
                .filter(|rows| suits(rows))
                .collect::<Vec<_>>(),
        )
    }

    fn superblock(&self, random: &mut Rng, disk: &mut Structures<'static>) -> Option<String> {
        let fields = fields!(RawSuperblock: s_inodes_count s_blocks_count_lo s_r_blocks_count_lo s_free_blocks_count_lo
            s_free_inodes_count s_first_data_block s_log_block_size s_log_cluster_size s_blocks_per_group s_clusters_per_group
            s_inodes_per_group s_mnt_count s_magic s_state s_errors s_minor_rev_level s_creator_os s_rev_level s_first_ino
            s_inode_size s_block_group_nr s_features s_features s_features s_features s_prealloc_dir_blocks s_reserved_gdt_blocks
            s_journal_uuid s_journal_inum s_journal_dev s_last_orphan s_hash_seed s_def_hash_version s_desc_size s_first_meta_bg
            s_blocks_count_hi s_r_blocks_count_hi s_min_extra_isize s_want_extra_isize s_flags s_mmp_block s_log_groups_per_flex
            s_checksum_type s_usr_quota_inum s_grp_quota_inum s_prj_quota_inum s_backup_bgs s_encoding s_encoding_flags
            s_orphan_file_inum);
        let mut said = None;
        disk.update_superblock(|raw| said = Some(change(random, fields, raw.as_mut_bytes())))
            .unwrap();
        said
    }

    fn descriptor(&self, random: &mut Rng, disk: &mut Structures<'static>) -> Option<String> {
        let fields = fields!(RawDescriptor: bg_block_bitmap_lo bg_inode_bitmap_lo bg_inode_table_lo bg_free_blocks_count_lo
            bg_free_inodes_count_lo bg_used_dirs_count_lo bg_flags bg_flags bg_refmap bg_itable_unused_lo bg_block_bitmap_hi
            bg_inode_table_hi bg_free_blocks_count_hi bg_free_inodes_count_hi bg_used_dirs_count_hi bg_itable_unused_hi);
        let group = random.choice(&self.groups)?.index;
        let size = self.layout.descriptor_size.to_usize();
        let mut said = String::new();
        disk.update_descriptor(group, |raw| {
            said = change(random, fields, &mut raw.as_mut_bytes()[..size])
        })
        .unwrap();
        Some(format!("{said} in group {group}"))
    }

    fn bitmap(&self, random: &mut Rng, disk: &mut Structures<'static>) -> Option<String> {
        let group = random.choice(&self.groups)?.index;
        let which = random.choice([Bitmap::Blocks, Bitmap::Inodes])?;
        let reach = random.choice([16, 256, self.layout.block_len() * 8])?;
        let bit = random.usize(..reach);
        disk.update_bitmap(group, which, |bits| bits[bit / 8] ^= 1 << (bit % 8))
            .unwrap();
        Some(format!(
            "bit {bit} of the {which:?} bitmap of group {group}"
        ))
    }

    fn inode(&self, random: &mut Rng, disk: &mut Structures<'static>) -> Option<String> {
        let fields = fields!(RawInode: i_mode i_mode i_uid i_size_lo i_size_lo i_mtime i_dtime i_gid i_links_count i_blocks_lo i_flags
            i_flags i_flags i_osd1 i_block i_block i_file_acl_lo i_size_high i_obso_faddr i_blocks_high i_file_acl_high
            i_extra_isize i_ctime_extra i_projid);
        let number = match random.u8(..10) {
            0 => InodeNo(random.u32(1..11)),
            1 => InodeNo(random.u32(1..=self.layout.inodes)),
            _ => self.pick(random, |_| true)?.number,
        };
        let mut said = String::new();
        disk.update_slot(number, |slot| said = change(random, fields, slot))
            .unwrap();
        Some(format!("{said} in inode {number}"))
    }

    fn mapping(&self, random: &mut Rng, disk: &mut Structures<'static>) -> Option<String> {
        let rows = self.pick(random, |rows| {
            !rows.indirects.is_empty() || rows.inode.as_ref().unwrap().storage == Storage::Extents
        })?;
        let number = rows.number;
        let mut said = String::new();
        if let Some(row) = random.choice(&rows.indirects) {
            let slot = random.usize(..16) * random.usize(1..16);
            said = change(
                random,
                &[("pointer", slot * 4, 4)],
                disk.overlay.block(row.holder.block()?).unwrap(),
            );
            return Some(format!(
                "{said} in slot {slot} of an indirect block of inode {number}"
            ));
        }
        let place = random
            .choice(&rows.extent_nodes)
            .map(|node| node.block)
            .filter(|block| block.0 != 0);
        let mut in_node = |node: &mut [u8]| {
            let header: RawHeader = load(node);
            let entry = random.usize(..=usize::from(header.eh_entries.get()));
            let fields: &[Field] = match (entry, header.eh_depth.get()) {
                (0, _) => fields!(RawHeader: eh_magic eh_entries eh_max eh_depth eh_generation),
                (_, 0) => fields!(RawExtent: ee_block ee_len ee_start_hi ee_start_lo),
                _ => fields!(RawIndex: ei_block ei_leaf_lo ei_leaf_hi ei_unused),
            };
            said = change(random, fields, &mut node[entry * ENTRY_SIZE..]);
        };
        match place {
            Some(place) => disk.update_extent_block(
                disk.seed(number, &disk.inode(number).unwrap()),
                place,
                in_node,
            ),
            None => disk.update_inode(number, |raw| in_node(raw.i_block.as_mut_bytes())),
        }
        .unwrap();
        Some(format!("{said} in the extent tree of inode {number}"))
    }

    /// Changes a field of the structure at byte `offset` of a directory.
    fn in_directory(
        &self,
        random: &mut Rng,
        disk: &mut Structures<'static>,
        rows: &InodeRows,
        offset: usize,
        fields: &[Field],
    ) -> Option<String> {
        let size = self.layout.block_len();
        let place: BlockNo = FileMap::of(rows, &self.layout)
            .blocks()
            .nth(offset / size)?
            .1;
        let keys_at = (rows.htree.is_some() && offset < size).then_some(htree::ROOT_KEYS_AT);
        let seed = disk.seed(rows.number, &disk.inode(rows.number).unwrap());
        let mut said = String::new();
        disk.update_directory_block(seed, place, keys_at, |block| {
            said = change(random, fields, &mut block[offset % size..])
        })
        .unwrap();
        Some(format!(
            "{said} at byte {offset} of directory {}",
            rows.number
        ))
    }

    fn directory(&self, random: &mut Rng, disk: &mut Structures<'static>) -> Option<String> {
        let rows = self.pick(random, |rows| !rows.entries.is_empty())?;
        let entry = random.choice(&rows.entries)?;
        let name = (
            "name byte",
            dirent::HEADER_SIZE + random.usize(..=usize::from(entry.name_length)),
            1,
        );
        self.in_directory(
            random,
            disk,
            rows,
            entry.offset.to_usize(),
            &[
                &fields!(RawDirent: inode rec_len name_len file_type)[..],
                &[name],
            ]
            .concat(),
        )
    }

    fn index(&self, random: &mut Rng, disk: &mut Structures<'static>) -> Option<String> {
        let rows = self.pick(random, |rows| rows.htree.is_some())?;
        let (offset, fields): (_, &[Field]) = match random.u8(..3) {
            0 => (
                htree::INFO_AT,
                fields!(RawRootInfo: reserved_zero hash_version info_length indirect_levels unused_flags),
            ),
            1 => (htree::ROOT_KEYS_AT, fields!(RawCountLimit: limit count)),
            _ => (
                htree::ROOT_KEYS_AT + htree::KEY_SIZE * random.usize(1..rows.htree_keys.len()),
                fields!(RawKey: hash block),
            ),
        };
        self.in_directory(random, disk, rows, offset, fields)
    }

    fn attribute(&self, random: &mut Rng, disk: &mut Structures<'static>) -> Option<String> {
        let rows = self.pick(random, |rows| !rows.xattrs.is_empty())?;
        let row = random.choice(&rows.xattrs)?;
        let mut said = String::new();
        let (offset, fields): (_, &[Field]) = match (random.u8(..6), row.place) {
            (0, XattrPlace::Block) => (
                0,
                fields!(RawBlockHeader: h_magic h_refcount h_blocks h_hash),
            ),
            (1, _) => (
                row.offset.to_usize(),
                &[("attribute name", size_of::<RawEntry>(), 1)],
            ),
            (2, _) if row.value_size > 0 => (row.value_offset.into(), &[("attribute value", 0, 1)]),
            _ => (
                row.offset.to_usize(),
                fields!(RawEntry: e_name_len e_name_index e_value_offs e_value_inum e_value_size e_hash),
            ),
        };
        match row.place {
            XattrPlace::Block => disk
                .update_xattr_block(rows.inode.as_ref()?.xattr_block, |block| {
                    said = change(random, fields, &mut block[offset..])
                }),
            XattrPlace::Inode => disk.update_slot(rows.number, |slot| {
                let start = ext::fields_length(slot) + 4 + offset;
                said = change(random, fields, &mut slot[start..]);
            }),
        }
        .unwrap();
        Some(format!(
            "{said} in the {} attributes of inode {}",
            row.place, rows.number
        ))
    }
}
