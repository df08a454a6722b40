//! The entries of the only directory.

use fsaudit_auditor::facts::{
    BlockDuplicate, BlockInvalid, BlockReserved, LinkCount, PointerGap, RootBlock, RootMissing,
};
use fsaudit_formats::ext::dirent::is_dot;
use fsaudit_formats::minivsfs::{BLOCK_SIZE, DIRECT_BLOCKS, ENTRY_BYTES, ROOT, RawEntry};
use fsaudit_formats::rows::{EntryType, FileKind};
use fsaudit_formats::{Convert, Escaped, InodeNo, load, store};
use zerocopy::FromZeros;

use super::Mender;
use crate::error::{Error, Result, Shortage};
use crate::minivsfs::NAME_LIMIT;
use crate::repair::flip::only;
use crate::repair::names::{Names, by_number};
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
    match raw.inode_no.get() {
        0 => "unused".to_owned(),
        inode => format!(
            "'{}' for inode {inode}, of type {}",
            Escaped(raw.name()),
            raw.entry_type
        ),
    }
}

struct Root<'s, 'a> {
    mender: &'s mut Mender<'a>,
    records: Vec<RawEntry>,
    names: Names,
}

pub(super) fn mend(mender: &mut Mender<'_>) -> Result<()> {
    let state = mender.state;
    let has_bad_pointer = state.errors().any(|error| {
        let of_block = error.is::<BlockInvalid>()
            || error.is::<BlockReserved>()
            || error.is::<BlockDuplicate>();
        error.inode == Some(ROOT)
            && (of_block
                || error.is::<PointerGap>()
                || error.is::<RootBlock>()
                || error.is::<RootMissing>())
    });
    if has_bad_pointer {
        return Ok(());
    }
    let blocks = mender
        .editor
        .inode(ROOT)?
        .direct
        .iter()
        .take_while(|&&pointer| pointer != 0)
        .count();
    let mut records = Vec::new();
    for index in 0..blocks * RECORDS_PER_BLOCK {
        records.push(load(mender.editor.record(index.to_u64() * ENTRY_BYTES)?));
    }
    let nameless = state
        .each::<LinkCount>()
        .filter(|(_, facts)| facts.counted == 0 && facts.inode != ROOT);
    let mut nameless: Vec<_> = nameless.map(|(_, facts)| facts.inode).collect();

    let mut root = Root {
        mender,
        records,
        names: Names::new(NAME_LIMIT, false),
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

impl Root<'_, '_> {
    fn set(&mut self, index: usize, new: RawEntry, step: Step) -> Result<()> {
        let old = std::mem::replace(&mut self.records[index], new);
        store(
            self.mender.editor.record(index.to_u64() * ENTRY_BYTES)?,
            &new,
        );
        self.mender.log(step.change(
            format_args!("entry {index}"),
            describe(&old),
            describe(&new),
        ));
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
            Names::is_legal(name) && self.names.take(name)
        });
        for index in kept {
            let old = self.records[index];
            if old.entry_type != EntryType::from(FileKind::File).0 {
                let step = Step::about("/", Basis::Recomputed, "everything but the root is a file");
                self.set(
                    index,
                    entry(old.name(), InodeNo(old.inode_no.get()), FileKind::File),
                    step,
                )?;
            }
        }
        for index in renamed {
            let step = Step::about(
                "/",
                Basis::Kept,
                "its name was taken, or could not be opened",
            );
            self.name_anew(index, InodeNo(self.records[index].inode_no.get()), step)?;
        }
        if let (Some(&index), Some(&inode)) = (only(&bad), only(&*nameless))
            && !is_dot(self.records[index].name())
            && self.may_join(index, inode)
        {
            nameless.clear();
            return self.name_anew(
                index,
                inode,
                Step::about(
                    "/",
                    Basis::Inferred,
                    "it is the only file without a name, and this the only entry without a file",
                ),
            );
        }
        for index in bad {
            self.set(
                index,
                RawEntry::new_zeroed(),
                Step::about("/", Basis::Cut, "it names no file").losing("that name"),
            )?;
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

    /// Returns the entries that were in their way.
    fn mend_dots(&mut self) -> Result<Vec<RawEntry>> {
        let mut displaced = Vec::new();
        for (index, name) in DOTS.into_iter().enumerate().take(self.records.len()) {
            let old = self.records[index];
            let new = entry(name, ROOT, FileKind::Directory);
            if old.name() != name
                || old.inode_no != new.inode_no
                || old.entry_type != new.entry_type
            {
                displaced.extend((old.inode_no != 0 && old.name() != name).then_some(old));
                self.set(
                    index,
                    new,
                    Step::about("/", Basis::Restored, "the root starts with `.` and `..`"),
                )?;
            }
        }
        Ok(displaced)
    }

    fn add(&mut self, new: RawEntry, evidence: &str) -> Result<()> {
        let index = self
            .records
            .iter()
            .position(|raw| raw.inode_no == 0)
            .unwrap_or(self.records.len());
        if index == self.records.len() {
            let slot = index / RECORDS_PER_BLOCK;
            if slot == DIRECT_BLOCKS {
                return Err(Error::NoSpace(Shortage::RootEntries, None));
            }
            let block = self.mender.new_block(vec![0; BLOCK_SIZE])?;
            self.mender
                .editor
                .update_inode(ROOT, |root| root.direct[slot].set(block.0.to_u32()))?;
            self.mender
                .log(Step::about("/", Basis::Kept, "it was full").change(
                    format_args!("direct[{slot}]"),
                    0,
                    block,
                ));
            self.records
                .resize(index + RECORDS_PER_BLOCK, RawEntry::new_zeroed());
        }
        self.set(index, new, Step::about("/", Basis::Kept, evidence))
    }
}
