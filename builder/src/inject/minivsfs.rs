//! The faults that can be planted in MiniVSFS.

use std::mem::offset_of;

use foldhash::HashSet;
use fsaudit_auditor::facts::{MiniFieldName, Resource};
use fsaudit_auditor::{Facts, facts};
use fsaudit_formats::minivsfs::{
    BLOCK_BYTES, ENTRY_BYTES, INODE_TABLE_START, ROOT, RawEntry, RawInode, RawSuperblock, VERSION,
};
use fsaudit_formats::rows::{EntryType, FileKind, RowSource};
use fsaudit_formats::{BlockNo, Convert, GroupNo, InodeNo, bitmap, load};

use super::fault::{
    Attempt, Fault, Injector, Miss, START, Subject, duplicate_block, exactly, fault, invalid_block,
    need, reserved_block,
};
use crate::error::Result;
use crate::minivsfs::MiniEditor;
use crate::{Original, Plan};

struct RootFile {
    inode: InodeNo,
    first_block: BlockNo,
    /// Where the file's entry is in the root.
    offset: u64,
    name: Vec<u8>,
}

/// A MiniVSFS image being damaged. The lists are shuffled, and what is taken from them is not
/// offered again.
pub(super) struct MiniInjector {
    editor: MiniEditor,
    files: Vec<RootFile>,
    free_inodes: Vec<InodeNo>,
    free_blocks: Vec<BlockNo>,
    done: HashSet<Subject>,
}

impl Injector for MiniInjector {
    fn open(original: &Original, seed: u64) -> Result<Self> {
        let mut editor = MiniEditor::open(original)?;
        let root = original.image.inode(ROOT)?;
        let mut files = Vec::new();
        for entry in root.named_entries() {
            let Some(inode) = entry.target.inode() else {
                continue;
            };
            files.push(RootFile {
                inode,
                first_block: BlockNo(editor.inode(inode)?.direct[0].get().into()),
                offset: entry.offset,
                name: root.bytes(entry.name).to_vec(),
            });
        }
        let volume = original.image.volume();
        let mut free_inodes: Vec<_> = volume.free_inodes.units().collect();
        let mut free_blocks: Vec<_> = volume.free_blocks.units().collect();
        let mut random = fastrand::Rng::with_seed(seed);
        random.shuffle(&mut files);
        random.shuffle(&mut free_inodes);
        random.shuffle(&mut free_blocks);
        Ok(Self {
            editor,
            files,
            free_inodes,
            free_blocks,
            done: HashSet::default(),
        })
    }

    fn finish(mut self) -> Result<Plan> {
        self.editor.write_superblock()?;
        if self.done.contains(&Subject::SuperblockChecksum) {
            self.editor.plan.overlay.block(BlockNo(0))?[offset_of!(RawSuperblock, checksum)] ^= 1;
        }
        Ok(self.editor.plan)
    }
}

impl MiniInjector {
    fn once(&mut self, subject: Subject) -> Attempt<()> {
        need(self.done.insert(subject))
    }

    fn any_file(&mut self) -> Attempt<RootFile> {
        need(!self.files.is_empty())?;
        Ok(self.files.remove(0))
    }

    fn file_with_data(&mut self) -> Attempt<RootFile> {
        let has_data = |file: &RootFile| file.first_block != BlockNo::NONE;
        let position = self.files.iter().position(has_data);
        Ok(self.files.remove(position.ok_or(Miss::NoVictim)?))
    }

    /// Changes the inode of some file, so that a finding of `F` is about that inode.
    fn corrupt_inode<F: Facts>(&mut self, change: impl FnOnce(&mut RawInode)) -> Attempt {
        let inode = self.any_file()?.inode;
        self.editor.update_inode(inode, change)?;
        outline!(F, inode = inode)
    }

    fn corrupt_entry(&mut self, change: impl FnOnce(&mut RawEntry)) -> Attempt<RootFile> {
        let file = self.any_file()?;
        self.editor.update_entry(file.offset, change)?;
        Ok(file)
    }
}

/// How far past the last block or inode an invalid number lies.
const OVERSHOOT: u64 = 5;

