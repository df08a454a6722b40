//! Faults in directory entries, in hash trees, and in the tree of directories.

use fsaudit_formats::ext::dirent::{HEADER_SIZE, RawDirent, is_dot};
use fsaudit_formats::ext::htree::{self, RawKey, RawRootInfo};
use fsaudit_formats::ext::inode::EXT4_ROOT_INO;
use fsaudit_formats::name::Escaped;
use fsaudit_formats::raw::{store, update};
use fsaudit_formats::rows::{Dirent, EntryType, FileKind, Inode, InodeFlags, InodeRows, Storage};
use fsaudit_formats::{BlockNo, DataRuns, InodeNo, LogicalBlock, Unit};

use super::{Attempt, Fault, Miss, Site, Subject, fault, need};
use crate::edit::kind_of;

pub(super) const FAULTS: &[Fault<Site>] = &[
    fault(
        "entry-invalid-inode",
        "an entry names an inode past the last",
        |site| {
            let inode = InodeNo(
                site.disk
                    .layout
                    .inodes
                    .checked_add(site.random.u32(1..1000))
                    .ok_or(Miss::NoVictim)?,
            );
            let victim = Victim::pick(site, FileKind::File, |_, _| true)?;
            victim.edit(site, |raw| raw.inode.set(inode.0))?;
            Ok(vec![key!(
                "entry-invalid-inode",
                directory = victim.directory.number,
                name = victim.name(),
                inode = inode
            )])
        },
    ),
    fault(
        "entry-unallocated-inode",
        "an entry names a free inode",
        |site| {
            let (inode, victim) = (
                site.free_inode()?,
                Victim::pick(site, FileKind::File, |_, _| true)?,
            );
            victim.edit(site, |raw| raw.inode.set(inode.0))?;
            Ok(vec![key!(
                "entry-unallocated-inode",
                directory = victim.directory.number,
                name = victim.name(),
                inode = inode
            )])
        },
    ),
    fault(
        "entry-lost",
        "a file's entry is gone, but its link count stays",
        |site| {
            let victim = Victim::pick(site, FileKind::File, |_, _| true)?;
            let links = site.take(victim.target())?.1.links;
            victim.edit(site, |raw| raw.inode.set(0))?;
            Ok(vec![key!(
                "link-count",
                inode = victim.target(),
                counted = links - 1,
                recorded = links
            )])
        },
    ),
    fault(
        "entry-type",
        "a file's entry has the type of a socket",
        |site| {
            let victim = Victim::pick(site, FileKind::File, |_, _| true)?;
            victim.edit(site, |raw| {
                raw.file_type = EntryType::from(FileKind::Socket).0
            })?;
            Ok(vec![key!(
                "entry-type",
                directory = victim.directory.number,
                inode = victim.target()
            )])
        },
    ),
    fault("entry-name", "a name holds a slash", |site| {
        let victim = Victim::pick(site, FileKind::File, |_, _| true)?;
        victim.edit_bytes(site, |record| record[HEADER_SIZE] = b'/')?;
        Ok(vec![key!(
            "entry-name",
            directory = victim.directory.number
        )])
    }),
    fault(
        "entry-duplicate",
        "an entry has the name of the one before it",
        |site| {
            let block_size = site.disk.layout.block_bytes();
            let victim = Victim::pick(site, FileKind::File, |rows, index| {
                let (before, entry) = (&rows.entries[index - 1], &rows.entries[index]);
                index > 2
                    && before.offset / block_size == entry.offset / block_size
                    && u32::from(before.name_length) + 8 <= entry.record_length
            })?;
            let before = &victim.directory.entries[victim.index - 1];
            need(site.claim(Subject::Inode, before.target.0 as u64))?;
            let name = victim.directory.bytes(before.name);
            victim.edit(site, |raw| raw.name_len = name.len() as u8)?;
            victim.edit_bytes(site, |record| store(&mut record[HEADER_SIZE..], name))?;
            Ok(vec![key!(
                "entry-duplicate",
                directory = victim.directory.number,
                name = Escaped(name)
            )])
        },
    ),
    fault(
        "record-length",
        "the last record of a directory runs past the end of its block",
        |site| {
            let victim = Victim::pick(site, FileKind::File, |rows, index| {
                index + 1 == rows.entries.len()
            })?;
            victim.edit(site, |raw| raw.rec_len.set(0xfffc))?;
            Ok(vec![key!(
                "directory-malformed",
                directory = victim.directory.number
            )])
        },
    ),
    fault("dot-wrong", "`.` names the parent", |site| {
        let (victim, parent) = Victim::dot(site, 0)?;
        victim.edit(site, |raw| raw.inode.set(parent.0))?;
        Ok(vec![key!(
            "dot-wrong",
            directory = victim.directory.number,
            target = parent
        )])
    }),
    fault("dotdot-wrong", "`..` names the directory itself", |site| {
        let (victim, parent) = Victim::dot(site, 1)?;
        victim.edit(site, |raw| raw.inode.set(victim.directory.number.0))?;
        Ok(vec![key!(
            "dotdot-wrong",
            directory = victim.directory.number,
            target = victim.directory.number,
            parent = parent
        )])
    }),
    fault("dot-missing", "a directory has no `..`", |site| {
        let (victim, _) = Victim::dot(site, 1)?;
        victim.edit(site, |raw| raw.inode.set(0))?;
        Ok(vec![key!(
            "dot-missing",
            directory = victim.directory.number,
            expected = "..",
            position = "second"
        )])
    }),
    fault(
        "directory-unreachable",
        "a directory's entry is gone",
        |site| {
            let victim = Victim::pick(site, FileKind::Directory, |_, _| true)?;
            victim.edit(site, |raw| raw.inode.set(0))?;
            Ok(vec![key!("directory-unreachable", inode = victim.target())])
        },
    ),
    fault(
        "directory-parents",
        "a directory has a second name",
        |site| {
            let (directory, _) = site.pick(FileKind::Directory, |rows, inode| {
                is_plain(inode) && rows.number != EXT4_ROOT_INO
            })?;
            Victim::pick(site, FileKind::File, |rows, _| {
                rows.number != directory.number
            })?
            .point_at_directory(site, directory.number)?;
            Ok(vec![key!("directory-parents", inode = directory.number)])
        },
    ),
    fault("directory-cycle", "a directory lists itself", |site| {
        let victim = Victim::pick(site, FileKind::File, |rows, _| rows.number != EXT4_ROOT_INO)?;
        need(site.claim(Subject::Inode, victim.directory.number.index()))?;
        victim.point_at_directory(site, victim.directory.number)?;
        Ok(vec![key!(
            "directory-cycle",
            inode = victim.directory.number,
            members = victim.directory.number
        )])
    }),
    fault("htree-root", "a hash tree names an unknown hash", |site| {
        let (rows, _) = site.pick(FileKind::Directory, |rows, _| rows.htree.is_some())?;
        edit_block(site, &rows, 0, |block| {
            update(&mut block[htree::INFO_AT..], |info: &mut RawRootInfo| {
                info.hash_version = 9
            })
        })?;
        Ok(vec![key!("htree-invalid", directory = rows.number)])
    }),
    fault(
        "htree-key",
        "a key of a hash tree shuts out the names below it",
        |site| {
            let is_flat =
                |rows: &InodeRows| rows.htree_nodes.len() == 1 && rows.htree_keys.len() > 1;
            let (rows, _) = site.pick(FileKind::Directory, |rows, _| {
                is_flat(rows) && rows.entries.len() > 4 * rows.htree_keys.len()
            })?;
            let second_key = htree::ROOT_KEYS_AT + htree::KEY_SIZE;
            edit_block(site, &rows, 0, |block| {
                update(&mut block[second_key..], |key: &mut RawKey| key.hash.set(2))
            })?;
            Ok(vec![key!("htree-misplaced", directory = rows.number)])
        },
    ),
];

