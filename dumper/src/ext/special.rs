//! Reads what the superblock points to: the journal, orphans, quota files and the mount guard.

use foldhash::HashSet;
use fsaudit_formats::ext::inode::{self, RawInode};
use fsaudit_formats::ext::quota::{self, RawHeader, RawRecord};
use fsaudit_formats::ext::superblock::RawMmp;
use fsaudit_formats::ext::{extent, load, update, words};
use fsaudit_formats::rows::*;
use fsaudit_formats::{BlockNo, InodeNo, LogicalBlock, Run, Unit, is_zero};

use super::journal::Log;
use super::tables::Tables;
use crate::content::data_runs;

/// A file that the file system keeps for itself.
pub(super) struct SystemFile {
    pub inode: Inode,
    runs: Vec<(LogicalBlock, Run<BlockNo>)>,
}

impl SystemFile {
    pub fn open(tables: &Tables<'_>, number: InodeNo) -> Result<Option<Self>, ReadError> {
        Ok(Self::from_rows(tables, tables.inode(number)?))
    }

    /// The journal, as the copy of its pointers and size in the superblock has it.
    pub fn journal_from_backup(tables: &Tables<'_>) -> Result<Option<Self>, ReadError> {
        let [pointers @ .., size_high, size_low] = tables.disk.raw.s_jnl_blocks;
        let mut slot = vec![0; tables.disk.layout.inode_size as usize];
        update(&mut slot, |raw: &mut RawInode| {
            (raw.i_mode, raw.i_links_count) = (Mode::new(FileKind::File, 0o600).0.into(), 1.into());
            (raw.i_block, raw.i_size_high, raw.i_size_lo) = (pointers, size_high, size_low);
            raw.set_flag(InodeFlags::EXTENTS, pointers[0].get() as u16 == extent::MAGIC);
        });
        Ok(Self::from_rows(tables, tables.rows_of(tables.disk.ext.journal_inode, &mut slot)?))
    }

    fn from_rows(tables: &Tables<'_>, rows: InodeRows) -> Option<Self> {
        let runs = data_runs(&rows, &tables.disk.layout);
        rows.inode.filter(|inode| inode.kind() == FileKind::File).map(|inode| Self { inode, runs })
    }

    pub fn block(&self, logical: u64) -> Option<BlockNo> {
        let (start, blocks) =
            self.runs[..self.runs.partition_point(|(start, _)| start.0 <= logical)].last()?;
        Some(blocks.first() + (logical - start.0)).filter(|&block| blocks.contains(block))
    }

    /// How many blocks it has before its first hole.
    pub fn unbroken_blocks(&self) -> u64 {
        self.runs
            .iter()
            .fold(0, |next, (start, blocks)| if start.0 == next { next + blocks.len() } else { next })
    }
}

pub(super) fn read(tables: &Tables<'_>, volume: &mut Volume) -> Result<(), ReadError> {
    let ext = &tables.disk.ext;
    if ext.has(Features::HAS_JOURNAL) && ext.journal_inode != InodeNo::NONE {
        match Log::open(&tables.disk, SystemFile::open(tables, ext.journal_inode)?)? {
            Some(log) => log.describe(volume),
            None => volume.unreadable.push(Unreadable::new(
                Part::Journal,
                ext.journal_inode.index(),
                "its inode is no regular file with a first block",
            )),
        }
    }
    read_orphan_list(tables, volume)?;
    if ext.has(Features::ORPHAN_FILE) {
        read_orphan_file(tables, volume)?;
    }
    for (kind, number) in quota::files(ext) {
        if let Err(cause) = read_quota_file(tables, kind, number, &mut volume.quotas)? {
            volume.unreadable.push(Unreadable::new(Part::QuotaFile, number.index(), cause));
        }
    }
    if ext.has(Features::MMP) && tables.disk.is_valid(ext.mmp_block) {
        read_mmp(tables, volume)?;
    }
    Ok(())
}

fn read_orphan_list(tables: &Tables<'_>, volume: &mut Volume) -> Result<(), ReadError> {
    let (mut next, mut seen) = (tables.disk.ext.first_orphan, HashSet::default());
    while next != InodeNo::NONE {
        volume.orphans.push(Orphan { inode: next, source: OrphanSource::List });
        let is_new = next >= tables.disk.layout.first_inode && seen.insert(next);
        let Some(slot) = tables.slot(next)?.filter(|_| is_new) else { break };
        next = InodeNo(RawInode::from_slot(&slot).i_dtime.get());
    }
    Ok(())
}

