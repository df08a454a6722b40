//! Faults in directory entries, in hash trees, and in the tree of directories.

use fsaudit_auditor::facts::{self, Dot};
use fsaudit_formats::ext::dirent::HEADER_SIZE;
use fsaudit_formats::ext::htree::{RawKey, RawRootInfo};
use fsaudit_formats::ext::{EXT4_ROOT_INO, htree};
use fsaudit_formats::rows::{EntryType, FileKind, InodeRows};
use fsaudit_formats::{Convert, InodeNo, Unit, store, update};

use super::ext::ExtInjector;
use super::fault::{Attempt, Fault, Miss, Subject, exactly, fault, need};
use super::victim::{DOT, DOT_DOT, Victim};

#[rustfmt::skip]
pub(super) const FAULTS: &[Fault<ExtInjector>] = &[
    fault("entry-invalid-inode", "an entry names an inode past the last", invalid_inode),
    fault("entry-unallocated-inode", "an entry names a free inode", unallocated_inode),
    fault("entry-lost", "a file's entry is gone, but its link count stays", entry_lost),
    fault("entry-type", "a file's entry has the type of a socket", entry_type),
    fault("entry-name", "a name holds a slash", entry_name),
    fault("entry-duplicate", "an entry has the name of the one before it", entry_duplicate),
    fault("record-length", "the last record of a directory runs past the end of its block", record),
    fault("dot-wrong", "`.` names the parent", dot_wrong),
    fault("dotdot-wrong", "`..` names the directory itself", dotdot_wrong),
    fault("dot-missing", "a directory has no `..`", dot_missing),
    fault("directory-unreachable", "a directory's entry is gone", unreachable),
    fault("directory-parents", "a directory has a second name", second_name),
    fault("directory-cycle", "a directory lists itself", cycle),
    fault("htree-root", "a hash tree names an unknown hash", htree_root),
    fault("htree-key", "a key of a hash tree shuts out the names below it", htree_key),
];

fn invalid_inode(injector: &mut ExtInjector) -> Attempt {
    let distance = injector.random.u32(1..1000);
    let number = injector.layout().inodes.checked_add(distance);
    let inode = InodeNo(number.ok_or(Miss::NoVictim)?);
    let mut victim = Victim::any_file(injector)?;
    victim.point_at(inode)?;
    exactly(facts::EntryInvalid {
        directory: victim.directory(),
        name: victim.name(),
        inode: inode.into(),
    })
}

fn unallocated_inode(injector: &mut ExtInjector) -> Attempt {
    let inode = injector.free_inode()?;
    let mut victim = Victim::any_file(injector)?;
    victim.point_at(inode)?;
    exactly(facts::EntryUnallocated {
        directory: victim.directory(),
        name: victim.name(),
        inode,
    })
}

fn entry_lost(injector: &mut ExtInjector) -> Attempt {
    let mut victim = Victim::any_file(injector)?;
    let (_, inode) = victim.injector.take(victim.target())?;
    victim.point_at(InodeNo::NONE)?;
    let counted = u64::from(inode.links) - 1;
    exactly(facts::LinkCount {
        inode: victim.target(),
        counted,
        recorded: inode.links,
    })
}

fn entry_type(injector: &mut ExtInjector) -> Attempt {
    let mut victim = Victim::any_file(injector)?;
    victim.edit(|raw| raw.file_type = EntryType::from(FileKind::Socket).0)?;
    outline!(
        facts::EntryTypeWrong,
        directory = victim.directory(),
        inode = victim.target()
    )
}

fn entry_name(injector: &mut ExtInjector) -> Attempt {
    let mut victim = Victim::any_file(injector)?;
    victim.edit_bytes(|record| record[HEADER_SIZE] = b'/')?;
    outline!(facts::EntryName, directory = victim.directory())
}

fn entry_duplicate(injector: &mut ExtInjector) -> Attempt {
    let block_size = injector.layout().block_bytes();
    let mut victim = Victim::pick(injector, FileKind::File, |rows, index| {
        let before = &rows.entries[index - 1];
        let entry = &rows.entries[index];
        let is_same_block = before.offset / block_size == entry.offset / block_size;
        let has_room =
            HEADER_SIZE + usize::from(before.name_length) <= entry.record_length.to_usize();
        index - 1 > DOT_DOT && is_same_block && has_room
    })?;
    let before = &victim.rows.entries[victim.index - 1];
    let other = before.target.inode().unwrap_or_default();
    let name = &victim.rows.bytes(before.name).to_vec()[..];
    need(victim.injector.claim(Subject::Inode, other.index()))?;
    victim.edit(|raw| raw.name_len = name.len().to_u8())?;
    victim.edit_bytes(|record| store(&mut record[HEADER_SIZE..], name))?;
    exactly(facts::EntryDuplicate {
        directory: victim.directory(),
        name: name.into(),
    })
}

