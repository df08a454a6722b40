//! Faults in checksums and in the journal.

use std::mem::offset_of;

use fsaudit_formats::ext::descriptor::{Bitmap, RawDescriptor};
use fsaudit_formats::ext::inode::RawInode;
use fsaudit_formats::ext::{extent, journal};
use fsaudit_formats::rows::{Features, FileKind, Storage};

use super::directories::block_at;
use super::{Attempt, Fault, Site, Subject, fault, need};

pub(super) const FAULTS: &[Fault<Site>] = &[
    fault(
        "checksum-descriptor",
        "a group descriptor's checksum is wrong",
        |site| {
            let group = site
                .pick_group(Subject::Descriptor, |layout, _| {
                    layout.has_group_checksums()
                })?
                .index;
            site.spoilt_bytes.push(
                site.disk.layout.descriptor_offset(group)
                    + offset_of!(RawDescriptor, bg_checksum) as u64,
            );
            Ok(vec![key!("checksum", group = group)])
        },
    ),
    fault(
        "checksum-block-bitmap",
        "a block bitmap's checksum is wrong",
        |site| spoil_bitmap(site, Subject::BlockBitmap, Bitmap::Blocks),
    ),
    fault(
        "checksum-inode-bitmap",
        "an inode bitmap's checksum is wrong",
        |site| spoil_bitmap(site, Subject::InodeBitmap, Bitmap::Inodes),
    ),
    fault("checksum-inode", "an inode's checksum is wrong", |site| {
        need_checksums(site)?;
        let (rows, _) = site.pick(FileKind::File, |_, _| true)?;
        site.spoilt_bytes
            .push(site.disk.slot_offset(rows.number) + offset_of!(RawInode, i_checksum_lo) as u64);
        Ok(vec![key!("checksum", inode = rows.number)])
    }),
    fault(
        "checksum-directory",
        "a directory block's checksum is wrong",
        |site| {
            need_checksums(site)?;
            let (rows, _) = site.pick(FileKind::Directory, |rows, inode| {
                rows.htree.is_none() && inode.storage != Storage::Inline
            })?;
            site.spoilt_bytes
                .push(site.disk.layout.offset(block_at(site, &rows, 0)? + 1) - 1);
            Ok(vec![key!("checksum", inode = rows.number)])
        },
    ),
    fault(
        "checksum-extent",
        "the checksum of a block of extents is wrong",
        |site| {
            need_checksums(site)?;
            let (rows, _) = site.pick(FileKind::File, |rows, _| rows.extent_nodes.len() > 1)?;
            let node = &rows.extent_nodes[1];
            site.spoilt_bytes.push(
                site.disk.layout.offset(node.block)
                    + (1 + u64::from(node.capacity)) * extent::ENTRY_SIZE as u64,
            );
            Ok(vec![key!(
                "checksum",
                inode = rows.number,
                block = node.block
            )])
        },
    ),
    fault(
        "journal-block-size",
        "the journal's block size is not the file system's",
        |site| {
            need(site.volume().journal.is_some() && site.claim(Subject::Journal, 0))?;
            let (rows, _) = site.take(
                site.volume()
                    .ext
                    .as_ref()
                    .map(|ext| ext.journal_inode)
                    .unwrap_or_default(),
            )?;
            let start = site.disk.layout.offset(block_at(site, &rows, 0)?);
            site.spoilt_bytes
                .push(start + offset_of!(journal::RawSuperblock, s_blocksize) as u64);
            Ok(vec![key!("journal-invalid", inode = rows.number)])
        },
    ),
];

fn need_checksums(site: &Site) -> Attempt<()> {
    need(site.disk.layout.has(Features::METADATA_CSUM))
}

fn spoil_bitmap(site: &mut Site, subject: Subject, which: Bitmap) -> Attempt {
    need_checksums(site)?;
    let group = site
        .pick_group(subject, |_, group| !group.flags.contains(which.uninit()))?
        .index;
    site.spoilt_bitmaps.push((group, which));
    Ok(vec![key!("checksum", group = group)])
}
