//! The entries of the only directory.

use fsaudit_auditor::Finding;
use fsaudit_auditor::facts::{LinkCount, RootMissing};
use fsaudit_formats::ext::dirent::is_dot;
use fsaudit_formats::minivsfs::{BLOCK_SIZE, DIRECT_BLOCKS, ENTRY_BYTES, ROOT, RawEntry};
use fsaudit_formats::rows::{EntryType, FileKind};
use fsaudit_formats::{Convert, Escaped, InodeNo, load, store};
use zerocopy::FromZeros;

use super::Mender;
use super::inodes::is_about_direct_blocks;
use crate::error::{Error, Result, Shortage};
use crate::minivsfs::NAME_LIMIT;
use crate::repair::flip::only;
use crate::repair::names::{UniqueNames, by_number};
use crate::repair::step::{Basis, Step};

const RECORDS_PER_BLOCK: usize = BLOCK_SIZE / size_of::<RawEntry>();
const DOTS: [&[u8]; 2] = [b".", b".."];

fn entry(name: &[u8], inode: InodeNo, kind: FileKind) -> RawEntry {
    let mut raw = RawEntry {
        inode_no: inode.0.into(),
        entry_type: EntryType::from(kind).0,
        ..RawEntry::new_zeroed()
    };
    store(&mut raw.name, name);
    raw.checksum = raw.computed_checksum();
    raw
}

fn describe(raw: &RawEntry) -> String {
    let name = Escaped(raw.name());
    match raw.inode_no.get() {
        0 => "unused".to_owned(),
        inode => format!("'{name}' for inode {inode}, of type {}", raw.entry_type),
    }
}

struct RootDirectory<'s, 'a> {
    mender: &'s mut Mender<'a>,
    records: Vec<RawEntry>,
    names: UniqueNames,
}

pub(super) fn mend(mender: &mut Mender<'_>) -> Result<()> {
    let state = mender.state;
    let is_bad = |error: &Finding| is_about_direct_blocks(error) || error.is::<RootMissing>();
    let mut of_root = state.errors().filter(|error| error.inode == Some(ROOT));
    if of_root.any(is_bad) {
        return Ok(());
    }
    let pointers = mender.editor.inode(ROOT)?.direct;
    let blocks = pointers.iter().take_while(|&&it| it != 0).count();
    let mut records = Vec::new();
    for index in 0..blocks * RECORDS_PER_BLOCK {
        records.push(load(mender.editor.record(index.to_u64() * ENTRY_BYTES)?));
    }
    let is_nameless = |facts: &&LinkCount| facts.counted == 0 && facts.inode != ROOT;
    let nameless = state.facts().filter(is_nameless);
    let mut nameless: Vec<_> = nameless.map(|facts| facts.inode).collect();
    let mut root = RootDirectory {
        mender,
        records,
        names: UniqueNames::new(NAME_LIMIT, false),
    };
    root.mend_files(&mut nameless)?;
    for displaced in root.mend_dots()? {
        root.add(displaced, "it had the place of `.` or `..`")?;
    }
    for inode in nameless {
        let name = root.names.take_like(&by_number(inode), inode);
        root.add(entry(&name, inode, FileKind::File), "the file had no name")?;
    }
    Ok(())
}

impl RootDirectory<'_, '_> {
    fn set(&mut self, index: usize, new: RawEntry, step: Step) -> Result<()> {
        let old = std::mem::replace(&mut self.records[index], new);
        let offset = index.to_u64() * ENTRY_BYTES;
        store(self.mender.editor.record(offset)?, &new);
        let field = format!("entry {index}");
        self.mender.log(step, field, describe(&old), describe(&new));
        Ok(())
    }

