//! Faults in MiniVSFS.

use foldhash::HashSet;
use fsaudit_formats::minivsfs::{BLOCK_SIZE, ROOT, RawEntry, RawInode, RawSuperblock};
use fsaudit_formats::name::Escaped;
use fsaudit_formats::raw::load;
use fsaudit_formats::rows::RowSource;
use fsaudit_formats::{BlockNo, InodeNo};

use super::{Attempt, Fault, Ground, Miss, Subject, fault, need};
use crate::edit::Original;
use crate::error::Result;
use crate::minivsfs::Mini;
use crate::plan::Plan;

struct File {
    inode: InodeNo,
    raw: RawInode,
    /// Where its entry is in the root.
    offset: u64,
    name: Vec<u8>,
}

/// The lists are shuffled, and what is taken from them is not offered again.
pub(super) struct MiniSite {
    mini: Mini,
    files: Vec<File>,
    free_inodes: Vec<InodeNo>,
    free_blocks: Vec<BlockNo>,
    done: HashSet<Subject>,
}

impl Ground for MiniSite {
    fn open(original: &Original, seed: u64) -> Result<Self> {
        let mut mini = Mini::open(original)?;
        let root = original.image.inode(ROOT)?;
        let volume = original.image.volume();
        let mut files = Vec::new();
        for (entry, inode) in root
            .entries
            .iter()
            .filter_map(|entry| Some((entry, entry.target.inode().filter(|&inode| inode != ROOT)?)))
        {
            files.push(File {
                inode,
                raw: mini.inode(inode)?,
                offset: entry.offset,
                name: root.bytes(entry.name).to_vec(),
            });
        }
        let free_inodes = volume.free_inodes.units().collect();
        let free_blocks = volume.free_blocks.units().collect();
        let mut site = Self {
            mini,
            files,
            free_inodes,
            free_blocks,
            done: HashSet::default(),
        };
        let mut random = fastrand::Rng::with_seed(seed);
        random.shuffle(&mut site.files);
        random.shuffle(&mut site.free_inodes);
        random.shuffle(&mut site.free_blocks);
        Ok(site)
    }

    fn faults() -> Vec<&'static Fault<Self>> {
        FAULTS.iter().collect()
    }

    fn finish(mut self) -> Result<Plan> {
        self.mini.write_superblock()?;
        self.mini.plan.block(BlockNo(0))?[std::mem::offset_of!(RawSuperblock, checksum)] ^=
            u8::from(self.done.contains(&Subject::SuperblockChecksum));
        Ok(self.mini.plan)
    }
}

impl MiniSite {
    fn once(&mut self, subject: Subject) -> Attempt<()> {
        need(self.done.insert(subject))
    }

    fn file(&mut self, with_data: bool) -> Attempt<File> {
        let position = self
            .files
            .iter()
            .position(|file| !with_data || file.raw.direct[0] != 0);
        Ok(self.files.remove(position.ok_or(Miss::NoVictim)?))
    }

    fn spoil_inode(
        &mut self,
        with_data: bool,
        change: impl FnOnce(&mut RawInode),
    ) -> Attempt<InodeNo> {
        let file = self.file(with_data)?;
        self.mini.update_inode(file.inode, change)?;
        Ok(file.inode)
    }

    fn spoil_entry(&mut self, change: impl FnOnce(&mut RawEntry)) -> Attempt<File> {
        let file = self.file(false)?;
        self.mini.update_entry(file.offset, change)?;
        Ok(file)
    }

    fn repoint(&mut self, code: &'static str, block: u32) -> Attempt {
        let inode = self.spoil_inode(true, |raw| raw.direct[0].set(block))?;
        Ok(vec![key!(
            code,
            kind = "",
            block = block,
            inode = inode,
            offset = 0
        )])
    }

    fn misdirect_dot(&mut self, subject: Subject, code: &'static str, offset: u64) -> Attempt {
        let target = self.once(subject).and_then(|()| self.file(false))?.inode;
        self.mini
            .update_entry(offset, |raw| raw.inode_no.set(target.0))?;
        Ok(vec![key!(
            code,
            directory = ROOT,
            target = target,
            parent = ROOT
        )])
    }
}

