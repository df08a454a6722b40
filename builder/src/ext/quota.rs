//! Keeps the quota files right. Like the counters of ext2s, usage is never adjusted, only counted
//! afresh from the planned image.

use std::collections::BTreeMap;

use fsaudit_auditor::audit;
use fsaudit_auditor::facts::QuotaUsage;
use fsaudit_formats::ext::quota::{
    self, BLOCK_SIZE, LEAF_HEADER_SIZE, QT_TREEOFF, RawDqblk, RawHeader, RawLeafHeader, TREE_DEPTH,
};
use fsaudit_formats::rows::{InodeFlags, QuotaKind, RowSource};
use fsaudit_formats::{Convert, InodeNo, is_zero, load, store, update, words};
use zerocopy::little_endian::U32;
use zerocopy::{FromZeros, IntoBytes};

use super::editor::Editor;
use crate::error::Result;
use crate::plan::image_of;

const ENTRIES_PER_LEAF: usize = (BLOCK_SIZE - LEAF_HEADER_SIZE) / size_of::<RawDqblk>();

/// Linux's `MAX_DQ_TIME`: a week.
const USUAL_GRACE: u32 = 7 * 24 * 60 * 60;

/// What a quota file says, apart from where.
struct QuotaFile {
    header: RawHeader,
    entries: BTreeMap<u32, RawDqblk>,
}

impl QuotaFile {
    fn empty(kind: QuotaKind) -> Self {
        let header = RawHeader {
            dqh_magic: quota::magic(kind).into(),
            dqh_version: quota::VERSION.into(),
            dqi_bgrace: USUAL_GRACE.into(),
            dqi_igrace: USUAL_GRACE.into(),
            ..RawHeader::new_zeroed()
        };
        let entries = BTreeMap::new();
        Self { header, entries }
    }

    /// `bytes` have passed the audit.
    fn parse(bytes: &[u8]) -> Self {
        let blocks: Vec<_> = bytes.chunks(BLOCK_SIZE).collect();
        let block = |number: u32| blocks.get(number.to_usize()).copied().unwrap_or_default();
        let mut level = vec![QT_TREEOFF];
        for _ in 0..TREE_DEPTH {
            let children = level.iter().flat_map(|&number| words(block(number)));
            level = children.filter(|&child| child != 0).collect();
            level.sort_unstable();
            level.dedup();
        }
        let mut entries = BTreeMap::new();
        for entry in level.into_iter().map(block).flat_map(quota::entries_in) {
            // Of two entries for one owner, Linux finds the first.
            entries.entry(entry.dqb_id.get()).or_insert(entry);
        }
        let header = load(bytes);
        Self { header, entries }
    }

    fn to_bytes(&self) -> Vec<u8> {
        let mut blocks = vec![[0; BLOCK_SIZE]; QT_TREEOFF.to_usize() + 1];
        let mut header = RawHeader {
            dqi_free_blk: U32::ZERO,
            dqi_free_entry: U32::ZERO,
            ..self.header
        };
        let entries = Vec::from_iter(self.entries.values().copied().map(marked_as_used));
        for entries in entries.chunks(ENTRIES_PER_LEAF) {
            let leaf = blocks.len();
            let mut bytes = [0; BLOCK_SIZE];
            let count = entries.len().to_u16();
            update(&mut bytes, |it: &mut RawLeafHeader| {
                it.dqdh_entries.set(count)
            });
            store(&mut bytes[LEAF_HEADER_SIZE..], entries);
            blocks.push(bytes);
            for entry in entries {
                lead_to(&mut blocks, entry.dqb_id.get(), leaf);
            }
            if entries.len() < ENTRIES_PER_LEAF {
                header.dqi_free_entry.set(leaf.to_u32());
            }
        }
        header.dqi_blocks.set(blocks.len().to_u32());
        store(&mut blocks[0], &header);
        blocks.concat()
    }
}

/// An entry of nothing but zeros would be a free one.
fn marked_as_used(mut entry: RawDqblk) -> RawDqblk {
    if is_zero(entry.as_bytes()) {
        entry.dqb_itime.set(1);
    }
    entry
}

/// Makes the tree lead from each byte of `id` to the next, and from the last to `leaf`.
fn lead_to(blocks: &mut Vec<[u8; BLOCK_SIZE]>, id: u32, leaf: usize) {
    let mut node = QT_TREEOFF.to_usize();
    for (depth, byte) in id.to_be_bytes().into_iter().enumerate() {
        let slot = usize::from(byte) * size_of::<U32>();
        let mut child = load::<U32>(&blocks[node][slot..]).get().to_usize();
        if depth + 1 == TREE_DEPTH {
            child = leaf;
        } else if child == 0 {
            child = blocks.len();
            blocks.push([0; BLOCK_SIZE]);
        }
        store(&mut blocks[node][slot..], &U32::new(child.to_u32()));
        node = child;
    }
}

impl Editor {
    pub fn update_quotas(&mut self) -> Result<()> {
        let image = image_of(&self.disk.overlay)?;
        let findings = audit(&image)?;
        let ext = image.volume().ext.clone().unwrap_or_default();
        drop(image);
        for (kind, number) in quota::files(&ext) {
            let usages = findings.iter().filter_map(|it| it.facts::<QuotaUsage>());
            let mut usages = usages.filter(|usage| usage.kind == kind).peekable();
            if usages.peek().is_none() {
                continue;
            }
            let mut bytes = Vec::new();
            image_of(&self.disk.overlay)?
                .open_file(number)?
                .salvage_to(&mut bytes)?;
            let mut file = QuotaFile::parse(&bytes);
            for usage in usages {
                let blank = RawDqblk::new_zeroed();
                let entry = file.entries.entry(usage.id).or_insert(blank);
                entry.dqb_id.set(usage.id);
                entry.dqb_curspace.set(usage.bytes);
                entry.dqb_curinodes.set(usage.inodes);
            }
            let rows = image_of(&self.disk.overlay)?.inode(number)?;
            self.release_mapped(&rows);
            self.write_quota_file(number, &file)?;
        }
        Ok(())
    }

    /// Makes the inode a quota file without entries, whatever it was.
    pub fn make_quota_file(&mut self, kind: QuotaKind, number: InodeNo) -> Result<()> {
        let mut raw = self.system_inode(self.clock.now);
        raw.set_flag(InodeFlags::IMMUTABLE, true);
        self.disk.replace_inode(number, &raw)?;
        self.write_quota_file(number, &QuotaFile::empty(kind))
    }

    /// Gives the inode new blocks, whatever it had.
    fn write_quota_file(&mut self, number: InodeNo, file: &QuotaFile) -> Result<()> {
        let mut raw = self.disk.inode(number)?;
        raw.i_block = Default::default();
        raw.set_sectors(0);
        self.write_bytes(number, &mut raw, &file.to_bytes())?;
        self.put_inode(number, raw)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_read_back_with_their_limits() {
        let mut file = QuotaFile {
            header: RawHeader::new_zeroed(),
            entries: BTreeMap::new(),
        };
        for id in (0..40).chain([70_000, u32::MAX - 1]) {
            let entry = RawDqblk {
                dqb_id: id.into(),
                dqb_bhardlimit: 9.into(),
                ..RawDqblk::new_zeroed()
            };
            file.entries.insert(id, entry);
        }
        assert_eq!(QuotaFile::parse(&file.to_bytes()).entries, file.entries);
    }
}