#[rustfmt::skip]
pub(super) const FAULTS: &[Fault<MiniInjector>] = &[
    fault("block-invalid", "a file points past the last block", block_invalid),
    fault("block-reserved", "a file points into the inode table", block_reserved),
    fault("block-duplicate", "two files point to the same block", block_duplicate),
    fault("block-unreferenced", "a free block is marked as used", block_unreferenced),
    fault("block-on-freelist", "a file's block is marked as free", block_on_freelist),
    fault("inode-on-freelist", "a file's inode is marked as free", inode_on_freelist),
    fault("inode-not-on-freelist", "a free inode is marked as used", inode_not_on_freelist),
    fault("link-count", "a file's link count is too high", link_count),
    fault("entry-invalid-inode", "an entry names an inode past the last", invalid_inode),
    fault("entry-unallocated-inode", "an entry names a free inode", unallocated_inode),
    fault("dot-wrong", "`.` names a file", dot_wrong),
    fault("dotdot-wrong", "`..` names a file", dotdot_wrong),
    fault("entry-name", "a name holds a slash", entry_name),
    fault("entry-type", "a file's entry has the type of a directory", entry_type),
    fault("entry-duplicate", "two entries have the same name", entry_duplicate),
    fault("inode-mode", "a file has permission bits", mode),
    fault("inode-size", "a file's size reaches past its blocks", size),
    fault("inode-owner", "a file has an owner", owner),
    fault("root-links", "the root's link count is too high", root_links),
    fault("root-size", "the root's size is no whole number of entries", root_size),
    fault("bitmap-padding", "the last bit of the inode bitmap's block is set", padding),
    fault("superblock-version", "the superblock's version is 2", version),
    fault("checksum-superblock", "the superblock's checksum is wrong", superblock_checksum),
    fault("checksum-inode", "an inode's checksum is wrong", inode_checksum),
    fault("checksum-entry", "an entry's checksum is wrong", entry_checksum),
];

/// Makes some file start with `block`, and returns that file.
fn repoint(injector: &mut MiniInjector, block: BlockNo) -> Attempt<InodeNo> {
    let inode = injector.file_with_data()?.inode;
    injector
        .editor
        .update_inode(inode, |raw| raw.direct[0].set(block.0.to_u32()))?;
    Ok(inode)
}

fn block_invalid(injector: &mut MiniInjector) -> Attempt {
    let block = BlockNo(injector.editor.superblock.total_blocks.get() + OVERSHOOT);
    invalid_block(block, repoint(injector, block)?, START)
}

fn block_reserved(injector: &mut MiniInjector) -> Attempt {
    let block = BlockNo(INODE_TABLE_START);
    reserved_block(block, repoint(injector, block)?)
}

fn block_duplicate(injector: &mut MiniInjector) -> Attempt {
    let owner = injector.file_with_data()?;
    let block = owner.first_block;
    let intruder = repoint(injector, block)?;
    duplicate_block(block, [intruder, owner.inode])
}

fn block_unreferenced(injector: &mut MiniInjector) -> Attempt {
    let block = injector.free_blocks.pop().ok_or(Miss::NoVictim)?;
    injector.editor.mark_block(block, true)?;
    exactly(facts::BlockUnreferenced { block })
}

fn block_on_freelist(injector: &mut MiniInjector) -> Attempt {
    let file = injector.file_with_data()?;
    let (block, inode) = (file.first_block, file.inode);
    injector.editor.mark_block(block, false)?;
    exactly(facts::BlockOnFreelist { block, inode })
}

fn inode_on_freelist(injector: &mut MiniInjector) -> Attempt {
    let inode = injector.any_file()?.inode;
    injector.editor.mark_inode(inode, false)?;
    exactly(facts::InodeOnFreelist { inode })
}

fn inode_not_on_freelist(injector: &mut MiniInjector) -> Attempt {
    let inode = injector.free_inodes.pop().ok_or(Miss::NoVictim)?;
    injector.editor.mark_inode(inode, true)?;
    exactly(facts::InodeNotOnFreelist { inode })
}

fn link_count(injector: &mut MiniInjector) -> Attempt {
    injector.corrupt_inode::<facts::LinkCount>(|raw| raw.links += 2)
}

fn invalid_inode(injector: &mut MiniInjector) -> Attempt {
    let inode = InodeNo((injector.editor.superblock.inode_count.get() + OVERSHOOT).to_u32());
    let file = injector.corrupt_entry(|raw| raw.inode_no.set(inode.0))?;
    exactly(facts::EntryInvalid {
        directory: ROOT,
        name: file.name[..].into(),
        inode: inode.into(),
    })
}

fn unallocated_inode(injector: &mut MiniInjector) -> Attempt {
    let inode = injector.free_inodes.pop().ok_or(Miss::NoVictim)?;
    let file = injector.corrupt_entry(|raw| raw.inode_no.set(inode.0))?;
    exactly(facts::EntryUnallocated {
        directory: ROOT,
        name: file.name[..].into(),
        inode,
    })
}