fn is_plain(inode: &Inode) -> bool {
    inode.kind() == FileKind::Directory
        && inode.storage != Storage::Inline
        && !inode.flagged(InodeFlags::ENCRYPT)
}

pub(super) fn block_at(site: &Site, rows: &InodeRows, offset: u64) -> Attempt<BlockNo> {
    let layout = &site.disk.layout;
    DataRuns::of(rows, layout)
        .block(LogicalBlock(offset / layout.block_bytes()))
        .ok_or(Miss::NoVictim)
}

/// Changes a directory's block from `offset` on.
fn edit_block(
    site: &mut Site,
    directory: &InodeRows,
    offset: u64,
    change: impl FnOnce(&mut [u8]),
) -> Attempt<()> {
    let (size, place) = (
        site.disk.layout.block_bytes(),
        block_at(site, directory, offset)?,
    );
    let seed = site
        .disk
        .seed(directory.number, &site.disk.inode(directory.number)?);
    let keys_at = (directory.htree.is_some() && offset < size).then_some(htree::ROOT_KEYS_AT);
    Ok(site
        .disk
        .update_directory_block(seed, place, keys_at, |block| {
            change(&mut block[(offset % size) as usize..])
        })?)
}

/// An entry of a directory.
struct Victim {
    directory: InodeRows,
    index: usize,
}

