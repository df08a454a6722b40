//! Reads the usage that a quota file records.

use foldhash::HashSet;
use fsaudit_formats::ext::quota::{self, RawDqblk, RawHeader};
use fsaudit_formats::raw::{load, words};
use fsaudit_formats::rows::{Quota, QuotaKind, ReadError};
use fsaudit_formats::{InodeNo, LogicalBlock, is_zero};

use super::system_file::SystemFile;
use super::tables::Tables;

/// The inner error says why the file is malformed.
pub(super) fn read(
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
                .offset(
                    file.data
                        .block(LogicalBlock(offset / layout.block_bytes()))?,
                )
                .saturating_add(offset % layout.block_bytes()),
        )
    };
    let read = |index| {
        place(index).map_or(Ok(Vec::new()), |offset| {
            tables.disk.device.read_up_to(offset, quota::BLOCK_SIZE)
        })
    };
    let header: RawHeader = load(&read(0)?);
    let blocks = header.dqi_blocks.get();
    if header.dqh_magic != quota::magic(kind) || header.dqh_version != quota::VERSION {
        return Ok(Err(format!(
            "it does not start as a {kind} quota file of version {}",
            quota::VERSION
        )));
    }
    if u64::from(blocks) * quota::BLOCK_SIZE as u64 > file.inode.size
        || header.dqi_free_blk.max(header.dqi_free_entry) >= blocks
    {
        return Ok(Err(format!(
            "its header, which counts {blocks} blocks, does not fit its size"
        )));
    }
    let (mut pending, mut seen) = (vec![(quota::QT_TREEOFF, 0)], HashSet::default());
    while let Some((index, depth)) = pending.pop() {
        if index >= blocks {
            return Ok(Err(format!("its tree names block {index} of {blocks}")));
        }
        let block = if seen.insert(place(index)) {
            read(index)?
        } else {
            continue;
        };
        if depth < quota::TREE_DEPTH {
            pending.extend(
                words(&block)
                    .filter(|&child| child != 0)
                    .map(|child| (child, depth + 1)),
            );
            continue;
        }
        let records = block
            .get(quota::LEAF_HEADER_SIZE..)
            .unwrap_or_default()
            .chunks_exact(size_of::<RawDqblk>());
        for raw in records
            .filter(|record| !is_zero(record))
            .map(load::<RawDqblk>)
        {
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