/// Makes the entry at `offset` name some file, and returns that file.
fn misdirect(injector: &mut MiniInjector, subject: Subject, offset: u64) -> Attempt<InodeNo> {
    injector.once(subject)?;
    let target = injector.any_file()?.inode;
    let editor = &mut injector.editor;
    editor.update_entry(offset, |raw| raw.inode_no.set(target.0))?;
    Ok(target)
}

fn dot_wrong(injector: &mut MiniInjector) -> Attempt {
    let target = misdirect(injector, Subject::Dot, 0)?.into();
    exactly(facts::DotWrong {
        directory: ROOT,
        target,
    })
}

fn dotdot_wrong(injector: &mut MiniInjector) -> Attempt {
    let target = misdirect(injector, Subject::DotDot, ENTRY_BYTES)?.into();
    exactly(facts::DotDotWrong {
        directory: ROOT,
        target,
        parent: ROOT,
    })
}

fn entry_name(injector: &mut MiniInjector) -> Attempt {
    injector.corrupt_entry(|raw| raw.name[0] = b'/')?;
    outline!(facts::EntryName, directory = ROOT)
}

fn entry_type(injector: &mut MiniInjector) -> Attempt {
    let file =
        injector.corrupt_entry(|raw| raw.entry_type = EntryType::from(FileKind::Directory).0)?;
    outline!(facts::EntryTypeWrong, directory = ROOT, inode = file.inode)
}

fn entry_duplicate(injector: &mut MiniInjector) -> Attempt {
    let name = injector.any_file()?.name;
    injector.corrupt_entry(|raw| raw.name = load(&name))?;
    exactly(facts::EntryDuplicate {
        directory: ROOT,
        name: name[..].into(),
    })
}

fn mode(injector: &mut MiniInjector) -> Attempt {
    injector.corrupt_inode::<facts::MiniMode>(|raw| raw.mode |= 0o644)
}

fn size(injector: &mut MiniInjector) -> Attempt {
    injector.corrupt_inode::<facts::InodeSize>(|raw| raw.size_bytes += BLOCK_BYTES)
}

fn owner(injector: &mut MiniInjector) -> Attempt {
    injector.corrupt_inode::<facts::InodeField>(|raw| raw.uid.set(1000))
}

fn root_links(injector: &mut MiniInjector) -> Attempt {
    injector.once(Subject::RootLinks)?;
    injector.editor.update_inode(ROOT, |root| root.links += 3)?;
    outline!(facts::RootLinks, inode = ROOT)
}

fn root_size(injector: &mut MiniInjector) -> Attempt {
    injector.once(Subject::RootSize)?;
    injector
        .editor
        .update_inode(ROOT, |root| root.size_bytes += 1)?;
    outline!(facts::InodeSize, inode = ROOT)
}

fn padding(injector: &mut MiniInjector) -> Attempt {
    injector.once(Subject::Padding)?;
    let last_bit = BLOCK_BYTES * u64::from(u8::BITS) - 1;
    bitmap::set(injector.editor.inode_bitmap()?, last_bit, true);
    exactly(facts::BitmapPadding {
        group: GroupNo(0),
        what: Resource::Inode,
        count: 1,
        expected: 0,
    })
}

fn version(injector: &mut MiniInjector) -> Attempt {
    injector.once(Subject::Version)?;
    let next = VERSION + 1;
    injector.editor.superblock.version.set(next);
    exactly(facts::MiniLayoutWrong {
        field: MiniFieldName::Version,
        value: next.into(),
        expected: VERSION.into(),
    })
}

/// The bit is flipped last, since the other faults compute the checksum afresh.
fn superblock_checksum(injector: &mut MiniInjector) -> Attempt {
    injector.once(Subject::SuperblockChecksum)?;
    outline!(facts::MiniChecksum)
}

fn inode_checksum(injector: &mut MiniInjector) -> Attempt {
    let inode = injector.any_file()?.inode;
    injector.editor.slot(inode)?[offset_of!(RawInode, inode_crc)] ^= 1;
    outline!(facts::ChecksumWrong, inode = inode)
}

fn entry_checksum(injector: &mut MiniInjector) -> Attempt {
    let offset = injector.any_file()?.offset;
    injector.editor.record(offset)?[offset_of!(RawEntry, checksum)] ^= 1;
    outline!(facts::ChecksumWrong, inode = ROOT)
}