impl Victim {
    /// An ordinary entry for an inode of that kind, which is claimed with it.
    fn pick(
        site: &mut Site,
        kind: FileKind,
        suits: impl Fn(&InodeRows, usize) -> bool,
    ) -> Attempt<Self> {
        let (number, index) = site.choose(|site, rows, inode, offer| {
            for (index, entry) in rows
                .entries
                .iter()
                .enumerate()
                .filter(|(_, entry)| is_plain(inode) && !is_dot(rows.bytes(entry.name)))
            {
                let is_of_kind = |target| match entry.entry_type {
                    EntryType::UNKNOWN => site
                        .image
                        .inode(target)
                        .is_ok_and(|rows| kind_of(&rows) == kind),
                    stated => stated == kind.into(),
                };
                if entry
                    .target
                    .inode()
                    .is_some_and(|target| site.is_spare(target) && is_of_kind(target))
                    && suits(rows, index)
                {
                    offer((rows.number, index));
                }
            }
        })?;
        let victim = Self {
            directory: site.image.inode(number)?,
            index,
        };
        site.claim(Subject::Inode, victim.target().index());
        Ok(victim)
    }

    /// `.` or `..` of some directory other than the root, and that directory's parent.
    fn dot(site: &mut Site, index: usize) -> Attempt<(Self, InodeNo)> {
        let (directory, _) = site.pick(FileKind::Directory, |rows, inode| {
            is_plain(inode) && rows.number != EXT4_ROOT_INO
        })?;
        let parent = directory.entries[1].target.inode().ok_or(Miss::NoVictim)?;
        Ok((Self { directory, index }, parent))
    }

    fn entry(&self) -> &Dirent {
        &self.directory.entries[self.index]
    }

    fn target(&self) -> InodeNo {
        self.entry().target.inode().unwrap_or_default()
    }

    fn name(&self) -> Escaped<'_> {
        Escaped(self.directory.bytes(self.entry().name))
    }

    fn edit_bytes(&self, site: &mut Site, change: impl FnOnce(&mut [u8])) -> Attempt<()> {
        edit_block(site, &self.directory, self.entry().offset, change)
    }

    fn edit(&self, site: &mut Site, change: impl FnOnce(&mut RawDirent)) -> Attempt<()> {
        self.edit_bytes(site, |record| update(record, change))
    }

    fn point_at_directory(&self, site: &mut Site, directory: InodeNo) -> Attempt<()> {
        let entry_type = site.disk.layout.entry_type(FileKind::Directory);
        self.edit(site, |raw| {
            (raw.inode, raw.file_type) = (directory.0.into(), entry_type.0)
        })
    }
}