fn record(injector: &mut ExtInjector) -> Attempt {
    const LONGEST_RECORD: u16 = 0xfffc;
    let is_last = |rows: &InodeRows, index| index + 1 == rows.entries.len();
    let mut victim = Victim::pick(injector, FileKind::File, is_last)?;
    victim.edit(|raw| raw.rec_len.set(LONGEST_RECORD))?;
    outline!(facts::DirectoryMalformed, directory = victim.directory())
}

fn dot_wrong(injector: &mut ExtInjector) -> Attempt {
    let mut victim = Victim::dot(injector, DOT)?;
    let parent = victim.parent()?;
    victim.point_at(parent)?;
    exactly(facts::DotWrong {
        directory: victim.directory(),
        target: parent.into(),
    })
}

fn dotdot_wrong(injector: &mut ExtInjector) -> Attempt {
    let mut victim = Victim::dot(injector, DOT_DOT)?;
    let directory = victim.directory();
    let parent = victim.parent()?;
    victim.point_at(directory)?;
    exactly(facts::DotDotWrong {
        directory,
        target: directory.into(),
        parent,
    })
}

fn dot_missing(injector: &mut ExtInjector) -> Attempt {
    let mut victim = Victim::dot(injector, DOT_DOT)?;
    victim.point_at(InodeNo::NONE)?;
    exactly(facts::DotMissing {
        directory: victim.directory(),
        expected: Dot::Parent,
    })
}

fn unreachable(injector: &mut ExtInjector) -> Attempt {
    let mut victim = Victim::pick(injector, FileKind::Directory, |_, _| true)?;
    victim.point_at(InodeNo::NONE)?;
    let inode = victim.target();
    exactly(facts::DirectoryUnreachable { inode })
}

fn second_name(injector: &mut ExtInjector) -> Attempt {
    let directory = injector.pick_subdirectory()?.number;
    let mut victim = Victim::pick(injector, FileKind::File, |rows, _| rows.number != directory)?;
    victim.point_at_directory(directory)?;
    outline!(facts::DirectoryParents, inode = directory)
}

fn cycle(injector: &mut ExtInjector) -> Attempt {
    let mut victim = Victim::pick(injector, FileKind::File, |rows, _| {
        rows.number != EXT4_ROOT_INO
    })?;
    let inode = victim.directory();
    need(victim.injector.claim(Subject::Inode, inode.index()))?;
    victim.point_at_directory(inode)?;
    let members = vec![inode];
    exactly(facts::DirectoryCycle { inode, members })
}

fn htree_root(injector: &mut ExtInjector) -> Attempt {
    const UNKNOWN_HASH: u8 = 9;
    let (rows, _) = injector.pick(FileKind::Directory, |rows, _| rows.htree.is_some())?;
    injector.edit_directory(&rows, htree::INFO_AT.to_u64(), |info| {
        update(info, |info: &mut RawRootInfo| {
            info.hash_version = UNKNOWN_HASH
        });
    })?;
    outline!(facts::HtreeInvalid, directory = rows.number)
}

fn htree_key(injector: &mut ExtInjector) -> Attempt {
    /// The lowest bit of a key is a flag.
    const LOWEST_HASH: u32 = 2;
    let (rows, _) = injector.pick(FileKind::Directory, |rows, _| {
        let is_flat = rows.htree_nodes.len() == 1 && rows.htree_keys.len() > 1;
        // The first leaf must not be empty.
        is_flat && rows.entries.len() > 4 * rows.htree_keys.len()
    })?;
    let second_key = htree::ROOT_KEYS_AT + htree::KEY_SIZE;
    injector.edit_directory(&rows, second_key.to_u64(), |key| {
        update(key, |key: &mut RawKey| key.hash.set(LOWEST_HASH));
    })?;
    outline!(facts::HtreeMisplaced, directory = rows.number)
}
