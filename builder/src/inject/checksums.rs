//! Faults in checksums and in the journal.

use std::mem::offset_of;

use fsaudit_auditor::facts::{ChecksumWrong, JournalInvalid};
use fsaudit_formats::ext::descriptor::{Bitmap, RawDescriptor};
use fsaudit_formats::ext::{RawInode, extent, journal};
use fsaudit_formats::rows::{Features, FileKind, Storage};

use super::ext::ExtInjector;
use super::fault::{Attempt, Fault, Miss, Subject, fault, need};

#[rustfmt::skip]
pub(super) const FAULTS: &[Fault<ExtInjector>] = &[
    fault("checksum-descriptor", "a group descriptor's checksum is wrong", descriptor),
    fault("checksum-block-bitmap", "a block bitmap's checksum is wrong", block_bitmap),
    fault("checksum-inode-bitmap", "an inode bitmap's checksum is wrong", inode_bitmap),
    fault("checksum-inode", "an inode's checksum is wrong", inode),
    fault("checksum-directory", "a directory block's checksum is wrong", directory),
    fault("checksum-extent", "the checksum of a block of extents is wrong", extent_block),
    fault("journal-block-size", "the journal's block size is not the file system's", journal_block),
];

fn descriptor(injector: &mut ExtInjector) -> Attempt {
    let group = injector.pick_group(Subject::Descriptor, |layout, _| {
        layout.has_group_checksums()
    })?;
    let start = injector.layout().descriptor_offset(group.index);
    injector.flip_later(start, offset_of!(RawDescriptor, bg_checksum));
    outline!(ChecksumWrong, group = group.index)
}

fn block_bitmap(injector: &mut ExtInjector) -> Attempt {
    bitmap(injector, Subject::BlockBitmap, Bitmap::Blocks)
}

fn inode_bitmap(injector: &mut ExtInjector) -> Attempt {
    bitmap(injector, Subject::InodeBitmap, Bitmap::Inodes)
}

fn bitmap(injector: &mut ExtInjector, subject: Subject, which: Bitmap) -> Attempt {
    need_checksums(injector)?;
    let group = injector.pick_group(subject, |_, group| !group.flags.contains(which.uninit()))?;
    injector.corrupted_bitmaps.push((group.index, which));
    outline!(ChecksumWrong, group = group.index)
}

fn inode(injector: &mut ExtInjector) -> Attempt {
    need_checksums(injector)?;
    let (rows, _) = injector.pick(FileKind::File, |_, _| true)?;
    let start = injector.disk.slot_offset(rows.number);
    injector.flip_later(start, offset_of!(RawInode, i_checksum_lo));
    outline!(ChecksumWrong, inode = rows.number)
}

fn directory(injector: &mut ExtInjector) -> Attempt {
    need_checksums(injector)?;
    let (rows, _) = injector.pick(FileKind::Directory, |rows, inode| {
        rows.htree.is_none() && inode.storage != Storage::Inline
    })?;
    let start = injector.layout().offset(injector.block_at(&rows, 0)?);
    injector.flip_later(start, injector.layout().block_len() - 1);
    outline!(ChecksumWrong, inode = rows.number)
}

fn extent_block(injector: &mut ExtInjector) -> Attempt {
    need_checksums(injector)?;
    let (rows, _) = injector.pick(FileKind::File, |rows, _| rows.extent_nodes.len() > 1)?;
    let node = &rows.extent_nodes[1];
    // The checksum follows the header and all the room for entries.
    let tail = (1 + usize::from(node.capacity)) * extent::ENTRY_SIZE;
    injector.flip_later(injector.layout().offset(node.block), tail);
    outline!(ChecksumWrong, inode = rows.number, block = node.block)
}

fn journal_block(injector: &mut ExtInjector) -> Attempt {
    need(injector.volume().journal.is_some())?;
    need(injector.claim(Subject::Journal, 0))?;
    let ext = injector.volume().ext.as_ref().ok_or(Miss::NoVictim)?;
    let inode = ext.journal_inode;
    let (rows, _) = injector.take(inode)?;
    let start = injector.layout().offset(injector.block_at(&rows, 0)?);
    injector.flip_later(start, offset_of!(journal::RawSuperblock, s_blocksize));
    outline!(JournalInvalid, inode = inode)
}

fn need_checksums(injector: &ExtInjector) -> Attempt<()> {
    need(injector.layout().has(Features::METADATA_CSUM))
}