    fn mend_files(&mut self, nameless: &mut Vec<InodeNo>) -> Result<()> {
        let in_use = &self.mender.state.usage()?.inodes;
        let is_dot_in_place = |index: usize, raw: &RawEntry| DOTS.get(index) == Some(&raw.name());
        let used = (0..self.records.len()).filter(|&index| {
            self.records[index].inode_no != 0 && !is_dot_in_place(index, &self.records[index])
        });
        let names_file =
            |raw: &RawEntry| raw.inode_no != ROOT.0 && in_use.contains(InodeNo(raw.inode_no.get()));
        let (sound, bad): (Vec<_>, Vec<_>) =
            used.partition(|&index| names_file(&self.records[index]));

        // Names that are right stay, and the others make way for them.
        let (kept, renamed): (Vec<_>, Vec<_>) = sound.into_iter().partition(|&index| {
            let name = self.records[index].name();
            UniqueNames::is_legal(name) && self.names.take(name)
        });
        for index in kept {
            let old = self.records[index];
            if old.entry_type != EntryType::from(FileKind::File).0 {
                let step = Step::about("/", Basis::Recomputed, "everything but the root is a file");
                let new = entry(old.name(), InodeNo(old.inode_no.get()), FileKind::File);
                self.set(index, new, step)?;
            }
        }
        for index in renamed {
            let why = "its name was taken, or could not be opened";
            let inode = InodeNo(self.records[index].inode_no.get());
            self.name_anew(index, inode, Step::about("/", Basis::Kept, why))?;
        }
        if let (Some(&index), Some(&inode)) = (only(&bad), only(&*nameless))
            && !is_dot(self.records[index].name())
            && self.may_join(index, inode)
        {
            nameless.clear();
            let why = "it is the only file without a name, and this the only entry without a file";
            return self.name_anew(index, inode, Step::about("/", Basis::Inferred, why));
        }
        for index in bad {
            let step = Step::about("/", Basis::Cut, "it names no file").losing("that name");
            self.set(index, RawEntry::new_zeroed(), step)?;
        }
        Ok(())
    }

    /// The bitmap must agree that the file is alive, and that the entry's own is not what is lost.
    fn may_join(&self, index: usize, inode: InodeNo) -> bool {
        let stated = InodeNo(self.records[index].inode_no.get());
        let free = &self.mender.state.volume().free_inodes;
        let is_ordinary = stated != ROOT && self.mender.layout.all_inodes().contains(stated);
        !free.contains(inode) && (!is_ordinary || free.contains(stated))
    }

    fn name_anew(&mut self, index: usize, inode: InodeNo, step: Step) -> Result<()> {
        let name = self.names.take_like(self.records[index].name(), inode);
        self.set(index, entry(&name, inode, FileKind::File), step)
    }

    /// Puts `.` and `..` in their places, and returns the entries that were there.
    fn mend_dots(&mut self) -> Result<Vec<RawEntry>> {
        let mut displaced = Vec::new();
        for (index, name) in DOTS.into_iter().enumerate().take(self.records.len()) {
            let old = self.records[index];
            let new = entry(name, ROOT, FileKind::Directory);
            let is_right = old.inode_no == new.inode_no && old.entry_type == new.entry_type;
            if old.name() != name || !is_right {
                displaced.extend((old.inode_no != 0 && old.name() != name).then_some(old));
                let step = Step::about("/", Basis::Restored, "the root starts with `.` and `..`");
                self.set(index, new, step)?;
            }
        }
        Ok(displaced)
    }

    fn add(&mut self, new: RawEntry, evidence: &str) -> Result<()> {
        let unused = self.records.iter().position(|raw| raw.inode_no == 0);
        let index = unused.unwrap_or(self.records.len());
        if index == self.records.len() {
            let slot = index / RECORDS_PER_BLOCK;
            if slot == DIRECT_BLOCKS {
                return Err(Error::NoSpace(Shortage::RootEntries, None));
            }
            let block = self.mender.new_block(vec![0; BLOCK_SIZE])?;
            self.mender
                .update(ROOT, |root| root.direct[slot].set(block.0.to_u32()))?;
            let step = Step::about("/", Basis::Kept, "it was full");
            self.mender
                .log(step, format_args!("direct[{slot}]"), 0, block);
            self.records
                .resize(index + RECORDS_PER_BLOCK, RawEntry::new_zeroed());
        }
        self.set(index, new, Step::about("/", Basis::Kept, evidence))
    }
}