fn read_orphan_file(tables: &Tables<'_>, volume: &mut Volume) -> Result<(), ReadError> {
    /// Linux refuses a larger one.
    const SIZE_LIMIT: u64 = 8 << 20;
    let (disk, number) = (&tables.disk, tables.disk.ext.orphan_file);
    let mut give_up =
        |logical, cause| volume.unreadable.push(Unreadable::new(Part::OrphanFile, logical, cause));
    let Some(file) = SystemFile::open(tables, number)? else {
        give_up(0, "its inode is no regular file");
        return Ok(());
    };
    for logical in
        0..file.inode.size.min(SIZE_LIMIT.max(512 * disk.layout.block_bytes())) / disk.layout.block_bytes()
    {
        let place = file.block(logical).unwrap_or(BlockNo(u64::MAX));
        let Some(block) = disk.block(place)? else {
            give_up(logical, "it is missing");
            break;
        };
        let (entries, tail) = block.split_at(block.len() - 8);
        if words(tail).next() != Some(inode::ORPHAN_BLOCK_MAGIC) {
            give_up(logical, "it lacks the magic number");
            break;
        }
        if let Some(seed) = disk.checksums {
            let sum = inode::orphan_block_sum(seed.for_inode(number, file.inode.generation), place, &block);
            volume.checksums.extend(Checksum::mismatch(
                Part::OrphanFile,
                logical,
                sum.stored(&block),
                sum.computed,
            ));
        }
        let orphans = words(entries).filter(|&word| word != 0);
        volume
            .orphans
            .extend(orphans.map(|word| Orphan { inode: InodeNo(word), source: OrphanSource::File }));
    }
    Ok(())
}

/// The inner error says why the file is malformed.
fn read_quota_file(
    tables: &Tables<'_>,
    kind: QuotaKind,
    number: InodeNo,
    quotas: &mut Vec<Quota>,
) -> Result<Result<(), String>, ReadError> {
    let layout = &tables.disk.layout;
    let Some(file) = SystemFile::open(tables, number)? else {
        return Ok(Err("its inode is no regular file".into()));
    };
    let place = |index: u32| {
        let offset = u64::from(index) * quota::BLOCK_SIZE as u64;
        Some(
            layout
                .offset(file.block(offset / layout.block_bytes())?)
                .saturating_add(offset % layout.block_bytes()),
        )
    };
    let read = |index| {
        place(index).map_or(Ok(Vec::new()), |offset| tables.disk.device.read_up_to(offset, quota::BLOCK_SIZE))
    };
    let header: RawHeader = load(&read(0)?);
    let blocks = header.dqi_blocks.get();
    if header.dqh_magic != quota::magic(kind) || header.dqh_version != quota::VERSION {
        return Ok(Err(format!("it does not start as a {kind} quota file of version {}", quota::VERSION)));
    }
    if u64::from(blocks) * quota::BLOCK_SIZE as u64 > file.inode.size
        || header.dqi_free_blk.max(header.dqi_free_entry) >= blocks
    {
        return Ok(Err(format!("its header, which counts {blocks} blocks, does not fit its size")));
    }
    let (mut pending, mut seen) = (vec![(quota::ROOT_BLOCK, 0)], HashSet::default());
    while let Some((index, depth)) = pending.pop() {
        if index >= blocks {
            return Ok(Err(format!("its tree names block {index} of {blocks}")));
        }
        let block = if seen.insert(place(index)) { read(index)? } else { continue };
        if depth < quota::TREE_DEPTH {
            pending.extend(words(&block).filter(|&child| child != 0).map(|child| (child, depth + 1)));
            continue;
        }
        let records =
            block.get(quota::LEAF_HEADER_SIZE..).unwrap_or_default().chunks_exact(size_of::<RawRecord>());
        for raw in records.filter(|record| !is_zero(record)).map(load::<RawRecord>) {
            quotas.push(Quota {
                kind,
                id: raw.dqb_id.get(),
                bytes: raw.dqb_curspace.get(),
                inodes: raw.dqb_curinodes.get(),
            });
        }
    }
    Ok(Ok(()))
}

fn read_mmp(tables: &Tables<'_>, volume: &mut Volume) -> Result<(), ReadError> {
    let block = tables.disk.ext.mmp_block;
    let Some(bytes) = tables.disk.block(block)? else {
        volume.unreadable.push(Unreadable::new(Part::Mmp, block.0, Unreadable::PAST_THE_END));
        return Ok(());
    };
    let raw: RawMmp = load(&bytes);
    volume.mmp = Some(Mmp { block, magic: Hex(raw.mmp_magic.get()), sequence: Hex(raw.mmp_seq.get()) });
    if let Some(seed) = tables.disk.checksums {
        let computed = seed.of(&bytes[..std::mem::offset_of!(RawMmp, mmp_checksum)]);
        volume.checksums.extend(Checksum::mismatch(Part::Mmp, block.0, raw.mmp_checksum.get(), computed));
    }
    Ok(())
}