const FAULTS: &[Fault<MiniSite>] = &[
    fault(
        "block-invalid",
        "a file points past the last block",
        |site| {
            site.repoint(
                "block-invalid",
                site.mini.superblock.total_blocks.get() as u32 + 5,
            )
        },
    ),
    fault(
        "block-reserved",
        "a file points into the inode table",
        |site| site.repoint("block-reserved", 3),
    ),
    fault(
        "block-duplicate",
        "two files point to the same block",
        |site| {
            let (owner, block) = site
                .file(true)
                .map(|file| (file.inode, file.raw.direct[0].get()))?;
            Ok(site
                .repoint("block-duplicate", block)?
                .into_iter()
                .chain([key!(
                    "block-duplicate",
                    kind = "",
                    block = block,
                    inode = owner,
                    offset = 0
                )])
                .collect())
        },
    ),
    fault(
        "block-unreferenced",
        "a free block is marked as used",
        |site| {
            let block = site.free_blocks.pop().ok_or(Miss::NoVictim)?;
            site.mini.mark_block(block, true)?;
            Ok(vec![key!("block-unreferenced", block = block)])
        },
    ),
    fault(
        "block-on-freelist",
        "a file's block is marked as free",
        |site| {
            let block = BlockNo(site.file(true)?.raw.direct[0].get().into());
            site.mini.mark_block(block, false)?;
            Ok(vec![key!("block-on-freelist", block = block)])
        },
    ),
    fault(
        "inode-on-freelist",
        "a file's inode is marked as free",
        |site| {
            let inode = site.file(false)?.inode;
            site.mini.mark_inode(inode, false)?;
            Ok(vec![key!("inode-on-freelist", inode = inode)])
        },
    ),
    fault(
        "inode-not-on-freelist",
        "a free inode is marked as used",
        |site| {
            let inode = site.free_inodes.pop().ok_or(Miss::NoVictim)?;
            site.mini.mark_inode(inode, true)?;
            Ok(vec![key!("inode-not-on-freelist", inode = inode)])
        },
    ),
    fault("link-count", "a file's link count is too high", |site| {
        Ok(vec![key!(
            "link-count",
            inode = site.spoil_inode(false, |raw| raw.links += 2)?
        )])
    }),
    fault(
        "entry-invalid-inode",
        "an entry names an inode past the last",
        |site| {
            let inode = site.mini.superblock.inode_count.get() as u32 + 5;
            let file = site.spoil_entry(|raw| raw.inode_no.set(inode))?;
            Ok(vec![key!(
                "entry-invalid-inode",
                directory = ROOT,
                name = Escaped(&file.name),
                inode = inode
            )])
        },
    ),
    fault(
        "entry-unallocated-inode",
        "an entry names a free inode",
        |site| {
            let inode = site.free_inodes.pop().ok_or(Miss::NoVictim)?;
            let file = site.spoil_entry(|raw| raw.inode_no.set(inode.0))?;
            Ok(vec![key!(
                "entry-unallocated-inode",
                directory = ROOT,
                name = Escaped(&file.name),
                inode = inode
            )])
        },
    ),
    fault("dot-wrong", "`.` names a file", |site| {
        site.misdirect_dot(Subject::Dot, "dot-wrong", 0)
    }),
    fault("dotdot-wrong", "`..` names a file", |site| {
        site.misdirect_dot(Subject::DotDot, "dotdot-wrong", 64)
    }),
    fault("entry-name", "a name holds a slash", |site| {
        site.spoil_entry(|raw| raw.name[0] = b'/')
            .map(|_| vec![key!("entry-name", directory = ROOT)])
    }),
    fault(
        "entry-type",
        "a file's entry has the type of a directory",
        |site| {
            Ok(vec![key!(
                "entry-type",
                directory = ROOT,
                inode = site.spoil_entry(|raw| raw.entry_type = 2)?.inode
            )])
        },
    ),
    fault(
        "entry-duplicate",
        "two entries have the same name",
        |site| {
            let name = site.file(false)?.name;
            site.spoil_entry(|raw| raw.name = load(&name))?;
            Ok(vec![key!(
                "entry-duplicate",
                directory = ROOT,
                name = Escaped(&name)
            )])
        },
    ),
    fault("inode-mode", "a file has permission bits", |site| {
        Ok(vec![key!(
            "mini-mode",
            inode = site.spoil_inode(false, |raw| raw.mode |= 0o644)?
        )])
    }),
    fault(
        "inode-size",
        "a file's size reaches past its blocks",
        |site| {
            Ok(vec![key!(
                "inode-size",
                inode = site.spoil_inode(false, |raw| raw.size_bytes += BLOCK_SIZE as u64)?
            )])
        },
    ),
    fault("inode-owner", "a file has an owner", |site| {
        Ok(vec![key!(
            "inode-field",
            inode = site.spoil_inode(false, |raw| raw.uid.set(1000))?
        )])
    }),
    fault("root-links", "the root's link count is too high", |site| {
        site.once(Subject::RootLinks)?;
        site.mini.update_inode(ROOT, |root| root.links += 3)?;
        Ok(vec![key!("mini-root-links", inode = ROOT)])
    }),
    fault(
        "root-size",
        "the root's size is no whole number of entries",
        |site| {
            site.once(Subject::RootSize)?;
            site.mini.update_inode(ROOT, |root| root.size_bytes += 1)?;
            Ok(vec![key!("inode-size", inode = ROOT)])
        },
    ),
    fault(
        "bitmap-padding",
        "the last bit of the inode bitmap's block is set",
        |site| {
            site.once(Subject::Padding)?;
            site.mini.inode_bitmap()?[BLOCK_SIZE - 1] |= 0x80;
            Ok(vec![key!(
                "bitmap-padding",
                group = 0,
                what = "inode",
                count = 1,
                expected = 0
            )])
        },
    ),
    fault(
        "superblock-version",
        "the superblock's version is 2",
        |site| {
            site.once(Subject::Version)?;
            site.mini.superblock.version.set(2);
            Ok(vec![key!(
                "mini-layout",
                field = "version",
                value = 2,
                expected = 1
            )])
        },
    ),
    fault(
        "checksum-superblock",
        "the superblock's checksum is wrong",
        |site| {
            site.once(Subject::SuperblockChecksum)
                .map(|()| vec![key!("mini-superblock-checksum")])
        },
    ),
    fault("checksum-inode", "an inode's checksum is wrong", |site| {
        let inode = site.file(false)?.inode;
        site.mini.slot(inode)?[std::mem::offset_of!(RawInode, inode_crc)] ^= 1;
        Ok(vec![key!("checksum", inode = inode)])
    }),
    fault("checksum-entry", "an entry's checksum is wrong", |site| {
        let offset = site.file(false)?.offset;
        site.mini.record(offset)?[std::mem::offset_of!(RawEntry, checksum)] ^= 1;
        Ok(vec![key!("checksum", inode = ROOT)])
    }),
];
